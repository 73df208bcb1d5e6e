"""What the user can settle when detection is not enough."""

from dataclasses import dataclass

from lloydsctl.errors import InputError

# In the order of detection: spaces are tried last.
DELIMITER_NAMES = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """None means detect. With `flags`, errors name command-line flags instead of config keys."""

    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    flags: bool = False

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
        names = {**DELIMITER_NAMES, "\\t": "\t", "whitespace": " "}
        character = names.get(self.delimiter.lower(), self.delimiter)
        if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
            raise InputError(
                f"{self.setting('delimiter')} must be one ASCII character, `tab` or `space`, "
                f"not {self.delimiter!r}."
            )
        return character

    def decimal_mark(self) -> str | None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{self.setting('decimal')} must be '.' or ',', not {self.decimal!r}.")
        return self.decimal


DETECT = ReadOptions()
