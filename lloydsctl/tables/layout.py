"""Where the table lies among the rows of a text file or a sheet: title, header and empty columns."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, counted, fold, listed, shown
from lloydsctl.tables.numbers import first_true, is_number, is_word
from lloydsctl.tables.options import ReadOptions

SAMPLE_ROWS = 200


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%", "//"))


@dataclass(frozen=True)
class Layout:
    first_row: int  # the number of the first row of data
    width: int
    kept: list[int]  # all columns but those with neither a name nor values
    header: list[str] | None
    title: list[Row]


def find_layout(file: str, sample: list[Row], expected: set[str], options: ReadOptions) -> Layout:
    """`sample` is the first rows that are not blank; `expected` holds names that betray a header."""
    if not sample:
        raise InputError(f"{file} is empty. Save or export the table again.")
    shape = _Shape(sample)
    start = shape.start()
    first, rest = _without_comment_mark(sample[start], shape.width), sample[start + 1 :]
    has_header = options.header
    if has_header is None:
        has_header = _is_header(file, shape.aligned(first), rest, shape, expected, options)
    if has_header:
        first = shape.aligned(first)
        if not rest:
            raise InputError(f"{file} has a header ({listed(first.cells)}) but no rows. Export it again.")
    # Cells past the usual width belong to faulty rows, which are reported when they are read.
    kept = [j for j in range(shape.width) if any(row.cell(j) for row in (first, *rest))]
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
            kept = Batch([batch.columns[j] for j in layout.kept], batch.rows)
            if len(kept.rows):
                yield kept

    cells = Cells(file, layout.header, len(layout.kept), tidy_batches, notes)
    if layout.title:
        text = " ".join(filter(None, layout.title[0].cells))
        cells.note(f"skipped {counted(len(layout.title), 'row')} above the table ({shown(text)})")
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


class _Shape:
    """What a row of data looks like, judged by the later half of the sample, clear of any title."""

    def __init__(self, sample: list[Row]) -> None:
        self.sample = sample
        body = sample[len(sample) // 2 :][-30:]
        self.width = usual_width([row.cells for row in sample[len(sample) // 3 :]])
        self.filled, self.numeric = [], []
        for j in range(self.width):
            column = [row.cell(j) for row in body]
            if 2 * sum(map(bool, column)) > len(body):
                self.filled.append(j)
            if sum(map(is_number, column)) >= max(1, sum(map(is_word, column))):
                self.numeric.append(j)

    def start(self) -> int:
        """The index of the header or, if there is none, of the first row of data."""
        sample = self.sample
        data = next((i for i, row in enumerate(sample) if self._is_data(row)), 0)
        headers = [i for i in range(data) if self._could_be_header(sample[i])]
        if not headers:
            # Nothing that may be data is skipped: a faulty row has to be reported.
            return next((i for i in range(data) if not self._is_title(sample[i])), data)
        headers = [i for i in headers if not sample[i].is_comment] or headers[-1:]
        after_gap = [i for i in headers if i and sample[i].number > sample[i - 1].number + 1]
        return after_gap[-1] if after_gap else headers[0]

    def aligned(self, header: Row) -> Row:
        """R writes no cell above its row names, which leaves the header one short."""
        if len(header.cells) != self.width - 1 or self.width - 1 not in self.filled:
            return header
        names = [row.cell(0) for row in self.sample if row.number > header.number]
        are_row_names = all(name.isdigit() or is_word(name) for name in names)
        if are_row_names and len(set(names)) == len(names) and self.width > 2:
            return Row(header.number, ["", *header.cells])
        return header

    def _is_data(self, row: Row) -> bool:
        numbers = sum(is_number(row.cell(j)) for j in self.numeric)
        filled = sum(bool(row.cell(j)) for j in self.filled)
        fits = not any(row.cells[self.width :]) and not row.is_comment
        return fits and 2 * numbers > len(self.numeric) and 2 * filled > len(self.filled)

    def _could_be_header(self, row: Row) -> bool:
        row = self.aligned(_without_comment_mark(row, self.width))
        named = all(row.cell(j) for j in self.filled if j or self.width == 1)
        numbers = any(is_number(row.cell(j)) for j in self.numeric)
        words = any(is_word(row.cell(j)) for j in self.numeric)
        return named and words and not numbers and not any(row.cells[self.width :])

    def _is_title(self, row: Row) -> bool:
        filled = [cell for cell in row.cells if cell]
        return row.is_comment or (len(filled) == 1 < len(self.filled) and is_word(filled[0]))


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _without_comment_mark(row: Row, width: int) -> Row:
    """NumPy's savetxt puts `# ` before the header."""
    if row.cells[0] == "#" and len(row.cells) == width + 1:
        return Row(row.number, row.cells[1:])
    return Row(row.number, [row.cells[0].removeprefix("# "), *row.cells[1:]])


def _is_header(
    file: str, first: Row, rest: list[Row], shape: _Shape, expected: set[str], options: ReadOptions
) -> bool:
    unique_words = [
        cell
        for j, cell in enumerate(first.cells)
        if is_word(cell) and all(row.cell(j) != cell for row in rest)
    ]
    if any(fold(cell) in expected for cell in unique_words):
        return True
    if not shape.numeric:
        return shape.width > 1
    numbers = {j: first.cell(j) for j in shape.numeric if is_number(first.cell(j))}
    words = [first.cell(j) for j in shape.numeric if is_word(first.cell(j))]
    if not numbers:
        return bool(words)
    if list(numbers.values()) == [str(count) for count in range(len(numbers))] and rest:
        # pandas numbers unnamed columns from 0, and writes every float with a point.
        above_floats = all(not row.cell(j).lstrip("-").isdigit() for row in rest for j in numbers)
        if not first.cells[0] or (len(numbers) > 1 and (words or above_floats)):
            return True
    if words or _look_like_names(list(numbers.values()), rest, list(numbers)):
        raise InputError(
            f"{file}, row {first.number}: {listed(first.cells)} could be column names or data. Use "
            f"{options.setting('header', True)} or {options.setting('header', False)}."
        )
    return False


def _look_like_names(numbers: list[str], rest: list[Row], columns: list[int]) -> bool:
    """Years or wavelengths rise in even steps, as the next row does not."""

    def rise_evenly(cells: list[str]) -> bool:
        if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
            return False
        steps = np.unique([int(after) - int(before) for before, after in pairwise(cells)])
        return len(steps) == 1 and steps[0] > 0

    long_enough = len(numbers) >= 5 or (len(numbers) >= 3 and len(numbers[0]) >= 3)
    following = [row.cell(j) for row in rest[:1] for j in columns]
    return long_enough and bool(rest) and rise_evenly(numbers) and not rise_evenly(following)
