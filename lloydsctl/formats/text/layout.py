"""Where the table lies among the rows of a text file or a sheet: title, header, data and blank rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, count, pairwise
from operator import eq

import numpy as np
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, Row, counted, fold, listed, shown
from lloydsctl.formats.names import REMARK_WORDS
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.spelling import DATE, SPREADSHEET_ERROR, first_true, is_number, is_word
from lloydsctl.formats.units import common_unit

SAMPLE_ROWS = 200
COMMENT_MARKS = ("#", "%", "//")
# A mark that stands alone. Otherwise the cell may be data, such as `#1` or Excel's `#DIV/0!`.
SURE_COMMENT = re.compile(r"(#+|%+|//)(\s|$)")
YEARS = range(1900, 2101)
# So many numbers in a row are hardly ever all fractions, or all rising, by chance.
BEYOND_CHANCE = 8
LONGEST_NAME = 40
TEXT_NAMES = {*REMARK_WORDS, "name", "title", "sentence", "question", "message", "content", "query"}


@dataclass(frozen=True)
class Layout:
    """Where the data start, which columns count, and what stands above them."""

    first_row: int  # the number of the first row of data
    width: int
    kept: list[int]  # all columns but those with neither a name nor values
    header: list[str] | None
    title: list[Row]
    lower_header: list[str] | None = None


def find_layout(
    file: str, sample: list[Row], expected: set[str], options: ReadOptions, is_cut: bool = False
) -> Layout:
    """The layout, from a `sample` of the first filled rows.

    `expected` holds names that mark a row as the header. A sample that `is_cut` has fewer rows than usual.
    """
    if not sample:
        raise InputError(f"{file} is empty. Save or export the table again.")
    shape = _Shape(sample)
    start = shape.start()
    for top in (start - 1, start) if options.header is not False else ():
        if names := shape.two_row_header(top):
            kept = [j for j in range(shape.width) if any(row.cell(j) for row in sample[top:])]
            joined, lower = [names[j] for j in kept], [sample[top + 1].cell(j) for j in kept]
            return Layout(sample[top + 2].number, shape.width, kept, joined, sample[:top], lower)
    first, rest = _without_comment_mark(sample[start], shape.width), sample[start + 1 :]
    has_header = options.header
    if has_header is None:
        has_header = _is_header(shape.aligned(first), rest, shape.numeric, expected)
    if has_header is None:
        raise InputError(
            f"{file}, row {first.number}: {listed(first.cells)} could be column names or data. Use "
            f"{options.setting('header', True)} if they are names. If not, correct any cell that is no "
            f"number, or use {options.setting('header', False)}."
        )
    first = shape.aligned(first) if has_header else sample[start]
    if has_header and not rest:
        raise InputError(
            f"{file} has a header ({listed(first.cells)}), and no value below it: any rows hold only gaps. "
            "Fill them in, or export the table again."
        )
    # Cells past the usual width belong to faulty rows, which are reported when they are read.
    kept = [j for j in range(shape.width) if any(row.cell(j) for row in (first, *rest))]
    if is_cut:  # a few rows do not show that a column is empty
        kept = list(range(kept[0], kept[-1] + 1))
    if has_header and not shape.numeric and len(sample) == SAMPLE_ROWS:
        # A spreadsheet gives no name to the columns that a few texts spill into, perhaps far below.
        kept = list(range(kept[0], shape.width))
    if has_header and (len(first.cells) <= max(shape.filled, default=-1) or any(first.cells[shape.width :])):
        raise InputError(
            f"{file}, row {first.number}: the header has {counted(len(first.cells), 'name')}, but the rows "
            f"have {counted(shape.width, 'cell')}. Give each column one name, or set "
            f"{options.setting('delimiter')}."
        )
    header = [first.cell(j) for j in kept] if has_header else None
    return Layout((rest[0] if has_header else first).number, shape.width, kept, header, sample[:start])


def laid_out(file: str, layout: Layout, batches: Callable[[], Iterator[Batch]], notes: list[str]) -> Cells:
    """The cells of `batches`, less blank rows and empty columns."""
    dropped = sorted(set(range(layout.width)) - set(layout.kept))

    def tidy_batches() -> Iterator[Batch]:
        for batch in batches():
            for column in dropped:
                _check_empty(file, batch, column)
            if len(batch.rows):
                yield Batch([batch.columns[j] for j in layout.kept], batch.rows)

    cells = Cells(file, layout.header, len(layout.kept), tidy_batches, notes)
    if layout.lower_header:
        cells.lower_header = layout.lower_header
        cells.note("columns named from two rows")
    if layout.title:
        text = " ".join(filter(None, layout.title[0].cells))
        cells.note(f"skipped {counted(len(layout.title), 'row')} above the table ({shown(text)})")
    if layout.header and any(map(is_number, layout.header)):
        cells.note(f"{listed(layout.header, 4)} read as column names")
    if dropped:
        cells.note(f"skipped {counted(len(dropped), 'empty column')}")
    return cells


def _check_empty(file: str, batch: Batch, column: int) -> None:
    index = first_true(pc.not_equal(batch.columns[column], ""))
    if index is not None:
        raise InputError(
            f"{file}, row {batch.rows[index]}: {shown(batch.columns[column][index].as_py())} stands in a "
            "column that has no name and is empty above. Delete it, or name the column."
        )


@dataclass
class BlankRows:
    """Counts the blank rows during one pass over a table."""

    filled: int = 0
    between: int = 0  # blank rows with a filled one below them
    first: int = 0  # the number of the first blank row
    _pending: int = 0  # blank rows below the last filled one so far
    _pending_cells: int = 0  # those of them that have empty cells, and are not just empty lines

    def add(self, filled: np.ndarray, blank: Sequence[int], with_cells: Sequence[int] = ()) -> None:
        """Take the next rows by their numbers: the `filled`, the `blank`, and the blank ones `with_cells`."""
        last = filled[-1] if len(filled) else 0
        self.first, self.filled = self.first or min(blank, default=0), self.filled + len(filled)
        if last:
            self.between += self._pending + sum(row < last for row in blank)
            self._pending = self._pending_cells = 0
        self._pending += sum(row > last for row in blank)
        self._pending_cells += sum(row > last for row in with_cells)

    def report(self, notes: list[str], doubts: list[str]) -> None:
        """Note how many rows were blank, and warn if they shift the rows below them."""
        total = self.between + self._pending_cells
        if not total or (note := f"skipped blank rows ({total:,})") in notes:
            return
        notes.append(note)
        # Some programs end every line twice, which leaves out no row.
        if self.between and not (self.filled > 2 and self.between in (self.filled - 1, self.filled)):
            doubts.append(
                f"left out {counted(self.between, 'blank row')} between others, such as row {self.first}, "
                "so the output has fewer rows"
            )


class _Shape:
    """What a row of data looks like, judged by the later half of the sample, clear of any title."""

    def __init__(self, sample: list[Row]) -> None:
        self.sample = sample
        numbered = [row for row in sample if any(map(is_number, row.cells))]
        # In a table of words, the odd number says nothing of the shape.
        if not numbered or (2 * len(numbered) < len(sample) and numbered != sample[-len(numbered) :]):
            numbered = sample
        body = numbered[len(numbered) // 2 :][-30:]
        self.width = usual_width([row.cells for row in numbered[len(numbered) // 3 :]])
        if self.width == 1:
            body = sample[len(sample) // 2 :][-30:]  # a list of labels may mix words and numbers
        self.filled, self.numeric = [], []
        for j in range(self.width):
            column = [row.cell(j) for row in body]
            if 2 * sum(map(bool, column)) > len(body):
                self.filled.append(j)
            numbers = sum(map(is_number, column))
            if 2 * numbers >= len(column) or numbers >= max(1, sum(map(is_word, column))):
                self.numeric.append(j)

    def start(self) -> int:
        """The index of the header or, if there is none, of the first row of data."""
        sample = self.sample
        data = next((i for i, row in enumerate(sample) if self._is_data(row)), 0)
        headers = [i for i in range(data) if self._could_be_header(sample[i])]
        if not headers and self._follows_details(data):
            return data
        if not headers:
            # Nothing that may be data is skipped: a faulty row has to be reported.
            return next((i for i in range(data) if not self._is_title(sample[i])), data)
        headers = [i for i in headers if not _is_comment(sample[i])] or headers[-1:]
        headers = [i for i in headers if len(sample[i].cells) >= self.width] or headers
        after_gap = [i for i in headers if i and sample[i].number > sample[i - 1].last_line + 1]
        return after_gap[-1] if after_gap else headers[0]

    def two_row_header(self, top: int) -> list[str] | None:
        """The names, if row `top` of the sample heads groups of columns, and the next their members.

        Surveys and merged cells are exported so. Neither row names every column once, and together they do.
        """
        if top < 0 or len(self.sample) < top + 3 or not self.numeric:
            return None
        upper, lower = self.sample[top : top + 2]
        heads, members = ([row.cell(j) for j in range(self.width)] for row in (upper, lower))
        fit = lower.number == upper.last_line + 1 and max(len(upper.cells), len(lower.cells)) <= self.width
        if not (fit and self._could_head_groups(upper, lower) and self._could_be_members(top + 1, heads)):
            return None
        names = _joined_names(heads, members)
        columns = [j for j in range(self.width) if names[j] or (j and j in self.filled)]

        def names_all(cells: list[str]) -> bool:
            return len({cells[j] for j in columns} - {""}) == len(columns)

        return names if names_all(names) and not names_all(heads) and not names_all(members) else None

    def _could_head_groups(self, upper: Row, lower: Row) -> bool:
        """Whether a row has several names, and is no title above a header that leaves an index unnamed."""
        is_title = _is_comment(upper) or not (lower.cell(0) or upper.cell(1))
        numbers = any(is_number(upper.cell(j)) for j in self.numeric)
        return sum(map(bool, upper.cells)) > 1 and not is_title and not numbers

    def _could_be_members(self, index: int, heads: list[str]) -> bool:
        """Whether this row of the sample holds names, and is no first row of data."""
        row, below = self.sample[index], self.sample[index + 1 :]
        numbers = [j for j in self.numeric if is_number(row.cell(j))]
        are_years = all(_is_year(row.cell(j)) and not _is_year(below[0].cell(j)) for j in numbers)
        if not are_years or not self._is_data(below[0]):
            return False
        if numbers or any(is_word(row.cell(j)) for j in self.numeric):
            return True
        # The row lacks the id that all others have, and holds a word that is no answer, such as "Response".
        words = [j for j, head in enumerate(heads) if head and row.cell(j)]
        lacks_id = any(not row.cell(j) and all(each.cell(j) for each in below) for j in self.numeric)
        return lacks_id and any(_is_never_given(row.cell(j), j, below) for j in words)

    def aligned(self, header: Row) -> Row:
        """The header, with a blank cell in front if R wrote none above its row names."""
        if len(header.cells) != self.width - 1 or self.width - 1 not in self.filled:
            return header
        names = [row.cell(0) for row in self.sample if row.number > header.number]
        are_row_names = all(name.isdigit() or is_word(name) for name in names)
        if are_row_names and len(set(names)) == len(names) and self.width > 2:
            return Row(header.number, ["", *header.cells])
        return header

    def _follows_details(self, start: int) -> bool:
        """Whether only short rows such as `Updated,2024-05-01`, and a blank one, stand above this row."""
        above = self.sample[:start]
        short = all(is_word(row.cells[0]) and 2 * len(row.cells) <= self.width for row in above)
        return bool(above) and short and self.sample[start].number > above[-1].last_line + 1

    def _is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cell(j)) for j in self.numeric)
        filled = sum(bool(row.cell(j)) for j in self.filled)
        fits = not any(row.cells[self.width :]) and not SURE_COMMENT.match(row.cells[0])
        has_numbers = 2 * numbers > len(self.numeric) or not self.numeric
        return fits and has_numbers and 2 * filled > len(self.filled)

    def _could_be_header(self, row: Row) -> bool:
        row = self.aligned(_without_comment_mark(row, self.width))
        named = all(row.cell(j) for j in self.filled if j or self.width == 1)
        numbers = any(is_number(row.cell(j)) for j in self.numeric)
        words = any(is_word(row.cell(j)) for j in self.numeric)
        return named and words and not numbers and not any(row.cells[self.width :])

    def _is_title(self, row: Row) -> bool:
        filled = [(j, cell) for j, cell in enumerate(row.cells) if cell]
        if self.width == len(row.cells) == 2 and not row.cells[0]:
            return False  # the name of one column, beside an index
        if len(filled) == 1 < len(self.filled) and not _is_comment(row):
            # A word that comes again in its column is the label of a row whose numbers are missing.
            column, cell = filled[0]
            data = filter(self._is_data, self.sample)
            return is_word(cell) and all(other.cell(column) != cell for other in data)
        return _is_comment(row)


def _joined_names(heads: list[str], members: list[str]) -> list[str]:
    """A name for each column from its two cells. A blank head continues the group to its left."""
    groups: list[str] = []
    for head in heads:
        groups.append(head or "".join(groups[-1:]))
    sizes, repeats, names = Counter(groups), Counter(members), []
    for head, group, member in zip(heads, groups, members, strict=True):
        # A lone question needs no "Response" after it.
        is_lone = head and sizes[group] == 1 and repeats[member] > 1
        names.append(head if is_lone or not member else ": ".join(filter(None, [group, member])))
    return names


def _is_never_given(word: str, column: int, rows: list[Row]) -> bool:
    """Whether a column of a few repeated answers lacks this word."""
    answers = {row.cell(column) for row in rows}
    return word not in answers and 2 * len(answers) <= len(rows)


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells in these rows."""
    return Counter(map(len, rows)).most_common(1)[0][0]


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.fullmatch(row.cells[0])


def _without_comment_mark(row: Row, width: int) -> Row:
    """The row without the `# ` that NumPy's savetxt puts before a header."""
    if row.cells[0] == "#" and len(row.cells) == width + 1:
        return Row(row.number, row.cells[1:])
    return Row(row.number, [row.cells[0].removeprefix("# "), *row.cells[1:]])


def _is_header(first: Row, rest: list[Row], numeric: list[int], expected: set[str]) -> bool | None:
    """Whether `first` holds names, or None if it could be either.

    `numeric` lists the columns of numbers, and `expected` holds known names.
    """
    for j, cell in enumerate(first.cells):
        if fold(cell) in expected and is_word(cell) and all(row.cell(j) != cell for row in rest):
            return True
    if _is_above_index(first, rest):
        return True
    if not numeric:
        return _is_above_words(first, rest)
    columns = [j for j in numeric if is_number(first.cell(j))]
    # A word that comes again, as `5more` does among 2, 3 and 4, is a value, unless the whole header does.
    others = (row.cells for row in rest if row.cells != first.cells)
    recurring = {j for cells in others for j in compress(count(), map(eq, first.cells, cells))}
    words = [j for j in numeric if is_word(first.cell(j)) and j not in recurring]
    has_words = bool(words)
    above_index = not first.cells[0] and all(first.cells[1:]) and _are_row_names(rest)
    if not columns:
        return has_words or (above_index and _is_above_words(first, rest))
    if len(words) > len(columns) or _are_years(first, rest, columns):
        return True
    if not rest or _is_mirrored(first, rest):
        return None if has_words else False
    if _counts_from_zero(first):
        return _is_pandas_header(first, rest, columns, has_words)
    if has_words or _numbers_look_like_names(first, rest, columns):
        return True if above_index and not has_words else None
    return False


def _are_row_names(rest: list[Row]) -> bool:
    names = {row.cell(0) for row in rest}
    return len(names) == len(rest) > 1 and "" not in names


def _recurs(first: Row, rest: list[Row], column: int) -> bool:
    return any(row.cell(column) == first.cell(column) for row in rest)


def _is_above_words(first: Row, rest: list[Row]) -> bool:
    """Whether a row above words holds names, which do not recur below and are shorter than sentences."""
    columns = [j for j, cell in enumerate(first.cells) if cell]
    if any(DATE.fullmatch(first.cells[j]) for j in columns):
        return False
    if len(first.cells) == 1:
        lengths = sorted(len(row.cell(0)) for row in rest) or [0]
        short = len(first.cells[0].split()) <= 2 and 2 * len(first.cells[0]) <= lengths[len(lengths) // 2]
        priced = bool(common_unit([row.cell(0) for row in rest])) and not common_unit(first.cells)
        few = len({row.cell(0) for row in rest}) <= len(rest) / 4 and is_word(first.cells[0])
        return not _recurs(first, rest, 0) and (short or priced or few or fold(first.cells[0]) in TEXT_NAMES)
    if repeating := [j for j in columns if len({row.cell(j) for row in rest}) < len(rest)]:
        # A file that is sorted by a rare class may not show it again soon, so a sentence counts as well.
        sentences = [j for j in columns if j not in repeating and len(first.cells[j]) > LONGEST_NAME]
        sentences = sentences if len(sentences) >= len(repeating) else []
        return not sentences and 2 * sum(_recurs(first, rest, j) for j in repeating) < len(repeating)
    return all(len(cell) <= LONGEST_NAME for cell in first.cells)


def _are_years(first: Row, rest: list[Row], columns: list[int]) -> bool:
    names, below = [first.cell(j) for j in columns], [row.cell(j) for row in rest[:5] for j in columns]
    return len(names) > 3 and all(map(_is_year, names)) and _rise(names) and not all(map(_is_year, below))


def _is_mirrored(first: Row, rest: list[Row]) -> bool:
    """Whether the first row comes again as the first column, as in a distance matrix."""
    column = [row.cell(0) for row in rest]
    return is_number(first.cells[0]) and len(column) > 1 and column == first.cells[1 : len(column) + 1]


def _is_above_index(first: Row, rest: list[Row]) -> bool:
    """Whether the row is pandas' header for an index and unnamed columns: a blank, and then 0, 1, 2."""
    numbered = ["", *map(str, range(len(first.cells) - 1))]
    return first.cells == numbered and all(row.cell(0) for row in rest)


def _counts_from_zero(row: Row) -> bool:
    numbers = list(filter(is_number, row.cells))
    return numbers == [str(number) for number in range(len(numbers))]


def _is_pandas_header(first: Row, rest: list[Row], columns: list[int], has_words: bool) -> bool | None:
    """Whether 0, 1, 2 are pandas' names for columns. It writes every float with a decimal mark."""
    above_index = not first.cells[0] and all(row.cell(0) for row in rest)
    if above_index or (len(columns) > 1 and has_words):
        return True
    floats = [j for j in columns if not any(row.cell(j).lstrip("-").isdigit() for row in rest)]
    if len(floats) > 1:
        return True if len(floats) * len(rest) >= BEYOND_CHANCE else None
    lone_series = len(first.cells) == len(floats) == 1 and len(rest) >= BEYOND_CHANCE
    counted_on = len(columns) > 2 and not _rise_evenly([rest[0].cell(j) for j in columns])
    return None if has_words or lone_series or counted_on else False


def _numbers_look_like_names(first: Row, rest: list[Row], columns: list[int]) -> bool:
    """Whether the row rises from column to column as years or wavelengths do, and those below do not."""
    names, *below = ([row.cell(j) for j in columns] for row in (first, *rest[:20]))
    if len(names) >= BEYOND_CHANCE and _rise(names) and not any(map(_rise, below)):
        return True
    if not _rise_evenly(names) or _rise_evenly(below[0]):
        return False
    years = all(map(_is_year, names)) and not any(map(_is_year, below[0]))
    return years or len(names) >= 5 or (len(names) >= 3 and len(names[0]) >= 3)


def _is_whole(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10


def _is_year(cell: str) -> bool:
    return _is_whole(cell) and int(cell) in YEARS


def _rise(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return False


def _rise_evenly(cells: list[str]) -> bool:
    if not all(map(_is_whole, cells)):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    return len(steps) == 1 and min(steps) > 0
