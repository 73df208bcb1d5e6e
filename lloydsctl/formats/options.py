"""The options for reading a table, and the refusal that lists problems with the options that cure them."""

import json
import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Number
from typing import Annotated, Any, NamedTuple, get_args

from lloydsctl.errors import InputError
from lloydsctl.formats.column_rules import RULES, as_rules, parsed_rule

Key = str | int  # a column's name, or its position from 0

MISSING_RULES = ("fill", "drop", "error")
# In the order of detection: spaces are tried last.
DELIMITER_NAMES = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_MOST_PROBLEMS = 12
# What does the same as an option, for a DataFrame that is given to the estimator.
_IN_PYTHON = {
    "label": "`label=`",
    "group": "`group=`",
    "unlabelled": "`unlabelled=`",
    "ignore": "`DataFrame.drop`",
    "na": "`DataFrame.replace`",
    "valid": "`DataFrame.mask`",
    "missing": "`DataFrame.dropna`",
    "categorical": '`astype("category")`',
}


class Option(NamedTuple):
    """The flag of a field of `ReadOptions`. The `metavar` also says what sort of value it takes."""

    metavar: str
    help: str
    default: str = ""  # as the help shows it


def as_keys(keys: Any) -> tuple[Key, ...]:
    """One column or several, as Python or NumPy gives them, as plain names and positions."""
    return tuple(int(key) if isinstance(key, Integral) else str(key) for key in _several(keys))


def _several(values: Any) -> Iterable[Any]:
    return () if values is None else [values] if isinstance(values, str | Number) else values


def delimiter_character(typed: str) -> str:
    """The character that the user typed or named. Otherwise a ValueError says what may be typed."""
    character = {**DELIMITER_NAMES, "\\t": "\t", "whitespace": " "}.get(typed.lower(), typed)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise ValueError("one character (ASCII), or comma, semicolon, tab, pipe or whitespace")
    return character


@dataclass(frozen=True)
class ReadOptions:
    """How to read a table, where None means detect.

    The command line's flags and the config's keys are made from these fields. A message's cure is worded
    as a config's keys, or with `flags` as the command line's.
    """

    header: Annotated[bool | None, Option("BOOL", "Whether the first row holds names.", "detect")] = None
    delimiter: Annotated[str | None, Option("CHAR", "One character, tab or whitespace.", "detect")] = None
    decimal: Annotated[str | None, Option("CHAR", "The decimal mark, . or ,", "detect")] = None
    encoding: Annotated[str | None, Option("NAME", "Such as utf-8 or cp1252.", "detect")] = None
    sheet: Annotated[str | None, Option("NAME", "The sheet of a workbook.")] = None
    flags: bool = False
    use: Annotated[Sequence[Key], Option("COLUMNS", "Use columns that would be set aside")] = ()
    text: Annotated[Sequence[Key], Option("COLUMNS", "Use the words in these columns")] = ()
    categorical: Annotated[Sequence[Key], Option("COLUMNS", "Read these columns as categories")] = ()
    weight: Annotated[Key | None, Option("COLUMN", "How many rows each row counts as.")] = None
    missing: Annotated[str, Option("RULE", "Fill the gaps, leave out their rows, or refuse.", "fill")] = (
        "fill"
    )
    na: Annotated[Sequence[str], Option("VALUE", "Another spelling of a gap")] = ()
    unlabelled: Annotated[Sequence[str], Option("VALUE", "A label, such as -1, that means none")] = ()
    encoder: Annotated[str | None, Option("NAME|FOLDER", "A sentence model for text.", "TF-IDF")] = None
    only: Annotated[Sequence[Key], Option("COLUMNS", "Cluster on these columns alone")] = ()
    valid: Annotated[Sequence[str], Option("COLUMNS=LOW..HIGH", "A number outside this range is a gap")] = ()
    ordered: Annotated[Sequence[str], Option("COLUMNS=A,B,C", "These words are the steps of a scale")] = ()
    cyclic: Annotated[Sequence[str], Option("COLUMN=PERIOD", "The column wraps round, as hours do")] = ()

    def __post_init__(self) -> None:
        plain: dict[str, Any] = {"encoder": self.encoder and os.fspath(self.encoder)}
        for key, option in OPTIONS.items():
            if option.metavar == "COLUMNS":
                plain[key] = as_keys(getattr(self, key))
            elif option.metavar == "VALUE":
                plain[key] = tuple(map(str, _several(getattr(self, key))))
            elif key in RULES:
                plain[key] = as_rules(key, getattr(self, key))
        for key, value in plain.items():
            object.__setattr__(self, key, value)
        for key in RULES:
            self.rules(key)
        if self.missing not in MISSING_RULES:
            raise InputError(f"{self.setting('missing')} must be fill, drop or error, not {self.missing!r}.")

    def rules(self, key: str) -> list[tuple[str, Any]]:
        """The columns, as they were typed, and the setting of each rule of `valid`, `ordered` or `cyclic`."""
        found = []
        for rule in getattr(self, key):
            try:
                found.append(parsed_rule(key, rule))
            except ValueError as error:
                raise InputError(f"{self.setting(key)} takes {error}, not {rule!r}.") from None
        return found

    @property
    def named_columns(self) -> list[Key | None]:
        """Every column that these options name."""
        ruled = [columns for key in RULES for columns, _ in self.rules(key)]
        return [*self.use, *self.only, *self.text, *self.categorical, self.weight, *ruled]

    @property
    def is_config(self) -> bool:
        """Whether these options come from a config."""
        return type(self) is ReadOptions and not self.flags

    def setting(self, key: str, value: object = None) -> str:
        """How the user would type an option, with this value if one is given, for the cure in a message."""
        return f"`{self._name(key) if value is None else self._assignment(key, [value])}`"

    def settings(self, values: Mapping[str, Sequence[object]]) -> str | None:
        """How the user would type all these options, or None if the user has no options to type."""
        return (" " if self.flags else ", ").join(self._assignment(*each) for each in values.items())

    def _name(self, key: str) -> str:
        return f"--{key}" if self.flags else f"dataset.{key}"

    def _assignment(self, key: str, values: Sequence[object]) -> str:
        if not self.flags:
            return f"dataset.{key}: {_for_yaml(list(values) if key in LISTS else values[0])}"
        if isinstance(values[0], bool):
            return f"--{key}" if values[0] else f"--no-{key}"
        return " ".join(f"--{key} {for_shell(str(value))}" for value in values)

    def delimiter_character(self) -> str | None:
        """The delimiter that was given, as a character, or None."""
        if self.delimiter is None:
            return None
        try:
            return delimiter_character(self.delimiter)
        except ValueError as error:
            message = f"{self.setting('delimiter')} must be {error}, not {self.delimiter!r}."
            raise InputError(message) from None

    def decimal_mark(self) -> str | None:
        """The decimal mark that was given, checked, or None."""
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.setting('decimal')} must be '.' or ',', not {self.decimal!r}.")
        return self.decimal


class KeywordOptions(ReadOptions):
    """The options of a Python function, whose cures name its keywords, such as `ignore=`."""

    def _name(self, key: str) -> str:
        return f"{key}="

    def _assignment(self, key: str, values: Sequence[object]) -> str:
        return f"{key}={list(values) if key in LISTS else values[0]!r}"


class FrameOptions(ReadOptions):
    """The estimator takes a DataFrame with no options, so a cure names what does the same in Python."""

    def setting(self, key: str, value: object = None) -> str:
        return _IN_PYTHON.get(key, f"the command line's `--{key}`")

    def settings(self, values: Mapping[str, Sequence[object]]) -> None:
        return None


OPTIONS: dict[str, Option] = {
    each.name: get_args(each.type)[1] for each in fields(ReadOptions) if each.name != "flags"
}
# The options that take several values.
LISTS = ("ignore", *(key for key in OPTIONS if getattr(ReadOptions, key) == ()))
DETECT, OF_FRAME = ReadOptions(), FrameOptions()


def for_shell(text: str) -> str:
    """One word of a command line. A control character is spelled out, as bash and zsh read it."""
    if text.isprintable():
        return shlex.quote(text)
    escaped = (
        each
        if each.isprintable() and each not in "\\'"
        else "".join(f"\\x{byte:02x}" for byte in each.encode())
        for each in text
    )
    return f"$'{''.join(escaped)}'"


def _for_yaml(value: object) -> str:
    if isinstance(value, str) and value.isalpha():
        return value
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


@dataclass
class Problems:
    """Collects a table's problems and their cures, so that one refusal lists them all."""

    file: str
    options: ReadOptions
    messages: list[str] = field(default_factory=list)
    cures: dict[str, list[Key]] = field(default_factory=dict)
    curable: bool = True  # by settings alone

    def add(self, message: str, key: str | None = None, *values: Key) -> None:
        """Add a problem. If giving the option `key` these `values` gets past it, that is offered."""
        self.messages.append(message)
        if key is None:
            self.curable = False
        else:
            self.cures[key] = list(dict.fromkeys([*self.cures.get(key, []), *values]))

    def refuse(self) -> None:
        """Raise an InputError if there is any problem."""
        if not self.messages:
            return
        lines = self.messages[:_MOST_PROBLEMS]
        if len(self.messages) > _MOST_PROBLEMS:
            lines.append(f"... and {len(self.messages) - _MOST_PROBLEMS:,} more.")
        if len(lines) > 1:
            lines = [f"{self.file} has {len(self.messages):,} problems:", *(f"  {line}" for line in lines)]
        if self.curable and (settings := self.options.settings(self.cures)):
            lines.append(f"To go on with the file as it is, add: {settings}")
        raise InputError("\n".join(lines))
