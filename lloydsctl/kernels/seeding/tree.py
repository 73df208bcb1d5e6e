"""The execution tree: every sequence of seeds that fixed draws give over a range of alpha."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.distances import Rows
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime.jit import compiled, kernel
from lloydsctl.kernels.seeding.breakpoints import follow_draw
from lloydsctl.kernels.seeding.candidates import Candidates, new_candidates, prepare, take, weigh_bands
from lloydsctl.kernels.seeding.sampling import (
    NO_SEED,
    Trials,
    add_center,
    enter_trial,
    first_seed,
    new_trials,
    winner,
)


class Leaves(NamedTuple):
    """Leaf i holds from `starts[i]` to the next start, or to the end of the range."""

    starts: np.ndarray
    seeds: np.ndarray  # (leaves, k)


class Path(NamedTuple):
    """The nodes from the root to the one being visited. Row t lists the choices for seed t."""

    nearest: np.ndarray  # (k, width): distances to the first t seeds
    starts: np.ndarray  # each child's first alpha, and then the end of the last
    seeds: np.ndarray
    children: np.ndarray
    visiting: np.ndarray


class Moves(NamedTuple):
    """For each trial of one node, the output of `follow_draw` and a position in it."""

    starts: np.ndarray
    takes: np.ndarray
    position: np.ndarray
    later_weight: np.ndarray


@compiled
def _merge_trials(
    rows: Rows,
    nearest: np.ndarray,
    trials: Trials,
    moves: Moves,
    stop: float,
    starts: np.ndarray,
    seeds: np.ndarray,
) -> int:
    """Go through all trials' breakpoints in order, and start a child wherever the winner changes."""
    for trial in range(len(moves.starts)):
        moves.position[trial] = 0
    count = 0
    while True:
        alpha = np.inf
        for trial in range(len(moves.starts)):
            alpha = min(alpha, moves.starts[trial, moves.position[trial]])
        if alpha >= stop:
            starts[count] = stop
            return count
        for trial in range(len(moves.starts)):
            while moves.starts[trial, moves.position[trial]] == alpha:
                enter_trial(rows, nearest, trials, trial, np.int64(moves.takes[trial, moves.position[trial]]))
                moves.position[trial] += 1
        best = winner(trials)
        if count == 0 or best != seeds[count - 1]:
            starts[count], seeds[count] = alpha, best
            count += 1


@kernel
def _walk(
    rows: Rows,
    pool: Candidates,
    trials: Trials,
    moves: Moves,
    path: Path,
    draws: np.ndarray,
    tolerance: float,
    leaves: Leaves,
) -> int:
    """Depth first, so that leaves come in order. Returns their number, even if `leaves` is too short."""
    depth, found, k = 0, 0, len(draws)
    while depth >= 0:
        child = path.visiting[depth]
        if child == path.children[depth]:
            depth -= 1
            if depth >= 0:
                path.visiting[depth] += 1
            continue
        start, stop = path.starts[depth, child], path.starts[depth, child + 1]
        if depth + 1 < k:
            nearest = path.nearest[depth + 1]
            add_center(rows, np.int64(path.seeds[depth, child]), path.nearest[depth], nearest)
            if prepare(pool, nearest):
                depth += 1
                weigh_bands(pool, nearest, start)
                for trial in range(draws.shape[1]):
                    draw, starts, takes = draws[depth, trial], moves.starts[trial], moves.takes[trial]
                    starts[0], takes[0] = start, take(pool, nearest, start, draw)
                    follow_draw(
                        pool, nearest, draw, (start, stop, tolerance), moves.later_weight, starts, takes
                    )
                path.children[depth] = _merge_trials(
                    rows, nearest, trials, moves, stop, path.starts[depth], path.seeds[depth]
                )
                path.visiting[depth] = 0
                continue
        if found < len(leaves.starts):
            leaves.starts[found] = start
            for turn in range(k):
                leaves.seeds[found, turn] = (
                    path.seeds[turn, path.visiting[turn]] if turn <= depth else NO_SEED
                )
        found += 1
        path.visiting[depth] += 1
    return found


def _root_path(space: Space, draws: np.ndarray, start: float, stop: float) -> Path:
    work, (k, trials) = space.work, draws.shape
    # A draw only ever moves toward the farthest candidate, so it moves fewer than n times.
    most_children = trials * space.n + 1
    path = Path(
        work.array("path_nearest", (k, space.width)),
        work.array("path_starts", (k, most_children)),
        work.array("path_seeds", (k, most_children), np.int32),
        np.ones(k, np.int64),
        np.zeros(k, np.int64),
    )
    path.nearest[0], path.starts[0, :2], path.seeds[0, 0] = np.inf, (start, stop), first_seed(space.n, draws)
    return path


def find_leaves(
    space: Space, family: int, start: float, stop: float, draws: np.ndarray, tolerance: float
) -> Leaves:
    """The alpha-intervals of [start, stop], for `draws` of shape (k, trials)."""
    work, (k, count) = space.work, draws.shape
    pool, trials = new_candidates(family, space.n, work), new_trials(space, count)
    moves = Moves(
        work.array("move_starts", (count, space.n + 1)),
        work.array("move_takes", (count, space.n + 1), np.int32),
        work.array("move_position", count, np.int64),
        work.array("later_weight", space.width),
    )
    room = k * space.n * min(count, 4)
    while True:
        leaves = Leaves(work.array("leaf_starts", room), work.array("leaf_seeds", (room, k), np.int32))
        found = _walk(
            space.rows, pool, trials, moves, _root_path(space, draws, start, stop), draws, tolerance, leaves
        )
        if found <= room:
            return Leaves(leaves.starts[:found].copy(), leaves.seeds[:found].copy())
        room = found
