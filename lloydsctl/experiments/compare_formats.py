"""A table of `compare` as text, Markdown, LaTeX or CSV."""

import csv
import io
import logging
import math
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from lloydsctl.formats.cell_text import guarded

log = logging.getLogger(__name__)

_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "_%&#${}"},
    # A bracket or a star at the start of a row would be read as part of the command before it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Comparison(NamedTuple):
    """A table, as records for a program and as cells for a reader."""

    records: list[dict[str, Any]]
    cells: list[list[str]]  # the heading, and then each row
    words: int  # So many columns come before the numbers, and are set to the left.
    notes: list[str]
    groups: Collection[int] = (1,)  # the rows at which a group starts
    bold: Collection[tuple[int, int]] = ()  # rows and columns

    def written(self, word: Callable[[str], str], number: Callable[[str], str], bold: str) -> list[list[str]]:
        """The cells, with words and numbers in a format's own notation. `bold` is a template."""
        return [
            [
                (bold if (row, column) in self.bold else "%s")
                % (number if row and column >= self.words else word)(_printable(cell))
                for column, cell in enumerate(cells)
            ]
            for row, cells in enumerate(self.cells)
        ]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _padded(table: Sequence[Sequence[str]], words: int) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    pads = [str.ljust if place < words else str.rjust for place in range(len(widths))]
    return [[pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)] for row in table]


def _text(table: Comparison) -> str:
    lines = ("  ".join(cells).rstrip() for cells in _padded(table.written(str, str, "*%s"), table.words))
    return "\n".join([*lines, "", *map(_printable, table.notes)])


def _markdown(table: Comparison) -> str:
    def escaped(text: str) -> str:
        # An underscore between two letters or digits marks nothing up.
        return re.sub(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _printable(text))

    heading, *body = table.written(escaped, escaped, "**%s**")
    rule = ["---" if place < table.words else "---:" for place in range(len(heading))]
    lines = [f"| {' | '.join(cells)} |" for cells in _padded([heading, rule, *body], table.words)]
    return "\n".join([*lines, "", *map(escaped, table.notes)])


def _latex(table: Comparison) -> str:
    def word(cell: str) -> str:
        escaped = cell.translate(str.maketrans(_IN_LATEX))
        return re.sub(r"\b(alpha|beta) (-?(?:[\d.e+-]+|inf))", r"$\\\1 = \2$", escaped).replace(
            "= inf", r"= \infty"
        )

    def number(cell: str) -> str:
        return re.sub(r"(?<!e)[-+]", r"$\g<0>$", cell.translate(str.maketrans(_IN_LATEX)))

    lines = [f"% {_printable(note)}" for note in table.notes]
    alignment = "l" * table.words + "r" * (len(table.cells[0]) - table.words)
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    for row, cells in enumerate(table.written(word, number, r"\textbf{%s}")):
        lines += [*[r"\midrule"] * (row in table.groups), " & ".join(cells) + r" \\"]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A folder's name need not be valid Unicode, which Arrow requires.
        return str(guarded(pa.array([value.encode(errors="replace").decode()]))[0])
    return "" if math.isnan(value) else value


def _csv(table: Comparison) -> str:
    for note in table.notes[1:]:
        log.info("%s", note)
    with io.StringIO() as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(table.records[0])
        writer.writerows(map(_csv_cell, record.values()) for record in table.records)
        return stream.getvalue().removesuffix("\n")


FORMATS = {"text": _text, "markdown": _markdown, "latex": _latex, "csv": _csv}
