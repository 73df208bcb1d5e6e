"""An axis: one setting of the method, with its default, its limits and its names."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from lloydsctl.errors import InputError

# Where an axis allows it, this value is settled from the other axes or from the data.
AUTO = "auto"


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    """Raise InputError unless `value` is a number from `low` to `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral if whole else Real)
        or not low <= float(value) <= high
    ):
        kind = "a whole number" if whole else "a number"
        span = f"of {low:g} or more" if whole and high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {kind} {span}, not {value!r}")


@dataclass(frozen=True)
class Axis:
    """One setting. Its config key, flag, result column and figure label all follow from these facts."""

    name: str
    default: Any
    kind: type
    help: str
    least: float = 0
    most: float = math.inf
    choices: Collection[str] = ()
    symbol: str = ""  # figures write "symbol = 2"
    noun: str = ""  # figures write "2 nouns"
    searched: bool = False  # `grid` and `tune` take a list of values
    moves_points: bool = False  # it belongs to a stage, and not to the algorithm
    more_is_safer: bool = False  # of tied values, the highest is the likeliest to hold on new data
    allows_auto: bool = False
    learned: bool = False  # it needs labels, so `cluster` has no flag for it
    takes_plugins: bool = False  # the user can register more choices
    written_if_set: bool = False  # files leave it out while it holds its default

    def check(self, value: Any) -> None:
        """Raise InputError unless this axis may have that value."""
        if self.allows_auto and isinstance(value, str) and value == AUTO:
            return
        if self.kind is not str:
            check_number(self.name, value, self.least, self.most, whole=self.kind is int)
        elif not isinstance(value, str) or (self.choices and value not in self.choices):
            choices = [AUTO, *self.choices] if self.allows_auto else self.choices
            cure = ". For a plugin's, add --plugin FILE" if self.takes_plugins else ""
            kind = f"one of {', '.join(choices)}" if choices else "text"
            raise InputError(f"{self.name} must be {kind}, not {value!r}{cure}")


def axis(default: Any, kind: type, help: str, **facts: Any) -> Any:
    """Declare a field of a dataclass as an axis. `facts` are the other fields of `Axis`."""
    return field(default=default, metadata={"kind": kind, "help": help, **facts})
