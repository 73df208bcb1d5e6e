"""Missing cells, and numbers that may stand for them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lloydsctl.columns.encoders.encoder import CATEGORY, NUMBER, VECTOR, row_blocks
from lloydsctl.columns.request import Request
from lloydsctl.columns.values import Values
from lloydsctl.formats.cells import counted, listed
from lloydsctl.formats.numbers import NumberReader

CODES = [-9, -99, -99.9, -99.99, -200, -999, -999.9, -999.99, -9999, -99999, -999999]
CODES += [99, 999, 999.9, 9999, 9999.9, 99999, 999999, 9999999]


class Gaps(NamedTuple):
    counts: dict[int, int]  # for each column that has any
    rows: np.ndarray  # whether each row has any
    blank: np.ndarray  # the numbers of the rows that have nothing else


def find_gaps(request: Request, values: Values, used: Mapping[int, str], numbers: NumberReader) -> Gaps:
    """With `missing: error`, each column that has gaps is a problem. An empty document is no gap."""
    counts, in_row = {}, np.zeros(len(values.rows), np.int32)
    has_gaps = np.zeros(values.numbers.shape[1], bool)
    for rows in row_blocks(values.numbers):
        has_gaps |= np.isnan(values.numbers[rows]).any(axis=0)
    for column, role in used.items():
        if role == NUMBER and has_gaps[values.places[column]] and column not in numbers.strays:
            missing = np.isnan(values.number(column))
        elif role == CATEGORY:
            missing = values.texts[column].among(request.gaps)[values.texts[column].codes]
        elif column in values.sparse:
            matrix, missing = values.sparse[column], np.zeros(len(values.rows), bool)
            missing[np.searchsorted(matrix.indptr, np.flatnonzero(np.isnan(matrix.data)), "right") - 1] = True
        elif role == VECTOR and column in values.vectors:
            missing = np.isnan(values.vectors[column]).any(axis=1)
        else:
            continue
        if count := int(np.count_nonzero(missing)):
            counts[column] = count
            in_row += missing
            if request.options.missing == "error":
                request.problems.add(
                    f"{request.cells.place(values.rows[missing.argmax()], column)}: the value is missing "
                    f"({counted(count, 'such cell')}). "
                    f"Fill it in, or change {request.options.setting('missing')}.",
                    "missing",
                    "fill",
                )
    whole_cells = len(used) > 1 and VECTOR not in used.values()
    return Gaps(counts, in_row > 0, values.rows[(in_row == len(used)) & whole_cells])


def likely_codes(request: Request, values: Values, columns: list[int]) -> list[str]:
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
    names = request.cells.names
    return [
        f"{code:.10g} in {listed([names[j] for j in columns], 4)} may stand for a missing value, and is used "
        f"as a number ({request.options.setting('na', f'{code:.10g}')} makes it a gap)"
        for code, columns in found.items()
    ]
