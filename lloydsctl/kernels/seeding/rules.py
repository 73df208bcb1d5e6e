"""Seeding rules: how a candidate's distance and alpha give its weight."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

POWER, SOFTMAX, MIXTURE = range(3)

# How far a running share may fall, by rounding, before the rule counts as not monotone.
_SHARE_SLACK = 1e-9


class WeightFunction(Protocol):
    """A user's weights, as `system/user_code.py` wraps them."""

    def __call__(self, descending: np.ndarray, alpha: float, /) -> np.ndarray: ...

    def refusal(self, problem: str) -> Exception: ...

    def fingerprint(self) -> str: ...


@dataclass(frozen=True)
class SeedingRule:
    """A way to weigh candidates by their distance from the seeds, for alpha from 0 to `alpha_max`.

    A built-in rule has a `code` that the kernels know. One that a user registered has `weights` instead.
    """

    name: str
    alpha_max: float
    code: int | None = None
    weights: WeightFunction | None = None
    monotone: bool = True  # whether a larger alpha always favours farther points, as Algorithm 2 needs

    def chances(self, ratios: np.ndarray, alpha: float, copies: Any = 1.0) -> np.ndarray:
        """The chance of each candidate, up to a common factor.

        `ratios` are the candidates' distances over the largest, in falling order. Each has `copies`.
        """
        if self.weights is not None:
            return copies * self._users_weights(self.weights, ratios, alpha)
        if alpha == np.inf:
            return copies * (ratios == 1)
        if self.code == MIXTURE:
            return copies * (1 - alpha + alpha * ratios**2 / np.average(ratios**2, weights=copies))
        return copies * (ratios**alpha if self.code == POWER else np.exp(alpha * (ratios - 1)))

    @staticmethod
    def _users_weights(function: WeightFunction, ratios: np.ndarray, alpha: float) -> np.ndarray:
        returned = function(ratios.copy(), alpha)
        try:
            weights = np.asarray(returned, dtype=np.float64)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != ratios.shape or not (weights >= 0).all() or not 0 < weights.sum() < math.inf:
            raise function.refusal(
                f"is wrong at alpha = {alpha:g}: return one finite weight, zero or more, "
                "for each distance, and at least one above zero."
            )
        return weights

    def check_monotone(self, ratios: np.ndarray, alphas: np.ndarray) -> None:
        """Raise unless the share of the i farthest candidates grows along the increasing `alphas`."""
        if self.weights is None:
            return
        if not self.monotone:
            raise self.weights.refusal("has monotone=False, so its alpha cannot be searched exactly.")
        running = np.cumsum([self.chances(ratios, alpha) for alpha in alphas], axis=1)
        steps, ranks = np.nonzero(np.diff(running / running[:, -1:], axis=0) < -_SHARE_SLACK)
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
    """A seeding rule from a user's function, which is first tried on sample distances.

    Raises the function's refusal if its weights are invalid, or are declared `monotone` and are not.
    """
    if not 0 < alpha_max < math.inf:
        raise ValueError(f"alpha_max must be positive and finite, not {alpha_max!r}")
    rule = SeedingRule(name, float(alpha_max), weights=weights, monotone=monotone)
    for descending in _probe_distances():
        if monotone:
            rule.check_monotone(descending, _probe_alphas(alpha_max))
        else:
            rule.chances(descending, min(2.0, alpha_max))
    return rule


def _probe_alphas(alpha_max: float) -> np.ndarray:
    return alpha_max * np.linspace(0, 1, 65) ** 2


def _probe_distances() -> Iterator[np.ndarray]:
    yield np.array([1.0, 0.5])
    yield np.array([1.0, 1.0, 0.9, 0.5, 0.5, 0.1])
    yield np.linspace(1, 0.8, 40)
    yield np.linspace(1, 0.01, 200)
    yield np.geomspace(1, 1e-6, 50)
