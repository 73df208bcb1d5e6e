"""Cutting lines into rows, where a quote may open a cell or may be only a character."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Row
from lloydsctl.formats.spelling import is_number
from lloydsctl.formats.text.delimiter import WHOLE_LINES, split

# Files with these separators are often written with no quoting at all.
RARELY_QUOTED = ("\t", WHOLE_LINES)


def has_inner_quote(text: str, delimiter: str) -> bool:
    """Whether a cell starts with a quotation and goes on, as in: "Yes," she said."""
    if delimiter not in RARELY_QUOTED or '"' not in text:
        return False
    return (
        re.search(rf'(?:^|{delimiter})"(?:[^"\n]|"")*" *[^{delimiter}\n" ]', text, re.MULTILINE) is not None
    )


class RowReader:
    """Gives the trimmed rows of some lines, blank ones too. A stray quote never joins rows in silence."""

    def __init__(
        self, file: str, lines: Iterable[str], delimiter: str, first: int, warn: Callable[[str, str], None]
    ) -> None:
        self.file, self.delimiter, self.warn = file, delimiter, warn
        self.number = first  # of the next row
        self.ahead: deque[str] = deque()  # lines that were taken from `lines`, and are in no row yet
        self.previous: list[str] = []  # the last row that was not blank
        self._lines = iter(lines)
        self._taken: list[str] = []

    def __iter__(self) -> Iterator[Row]:
        reader = split(self._feed(), self.delimiter)
        while True:
            self._taken = taken = []
            try:
                cells = next(reader, None)
            except csv.Error:  # a cell too long to be meant
                cells = []
                taken.append("")
            if cells is None:
                return
            open_quote = len(taken) > 1 or (cells and cells[-1].endswith("\n"))
            if (open_quote and self._is_stray(taken)) or has_inner_quote(taken[0], self.delimiter):
                cells = self._literal(taken[0])
                self.ahead.extendleft(reversed([line for line in taken[1:] if line]))
                del taken[1:]
                reader = split(self._feed(), self.delimiter)
            row = Row(self.number, [cell.strip() for cell in cells])
            self.number += len(taken)
            self.previous = row.cells if any(row.cells) else self.previous
            yield row

    def _feed(self) -> Iterator[str]:
        while line := self.ahead.popleft() if self.ahead else next(self._lines, ""):
            self._taken.append(line if line.endswith("\n") else line + "\n")
            yield self._taken[-1]

    def _literal(self, line: str) -> list[str]:
        return line.split() if self.delimiter == " " else line.replace("\0", "").split(self.delimiter)

    def _is_stray(self, lines: list[str]) -> bool:
        """Whether the quote that the first line leaves open is only a character."""
        rows = [[cell.strip() for cell in self._literal(line)] for line in lines if line.strip()]
        width = len(self.previous or rows[-1])
        try:
            list(split(lines, self.delimiter, strict=True))
        except csv.Error as error:
            if len(rows[0]) != width:
                raise InputError(
                    f"{self.file}, row {self.number}: a quote is not closed, or a cell is too long "
                    f"({error}). Close the quote, and double any quote inside a quoted cell."
                ) from error
            self.warn("the quote on row {} closes no cell, and is read as a character", str(self.number))
            return True
        if len(rows) < 2 or any(len(row) != width for row in rows):
            return False
        span = f"{self.number} to {self.number + len(lines) - 1}"
        numeric = any(all(is_number(row[j]) for row in rows) for j in range(width))
        if numeric or (self.delimiter == "\t" and width > 1):
            self.warn("rows {} are read as separate rows, though their quotes could make them one", span)
            return True
        self.warn("rows {} are read as one row, since quotes join them, though each could be a row", span)
        return False
