"""A sentence model's files, in a folder or on Hugging Face, and what they ask for."""

import hashlib
import json
import mmap
import os
import re
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import platformdirs

from lloydsctl.errors import InputError, LloydsError, install_hint
from lloydsctl.formats.cells import listed, shown
from lloydsctl.system.hugging_face import hub_file

NETWORK_FILES = ("onnx/model.onnx", "model.onnx")
TOKENIZER_FILE = "tokenizer.json"
# The files in which Sentence Transformers keeps a model's settings.
POOLING_FILE, MODULES_FILE = "1_Pooling/config.json", "modules.json"
PROMPTS_FILE = "config_sentence_transformers.json"
# Each way to pool, with its key in older files. Several are joined in this order.
POOLING_KEYS = {
    "cls": "pooling_mode_cls_token",
    "max": "pooling_mode_max_tokens",
    "mean": "pooling_mode_mean_tokens",
    "mean_sqrt_len_tokens": "pooling_mode_mean_sqrt_len_tokens",
    "weightedmean": "pooling_mode_weightedmean_tokens",
    "lasttoken": "pooling_mode_lasttoken",
}
KNOWN_MODULES = ("Transformer", "Pooling", "Normalize")
# In ONNX's protobuf, an entry of a tensor's `external_data` with the key "location", and its value's length.
WEIGHTS_FILE = re.compile(
    rb"\x6a[\x80-\xff]?[\x00-\x7f]\x0a\x08location\x12([\x01-\x7f]|[\x80-\xff][\x01-\x7f])"
)
GIVE_A_FOLDER = (
    f"Give the encoder as a folder that holds `{TOKENIZER_FILE}` and `model.onnx` instead. "
    "Xenova/all-MiniLM-L6-v2 on Hugging Face has both."
)
NEEDS_EXTRA = f"a sentence model needs the extra `text`: {install_hint('text')}."


class Settings(NamedTuple):
    """How a model wants a text turned into one vector."""

    pooling: tuple[str, ...] = ()  # empty if the model does not say
    prompt: str = ""  # which goes before each text
    pools_prompt: bool = True
    other_modules: tuple[str, ...] = ()  # the steps after the pooling that only its own network can do


def cache_folder() -> Path:
    """The user's folder for cached vectors."""
    return platformdirs.user_cache_path("lloydsctl") / "embeddings"


class ModelFiles:
    """The tokenizer, the network, and any files in which the network keeps its `weights`."""

    def __init__(self, name: str) -> None:
        self.name, self.is_folder = name, Path(name).is_dir()
        if not self.is_folder and (Path(name).is_absolute() or name.startswith(".") or name.count("/") > 1):
            raise InputError(f"the sentence model {shown(name, 200)} is no folder. {GIVE_A_FOLDER}")
        self.tokenizer, self.network = self._required(TOKENIZER_FILE), self._required(*NETWORK_FILES)
        top = Path(name) if self.is_folder else None
        folder = "onnx" if self.network.parent.name == "onnx" and self.network.parent != top else "."
        names = self._weights_names()
        self.weights = {each: self._required(str(PurePosixPath(folder, each))) for each in names}

    def digest(self, method: object) -> str:
        """A short hash of all that decides the vectors: the files, and the `method` that uses them."""
        digest = hashlib.sha256(repr(method).encode())
        for path in self.tokenizer, self.network, *self.weights.values():
            with path.open("rb") as stream:
                while block := stream.read(1 << 20):
                    digest.update(block)
        return digest.hexdigest()[:24]

    def settings(self) -> Settings:
        """What the model asks for. If its files cannot be fetched or understood, nothing is guessed."""
        try:
            pooling = self._json(POOLING_FILE)
            # On the hub, such a model is not one of Sentence Transformers', and its other files go unasked.
            if pooling is None and not self.is_folder:
                return Settings()
            modules = {each["type"].rpartition(".")[2]: each for each in self._json(MODULES_FILE) or []}
            if "Pooling" in modules:
                pooling = self._json(f"{modules['Pooling']['path']}/config.json")
                if pooling is None:
                    raise ValueError(f"{MODULES_FILE} names a folder of pooling that it lacks")
            about = self._json(PROMPTS_FILE) or {}
            prompt = about["prompts"][chosen] if (chosen := about.get("default_prompt_name")) else ""
            return Settings(
                () if pooling is None else _pooling_modes(pooling),
                str(prompt),
                bool((pooling or {}).get("include_prompt", True)),
                tuple(each for each in modules if each not in KNOWN_MODULES),
            )
        except LloydsError:
            raise
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"the settings of the sentence model {self.name} cannot be followed ({error!r}). "
                "Correct them, or choose another model."
            ) from error

    def legacy_settings(self) -> Settings:
        """The settings by which encoders with no fingerprint were fitted: the first token, or the mean."""
        with suppress(LloydsError, ValueError):
            if (self._json(POOLING_FILE) or {}).get(POOLING_KEYS["cls"]):
                return Settings(("cls",))
        return Settings()

    def _weights_names(self) -> list[str]:
        """The files beside the network that it names, as one of over 2 GB must."""
        if not self.network.stat().st_size:
            return []
        names = set()
        with (
            self.network.open("rb") as stream,
            mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            for found in WEIGHTS_FILE.finditer(data):
                length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(found[1]))
                names.add(data[found.end() : found.end() + length].decode(errors="replace"))
        return sorted(names)

    def _json(self, name: str) -> Any:
        """The content of a file that the model need not have, or None."""
        # A mirror of the hub may leave no record of a file that it lacks, which a run offline then needs.
        key = hashlib.sha256(f"{self.tokenizer} {name}".encode()).hexdigest()[:24]
        absent = cache_folder() / f"{key}.absent"
        if not self.is_folder and os.path.exists(absent):
            return None
        path = self._find(name)
        if path is None and not self.is_folder:
            with suppress(OSError):
                absent.parent.mkdir(parents=True, exist_ok=True)
                absent.touch()
        return None if path is None else json.loads(path.read_bytes())

    def _required(self, *names: str) -> Path:
        if (path := self._find(*names)) is None:
            raise InputError(f"the sentence model {self.name} has no {shown(names[-1])}. {GIVE_A_FOLDER}")
        return path

    def _find(self, *names: str) -> Path | None:
        """The first of these files that the model has. A name that leads out of the model names none."""
        inside = [name for name in names if not name.startswith("/") and ".." not in re.split(r"[/\\]", name)]
        if self.is_folder:
            return next((path for name in inside if (path := Path(self.name, name)).is_file()), None)
        if find_spec("huggingface_hub") is None:
            raise InputError(NEEDS_EXTRA)
        return hub_file(self.name, inside, GIVE_A_FOLDER)


def _pooling_modes(config: dict[str, Any]) -> tuple[str, ...]:
    if asked := config.get("pooling_mode"):
        modes = [asked] if isinstance(asked, str) else list(asked)
    else:
        keys = [key for key in config if key.startswith("pooling_mode_") and config[key]]
        modes = [mode for mode, key in POOLING_KEYS.items() if key in keys]
        modes += [key for key in keys if key not in POOLING_KEYS.values()]
    if unknown := [str(mode) for mode in modes if mode not in POOLING_KEYS]:
        raise ValueError(f"the pooling {listed(unknown)} is unknown")
    return tuple(modes)
