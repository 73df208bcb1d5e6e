"""Seeding at given values of alpha."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.distances import Rows, row_for
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, load
from lloydsctl.kernels.seeding.candidates import Candidates, new_candidates, prepare, take, weigh_bands
from lloydsctl.kernels.ties import TIE_FACTOR

NO_SEED = -1


class Trials(NamedTuple):
    """Each trial's candidate, and the sum of squared distances that it would leave."""

    taken: np.ndarray
    potential: np.ndarray


def new_trials(space: Space, trials: int) -> Trials:
    work = space.work
    return Trials(work.array("taken", trials, np.int64), work.array("potential", trials))


def first_seed(n: int, draws: np.ndarray) -> int:
    return min(int(draws[0, 0] * n), n - 1)


@inlined
def add_center(rows: Rows, center: int, nearest: np.ndarray, updated: np.ndarray) -> None:
    row = rows.matrix[row_for(rows, center)]
    for start in range(0, len(row), LANES):
        simd.store(updated, start, simd.minimum(load(nearest, start, LANES), load(row, start, LANES)))


@inlined
def enter_trial(rows: Rows, nearest: np.ndarray, trials: Trials, trial: int, candidate: int) -> None:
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
    lowest = np.inf
    for potential in trials.potential:
        lowest = min(lowest, potential)
    trial = 0
    while trials.potential[trial] > lowest * TIE_FACTOR:
        trial += 1
    return trials.taken[trial]


@kernel
def _seed_all(
    rows: Rows,
    pool: Candidates,
    trials: Trials,
    alphas: np.ndarray,
    draws: np.ndarray,
    nearest: np.ndarray,
    seeds: np.ndarray,
) -> None:
    for index in range(len(alphas)):
        alpha, chosen = alphas[index], seeds[index]
        nearest[:] = np.inf
        for turn in range(1, len(chosen)):
            add_center(rows, np.int64(chosen[turn - 1]), nearest, nearest)
            if not prepare(pool, nearest):
                break
            weigh_bands(pool, nearest, alpha)
            for trial in range(draws.shape[1]):
                enter_trial(rows, nearest, trials, trial, take(pool, nearest, alpha, draws[turn, trial]))
            chosen[turn] = winner(trials)


def seed(space: Space, family: int, alphas: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The seeds, (alphas, k), for `draws` of shape (k, trials). `NO_SEED` fills rounds with no candidate."""
    seeds = np.full((len(alphas), len(draws)), NO_SEED, np.int32)
    seeds[:, 0] = first_seed(space.n, draws)
    pool, trials = new_candidates(family, space.n, space.work), new_trials(space, draws.shape[1])
    _seed_all(space.rows, pool, trials, alphas, draws, space.work.array("nearest", space.width), seeds)
    return seeds
