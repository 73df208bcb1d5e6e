"""What reaches the user as a message: failures, with no traceback, and warnings with their cures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field


class LloydsError(Exception):
    """The work could not be done: a failed download, a full disk, a lost cluster."""

    exit_status = 1


class InputError(LloydsError, ValueError):
    """Bad usage, config or data. The message names the file, the place and the cure."""

    exit_status = 2


class Option(str):
    """The keyword of an option, as one of the words of a `Caution`."""


@dataclass(frozen=True)
class Caution:
    """A warning as data, which the command line, Python and the report each word for their reader.

    `fact` says what is wrong, and `advice` what to do. Each is a text, or a sequence of texts and `Option`s.
    `cure` holds the options, by keyword, that remove the problem if the request is run again with them.
    Where there is a cure, `advice` introduces it, as "To scale them" does.
    """

    fact: Sequence[str]
    advice: Sequence[str] = ""
    cure: Mapping[str, object] = field(default_factory=dict)
    quotes_cells: bool = False  # it shows some of the data, so a report without rows leaves it out

    def sentence(self, spell: Callable[[str], str] = str, command: str = "") -> str:
        """The warning, with each option as `spell` writes it.

        `command` is the request with the cure applied. Without it, a cure and its advice are left out.
        """
        words = [*self.fact]
        if self.cure and command:
            words += [". ", *self.advice, ": ", command]
        elif self.advice and not self.cure:
            words += [". ", *self.advice]
        return "".join(spell(word) if isinstance(word, Option) else word for word in words)

    def __str__(self) -> str:
        return self.sentence()


def install_hint(extra: str) -> str:
    """How to add an optional dependency. The project is installed from its source, not by name."""
    return f'run `pip install -e ".[{extra}]"` in a clone of lloydsctl'
