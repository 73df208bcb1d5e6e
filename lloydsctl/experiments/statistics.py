"""Means, errors and bounds."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Moments:
    """The mean and standard error of rows that arrive one at a time."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, row: np.ndarray) -> None:
        """Take one more row into account."""
        if self.count == 0:
            # Measured from the first row and in units of it, squares neither cancel nor overflow.
            self._first = np.array(row, np.float64)
            self._unit = math.ldexp(1.0, math.frexp(float(np.abs(row).max(initial=0)))[1])
            self._sum, self._offsets, self._squares = np.zeros((3, len(row)))
        offset = (row - self._first) / self._unit
        self._sum += row
        self._offsets += offset
        self._squares += offset * offset
        self.count += 1

    @property
    def mean(self) -> np.ndarray:
        return self._sum / self.count

    @property
    def stderr(self) -> np.ndarray:
        """Infinite for one row, which says nothing of the spread."""
        if self.count < 2:
            return np.full_like(self._sum, np.inf)
        spread = np.maximum(self._squares - self._offsets**2 / self.count, 0.0)
        return self._unit * np.sqrt(spread / (self.count * (self.count - 1)))

    @property
    def margin95(self) -> np.ndarray:
        """Half the width of Student's interval."""
        return self.stderr * stdtrit(max(self.count - 1, 1), 0.975)


class InstanceValues:
    """A row for each instance. Repeats of a given instance are not independent, so they count once."""

    def __init__(self) -> None:
        self._all = Moments()
        self._by_origin: defaultdict[int, Moments] = defaultdict(Moments)

    def add(self, row: np.ndarray, origin: int | None) -> None:
        """Take in an instance's row. `origin` names the given instance that it repeats, if any."""
        if origin is not None:
            self._by_origin[origin].add(row)
        self._all.add(row)

    @property
    def mean(self) -> np.ndarray:
        return self._all.mean

    def independent(self) -> Moments:
        """The moments over independent instances, in which the repeats of one are averaged first."""
        if not 0 < len(self._by_origin) < self._all.count:
            return self._all
        means = Moments()
        for repeats in self._by_origin.values():
            means.add(repeats.mean)
        return means


def lift(lowest: float) -> float:
    """What to add to costs so that none is negative, as the rule for ties needs. Only a user's can be."""
    return -2 * min(float(lowest), 0.0)


def against_baseline(test_cost: float, difference: float, margin: float) -> dict[str, Any]:
    """A baseline's entry in a summary: its cost, our cost less that, and the 95% interval of this."""
    return {
        "test_cost": float(test_cost),
        "difference": float(difference),
        "ci95": [float(difference - margin), float(difference + margin)],
    }


def paired_with_best(
    tests: Iterable[tuple[np.ndarray, int | None]], settings: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """The summary's `baselines` and `stderr`.

    Each test instance gives its origin and a row of costs: ours, and then those of the baselines in the
    order of `settings`.
    """
    costs, differences = InstanceValues(), InstanceValues()
    for row, origin in tests:
        costs.add(row, origin)
        differences.add(row[0] - row[1:], origin)
    figures = zip(costs.mean[1:], differences.mean, differences.independent().margin95, strict=True)
    baselines = {
        name: {**own, **against_baseline(*each)}
        for (name, own), each in zip(settings.items(), figures, strict=True)
    }
    errors = dict(zip(["best", *baselines], costs.independent().stderr.tolist(), strict=True))
    return {"baselines": baselines, "stderr": errors}


class Verdict(NamedTuple):
    """The names of the baselines that we beat, cannot be told from, and lose to."""

    beats: list[str]
    ties: list[str]
    loses: list[str]

    @classmethod
    def of(cls, baselines: Mapping[str, Mapping[str, Any]]) -> "Verdict":
        """A difference counts only if its interval leaves out zero. Entries are from `against_baseline`."""
        verdict = cls([], [], [])
        for name, entry in baselines.items():
            low, high = map(float, entry["ci95"])
            (verdict.beats if high < 0 else verdict.loses if low > 0 else verdict.ties).append(name)
        return verdict


def generalization_bound(
    ceiling: float | None, pieces: int, instances: int, failure: float = 0.05
) -> float | None:
    """How far any piece's training cost can be from its expected cost, but with probability `failure`.

    Twice Massart's bound on the empirical Rademacher complexity of `pieces` loss vectors, plus the
    two-sided confidence term.
    """
    if ceiling is None:
        return None
    complexity = math.sqrt(2 * math.log(pieces) / instances)
    return ceiling * (2 * complexity + 3 * math.sqrt(math.log(4 / failure) / (2 * instances)))
