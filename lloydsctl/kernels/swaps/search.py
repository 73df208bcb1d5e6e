"""Swaps from many sets of seeds. They soon meet at the same centers, whose next swap is remembered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.row_table import RowTable, empty, new_numbering, number_of
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.swaps.bounds import Bounds, new_bounds, set_weights
from lloydsctl.kernels.swaps.choice import NO_SWAP, Rivals, best_swap, best_swap_by_radius, new_rivals

REMEMBERED_SETS = 4096
_UNKNOWN = -2


class Known(NamedTuple):
    """The next swap from each set of centers that has been met."""

    sets: RowTable
    joining: np.ndarray  # the point that becomes a center, `NO_SWAP` or `_UNKNOWN`
    leaving: np.ndarray  # the point that stops being one
    key: np.ndarray  # (k,): the present centers, in increasing order


@reused
def _new_known(work: Workspace, k: int, capacity: int) -> Known:
    return Known(
        new_numbering(work, "swap_sets", capacity, k),
        work.array("swap_joining", capacity, np.int64),
        work.array("swap_leaving", capacity, np.int64),
        work.array("swap_key", k, np.int64),
    )


@inlined
def _number_set(known: Known, centers: np.ndarray) -> int:
    key = known.key
    for index in range(len(centers)):
        place = index
        while place and key[place - 1] > centers[index]:
            key[place] = key[place - 1]
            place -= 1
        key[place] = centers[index]
    if known.sets.used[0] == len(known.joining):
        empty(known.sets)
    number, is_new = number_of(known.sets, key)
    if is_new:
        known.joining[number] = _UNKNOWN
    return number


@kernel
def _swap_all(
    bounds: Bounds, rivals: Rivals, known: Known, beta: float, most: np.ndarray, rows: np.ndarray
) -> None:
    """Change each row of seeds in place, by at most its number of swaps."""
    empty(known.sets)
    rivals.scale[0] = np.nan
    for run in range(len(rows)):
        centers = rows[run]
        # Seeding ran out of points only if all are at distance 0 from a seed, which no swap can better.
        for _ in range(most[run] if centers[-1] >= 0 else 0):
            state = _number_set(known, centers)
            point, center = known.joining[state], np.int64(0)
            if point == _UNKNOWN:
                if beta == np.inf:
                    swap, in_any_order = best_swap_by_radius(rivals, centers)
                else:
                    swap, in_any_order = best_swap(bounds, rivals, centers, beta)
                point, center = swap // len(centers), swap % len(centers)
                if in_any_order:
                    known.joining[state], known.leaving[state] = point, centers[center]
            else:
                while centers[center] != known.leaving[state]:
                    center += 1
            if point == NO_SWAP:
                break
            centers[center] = point


def swap(
    space: Space,
    seeds: np.ndarray,
    betas: Sequence[float],
    most: np.ndarray | int,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The centers after the swaps, as (rows of seeds, betas, k). `most` may hold a limit for each row."""
    (runs, k), work = seeds.shape, space.work
    shares = np.zeros(space.width)
    shares[: space.n] = 1.0 if weights is None else weights / weights.max()
    bounds, rivals = new_bounds(work, space.n, k), new_rivals(work, space.matrix, shares, k)
    set_weights(bounds, shares)
    known, limits = _new_known(work, k, REMEMBERED_SETS), np.full(runs, most, np.int64)
    centers = np.tile(seeds.astype(np.int32), (len(betas), 1, 1))
    for beta, rows in zip(betas, centers, strict=True):
        _swap_all(bounds, rivals, known, float(beta), limits, rows)
    return np.ascontiguousarray(centers.swapaxes(0, 1))
