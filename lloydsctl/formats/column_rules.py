"""The options that say something of some columns, in the form COLUMNS=SETTING."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any

Range = tuple[float, float]
# As Python and YAML spell them.
_OPEN_ENDS = "None", "null", "~", ".inf", "+.inf", "-.inf"
_ORDERED = re.compile(r"""((?:"[^"]*"|[^=])*)=?(.*)""", re.DOTALL)


def _range(text: str) -> Range:
    low, high = text.split("..")
    ends = float(low.strip() or "-inf"), float(high.strip() or "inf")
    if not ends[0] <= ends[1] or not (low + high).strip():
        raise ValueError
    return ends


def _steps(text: str) -> list[str]:
    steps = [step.strip() for step in next(csv.reader([text], skipinitialspace=True))]
    if not all(steps) or not 2 <= len(steps) == len(set(steps)):
        raise ValueError
    return steps


def _period(text: str) -> float:
    if not 1e-100 < (period := float(text)) < 1e100:
        raise ValueError
    return period


# What reads each option's setting, and what an error says that it expects.
RULES: dict[str, tuple[Callable[[str], Any], str]] = {
    "valid": (_range, "a range with the low end first, such as age=13..20 or age=..20"),
    "ordered": (_steps, "two or more different steps, such as size=small,medium,large"),
    "cyclic": (_period, "a period above 0, such as hour=24"),
}


def as_rules(key: str, given: Any) -> tuple[str, ...]:
    """An option's rules as the command line takes them. Python and YAML may also map columns to settings."""
    if isinstance(given, Mapping):
        return tuple(f"{_joined(columns)}={_as_typed(key, each)}" for columns, each in given.items())
    return () if given is None else tuple(map(str, given if _is_several(given) else [given]))


def _is_several(given: Any) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _joined(columns: Any) -> str:
    """The columns as a list with commas. A name that would cut the list or the rule short is quoted."""
    marks, names = (",=", columns) if _is_several(columns) else ("=", [columns])
    return ",".join(
        '"{}"'.format(name.replace('"', '""')) if set(marks) & set(name) else name for name in map(str, names)
    )


def unquoted(columns: str) -> list[str]:
    """The names in a rule's list of columns, some of which are quoted."""
    return next(csv.reader([" ".join(columns.splitlines())], skipinitialspace=True))


def _as_typed(key: str, setting: Any) -> str:
    if not _is_several(setting):
        return str(setting)
    if key == "valid":
        return "..".join("" if str(end) in _OPEN_ENDS else str(end) for end in setting)
    if isinstance(setting, Mapping | Set):
        return repr(type(setting).__name__)  # It has no order, so the rule is refused.
    with io.StringIO() as line:
        csv.writer(line, lineterminator="").writerow(setting)
        return line.getvalue()


def parsed_rule(key: str, rule: str) -> tuple[str, Any]:
    """A rule's columns, as they were typed, and its setting. A ValueError says what was expected."""
    read, expected = RULES[key]
    # A step may hold an equals sign, as >=5 does, so there a name that holds one must be quoted.
    columns, setting = _ORDERED.findall(rule)[0] if key == "ordered" else rule.rpartition("=")[::2]
    try:
        if not columns:
            raise ValueError
        return columns, read(setting)
    except (ValueError, StopIteration, csv.Error):
        raise ValueError(f"columns, an equals sign and {expected}") from None


def valid_rule(columns: Iterable[object], low: float = -math.inf, high: float = math.inf) -> str:
    """The rule of `valid` for these columns. An infinite end is left out."""
    return (
        f"{_joined(columns)}={'..'.join(f'{end:.15g}' if math.isfinite(end) else '' for end in (low, high))}"
    )
