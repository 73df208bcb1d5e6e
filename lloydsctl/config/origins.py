"""Where each key of a config was written, for messages and for relative paths."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lloydsctl.errors import InputError

# The way from the top of the config to a value: ("grid", "alpha", 2) is the third alpha.
Key = tuple[str | int, ...]


class Argument(NamedTuple):
    """What overrode a key: a command-line argument, or an entry of the `sweep` section."""

    key: Key
    text: str
    folder: Path


@dataclass
class Origins:
    """No field is compared: equal settings make equal configs, wherever they were written."""

    source: str = field(default="config", compare=False)
    folder: Path = field(default_factory=Path, compare=False)
    lines: dict[Key, int] = field(default_factory=dict, compare=False)
    arguments: list[Argument] = field(default_factory=list, compare=False)

    def error(self, key: Key, message: str, line: int | None = None) -> InputError:
        place = self.place(key) if line is None else f"{self.source}, line {line}"
        name = ".".join(part if part.isprintable() else repr(part) for part in key if isinstance(part, str))
        return InputError(f"{place}: {name}: {message}" if name else f"{place}: {message}")

    def folder_of(self, key: Key) -> Path:
        """What a relative path under `key` starts from."""
        return argument.folder if (argument := self._argument(key)) else self.folder

    def _argument(self, key: Key) -> Argument | None:
        """The last argument that set `key`, or a part of it."""
        # A whole section of the file is not blamed on an argument that changed one key in it.
        parts_count = len(key) > 1 or (len(key) == 1 and key not in self.lines)
        for argument in reversed(self.arguments):
            changed = argument.key
            if key[: len(changed)] == changed or (parts_count and changed[: len(key)] == key):
                return argument
        return None

    def place(self, key: Key) -> str:
        if argument := self._argument(key):
            return argument.text
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.source}, line {self.lines[key]}" if key else self.source
