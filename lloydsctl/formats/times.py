"""Dates and durations as numbers. A column's unit says how its cells are spelled."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from lloydsctl.formats import spelling
from lloydsctl.formats.cell_text import TICKS_A_SECOND, as_text

DATE = "days since 1970"
DAY_FIRST, MONTH_FIRST = f"{DATE}, day first", f"{DATE}, month first"
DATE_UNITS = DATE, DAY_FIRST, MONTH_FIRST
HOURS, HOURS_OF_MINUTES = "hours, from h:mm:ss or h:mm", "hours, from h:mm:ss or mm:ss"
SECONDS_A_DAY = 86_400
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?")
_DAY_AND_MONTH = re.compile(r"(?<![\d/.:-])(\d\d?)[-/.] ?(\d\d?)[-/.] ?\d\d")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)? ?(?:([ap])m)?", re.IGNORECASE)
_SPAN = re.compile(r"P[\dT][\dTDHMS.]+|\d+ days?,? [\d:.]+|(?:[\d.]+ ?(?:d|h|m|min|s|sec) ?)+")


def days(cells: pa.Array) -> np.ndarray:
    """Dates, times and durations in days, and NaN for any other cell. Text must put the year first."""
    kind = cells.type
    if pa.types.is_date(kind):
        return days(cells.cast(pa.timestamp("ms")))
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = cells.cast(pa.int32() if kind.bit_width == 32 else pa.int64()).to_numpy(zero_copy_only=False)
        return ticks / TICKS_A_SECOND[kind.unit] / SECONDS_A_DAY
    return _parsed_days(as_text(cells).to_pandas(), format="ISO8601")


def _parsed_days(texts: object, **how: object) -> np.ndarray:
    import pandas as pd

    times = pd.to_datetime(pd.Series(texts), errors="coerce", utc=True, **how)
    return ((times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_numpy(np.float64, na_value=np.nan)


def _local_days(cells: Sequence[str], day_first: bool) -> np.ndarray:
    places: dict[bool, list[int]] = {False: [], True: []}  # by whether the day comes before the month
    for place, cell in enumerate(cells):
        numbers = _DAY_AND_MONTH.search(cell)
        # pandas would swap an impossible month for the day, and take a bare time for today.
        is_impossible = numbers and int(numbers[2 if day_first else 1]) > 12
        if spelling.DATE.fullmatch(cell) and not _CLOCK.match(cell) and not is_impossible:
            places[bool(day_first and numbers)].append(place)
    found = np.full(len(cells), np.nan)
    for dayfirst, own in places.items():
        if own:
            found[own] = _parsed_days([cells[place] for place in own], format="mixed", dayfirst=dayfirst)
    return found


def _hours(cell: str, of_minutes: bool) -> float:
    """`of_minutes` says that 12:30 is minutes and seconds."""
    if clock := _CLOCK.fullmatch(cell):
        *parts, fraction, half = clock.groups()
        numbers = [float(part) for part in parts if part]
        numbers[-1] += float((fraction or "0").replace(",", "."))
        if half:
            numbers[0] = numbers[0] % 12 + 12 * (half.lower() == "p")
        first = int(of_minutes and len(numbers) == 2)
        return float(sum(number / 60**place for place, number in enumerate(numbers, first)))
    if not _SPAN.fullmatch(cell):
        return np.nan
    import pandas as pd

    return float(pd.to_timedelta([cell.replace("d ", "D ")], errors="coerce").total_seconds()[0] / 3600)


def _all_hours(cells: Sequence[str], of_minutes: bool) -> np.ndarray:
    return np.array([_hours(cell, of_minutes) for cell in cells], np.float64)


def _by_distinct(read: Callable[[Sequence[str]], np.ndarray], cells: pa.Array) -> np.ndarray:
    encoded = as_text(cells).dictionary_encode()
    return read([cell.strip() for cell in encoded.dictionary.to_pylist()])[encoded.indices.to_numpy()]


# Each gives NaN for a cell that it cannot read.
READERS: dict[str, Callable[[pa.Array], np.ndarray]] = {
    DATE: days,
    DAY_FIRST: partial(_by_distinct, partial(_local_days, day_first=True)),
    MONTH_FIRST: partial(_by_distinct, partial(_local_days, day_first=False)),
    HOURS: partial(_by_distinct, partial(_all_hours, of_minutes=False)),
    HOURS_OF_MINUTES: partial(_by_distinct, partial(_all_hours, of_minutes=True)),
}


def time_unit(cells: Sequence[str], least_share: float) -> str:
    """The unit that reads at least this share of the cells, or ''. Where both would do, days come first."""
    if all(map(_ISO_DATE.fullmatch, cells)):
        return DATE
    # Times of a race lose their hours below 1:00:00.
    colons = {cell.count(":") for cell in cells}
    units = HOURS_OF_MINUTES if {1, 2} <= colons else HOURS, DAY_FIRST, MONTH_FIRST
    shares = [np.mean(~np.isnan(READERS[unit](pa.array(cells, pa.string())))) for unit in units]
    return units[np.argmax(shares)] if max(shares) >= least_share else ""
