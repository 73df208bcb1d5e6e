"""Numbers in disguise: with a currency sign or a unit in every cell, or as dates."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cell_text import TICKS_A_SECOND, as_text, unguarded
from lloydsctl.formats.cells import is_text
from lloydsctl.formats.spelling import is_number

DATE = "days since 1970"
ISO_DATE = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪])"
# A lone letter, as in 3a or 12B, makes a code; `m` and `g` count after a space.
UNIT = rf"{CURRENCY}|[%°]|°[CF]|(?<=\s)[^\W\d_]|(?!st|nd|rd|th)[^\W\d_]{{2,8}}(?:/[^\W\d_]+)?[²³]?"
WITH_UNIT = re.compile(rf"(-?)({CURRENCY})\s?(.+)|(.*\d)\s?({UNIT})")
SECONDS_A_DAY = 86_400


def common_unit(cells: Sequence[str]) -> str:
    """The one sign or unit that makes numbers of all these cells, or ''."""
    units = set()
    for cell in cells:
        match = WITH_UNIT.fullmatch(cell[1:-1] if cell.startswith("(") and cell.endswith(")") else cell)
        if not match or not is_number(match[3] or match[4]):
            return ""
        units.add(match[2] or match[5])
    return units.pop() if len(units) == 1 else ""


def without_unit(cells: pa.Array, unit: str) -> pa.Array:
    """The cells less this currency sign or unit."""
    if unit in ("", DATE) or not is_text(cells):
        return cells
    sign, space = re.escape(unit), r"[\s\xa0\x{202f}]*"
    return pc.replace_substring_regex(unguarded(cells), rf"^([-(]?){sign}{space}|{space}{sign}$", r"\1")


def days(cells: pa.Array) -> np.ndarray:
    """Dates, times and durations in days, and NaN for any other cell. Text must put the year first."""
    kind = cells.type
    if pa.types.is_date(kind):
        return days(cells.cast(pa.timestamp("ms")))
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = cells.cast(pa.int32() if kind.bit_width == 32 else pa.int64()).to_numpy(zero_copy_only=False)
        return ticks / TICKS_A_SECOND[kind.unit] / SECONDS_A_DAY

    import pandas as pd

    times = pd.to_datetime(as_text(cells).to_pandas(), format="ISO8601", errors="coerce", utc=True)
    return ((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)
