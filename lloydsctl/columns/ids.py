"""Columns of numbers that only tell rows apart, or that are dates."""

import re

import numpy as np
import pyarrow.compute as pc

from lloydsctl.columns.decision import Decision, Reason, aside
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Content, Values, content_of
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import Batch, Cells, fold
from lloydsctl.formats.names import DATE_WORDS, may_say_id, says_id, words_of
from lloydsctl.formats.spelling import matches

INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|index|level_0")
# Fewer rows count up, or all differ, by chance.
LEAST_ROWS = 10
HARDLY_REPEATING = 0.9
_ROWS_OF_A_REPEATED_ID = 1.5
# More values under a name such as `customer_id` stand for things, and not for a few kinds of thing.
MOST_CODES = 50
# Dates as 20240501, and as seconds or milliseconds since 1970.
DATE_RANGES: tuple[tuple[float, float], ...] = ((1900_01_01, 2100_01_01), (3e8, 4e9), (3e11, 4e12))
# Days since 1900, as spreadsheets count them: from 1954 to 2064, or for dates of birth from 1910.
SPREADSHEET_DAYS, EARLIEST_DAY = (20_000, 60_000), 3_654
RECENT_DAYS = 36_526, 49_310  # 2000 to 2035: few amounts stay within so narrow a range
# Whole numbers look like ids if they never repeat where this many pairs should, or rise over this many rows.
BEYOND_CHANCE_REPEATS, BEYOND_CHANCE_RISING = 10, 20


def index_columns(cells: Cells, first: Batch) -> dict[int, str]:
    """The leading columns in which pandas or R saved row names."""
    found = {}
    for column, name in enumerate((cells.header or [])[:-1]):
        if not INDEX_NAME.fullmatch(fold(name)):
            break
        text = as_text(first.columns[column])
        whole = pc.all(matches(text, r"\d+")).as_py()
        if fold(name) == "index":
            is_index = whole and len(text.unique()) == len(text)
        else:
            is_index = whole or content_of(text)[0] is not Content.NUMBERS
        if not is_index:
            break
        found[column] = "index"
    return found


def number_ids(cells: Cells, values: Values, columns: list[int]) -> dict[int, Decision]:
    """Which of these columns of numbers are ids or dates, and why."""
    found: dict[int, Decision] = {}
    if len(columns) == len(values.rows) and not any(values.number(j)[i] for i, j in enumerate(columns)):
        return found  # a matrix of distances
    for column in columns:
        numbers = values.number(column)
        name = cells.header[column] if cells.header else ""
        if _counts_rows(numbers):
            found[column] = aside(Reason.ROW_COUNTER)
        elif name and may_say_id(name) and _is_named_id(name, known(numbers)):
            found[column] = aside(Reason.ID)
        elif name and DATE_WORDS.intersection(words_of(name)) and _are_dates(name, known(numbers)):
            found[column] = aside(Reason.DATES)
    # With no header the first column needs less to be an id, since it cannot have the name of one.
    first = next((j for j in range(cells.width) if j not in cells.set_aside), 0)
    if first in columns and first not in found:
        is_suspect = cells.header is None or _never_repeats(values.number(first))
        found |= {first: aside(Reason.ID)} if is_suspect and _is_lone_id(values, first, columns) else {}
    return found


def repeated_ids(selection: ColumnSelection, columns: list[int], values: Values) -> dict[str, int]:
    """The number of values in each of these columns that is named as an id, and that repeats."""
    found = {}
    for column in (j for j in columns if selection.cells.header and says_id(selection.cells.names[j])):
        if texts := values.texts.get(column):
            counts = texts.counts() * ~texts.among(selection.gaps)
        else:
            counts = np.unique(known(values.number(column)), return_counts=True)[1]
        if counts.sum() >= _ROWS_OF_A_REPEATED_ID * np.count_nonzero(counts) > 0:
            found[selection.cells.names[column]] = int(np.count_nonzero(counts))
    return found


def may_be_id(numbers: np.ndarray) -> bool:
    """Whether these whole numbers rise from row to row, or all differ where chance would repeat some."""
    # The first rows spare nearly every column a full pass.
    if len(set(numbers[:BEYOND_CHANCE_RISING].tolist())) < BEYOND_CHANCE_RISING or not are_whole(numbers):
        return False
    return bool((numbers[1:] > numbers[:-1]).all()) or _never_repeats(numbers)


def may_be_days(name: str, numbers: np.ndarray) -> bool:
    """Whether these could be a spreadsheet's dates. With no such name they must be recent."""
    if (numbers[:LEAST_ROWS] < EARLIEST_DAY).any():
        return False
    words, (low, high), numbers = words_of(name), SPREADSHEET_DAYS, known(numbers)
    if not len(numbers) or not low <= numbers.max() < high:
        return False
    if any(word.startswith("date") or word.endswith("date") for word in words):
        return bool(numbers.min() >= EARLIEST_DAY)
    if DATE_WORDS.intersection(words):
        return bool(numbers.min() >= low)
    is_recent = RECENT_DAYS[0] <= numbers.min() < numbers.max() < RECENT_DAYS[1]
    return bool(is_recent) and len(numbers) >= LEAST_ROWS and are_whole(numbers)


def _never_repeats(numbers: np.ndarray) -> bool:
    """Whether whole numbers all differ, though so many in so small a range would hardly do so."""
    rows, span = len(numbers), float(numbers.max()) - float(numbers.min()) + 1
    pairs = rows * (rows - 1) / 2
    return rows <= span <= pairs / BEYOND_CHANCE_REPEATS and len(np.unique(numbers)) == rows


def _is_lone_id(values: Values, column: int, columns: list[int]) -> bool:
    """Whether the column holds whole numbers that hardly repeat, and no other does, as a coordinate would."""
    numbers = values.number(column)
    if len(numbers) < LEAST_ROWS or not are_whole(numbers) or numbers.min() < 0:
        return False
    distinct = len(np.unique(numbers))
    if distinct < HARDLY_REPEATING * len(numbers):
        return False
    for other in (known(values.number(j)) for j in columns if j != column):
        if are_whole(other):
            share = len(np.unique(other)) / distinct
            is_spread = share >= 0.5 and other.max() / 2 - other.min() / 2 >= np.ptp(numbers) / 20
            if share >= HARDLY_REPEATING or is_spread:
                return False
    return True


def known(numbers: np.ndarray) -> np.ndarray:
    """The numbers that are no gaps."""
    return numbers[~np.isnan(numbers)]


def are_whole(numbers: np.ndarray) -> bool:
    """Whether there are any numbers, and all are whole."""
    # Most columns show a fraction within a few rows.
    return len(numbers) > 0 and all((part == np.floor(part)).all() for part in (numbers[:20], numbers))


def _counts_rows(numbers: np.ndarray) -> bool:
    rows, first, last = len(numbers), float(numbers[0]), float(numbers[-1])
    # By difference, since adding to a huge number leaves it as it is.
    ends_fit = rows >= LEAST_ROWS and first.is_integer() and last - first == rows - 1
    return ends_fit and np.array_equal(numbers, first + np.arange(rows))


def _is_named_id(name: str, numbers: np.ndarray) -> bool:
    if not are_whole(numbers):
        return False
    distinct = len(np.unique(numbers))
    if says_id(name):
        return distinct >= min(HARDLY_REPEATING * len(numbers), MOST_CODES)
    # Numbering may start again with each batch or site.
    counts_on = int(np.count_nonzero(numbers[1:] == numbers[:-1] + 1)) >= HARDLY_REPEATING * len(numbers)
    return len(numbers) >= LEAST_ROWS and (counts_on or distinct >= HARDLY_REPEATING * len(numbers))


def _are_dates(name: str, numbers: np.ndarray) -> bool:
    """Whether numbers under a date-like name lie where dates would. A `time` may as well be a duration."""
    if DATE_WORDS.intersection(words_of(name)) == {"time"}:
        ranges = DATE_RANGES if are_whole(numbers) else ()
    else:
        ranges = (*DATE_RANGES, SPREADSHEET_DAYS) if len(numbers) else ()
    return any(low <= numbers.min() <= numbers.max() < high for low, high in ranges)
