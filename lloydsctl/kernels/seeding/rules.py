"""Seeding rules: how a candidate's distance and alpha give its weight."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

POWER, SOFTMAX, MIXTURE = range(3)

# How far a running share may fall, by rounding, before the rule counts as not monotone.
SHARE_SLACK = 1e-9


class WeightFunction(Protocol):
    """A user's weights, as `system/user_code.py` wraps them."""

    def __call__(self, descending: np.ndarray, alpha: float, /) -> np.ndarray: ...

    def refusal(self, problem: str) -> Exception: ...

    def fingerprint(self) -> str: ...


@dataclass(frozen=True)
class SeedingRule:
    """A built-in rule has a `code` that the kernels know; a user's has `weights` instead."""

    name: str
    alpha_max: float
    code: int | None = None
    weights: WeightFunction | None = None
    monotone: bool = True  # which the exact search over alpha needs

    def running_weights(self, descending: np.ndarray, alpha: float) -> np.ndarray:
        """Cumulative weights of a user's rule, for candidates sorted by decreasing distance."""
        assert self.weights is not None
        returned = self.weights(descending / descending[0], alpha)
        try:
            weights = np.asarray(returned, dtype=np.float64)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != descending.shape or not (weights >= 0).all() or not 0 < weights.sum() < math.inf:
            raise self.weights.refusal(
                f"is wrong at alpha = {alpha:g}: return one finite weight, zero or more, "
                "for each distance, and at least one above zero."
            )
        return np.cumsum(weights)

    def check_growth(self, descending: np.ndarray, alphas: np.ndarray) -> None:
        """Raise unless the share of the i farthest candidates grows along the increasing `alphas`."""
        assert self.weights is not None
        if not self.monotone:
            raise self.weights.refusal("has monotone=False, so its alpha cannot be searched exactly.")
        running = np.array([self.running_weights(descending, alpha) for alpha in alphas])
        steps, ranks = np.nonzero(np.diff(running / running[:, -1:], axis=0) < -SHARE_SLACK)
        if len(steps):
            raise self.weights.refusal(
                f"is not monotone: the share of the {ranks[0] + 1} farthest candidates falls between "
                f"alpha = {alphas[steps[0]]:g} and {alphas[steps[0] + 1]:g}. The exact search needs it to "
                "grow with alpha. For all else, register it with monotone=False."
            )

    def fingerprint(self) -> str:
        """Changes when a user edits the function, so that old checkpoints are not taken for new."""
        code = "" if self.weights is None else self.weights.fingerprint()
        return hashlib.sha256((self.name + code).encode()).hexdigest()[:16]


SEEDING_RULES = {
    "power": SeedingRule("power", math.inf, POWER),
    "softmax": SeedingRule("softmax", math.inf, SOFTMAX),
    "mixture": SeedingRule("mixture", 1.0, MIXTURE),
}


def users_rule(name: str, weights: WeightFunction, monotone: bool, alpha_max: float) -> SeedingRule:
    """A rule that has been tried on sample distances."""
    if not 0 < alpha_max < math.inf:
        raise ValueError(f"alpha_max must be positive and finite, not {alpha_max!r}")
    rule = SeedingRule(name, float(alpha_max), weights=weights, monotone=monotone)
    for descending in _probe_distances():
        if monotone:
            rule.check_growth(descending, _probe_alphas(alpha_max))
        else:
            rule.running_weights(descending, min(2.0, alpha_max))
    return rule


def _probe_alphas(alpha_max: float) -> np.ndarray:
    return alpha_max * np.linspace(0, 1, 65) ** 2


def _probe_distances() -> Iterator[np.ndarray]:
    yield np.array([1.0, 0.5])
    yield np.array([1.0, 1.0, 0.9, 0.5, 0.5, 0.1])
    yield np.linspace(1, 0.8, 40)
    yield np.linspace(1, 0.01, 200)
    yield np.geomspace(1, 1e-6, 50)
