"""Missing cells, and numbers that may stand for them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Values, cache_blocks
from lloydsctl.formats.cells import counted, listed
from lloydsctl.formats.numbers import NumberReader

CODES = [-9, -99, -99.9, -99.99, -200, -999, -999.9, -999.99, -9999, -99999, -999999]
CODES += [99, 999, 999.9, 9999, 9999.9, 99999, 999999, 9999999]


class Gaps(NamedTuple):
    """Where a table's features have gaps."""

    counts: dict[int, int]  # for each column that has any
    rows: np.ndarray  # whether each row has any
    blank: np.ndarray  # the numbers of the rows that have nothing else


def find_gaps(
    selection: ColumnSelection, values: Values, used: Mapping[int, Role], numbers: NumberReader
) -> Gaps:
    """The gaps in the columns in use, each a problem under `missing: error`. An empty document is none."""
    counts, in_row = {}, np.zeros(len(values.rows), np.int32)
    has_gaps = np.zeros(values.numbers.shape[1], bool)
    for rows in cache_blocks(values.numbers):
        has_gaps |= np.isnan(values.numbers[rows]).any(axis=0)
    for column, role in used.items():
        if role is Role.NUMBER and has_gaps[values.places[column]] and column not in numbers.strays:
            missing = np.isnan(values.number(column))
        elif role is Role.CATEGORY:
            missing = values.texts[column].among(selection.gaps)[values.texts[column].codes]
        elif column in values.sparse:
            matrix, missing = values.sparse[column], np.zeros(len(values.rows), bool)
            missing[np.searchsorted(matrix.indptr, np.flatnonzero(np.isnan(matrix.data)), "right") - 1] = True
        elif role is Role.VECTOR and column in values.vectors:
            missing = np.isnan(values.vectors[column]).any(axis=1)
        else:
            continue
        if count := int(np.count_nonzero(missing)):
            counts[column] = count
            in_row += missing
            if selection.options.missing == "error":
                selection.problems.add(
                    f"{selection.cells.place(values.rows[missing.argmax()], column)}: the value is missing "
                    f"({counted(count, 'such cell')}). "
                    f"Fill it in, or change {selection.options.setting('missing')}.",
                    "missing",
                    "fill",
                )
    whole_cells = len(used) > 1 and Role.VECTOR not in used.values()
    return Gaps(counts, in_row > 0, values.rows[(in_row == len(used)) & whole_cells])


def likely_codes(selection: ColumnSelection, values: Values, columns: list[int]) -> list[str]:
    """A warning for each number such as -9 or 9999 that stands far apart from the rest of its column."""
    found: dict[float, list[int]] = {}
    for extreme, sign in (np.fmin, -1), (np.fmax, 1):
        ends = extreme.reduce(values.numbers, axis=0)
        suspect = np.isin(ends, CODES) & (np.sign(ends) == sign)
        for column in (j for j in columns if suspect[values.places[j]]):
            code, numbers = ends[values.places[column]], values.number(column)
            rest = numbers[(numbers != code) & ~np.isnan(numbers)]
            if not len(rest):
                continue
            gap = np.abs(rest - code).min()
            far = gap / 2 > rest.max() / 2 - rest.min() / 2
            if (code < 0 <= rest.min()) or (far and (abs(code) > 99 or len(rest) < len(numbers) - 1)):
                found.setdefault(code, []).append(column)
    names = selection.cells.names
    return [
        f"{code:.10g} in {listed([names[j] for j in columns], 4)} may stand for a missing value, and is used "
        f"as a number ({selection.options.setting('na', f'{code:.10g}')} makes it a gap)"
        for code, columns in found.items()
    ]
