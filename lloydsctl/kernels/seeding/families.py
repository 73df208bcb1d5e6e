"""Seeding families: how a candidate's distance and alpha give its weight."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

POWER, SOFTMAX, MIXTURE = range(3)

# How far a running share may fall, by rounding, before the family counts as not monotone.
SHARE_SLACK = 1e-9

WeightFunction = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Family:
    """A built-in family has a `code` that the kernels know; a user's has `weights` instead."""

    name: str
    alpha_max: float
    code: int | None = None
    weights: WeightFunction | None = None

    def running_weights(self, descending: np.ndarray, alpha: float) -> np.ndarray:
        """Cumulative weights of a user's family, for candidates sorted by decreasing distance."""
        assert self.weights is not None
        weights = np.asarray(self.weights(descending / descending[0], alpha), dtype=np.float64)
        if weights.shape != descending.shape or not (weights >= 0).all() or not 0 < weights.sum() < math.inf:
            raise ValueError(
                f"seeding family {self.name!r} at alpha = {alpha:g}: return one finite weight, "
                "zero or more, for each distance, and at least one above zero"
            )
        return np.cumsum(weights)

    def check_growth(self, descending: np.ndarray, alphas: np.ndarray) -> None:
        """Raise unless the share of the i farthest candidates grows along the increasing `alphas`."""
        running = np.array([self.running_weights(descending, alpha) for alpha in alphas])
        steps, ranks = np.nonzero(np.diff(running / running[:, -1:], axis=0) < -SHARE_SLACK)
        if len(steps):
            raise ValueError(
                f"seeding family {self.name!r} is not monotone: the share of the {ranks[0] + 1} farthest "
                f"candidates falls between alpha = {alphas[steps[0]]:g} and {alphas[steps[0] + 1]:g}. "
                "The exact search needs it to grow with alpha."
            )

    def fingerprint(self) -> str:
        """Changes when a user edits the function, so that old checkpoints are not taken for new."""
        digest = hashlib.sha256(self.name.encode())
        if self.weights is not None:
            for descending in _probe_distances():
                for alpha in _probe_alphas(self.alpha_max):
                    digest.update(self.running_weights(descending, alpha).astype(np.float32).tobytes())
        return digest.hexdigest()[:16]


FAMILIES = {
    "power": Family("power", math.inf, POWER),
    "softmax": Family("softmax", math.inf, SOFTMAX),
    "mixture": Family("mixture", 1.0, MIXTURE),
}


def register_seeding(name: str, weights: WeightFunction, *, alpha_max: float = 20.0) -> None:
    """Make `seeding: name` available in this Python process.

    `weights(d, alpha)` gets the candidates' distances in decreasing order, divided by the largest,
    and returns their weights. It must be continuous in alpha from 0 to `alpha_max`, and the share of
    the first i candidates must never fall as alpha grows: that is checked here on sample distances,
    and again during a search on the real ones.
    """
    if name in FAMILIES and FAMILIES[name].code is not None:
        raise ValueError(f"{name!r} is a built-in seeding family: choose another name")
    if not 0 < alpha_max < math.inf:
        raise ValueError(f"alpha_max must be positive and finite, not {alpha_max!r}")
    family = Family(name, float(alpha_max), weights=weights)
    for descending in _probe_distances():
        family.check_growth(descending, _probe_alphas(alpha_max))
    FAMILIES[name] = family


def _probe_alphas(alpha_max: float) -> np.ndarray:
    return alpha_max * np.linspace(0, 1, 65) ** 2


def _probe_distances() -> Iterator[np.ndarray]:
    yield np.array([1.0, 0.5])
    yield np.array([1.0, 1.0, 0.9, 0.5, 0.5, 0.1])
    yield np.linspace(1, 0.8, 40)
    yield np.linspace(1, 0.01, 200)
    yield np.geomspace(1, 1e-6, 50)
