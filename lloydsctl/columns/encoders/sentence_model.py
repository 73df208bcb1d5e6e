"""Text as the vectors of a sentence model, run by ONNX Runtime. It needs the extra `text`."""

import hashlib
import json
import logging
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import lru_cache, partial
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from lloydsctl.errors import InputError, LloydsError, install_hint
from lloydsctl.system.hugging_face import hub_file
from lloydsctl.system.progress import progress

log = logging.getLogger(__name__)

NETWORK_FILES = ("onnx/model.onnx", "model.onnx")
TOKENIZER_FILE = "tokenizer.json"
POOLING_FILE = "1_Pooling/config.json"
MOST_TOKENS = 256
BATCH_TOKENS = 2048
CHUNK_TEXTS = 4096
GIVE_A_FOLDER = (
    f"Give a folder that holds `{TOKENIZER_FILE}` and `model.onnx` instead, as in `--encoder ./minilm`. "
    "Xenova/all-MiniLM-L6-v2 on Hugging Face has both."
)


class SentenceModel:
    def __init__(self, name: str) -> None:
        # ONNX Runtime's official builds report to Microsoft, unless this is set before it is loaded.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        try:
            import onnxruntime
            import tokenizers
        except ImportError as error:
            raise InputError(f"a sentence model needs the extra `text`: {install_hint('text')}.") from error
        onnxruntime.disable_telemetry_events()  # for Windows, and for a program that had loaded it before
        tokenizer, network, pooling = _file(name, TOKENIZER_FILE), _file(name, *NETWORK_FILES), None
        if tokenizer is None or network is None:
            lacking = TOKENIZER_FILE if tokenizer is None else "model.onnx"
            raise InputError(f"the sentence model {name} has no {lacking}. {GIVE_A_FOLDER}")
        with suppress(LloydsError):  # few models have this file, so a copy that lacks it must work offline
            pooling = _file(name, POOLING_FILE)
        try:
            library: Any = tokenizers
            self._tokenizer = library.Tokenizer.from_file(str(tokenizer))
            if hasattr(self._tokenizer, "compile"):  # from tokenizers 1.0
                self._encode = partial(
                    self._tokenizer.compile().encode_batch,
                    padding=None,
                    truncation=tokenizers.Truncation(MOST_TOKENS),
                )
            else:
                self._tokenizer.no_padding()
                self._tokenizer.enable_truncation(MOST_TOKENS)
                self._encode = self._tokenizer.encode_batch
            self._by_first_token = bool(
                pooling and json.loads(pooling.read_bytes()).get("pooling_mode_cls_token")
            )
            settings = onnxruntime.SessionOptions()
            settings.log_severity_level = 4
            self._session = onnxruntime.InferenceSession(str(network), settings, ["CPUExecutionProvider"])
            self.width = next(self.vectors(["a"]))[1].shape[1]
        except Exception as error:  # both libraries raise types of their own
            raise InputError(
                f"{name} cannot be run as a sentence model ({error}). {GIVE_A_FOLDER}"
            ) from error
        digest = hashlib.sha256(f"{MOST_TOKENS} {self._by_first_token}".encode())
        for path in tokenizer, network:
            with path.open("rb") as stream:
                while block := stream.read(1 << 20):
                    digest.update(block)
        self.fingerprint = digest.hexdigest()[:24]

    def vectors(self, texts: Sequence[str]) -> Iterator[tuple[list[int], np.ndarray]]:
        """Positions in `texts` with their vectors. A batch holds texts of one length, so none is padded."""
        encoded = self._encode(list(texts))
        tokens = [each.ids for each in encoded]
        order = sorted(range(len(texts)), key=lambda index: len(tokens[index]))
        for length, group in groupby(order, lambda index: len(tokens[index])):
            alike, step = list(group), BATCH_TOKENS // max(1, length)
            for start in range(0, len(alike) if length else 0, step):
                batch = alike[start : start + step]
                yield batch, self._run(np.array([tokens[index] for index in batch], np.int64))

    def _run(self, ids: np.ndarray) -> np.ndarray:
        known = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        output = self._session.run(
            None, {each.name: known[each.name] for each in self._session.get_inputs()}
        )[0]
        if output.ndim == 3:
            output = output[:, 0] if self._by_first_token else output.mean(axis=1)
        lengths = np.linalg.norm(output, axis=1, keepdims=True)
        return (output / np.where(lengths > 0, lengths, 1)).astype(np.float32)


@lru_cache(maxsize=1)
def load_model(name: str) -> SentenceModel:
    return SentenceModel(name)


def embed(name: str, texts: Sequence[str], width: int) -> np.ndarray:
    """A vector of length 1 for each text, or of zeros for an empty one."""
    model = load_model(name)
    if model.width != width:
        raise InputError(
            f"{name} gives {model.width} numbers for a text, but gave {width} in fitting. Fit again."
        )
    vectors = np.zeros((len(texts), width), np.float32)
    with closing(_Cache(model)) as cache:
        new = [index for index, text in enumerate(texts) if text and not cache.fetch(text, vectors[index])]
        # Texts of about one length fill the batches.
        new.sort(key=lambda index: len(texts[index]))
        with progress("Embedding texts", len(new)) as advance:
            for start in range(0, len(new), CHUNK_TEXTS):
                chunk = new[start : start + CHUNK_TEXTS]
                for places, found in model.vectors([texts[index] for index in chunk]):
                    rows = [chunk[place] for place in places]
                    vectors[rows] = found
                    cache.keep([texts[row] for row in rows], found)
                    advance(len(rows))
    return vectors


def cache_folder() -> Path:
    return platformdirs.user_cache_path("lloydsctl") / "embeddings"


class _Cache:
    """Vectors by the hash of their text. It only saves time, so no failure of it stops the work."""

    def __init__(self, model: SentenceModel) -> None:
        self._database: sqlite3.Connection | None = None
        try:
            cache_folder().mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(cache_folder() / f"{model.fingerprint}.sqlite")
            self._database.execute("CREATE TABLE IF NOT EXISTS vectors (key BLOB PRIMARY KEY, vector BLOB)")
        except (OSError, sqlite3.Error) as error:
            self._give_up(error)

    def fetch(self, text: str, out: np.ndarray) -> bool:
        try:
            query = "SELECT vector FROM vectors WHERE key = ?"
            row = self._database and self._database.execute(query, [_key(text)]).fetchone()
        except sqlite3.Error as error:
            self._give_up(error)
            return False
        if not row or len(row[0]) != out.nbytes:
            return False
        out[:] = np.frombuffer(row[0], "<f4")
        return True

    def keep(self, texts: Sequence[str], vectors: np.ndarray) -> None:
        if self._database is None:
            return
        rows = [
            (_key(text), vector.astype("<f4").tobytes()) for text, vector in zip(texts, vectors, strict=True)
        ]
        try:
            with self._database:
                self._database.executemany("INSERT OR REPLACE INTO vectors VALUES (?, ?)", rows)
        except sqlite3.Error as error:
            self._give_up(error)

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
        self._database = None

    def _give_up(self, error: Exception) -> None:
        log.warning("embeddings are not cached in %s: %s", cache_folder(), error)
        self.close()


def _key(text: str) -> bytes:
    return hashlib.blake2b(text.encode(), digest_size=16).digest()


def _file(model: str, *names: str) -> Path | None:
    """The first of these files that the model has. A copy on disk is used without asking the hub."""
    if Path(model).is_dir():
        return next((path for name in names if (path := Path(model, name)).is_file()), None)
    if Path(model).is_absolute() or model.startswith(".") or model.count("/") > 1:
        raise InputError(f"the sentence model {model} is no folder. {GIVE_A_FOLDER}")
    if find_spec("huggingface_hub") is None:
        raise InputError(f"a sentence model needs the extra `text`: {install_hint('text')}.")
    return hub_file(model, names, GIVE_A_FOLDER)
