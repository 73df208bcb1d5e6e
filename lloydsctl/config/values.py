"""Parsers for the single values of a config, and the record of where each value was written.

A parser takes a value as YAML or Python gave it, and raises ValueError with the cure if it is wrong.
`Origins` then adds the file and line, or the argument.
"""

import difflib
import inspect
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict

from lloydsctl.config.constants import MAX_INTEGER, MAX_NAME_BYTES
from lloydsctl.errors import InputError

# The way from the top of the config to a value: ("grid", "alpha", 2) is the third alpha.
Key = tuple[str | int, ...]

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][+-]?[0-9]{{1,4}})?")
_INFINITY = re.compile(r"[+-]?(?:\.?inf|infinity|∞)", re.IGNORECASE)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}

PLUGIN_HINT = ". For one of your own, add --plugin FILE.py"


class Argument(NamedTuple):
    """What overrode a key: a command-line argument, or an entry of the `sweep` section."""

    key: Key
    text: str
    folder: Path


@dataclass
class Origins:
    """Where a config's keys were written: a line of its source, or an argument that overrode it.

    No field is compared: equal settings make equal configs, wherever they were written.
    """

    source: str = field(default="config", compare=False)
    folder: Path = field(default_factory=Path, compare=False)
    lines: dict[Key, int] = field(default_factory=dict, compare=False)
    arguments: list[Argument] = field(default_factory=list, compare=False)

    def error(self, key: Key, message: str, line: int | None = None) -> InputError:
        """An error to raise, worded "place: key: message". `line` replaces the key's own place."""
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
        """The argument that set `key`, or else the source and the line of it or its nearest parent."""
        if argument := self._argument(key):
            return argument.text
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.source}, line {self.lines[key]}" if key else self.source


class Section(BaseModel):
    """A mapping of the config, with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Unquoted(str):
    """Text that stood in YAML without quotes, and so may be a column's position."""


def show(value: Any) -> str:
    """A value as a message quotes it."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    shown = f"{value:.15g}" if isinstance(value, float) else repr(value)
    if isinstance(value, Unquoted) and _NUMBER.fullmatch(value):
        shown = str(value)
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def suggest(word: Any, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, and all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word.lower(), known, n=1) if isinstance(word, str) else []
    question = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{question}Choose from: {', '.join(known)}"


def _decimal(value: Any) -> Decimal:
    """Exact, so that a 19-digit seed survives and 2.0000000000000001 is no whole number."""
    if isinstance(value, str):
        typed = value.strip().replace("\N{MINUS SIGN}", "-")
        if _INFINITY.fullmatch(typed):
            return Decimal("-inf" if typed.startswith("-") else "inf")
        if _NUMBER.fullmatch(typed):
            return Decimal(typed)
    elif isinstance(value, int | float) and not isinstance(value, bool) and value == value:
        return Decimal(value)
    raise ValueError(f"expected a number, not {show(value)}. {_number_cure(value)}")


def _number_cure(value: Any) -> str:
    if isinstance(value, str) and re.search(r"\d\s*(:|\.\.|-|to)\s*\d|range|linspace", value):
        return "Where a range may stand, write it as {start: 0, stop: 20, num: 41}"
    if isinstance(value, str) and re.search(r"\d[,; ]+\d", value):
        return "Write a list as [1, 2], a fraction as 0.5 and thousands as 50_000"
    return "Write one number, such as 2, 0.5 or 5e4"


def _check_bounds(value: Any, exact: Decimal, least: float, most: float) -> None:
    if exact < least:
        raise ValueError(f"{show(value)} is too small: use {least:,} or more")
    if exact > most:
        raise ValueError(f"{show(value)} is above the limit: use {most:,} or less")


def whole(least: int, most: int = MAX_INTEGER) -> BeforeValidator:
    """A validator of whole numbers from `least` to `most`, which may be written as 5e4 or 50_000."""

    def parse(value: Any) -> int:
        exact = _decimal(value)
        _check_bounds(value, exact, least, most)
        if exact != exact.to_integral_value():
            raise ValueError(f"expected a whole number, not {show(value)}")
        return int(exact)

    return BeforeValidator(parse)


def real(
    least: float, *, most: float = math.inf, finite: bool = False, above: bool = False
) -> BeforeValidator:
    """A validator of numbers from `least` to `most`. `above` refuses `least`, and `finite` infinity."""

    def parse(value: Any) -> float:
        exact = _decimal(value)
        number = float(exact) + 0.0  # turns -0.0 into 0.0
        if above and number <= least:
            raise ValueError(f"{show(value)} is too small: use a number above {least}")
        _check_bounds(value, exact, least, most)
        if math.isinf(number) and (finite or exact.is_finite()):
            cure = "use a finite number" if finite else "write inf for infinity"
            raise ValueError(f"{show(value)} is too large: {cure}")
        return number

    return BeforeValidator(parse)


def boolean(value: Any) -> bool:
    """A truth value, from a bool or from true, yes, on, false, no or off in any case."""
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in _BOOLEANS:
        return _BOOLEANS[value.lower()]
    raise ValueError(f"expected true or false, not {show(value)}")


def text(value: Any) -> str:
    """Text or a number as text. Refuses blank text, and control characters other than tab and line feed."""
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected text, not {show(value)}. Quote text that holds brackets or a colon")
    typed = str(value)
    if not typed.strip():
        raise ValueError("the text is empty: give a value, or leave the key out")
    if any(unicodedata.category(c) in ("Cc", "Cs") and c not in "\t\n" for c in typed):
        raise ValueError(f"{show(value)} holds a control character: remove it")
    return typed


def plain(value: Any) -> Any:
    """The value for a key whose type is not known. Unquoted text may be a number, true or false."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [plain(item) for item in value]
    # A result's config is JSON, which holds infinity as text.
    if isinstance(value, Unquoted) or (isinstance(value, str) and value in ("inf", "-inf")):
        if re.fullmatch(rf"[+-]?{_DIGITS}", value) and len(value) < 100:
            return int(value)
        if _NUMBER.fullmatch(value) or _INFINITY.fullmatch(value):
            return float(_decimal(value))
        return {"true": True, "false": False}.get(value.lower(), str(value))
    if not isinstance(value, str | int | float | None) or value != value:
        raise ValueError(f"expected a number, text, true, false, a list or a mapping, not {show(value)}")
    return value


def line_of_text(value: Any) -> str:
    """As `text`, but with no tab or line break."""
    typed = text(value)
    if "\t" in typed or "\n" in typed:
        raise ValueError(
            f"{show(value)} holds a tab or line break: remove it. To keep a backslash, use single quotes"
        )
    return typed


def folder_name(value: Any) -> str:
    """Text that can name one folder inside the results folder, and cannot lead out of it."""
    name = line_of_text(value)
    # On Windows, `C:x` leaves the results folder as surely as `../x` does.
    if re.search(r"[/\\:]|\.\.", name) or not name.strip(". ") or len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(
            f"{show(value)} cannot name a results folder: use up to {MAX_NAME_BYTES} bytes, without "
            "'/', '\\', ':' or '..'. To write elsewhere, pass --out"
        )
    return name


def column(value: Any) -> str | int:
    """A column's name, or its position if it is an unquoted integer."""
    if isinstance(value, Unquoted) and re.fullmatch(r"[+-]?[0-9]{1,18}", value):
        return int(value)
    return value if type(value) is int else text(value)


def choose(value: Any, choices: Collection[str], hint: str = "") -> str:
    """The value, if it is one of the choices. Else the error lists them, and ends with `hint`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{show(value)} is not a choice here. {suggest(value, choices)}{hint}")
    return str(value)


def one_of(choices: Collection[str], hint: str = "") -> BeforeValidator:
    """A validator that calls `choose`."""
    return BeforeValidator(lambda value: choose(value, choices, hint))


def option_fault(function: Any, positional: int, options: Collection[str]) -> tuple[str, str] | None:
    """If a `UserFunction` cannot take these keywords after its first arguments: the wrong one, and why.

    The name is empty where one is missing.
    """
    try:
        taken = list(inspect.signature(function.function).parameters.values())[positional:]
    except ValueError:  # Some compiled functions do not tell their arguments.
        return None
    named = {each.name: each for each in taken if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
    for name in options:
        if name not in named and not any(each.kind == each.VAR_KEYWORD for each in taken):
            cure = suggest(name, named) if named else "It takes none"
            return name, f"{function.role} has no such option. {cure}"
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in options:
            return "", f"{function.role} needs the option {name}: add it"
    return None


def listed(value: Any) -> Any:
    """A list or tuple as it is, and a single value as a list of one. Refuses a mapping."""
    if isinstance(value, dict):
        raise ValueError("expected one value or a list such as [a, b], not a mapping")
    return value if isinstance(value, list | tuple) else [value]


def distinct(*, allow_empty: bool = False) -> Callable[[tuple], tuple]:
    """A check that refuses a tuple with a repeated value, and an empty one unless `allow_empty`."""

    def check(values: tuple) -> tuple:
        if not values and not allow_empty:
            raise ValueError("the list is empty: give at least one value, or leave the key out")
        seen = set()
        for value in values:
            if value in seen:
                raise ValueError(f"{show(value)} is repeated: give each value once")
            seen.add(value)
        return values

    return check
