"""The user's text and numbers, made fit to show."""

import math
import re
from datetime import datetime, timedelta

from lloydsctl.formats.times import DATE_UNITS, READERS
from lloydsctl.formats.units import CAPTIONED, CURRENCY

# Controls, lone surrogates, and the marks that would turn the direction of the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str, most: int = 40) -> str:
    """The text on one line of at most `most` characters, with escapes for those that cannot be shown."""
    line = re.sub("[ \t\r\n\u2028\u2029]+", " ", text[: 4 * most]).strip()
    line = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], line)
    return line if len(line) <= most and len(text) <= 4 * most else line[: most - 1] + "…"


def percent(share: float) -> str:
    """A share as a whole percentage. Only none and all give 0% and 100%."""
    if 1e-12 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-12 else f"{abs(share):.0%}"


def quantity(value: float, spread: float, unit: str = "") -> str:
    """A number or date with its unit, in enough digits to tell apart values that differ by `spread`."""
    if unit in DATE_UNITS and -700_000 < value < 2_900_000:
        time = datetime(1970, 1, 1) + timedelta(days=value)
        return time.isoformat(" ", "minutes") if 0 < spread < 3 else time.date().isoformat()
    if unit in READERS and unit not in DATE_UNITS and 0 <= value < 1e6:
        minutes, seconds = divmod(round(3600 * value), 60)
        return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    unit = "" if unit == CAPTIONED else unit
    decimals = 2 - math.floor(math.log10(spread if 0 < spread < math.inf else abs(value) or 1))
    if abs(value) >= 1e15 or decimals > 9:
        digits = f"{abs(value):.4g}"
    else:
        # A year reads better without a separator.
        digits = f"{abs(value):{',' if abs(value) >= 10_000 else ''}.{max(0, decimals)}f}"
        digits = digits.rstrip("0").rstrip(".") if "." in digits else digits
    sign = "-" if value < 0 and digits != "0" else ""
    if re.fullmatch(CURRENCY, unit):
        return f"{sign}{unit}{digits}"
    return f"{sign}{digits}{' ' if unit[:1].isalpha() else ''}{unit}"
