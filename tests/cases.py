"""Seeded random instances, of the kinds on which fast paths go wrong."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.workspace import Workspace

KINDS = {
    "blobs": lambda rng, n: rng.normal(size=(n, 2)) + 4 * rng.integers(0, 3, (n, 2)),
    "lattice": lambda rng, n: rng.integers(0, 4, (n, 2)),
    "duplicates": lambda rng, n: rng.normal(size=(4, 3))[rng.integers(0, 4, n)],
    "counts": lambda rng, n: (rng.random((n, 40)) < 0.06).astype(np.uint8),
    "pixels": lambda rng, n: rng.integers(0, 256, (n, 50), dtype=np.uint8),
    "features": lambda rng, n: rng.normal(size=(n, 21)).astype(np.float32),
    "outlier": lambda rng, n: np.vstack([rng.normal(size=(n - 1, 2)), [[1e12, 0]]]),
    "wide_integers": lambda rng, n: rng.integers(-5000, 5000, (n, 30)),
}

# One workspace for all tests, so that anything left over from an earlier instance shows.
WORK = Workspace()


class Case(NamedTuple):
    points: np.ndarray
    target: np.ndarray
    draws: np.ndarray


def random_case(kind, seed, largest=150):
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    n = int(rng.choice([rng.integers(3, 12), min(64, largest), rng.integers(12, largest), largest]))
    k, trials = int(rng.integers(1, min(n, 6) + 1)), int(rng.choice([1, 1, 3]))
    return Case(KINDS[kind](rng, n), rng.integers(0, rng.integers(1, 7), n), rng.random((k, trials)))


def problem(points, k, target=None, centers="medoid", max_iter=3, metric="euclidean", matrix=True, **search):
    search.setdefault("cost", "objective" if target is None else "hamming")
    space = Space(np.asarray(points), metric, WORK, keep_matrix=matrix)
    return Problem(space, k, LocalSearch(centers, max_iter, **search), target)


def found(seeds):
    return [int(seed) for seed in seeds if seed >= 0]
