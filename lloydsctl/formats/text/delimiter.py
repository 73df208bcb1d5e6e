"""Which character separates the cells of a text file, and cutting it into rows and cells."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Row, check_width, fold
from lloydsctl.formats.options import DELIMITER_NAMES
from lloydsctl.formats.spelling import DATE, is_number, is_word
from lloydsctl.formats.text.layout import COMMENT_MARKS, SURE_COMMENT, TEXT_NAMES, usual_width
from lloydsctl.formats.units import common_unit

SCORED_CELLS = 50
JUDGED_CHARACTERS = 20_000
LEAST_TEXTS = 10  # fewer words in a column all differ by chance
# A separator that text does not hold, for a file with one document on each line.
WHOLE_LINES = "\x1f"
DOS_END = "\x1a"  # old programs end a file with it
LONGEST_CELL = 1 << 24
QUOTED_LINE = re.compile(r'^"([^"\n]*(?:""[^"\n]*)*)"$')
# Files with these separators are often written with no quoting at all.
RARELY_QUOTED = ("\t", WHOLE_LINES)

# The limit is the whole process's, so it is never lowered.
csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))


def find_delimiter(head: list[str], spaces: bool) -> str:
    """The delimiter of a file that starts with these lines. `spaces` admits spaces as one.

    Commas and spaces also stand inside cells, so a delimiter that gives equal rows beats the best score.
    """
    best = _best_scored(head, spaces)
    lines = [line for line in head if line.strip() and not SURE_COMMENT.match(line)]
    if len(lines) < 3 or best == WHOLE_LINES:
        return best
    # Long lines show their pattern soon, and the last one taken may end inside a quoted cell.
    lines = lines[: max(LEAST_TEXTS + 2, JUDGED_CHARACTERS // max(map(len, lines)))]
    end = -1 if len(lines) > LEAST_TEXTS else None
    tried = [each for each in DELIMITER_NAMES.values() if each == best or each in lines[0]]
    widths = {each: {*map(len, _rows(lines, each)[:end])} for each in tried}
    even = [each for each, counts in widths.items() if each != " " and len(counts) == 1 and min(counts) > 1]
    # Equal rows do not speak for a delimiter that cuts through the quoted cells or the lists of another.
    enclosing = [each for each in even if any(f'{each}"' in line or f"{each}[" in line for line in lines)]
    if all(map(_is_bracketed, lines[1:])):
        return WHOLE_LINES
    if explaining := enclosing or (even if best in even or len(widths[best]) > 1 else []):
        return best if best in explaining else explaining[0]
    return WHOLE_LINES if spaces and best in (" ", ",") and _is_one_column(lines, best) else best


def has_quoted_lines(head: list[str], delimiter: str | None) -> bool:
    """Whether each line is one quoted cell with a row of numbers in it, as unsplit rows are saved."""
    lines = [line for line in head if line.strip()]
    if not lines or not all(map(QUOTED_LINE.match, lines)):
        return False
    lines = list(map(unquoted_line, lines))
    if all(is_number(line.strip()) or DATE.fullmatch(line.strip()) for line in lines[1:]):
        return False
    delimiter = delimiter or find_delimiter(lines, spaces=True)
    rows = _rows(lines, delimiter)
    numeric = [each for each in zip(*rows[1:], strict=False) if not any(map(is_word, map(str.strip, each)))]
    is_prose = delimiter == " " and _is_mostly_words(lines)
    return len(set(map(len, rows))) == 1 and len(numeric) > 1 and not is_prose


def unquoted_line(line: str) -> str:
    """The text inside a line that is one quoted cell, or else the line itself."""
    return QUOTED_LINE.sub(lambda found: found[1].replace('""', '"'), line)


def _is_bracketed(line: str) -> bool:
    """Whether the line is one list or record, as Python prints them."""
    return re.fullmatch(r"\[[^\[\]]*\]|\{[^{}]*\}", line.strip()) is not None


def _is_one_column(lines: list[str], delimiter: str) -> bool:
    """Whether lines that `delimiter` cuts into equal rows are texts, or numbers with a unit, all the same."""
    first, *rows = _rows(lines, delimiter) or [[]]
    if not rows or len(rows[0]) < 2:
        return False
    # Cutting them would discard a header of one name.
    named = len(first) == 1 and is_word(first[0])
    if named and delimiter == " " and common_unit([line.strip() for line in lines[1:]]):
        return True
    columns = list(zip(*rows[1:], strict=False))
    numeric = [j for j, column in enumerate(columns) if all(map(is_number, column))]
    if not _is_mostly_words(lines) or len(columns) - 1 in numeric:
        return False
    if delimiter == ",":
        is_called_text = named and fold(first[0]) in TEXT_NAMES
        return is_called_text and not numeric and all(", " in each for each in lines[1:])
    if named:  # unless it is a title, with the real header below it
        return not any(is_word(name) for j, name in enumerate(rows[0]) if j in numeric)
    # Words that hardly repeat in their place would make no categories.
    are_varied = all(2 * len(set(each)) > len(each) for each in columns)
    return are_varied and not numeric and len(rows) >= LEAST_TEXTS


def _best_scored(head: list[str], spaces: bool) -> str:
    """The delimiter that best cuts the lines of data into equal rows of numbers."""
    lines = _likely_data(head)
    if _is_mostly_words(lines) and (delimiter := _delimiter_of_words(head, spaces)):
        return delimiter
    scores = {}
    settled = False
    for delimiter in DELIMITER_NAMES.values():
        rows = [[cell.strip() for cell in row] for row in _rows(lines, delimiter)]
        width = usual_width(rows) if rows else 0
        if width < 2 or (delimiter == " " and (settled or not (spaces or len(rows) == 1))):
            continue
        cells = [cell for row in rows if len(row) == width for cell in row[:SCORED_CELLS]]
        numbers = sum(map(is_number, cells))
        # Spaces also stand inside cells, so they must do clearly better than a real delimiter.
        weight = 0.9 if delimiter == " " else 1
        scores[delimiter] = weight * (numbers + 0.1) / (len(rows) * min(width, SCORED_CELLS))
        if numbers and all(len(row) == width for row in rows) and not any(map(_is_several_numbers, cells)):
            settled = True
    if "," in scores and scores.keys() - {",", " "}:
        scores[","] /= 2  # beside semicolons or tabs, commas are most likely decimal marks
    return max(scores, key=scores.__getitem__, default=",")


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """The lines as rows. An unmatched quote swallows lines, so quotes are literal if that evens the rows."""
    literal = [line.split(delimiter) for line in lines if line.strip()]
    try:
        rows = [row for row in _split(lines, delimiter) if any(row)]
    except csv.Error:
        return literal
    is_even = len(set(map(len, literal))) == 1 and len(literal[0]) > 1
    return literal if is_even and len(rows) < len(literal) else rows


def _is_mostly_words(lines: list[str]) -> bool:
    pieces = [piece for line in lines for piece in re.findall(r'[^\s,;|"]+', line[:2000])]
    return 2 * sum(map(is_number, pieces)) < len(pieces)


def _delimiter_of_words(head: list[str], spaces: bool) -> str | None:
    """The delimiter of a file of words. Words hold spaces and commas, so only equal rows show it."""
    widths: dict[str, list[int]] = {}
    for delimiter in DELIMITER_NAMES.values():
        counts = list(map(len, _rows(head, delimiter)))
        widths[delimiter] = counts[len(counts) // 3 :] or [1]
    usual = {delimiter: max(counts, key=counts.count) for delimiter, counts in widths.items()}
    even = [
        each
        for each, counts in widths.items()
        if usual[each] > 1 and counts.count(usual[each]) >= 0.9 * len(counts)
    ]
    if real := [each for each in even if each != " "]:
        # Commas that come with another delimiter are decimal marks, or stand inside its cells.
        return "\t" if "\t" in real else max(real, key=lambda each: usual[each] / (2 if each == "," else 1))
    rare = all(each == " " or counts.count(1) > len(counts) / 5 for each, counts in widths.items())
    return WHOLE_LINES if rare and spaces and not even and len(head) > 2 and _is_prose(head) else None


def _is_prose(lines: list[str]) -> bool:
    """Whether the lines are sentences. Unlike a ragged table's, few of them end in a number."""
    ends = [line.split()[-1] for line in lines if line.strip()]
    return 2 * sum(map(is_number, ends)) < len(ends) and _is_mostly_words(lines[-20:])


def _split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = map(single_spaced, lines)
    # Python 3.10 refuses the NULs that fixed-width exports pad with.
    lines = (line.replace("\0", "").replace(DOS_END, "") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def single_spaced(line: str) -> str:
    """The line with one space between its cells. In a line with quotes, runs of spaces stay."""
    spaced = line.replace("\t", " ").strip(" \n")
    return (spaced if '"' in line else " ".join(filter(None, spaced.split(" ")))) + "\n"


def _likely_data(head: list[str]) -> list[str]:
    """Some of the later lines, which are unlikely to be titles or comments."""
    lines = [line for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith(COMMENT_MARKS)] or lines
    if not any('"' in line for line in lines):  # or else a line may be the rest of a quoted cell
        lines = [line for line in lines if any(map(str.isdigit, line))] or lines
    return lines[len(lines) // 3 :][-20:]


def _is_several_numbers(cell: str) -> bool:
    return not is_number(cell) and sum(map(is_number, cell.split())) > 1


def has_inner_quote(text: str, delimiter: str) -> bool:
    """Whether a cell starts with a quotation and goes on, as in: "Yes," she said."""
    if delimiter not in RARELY_QUOTED or '"' not in text:
        return False
    return bool(re.search(rf'(?:^|{delimiter})"(?:[^"\n]|"")*" *[^{delimiter}\n" ]', text, re.MULTILINE))


class RowReader:
    """Gives the trimmed rows of some lines, blank ones too, and warns where a quote may join rows."""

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
        reader = _split(self._feed(), self.delimiter)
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
            if (open_quote and self._quote_is_literal(taken)) or has_inner_quote(taken[0], self.delimiter):
                cells = self._literal(taken[0])
                self.ahead.extendleft(reversed([line for line in taken[1:] if line]))
                del taken[1:]
                reader = _split(self._feed(), self.delimiter)
            self._check_size(cells, sum(map(len, taken)))
            row = Row(self.number, list(map(str.strip, cells)))
            self.number += len(taken)
            self.previous = row.cells if any(row.cells) else self.previous
            yield row

    def _check_size(self, cells: list[str], characters: int) -> None:
        check_width(f"{self.file}, row {self.number}", len(cells))
        if characters > LONGEST_CELL and max(map(len, cells), default=0) > LONGEST_CELL:
            raise InputError(
                f"{self.file}, row {self.number}: a cell has over {LONGEST_CELL:,} characters. Shorten it."
            )

    def _feed(self) -> Iterator[str]:
        while line := self.ahead.popleft() if self.ahead else next(self._lines, ""):
            self._taken.append(line if line.endswith("\n") else line + "\n")
            yield self._taken[-1]

    def _literal(self, line: str) -> list[str]:
        return line.split() if self.delimiter == " " else line.replace("\0", "").split(self.delimiter)

    def _quote_is_literal(self, lines: list[str]) -> bool:
        """Whether the quote that the first line leaves open is only a character."""
        rows = [[cell.strip() for cell in self._literal(line)] for line in lines if line.strip()]
        width = len(self.previous or rows[-1])
        try:
            list(_split(lines, self.delimiter, strict=True))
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
