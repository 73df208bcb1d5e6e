"""What the user can settle when detection is not enough."""

from dataclasses import dataclass

from lloydsctl.choices import delimiter_character
from lloydsctl.errors import InputError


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


DETECT = ReadOptions()
