"""Seeding at given values of alpha."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.distances import DistanceRows, row_for
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, load
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.seeding import approximate, candidates
from lloydsctl.kernels.seeding.candidates import NOT_CLEAR, Candidates, new_candidates
from lloydsctl.kernels.ties import TIE_FACTOR

NO_SEED = -1


class Trials(NamedTuple):
    """Each trial's candidate, and the sum of squared distances that it would leave."""

    taken: np.ndarray
    potential: np.ndarray
    steady: np.ndarray  # how far alpha can grow with no change of candidate, at least
    rank: np.ndarray  # of the candidate, from the farthest, if float32 has decided


@reused
def new_trials(work: Workspace, trials: int) -> Trials:
    """Room for one round with so many trials."""
    return Trials(
        work.array("taken", trials, np.int64),
        work.array("potential", trials),
        work.array("steady", trials),
        work.array("rank", trials, np.int64),
    )


def first_seed(n: int, draws: np.ndarray) -> int:
    """The index of the first seed, which `draws[0, 0]` picks uniformly among n points."""
    return min(int(draws[0, 0] * n), n - 1)


@inlined
def add_center(
    rows: DistanceRows, center: int, nearest: np.ndarray, updated: np.ndarray
) -> tuple[float, float]:
    """Update the distances for a new seed. Returns those of the closest and the farthest candidate.

    The second is 0 if no candidate is left.
    """
    row = rows.matrix[row_for(rows, center)]
    low, high = simd.full(np.inf, np.float64, LANES), simd.full(0.0, np.float64, LANES)
    for start in range(0, len(row), LANES):
        distance = simd.minimum(load(nearest, start, LANES), load(row, start, LANES))
        simd.store(updated, start, distance)
        low = simd.minimum(low, simd.where(distance > 0.0, distance, np.inf))
        high = simd.maximum(high, distance)
    return simd.least(low), simd.greatest(high)


@compiled
def take_all(
    pool: Candidates,
    nearest: np.ndarray,
    extent: tuple[float, float],
    alpha: float,
    draws: np.ndarray,
    trials: Trials,
) -> bool:
    """Find the candidate of each draw at alpha, and fill in `trials.taken` and `trials.steady`.

    Returns whether float64 was needed, in which case `pool.shape` and `pool.weight` are filled in too.
    """
    in_float32, is_exact = approximate.may_decide(pool, extent, alpha), False
    if in_float32:
        approximate.find_shapes(pool, nearest, extent[1])
        weighing = approximate.weigh(pool, extent, alpha)
        for trial in range(len(draws)):
            trials.taken[trial], trials.rank[trial], share = approximate.take(
                pool, nearest, weighing, draws[trial]
            )
            trials.steady[trial] = approximate.steady_for(weighing, draws[trial], share)
    for trial in range(len(draws)):
        if in_float32 and trials.taken[trial] != NOT_CLEAR:
            continue
        if not is_exact:
            candidates.find_shapes(pool, nearest, extent[1])
            candidates.weigh(pool, nearest, alpha, pool.weight)
            candidates.add_up_bands(pool, nearest, extent)
            is_exact = True
        trials.taken[trial], trials.steady[trial] = candidates.take(pool, nearest, alpha, draws[trial]), 0.0
    return is_exact


@inlined
def enter_trial(rows: DistanceRows, nearest: np.ndarray, trials: Trials, trial: int, candidate: int) -> None:
    """Record a trial's candidate and, if there are several trials, the potential that it would leave."""
    trials.taken[trial] = candidate
    if len(trials.taken) == 1:
        trials.potential[trial] = 0.0
        return
    row = rows.matrix[row_for(rows, candidate)]
    squares = simd.full(0.0, np.float64, LANES)
    for start in range(0, len(row), LANES):
        distance = simd.minimum(load(nearest, start, LANES), load(row, start, LANES))
        squares += distance * distance
    trials.potential[trial] = simd.total(squares)


@inlined
def winner(trials: Trials) -> int:
    """The candidate of the first trial that ties for the least potential."""
    lowest = np.inf
    for potential in trials.potential:
        lowest = min(lowest, potential)
    trial = 0
    while trials.potential[trial] > lowest * TIE_FACTOR:
        trial += 1
    return trials.taken[trial]


@kernel
def _seed_all(
    rows: DistanceRows,
    pool: Candidates,
    trials: Trials,
    alphas: np.ndarray,
    draws: np.ndarray,
    nearest: np.ndarray,
    seeds: np.ndarray,
) -> None:
    for index in range(len(seeds)):
        alpha, own, chosen = alphas[index % len(alphas)], draws[index // len(alphas)], seeds[index]
        for point in range(len(nearest)):
            nearest[point] = np.inf
        for turn in range(len(chosen)):
            chosen[turn] = NO_SEED
        chosen[0] = min(int(own[0, 0] * rows.n), rows.n - 1)
        for turn in range(1, len(chosen)):
            extent = add_center(rows, np.int64(chosen[turn - 1]), nearest, nearest)
            if extent[1] == 0.0:
                break
            take_all(pool, nearest, extent, alpha, own[turn], trials)
            for trial in range(own.shape[1]):
                enter_trial(rows, nearest, trials, trial, trials.taken[trial])
            chosen[turn] = winner(trials)


def seed(space: Space, rule: int, alphas: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """A row of seeds for each restart and alpha, from `draws` of shape (restarts, k, trials).

    `NO_SEED` fills the rounds that have no candidate.
    """
    seeds = np.empty((len(draws) * len(alphas), draws.shape[1]), np.int32)
    pool, trials = new_candidates(space.work, rule, space.n), new_trials(space.work, draws.shape[2])
    _seed_all(space.rows, pool, trials, alphas, draws, space.work.array("nearest", space.width), seeds)
    return seeds
