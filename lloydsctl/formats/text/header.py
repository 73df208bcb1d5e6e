"""Whether a table's first row holds names or data."""

from itertools import compress, count, pairwise
from operator import eq

from lloydsctl.formats.cells import Row, fold
from lloydsctl.formats.names import REMARK_WORDS
from lloydsctl.formats.spelling import DATE, is_number, is_word
from lloydsctl.formats.units import common_unit

YEARS = range(1900, 2101)
# So many numbers in a row are hardly ever all fractions, or all rising, by chance.
BEYOND_CHANCE = 8
LONGEST_NAME = 40
TEXT_NAMES = {*REMARK_WORDS, "name", "title", "sentence", "question", "message", "content", "query"}


def is_header(first: Row, rest: list[Row], numeric: list[int], expected: set[str]) -> bool | None:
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
    return len(names) > 3 and all(map(is_year, names)) and _rise(names) and not all(map(is_year, below))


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
    years = all(map(is_year, names)) and not any(map(is_year, below[0]))
    return years or len(names) >= 5 or (len(names) >= 3 and len(names[0]) >= 3)


def _is_whole(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10


def is_year(cell: str) -> bool:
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
