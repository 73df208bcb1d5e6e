"""Seeding one run on many points and on any number of cores, with the seeds that `sampling` gives.

The points no longer fit in a cache, so each round reads them once for all of its trials.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.distances import subtract_tile
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import kernel
from lloydsctl.kernels.runtime.simd import LANES, WORD, load, store
from lloydsctl.kernels.runtime.threads import even_blocks, row_blocks, side_by_side
from lloydsctl.kernels.seeding import candidates
from lloydsctl.kernels.seeding.candidates import Candidates, new_candidates
from lloydsctl.kernels.seeding.rules import MIXTURE
from lloydsctl.kernels.seeding.sampling import NO_SEED, first_seed
from lloydsctl.kernels.ties import first_minimum

# With fewer values than this, a single compiled call is as quick.
FEWEST_VALUES = 2**21
# Each of the trials that share a pass needs a row of distances.
_TRIALS_AT_ONCE = 8
_TILES_AHEAD = 4


class _Trials(NamedTuple):
    """What each trial's candidate would do. Its row of `squares` is filled in only where it `improves`."""

    squares: np.ndarray  # (trials, width): the squared distances to the nearest seed
    improves: np.ndarray  # (tiles, trials): whether it is the nearest seed of any of the tile's points
    known: np.ndarray  # (width,): the squared distances without it


@kernel
def _try_seeds(
    tiles: np.ndarray, seeds: np.ndarray, trials: _Trials, first: int, stop: int, potentials: np.ndarray
) -> None:
    """Try the seeds on the points from `first` to `stop`. Each has `LANES` running sums in `potentials`."""
    for index in range(first // LANES, stop // LANES):
        known = load(trials.known, index * LANES, LANES)
        later = tiles[min(index + _TILES_AHEAD, len(tiles) - 1)]
        for feature in range(len(later)):
            simd.prefetch(later[feature], 0)
            simd.prefetch(later[feature], LANES // 2)
        for trial in range(len(seeds)):
            square = simd.minimum(known, subtract_tile(tiles[index], tiles, seeds[trial]))
            store(potentials[trial], 0, load(potentials[trial], 0, LANES) + square)
            trials.improves[index, trial] = simd.to_bits(square < known) != 0
            if trials.improves[index, trial]:
                store(trials.squares[trial], index * LANES, square)


@kernel
def _accept(trials: _Trials, trial: int, first: int, stop: int, nearest: np.ndarray) -> tuple[float, float]:
    """Make the trial's candidate a seed. Returns the distances of the closest and the farthest candidate."""
    closest, farthest = simd.full(np.inf, np.float64, LANES), simd.full(0.0, np.float64, LANES)
    for start in range(first, stop, LANES):
        if trials.improves[start // LANES, trial]:
            store(trials.known, start, load(trials.squares[trial], start, LANES))
            store(nearest, start, simd.sqrt(load(trials.known, start, LANES)))
        distance = load(nearest, start, LANES)
        closest = simd.minimum(closest, simd.where(distance > 0.0, distance, np.inf))
        farthest = simd.maximum(farthest, distance)
    return simd.least(closest), simd.greatest(farthest)


@kernel
def _weigh(pool: Candidates, nearest: np.ndarray, extent: tuple[float, float], alpha: float) -> None:
    candidates.find_shapes(pool, nearest, extent[1])
    candidates.weigh(pool, nearest, alpha, pool.weight)
    candidates.add_up_bands(pool, nearest, extent)


@kernel
def _take(pool: Candidates, nearest: np.ndarray, alpha: float, draw: float) -> int:
    return candidates.take(pool, nearest, alpha, draw)


class _Rounds:
    """The distances to the seeds so far. The blocks follow from the size of the data alone."""

    def __init__(self, space: Space, rule: int, trials: int) -> None:
        work, width, rows = space.work, space.width, min(trials, _TRIALS_AT_ONCE)
        words = even_blocks(width // WORD, WORD * space.given.shape[1])
        self._blocks = [slice(each.start * WORD, each.stop * WORD) for each in words]
        self._tiles, self._pool = space.tiles, new_candidates(work, rule, space.n)
        self._nearest, known = work.array("nearest", width), work.array("known_squares", width)
        known[: space.n] = np.inf
        known[space.n :] = self._nearest[space.n :] = 0.0
        improves = work.array("trial_improves", (width // LANES, rows), np.bool_)
        self._trials = _Trials(work.array("trial_squares", (rows, width)), improves, known)
        self.extent = 0.0, 0.0  # the distances of the closest and the farthest candidate

    def _potentials(self, seeds: np.ndarray) -> np.ndarray:
        def work(block: slice) -> np.ndarray:
            potentials = np.zeros((len(seeds), LANES))
            _try_seeds(self._tiles, seeds, self._trials, block.start, block.stop, potentials)
            return potentials

        return np.sum(side_by_side(work, self._blocks), axis=(0, 2))

    def add_best(self, taken: np.ndarray) -> int:
        """Make the best of the trials' candidates a seed, and return it."""
        groups = row_blocks(len(taken), 1, _TRIALS_AT_ONCE)
        winner = int(first_minimum(np.concatenate([self._potentials(taken[group]) for group in groups])))
        if winner < groups[-1].start:
            self._potentials(taken[[winner]])
        trial = max(winner - groups[-1].start, 0)
        extents = side_by_side(
            lambda block: _accept(self._trials, trial, block.start, block.stop, self._nearest), self._blocks
        )
        self.extent = min(low for low, _ in extents), max(high for _, high in extents)
        return int(taken[winner])

    def take(self, alpha: float, draws: np.ndarray) -> np.ndarray:
        """The candidate of each draw."""
        pool = self._pool
        # A weight in the mixture depends on all other candidates.
        blocks = [slice(0, len(self._nearest))] if pool.rule == MIXTURE else self._blocks

        def work(block: slice) -> np.ndarray:
            own = {name: getattr(pool, name)[block] for name in ("shape", "weight", "band")}
            part = pool._replace(
                n=block.stop - block.start, band_weight=np.empty_like(pool.band_weight), **own
            )
            _weigh(part, self._nearest[block], self.extent, alpha)
            return part.band_weight

        pool.band_weight[:] = sum(side_by_side(work, blocks))
        return np.array([_take(pool, self._nearest, alpha, draw) for draw in draws])


def seed(space: Space, rule: int, alpha: float, draws: np.ndarray) -> np.ndarray:
    """The k seeds, for `draws` of shape (k, trials). `NO_SEED` fills the rounds that have no candidate."""
    rounds, seeds = _Rounds(space, rule, draws.shape[1]), np.full(len(draws), NO_SEED, np.int32)
    seeds[0] = rounds.add_best(np.array([first_seed(space.n, draws)]))
    for turn in range(1, len(draws)):
        if rounds.extent[1] == 0.0:
            break
        seeds[turn] = rounds.add_best(rounds.take(alpha, draws[turn]))
    return seeds
