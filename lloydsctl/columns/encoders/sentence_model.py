"""Text as the vectors of a sentence model, which ONNX Runtime runs. It needs the extra `text`."""

import hashlib
import logging
import os
import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import RowsToFit
from lloydsctl.columns.encoders.model_files import GIVE_A_FOLDER, NEEDS_EXTRA, ModelFiles, cache_folder
from lloydsctl.columns.encoders.words import TextEncoder, fitted_documents
from lloydsctl.columns.values import Content, Values
from lloydsctl.errors import InputError
from lloydsctl.features import Kind
from lloydsctl.formats.cells import listed, printable, shown
from lloydsctl.kernels.runtime.threads import lent_cores
from lloydsctl.system.machine import thread_count
from lloydsctl.system.progress import progress

log = logging.getLogger(__name__)
MOST_TOKENS = 256
BATCH_TOKENS = 2048
CHUNK_TEXTS = 4096
POOLED_OUTPUT = "sentence_embedding"
# Each takes the tokens' vectors, of shape (texts, tokens, width).
POOLINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "cls": lambda tokens: tokens[:, 0],
    "max": lambda tokens: tokens.max(axis=1),
    "mean": lambda tokens: tokens.mean(axis=1),
    "mean_sqrt_len_tokens": lambda tokens: tokens.sum(axis=1) / np.sqrt(tokens.shape[1]),
    "weightedmean": lambda tokens: np.average(tokens, 1, np.arange(tokens.shape[1]) + 1),
    "lasttoken": lambda tokens: tokens[:, -1],
}


@dataclass(frozen=True, eq=False)
class EmbeddingEncoder(TextEncoder):
    """A text gives a vector of length 1, or zeros if it is empty."""

    role, kind, content = Role.EMBEDDING, Kind.VECTOR, Content.TEXT

    model: str = ""  # a name on Hugging Face, or a folder
    fingerprint: str | None = None  # of the model's files and settings; older encoders have none

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        model = load_model(lasting_name(str(examples.selection.options.encoder)))
        if model.pooling_is_guess:
            examples.selection.cells.note("the sentence model names no pooling, so its tokens are averaged")
        _, strips = fitted_documents(examples.values.texts[column], examples.selection.gaps)
        return model.width, {"model": model.name, "fingerprint": model.fingerprint, "strips": strips}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        model = load_model(self.model, legacy=self.fingerprint is None)
        if model.width != self.width or self.fingerprint not in (None, model.fingerprint):
            raise InputError(
                f"{shown(self.model, 200)} is not the sentence model that column {shown(self.name)} was "
                "fitted with: its files or settings differ. Give that model as the encoder, or fit again."
            )
        texts = values.texts[source]
        return embed(model, self.documents(texts, gaps)).astype(np.float64)[texts.codes]


def lasting_name(model: str) -> str:
    """The name by which a saved encoder finds this model again, from any working directory."""
    return str(Path(model).absolute()) if Path(model).is_dir() else model


class SentenceModel:
    """A tokenizer and a network that give a vector of length 1 for each text.

    `legacy` runs it as encoders with no fingerprint were fitted, since their centres fit no other
    vectors: with the network's first output, no prompt, and only the start of a long text.
    """

    def __init__(self, name: str, threads: int, legacy: bool) -> None:
        # ONNX Runtime's official builds report to Microsoft, unless this is set before it is loaded.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        try:
            import onnxruntime
            import tokenizers
        except ImportError as error:
            raise InputError(NEEDS_EXTRA) from error
        onnxruntime.disable_telemetry_events()  # for Windows, and for a program that had loaded it before
        self.name, self._cuts, files = name, legacy, ModelFiles(name)
        self._settings = settings = files.legacy_settings() if legacy else files.settings()
        try:
            self._tokens = _tokenizer(tokenizers, str(files.tokenizer))
            self._lead, self._trail = self._frame()
            self._session = _session(onnxruntime, files, threads)
            outputs = [each.name for each in self._session.get_outputs()]
            # BERT's `pooler_output` serves a classifier, and is no vector of the sentence.
            best = min(outputs, key=lambda each: (each != POOLED_OUTPUT, each == "pooler_output"))
            self._output = outputs[0] if legacy else best
            sample = np.array([self._tokens(settings.prompt + "a", True)], np.int64)
            pools_itself, self.width = self._network(sample).ndim == 2, self._run(sample).shape[1]
        except Exception as error:  # both libraries raise types of their own
            raise self._failure(error) from error
        if settings.other_modules and not pools_itself:
            raise InputError(
                f"the sentence model {name} needs the step {listed(settings.other_modules)}, which its ONNX "
                f"file lacks. Export it with the output `{POOLED_OUTPUT}`, or choose another model."
            )
        self.pooling_is_guess = not (settings.pooling or pools_itself)
        pooling = () if pools_itself else settings.pooling or ("mean",)
        self.fingerprint = files.digest(
            (MOST_TOKENS, legacy, self._output, pooling, settings.prompt, self._unpooled)
        )

    def vectors(self, texts: Sequence[str]) -> Iterator[tuple[list[int], np.ndarray]]:
        """Positions in `texts` with their vectors. A long text gets the mean direction of its pieces."""
        pieces = [self._pieces(text) for text in texts]
        whole = [index for index, each in enumerate(pieces) if len(each) == 1]
        for places, found in self._batches([pieces[index][0] for index in whole]):
            yield [whole[place] for place in places], found
        for index in (index for index, each in enumerate(pieces) if len(each) > 1):
            total = sum(found.sum(axis=0, keepdims=True) for _, found in self._batches(pieces[index]))
            yield [index], _of_length_one(np.asarray(total))

    def _frame(self) -> tuple[int, int]:
        """How many tokens stand before a text's own, with the prompt's, and how many after them."""
        own, framed = self._tokens("a", False), self._tokens("a", True)
        before = next(start for start in range(len(framed) + 1) if framed[start : start + len(own)] == own)
        prompt = self._tokens(self._settings.prompt.rstrip(), False)
        return before + len(prompt), len(framed) - before - len(own)

    @property
    def _unpooled(self) -> int:
        """How many tokens at the start the pooling leaves out."""
        return self._lead if self._settings.prompt and not self._settings.pools_prompt else 0

    @cached_property
    def _window(self) -> int:
        """The most tokens that the network takes, found by trying: its file does not say."""
        token = self._tokens("a", True)[:1]

        def fails(length: int) -> bool:
            try:
                self._network(np.array([token * length], np.int64))
            except Exception:  # ONNX Runtime's errors have no common base
                return True
            return False

        return bisect_left(range(1, MOST_TOKENS), True, key=fails) if fails(MOST_TOKENS) else MOST_TOKENS

    def _pieces(self, text: str) -> list[list[int]]:
        """The text's tokens in the fewest equal pieces that fit the network, each framed as a whole text."""
        tokens = self._tokens(self._settings.prompt + text, True)
        if len(tokens) <= self._window:
            return [tokens] if len(tokens) > self._unpooled else []
        end, room = len(tokens) - self._trail, max(1, self._window - self._lead - self._trail)
        own = tokens[self._lead : end]
        parts = [own[:room]] if self._cuts else np.array_split(own, -(-len(own) // room))
        return [[*tokens[: self._lead], *part, *tokens[end:]] for part in parts]

    def _batches(self, pieces: list[list[int]]) -> Iterator[tuple[list[int], np.ndarray]]:
        """Positions in `pieces` with their vectors. A batch holds pieces of one length, so none is padded."""
        order = sorted(range(len(pieces)), key=lambda index: len(pieces[index]))
        for length, group in groupby(order, lambda index: len(pieces[index])):
            alike, step = list(group), max(1, BATCH_TOKENS // length)
            for batch in (alike[start : start + step] for start in range(0, len(alike), step)):
                try:
                    found = self._run(np.array([pieces[index] for index in batch], np.int64))
                except Exception as error:  # ONNX Runtime's errors have no common base
                    raise self._failure(error) from error
                yield batch, found

    def _run(self, ids: np.ndarray) -> np.ndarray:
        output = self._network(ids)
        if output.ndim == 3:
            # The first token is the model's own, whatever becomes of the prompt.
            tokens, modes = output[:, self._unpooled :], self._settings.pooling or ("mean",)
            output = np.hstack([POOLINGS[mode](output if mode == "cls" else tokens) for mode in modes])
        elif self._unpooled:
            raise ValueError("it asks to leave its prompt out of the pooling, which its network does itself")
        return _of_length_one(output)

    def _network(self, ids: np.ndarray) -> np.ndarray:
        known = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
            "position_ids": np.ones_like(ids).cumsum(axis=1) - 1,
        }
        inputs = {each.name: known[each.name] for each in self._session.get_inputs()}
        return self._session.run([self._output], inputs)[0]

    def _failure(self, error: Exception) -> InputError:
        return InputError(
            f"{self.name} cannot be run as a sentence model ({printable(error)}). {GIVE_A_FOLDER}"
        )


def _session(library: Any, files: ModelFiles, threads: int) -> Any:
    options = library.SessionOptions()
    # With a count given, it also pins no thread to a core that this process may not use.
    options.log_severity_level, options.intra_op_num_threads = 4, threads
    # The hub's cache holds links. Later releases follow none out of the network's folder, but take bytes.
    is_linked = any(path.is_symlink() for path in files.weights.values())
    if is_linked and hasattr(options, "add_external_initializers_from_files_in_memory"):
        weights = [np.memmap(path, mode="c") for path in files.weights.values()]
        options.add_external_initializers_from_files_in_memory(
            list(files.weights), weights, list(map(len, weights))
        )
    return library.InferenceSession(str(files.network), options, ["CPUExecutionProvider"])


def _tokenizer(library: Any, path: str) -> Callable[[str, bool], list[int]]:
    """A function that gives all of a text's tokens, with or without the model's special ones."""
    tokenizer, keywords = library.Tokenizer.from_file(path), {}
    if hasattr(tokenizer, "compile"):  # from tokenizers 1.0
        tokenizer, keywords = tokenizer.compile(), {"padding": None, "truncation": None}
    else:
        tokenizer.no_padding()
        tokenizer.no_truncation()
    return lambda text, special: tokenizer.encode(text, add_special_tokens=special, **keywords).ids


def _of_length_one(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return (vectors / np.where(lengths > 0, lengths, 1)).astype(np.float32)


_loaded = lru_cache(maxsize=1)(SentenceModel)


def load_model(name: str, legacy: bool = False) -> SentenceModel:
    """The model, on as many threads as the command may use. The last one stays loaded."""
    return _loaded(name, lent_cores() or thread_count(None), legacy)


def embed(model: SentenceModel, texts: Sequence[str]) -> np.ndarray:
    """A vector of length 1 for each text, or of zeros for an empty one."""
    vectors = np.zeros((len(texts), model.width), np.float32)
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
