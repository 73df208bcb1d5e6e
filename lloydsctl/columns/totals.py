"""The row of totals below a spreadsheet's table, which would be a cluster of its own."""

import numpy as np

from lloydsctl.columns.values import Values
from lloydsctl.formats.cells import fold, shown
from lloydsctl.formats.numbers import NumberReader

TOTALS = {"total", "totals", "grand total", "sum", "average", "mean", "summe", "gesamt", "合计", "合計"}
LEAST_ROWS = 4
# Totals are rounded, or were taken before the cells were.
TOLERANCE = 1e-3


def ends_with_totals(values: Values, numbers: NumberReader) -> bool:
    """Whether the last row says so, and its numbers bear that out. Its word is then no stray."""
    words = [cell for cell in values.last_cells if fold(cell).removesuffix(":") in TOTALS]
    if numbers.cells.keeps_totals or not words or len(values.rows) < LEAST_ROWS:
        return False
    above, last, row = values.numbers[:-1], values.numbers[-1], values.rows[-1]
    with np.errstate(all="ignore"):
        sums = np.nansum(above, axis=0)
        means = sums / np.count_nonzero(~np.isnan(above), axis=0)
        varies = np.fmax.reduce(above, axis=0) > np.fmin.reduce(above, axis=0)
        fits = varies & (np.isclose(last, sums, TOLERANCE, 0) | np.isclose(last, means, TOLERANCE, 0))
    if not fits.any():
        return False
    for column in [j for j, strays in numbers.strays.items() if strays.row == row]:
        del numbers.strays[column]
    numbers.cells.doubts.append(f"row {row} holds totals ({shown(words[0])}), so it is left out")
    return True
