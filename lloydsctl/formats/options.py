"""What the user can settle when detection is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass

from lloydsctl.errors import InputError

MISSING_RULES = ("fill", "drop", "error")
# In the order of detection: spaces are tried last.
DELIMITER_NAMES = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


def delimiter_character(typed: str) -> str:
    character = {**DELIMITER_NAMES, "\\t": "\t", "whitespace": " "}.get(typed.lower(), typed)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise ValueError("one character (ASCII), or comma, semicolon, tab, pipe or whitespace")
    return character


@dataclass(frozen=True)
class ReadOptions:
    """None means detect. With `flags`, errors name command-line flags instead of config keys."""

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    flags: bool = False
    use: Sequence[str | int] = ()
    text: Sequence[str | int] = ()
    categorical: Sequence[str | int] = ()
    weight: str | int | None = None
    missing: str = "fill"
    na: Sequence[str] = ()
    encoder: str | None = None  # a sentence model: its name on Hugging Face, or a folder

    def __post_init__(self) -> None:
        if self.missing not in MISSING_RULES:
            raise InputError(f"{self.setting('missing')} must be fill, drop or error, not {self.missing!r}.")

    def setting(self, key: str, value: object = None) -> str:
        """How the user would type an option, for the cure in a message."""
        if isinstance(value, bool):
            if self.flags:
                return f"`--{key}`" if value else f"`--no-{key}`"
            value = str(value).lower()
        name, joint = (f"--{key}", " ") if self.flags else (f"dataset.{key}", ": ")
        return f"`{name}`" if value is None else f"`{name}{joint}{value}`"

    def delimiter_character(self) -> str | None:
        if self.delimiter is None:
            return None
        try:
            return delimiter_character(self.delimiter)
        except ValueError as error:
            raise InputError(
                f"{self.setting('delimiter')} must be {error}, not {self.delimiter!r}."
            ) from None

    def decimal_mark(self) -> str | None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.setting('decimal')} must be '.' or ',', not {self.decimal!r}.")
        return self.decimal


class FrameOptions(ReadOptions):
    """A DataFrame comes with no settings, so a cure names what does the same in Python."""

    def setting(self, key: str, value: object = None) -> str:
        return _IN_PYTHON.get(key, f"the command line's `--{key}`")


_IN_PYTHON = {
    "label": "`label=`",
    "ignore": "`DataFrame.drop`",
    "na": "`DataFrame.replace`",
    "missing": "`DataFrame.dropna`",
    "categorical": '`astype("category")`',
}
DETECT, OF_FRAME = ReadOptions(), FrameOptions()
