"""Algorithm 2, compiled: every sequence of seeds that fixed draws give over a range of alpha.

The sequences form a tree. A node is the seeds so far with an interval of alpha, and its children cut that
interval at the breakpoints where the next seed changes.

As alpha grows, a draw moves from a candidate to the one before it when the weight of the earlier candidates
exceeds the draw times the total. That excess is a sum of n exponentials in alpha. One pass over the points
turns it into a Taylor polynomial with a known range of accuracy, and every breakpoint in that range then
costs only a few scalar operations.
"""

import math
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.distances import DistanceRows
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import compiled, inlined, kernel
from lloydsctl.kernels.runtime.simd import LANES, load, padded, where
from lloydsctl.kernels.runtime.workspace import Workspace, reused
from lloydsctl.kernels.seeding import approximate, candidates
from lloydsctl.kernels.seeding.candidates import (
    NOT_CLEAR,
    Candidates,
    comes_before,
    new_candidates,
    previous_candidate,
    weigh,
)
from lloydsctl.kernels.seeding.rules import MIXTURE
from lloydsctl.kernels.seeding.sampling import (
    NO_SEED,
    Trials,
    add_center,
    enter_trial,
    first_seed,
    new_trials,
    take_all,
    winner,
)

_TERMS = 10
_ACCUMULATORS = _TERMS * LANES
_INVERSE_FACTORIALS = tuple(1 / math.factorial(order) for order in range(_TERMS + 1))
# The polynomial's error, relative to either side of the equation.
_ACCURACY = 1e-13


@compiled
def _expand(
    pool: Candidates, nearest: np.ndarray, weight: np.ndarray, draw: float, taken: int, excess: np.ndarray
) -> float:
    """Fill in the coefficients of `excess`, and return how far beyond the present alpha they hold."""
    moments = simd.local_floats(_ACCUMULATORS)
    earlier = everything = remainder = simd.full(0.0, np.float64, LANES)
    for start in range(0, len(nearest), LANES):
        own, shape = load(weight, start, LANES), load(pool.shape, start, LANES)
        before = where(comes_before(nearest, start, taken), own, 0.0)
        earlier, everything = earlier + before, everything + own
        term = simd.multiply_add(own, -draw, before)
        for order in range(1, _TERMS):
            term *= shape
            simd.store(moments, order * LANES, load(moments, order * LANES, LANES) + term)
        remainder += simd.absolute(term * shape)
    # Apart, these two sums are exact when all weights are equal, as the draw itself found them.
    excess[0] = simd.total(earlier) - draw * simd.total(everything)
    for order in range(1, _TERMS):
        excess[order] = simd.total(load(moments, order * LANES, LANES)) * _INVERSE_FACTORIALS[order]
    # Lagrange's remainder, as weights only shrink. A candidate that is passed changes its factor
    # from 1 - draw to draw, hence the second term.
    error = simd.total(remainder) * _INVERSE_FACTORIALS[_TERMS] * (1.0 + draw / (1.0 - draw))
    allowed = _ACCURACY * max(draw * (1.0 - draw), 1e-4) * simd.total(everything)
    return math.pow(allowed / error, 1.0 / _TERMS) if error > 0.0 else np.inf


@compiled
def _expand_line(
    pool: Candidates, nearest: np.ndarray, weight: np.ndarray, draw: float, taken: int, excess: np.ndarray
) -> float:
    """As `_expand`, for the mixture: its weights are linear in alpha."""
    earlier = everything = slope = simd.full(0.0, np.float64, LANES)
    for start in range(0, len(nearest), LANES):
        before, own = comes_before(nearest, start, taken), load(weight, start, LANES)
        earlier, everything = earlier + where(before, own, 0.0), everything + own
        # The total weight is constant, so only the earlier candidates give the slope.
        slope += where(before, load(pool.shape, start, LANES) - 1.0, 0.0)
    excess[:] = 0.0
    excess[0], excess[1] = simd.total(earlier) - draw * simd.total(everything), simd.total(slope)
    return np.inf


@inlined
def _leave_out(rule: int, weight: float, shape: float, excess: np.ndarray) -> None:
    if rule == MIXTURE:
        excess[0] -= weight
        excess[1] -= shape - 1.0
        return
    for order in range(_TERMS):
        excess[order] -= weight * _INVERSE_FACTORIALS[order]
        weight *= shape


@inlined
def _evaluate(excess: np.ndarray, step: float) -> tuple[float, float]:
    value, slope = excess[_TERMS - 1], 0.0
    for order in range(_TERMS - 2, -1, -1):
        value, slope = value * step + excess[order], slope * step + value
    return value, slope


@compiled
def _root(excess: np.ndarray, low: float, high: float, tolerance: float) -> float:
    """Newton's method, which halves the bracket whenever a step would leave it."""
    step = low
    for _ in range(200):
        value, slope = _evaluate(excess, step)
        if value > 0.0:
            high = step
        else:
            low = step
        following = step - value / slope
        if not low <= following <= high:
            following = (low + high) / 2
        if abs(following - step) <= tolerance:
            return following
        step = following
    return step


@compiled
def _follow_draw(
    pool: Candidates,
    nearest: np.ndarray,
    draw: float,
    span: tuple[float, float, float],
    later_weight: np.ndarray,
    starts: np.ndarray,
    takes: np.ndarray,
) -> None:
    """List each alpha at which the draw takes a new candidate, and that candidate. Infinity ends the list.

    `span` is (first alpha, last alpha, tolerance). `takes[0]` and `pool.weight` are those at the first.
    """
    alpha, stop, tolerance = span
    excess = simd.local_floats(_TERMS)
    weight, taken, count = pool.weight, np.int64(takes[0]), 1
    while True:
        if pool.rule == MIXTURE:
            reach = _expand_line(pool, nearest, weight, draw, taken, excess)
        else:
            reach = _expand(pool, nearest, weight, draw, taken, excess)
        step, last_step = 0.0, min(reach, stop - alpha)
        while _evaluate(excess, last_step)[0] > 0.0:
            taken = previous_candidate(nearest, taken)
            if taken < 0:
                break
            step = _root(excess, step, last_step, tolerance)
            starts[count], takes[count] = max(alpha + step, starts[count - 1]), taken
            count += 1
            _leave_out(pool.rule, weight[taken], pool.shape[taken], excess)
        if taken < 0 or alpha + reach >= stop:
            starts[count] = np.inf
            return
        alpha, weight = alpha + reach, later_weight
        weigh(pool, nearest, alpha, weight)


class Leaves(NamedTuple):
    """Leaf i holds from `starts[i]` to the next start, or to the end of the range."""

    starts: np.ndarray
    seeds: np.ndarray  # (leaves, k)


class _Path(NamedTuple):
    """The nodes from the root to the one being visited. Row t lists the choices for seed t."""

    nearest: np.ndarray  # (k, width): distances to the first t seeds
    starts: np.ndarray  # each child's first alpha, and then the end of the last
    seeds: np.ndarray
    children: np.ndarray
    visiting: np.ndarray


class _Moves(NamedTuple):
    """For each trial of one node, the output of `_follow_draw` and a position in it."""

    starts: np.ndarray
    takes: np.ndarray
    position: np.ndarray
    later_weight: np.ndarray


@inlined
def _merge_trials(
    rows: DistanceRows,
    nearest: np.ndarray,
    trials: Trials,
    moves: _Moves,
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


@inlined
def _follow_draws(
    pool: Candidates,
    nearest: np.ndarray,
    farthest: float,
    is_exact: bool,
    draws: np.ndarray,
    span: tuple[float, float, float],
    trials: Trials,
    moves: _Moves,
) -> None:
    for trial in range(len(draws)):
        starts, takes = moves.starts[trial], moves.takes[trial]
        starts[0], starts[1], takes[0] = span[0], np.inf, trials.taken[trial]
        if span[0] + trials.steady[trial] > span[1]:
            continue
        if not is_exact:
            candidates.find_shapes(pool, nearest, farthest)
            candidates.weigh(pool, nearest, span[0], pool.weight)
            is_exact = True
        _follow_draw(pool, nearest, draws[trial], span, moves.later_weight, starts, takes)


@inlined
def _count_children(
    pool: Candidates,
    nearest: np.ndarray,
    extent: tuple[float, float],
    draw: float,
    start: float,
    stop: float,
    trials: Trials,
) -> int:
    """Count a node's children for a single trial, or return 0 if float32 cannot tell.

    The draw passes every candidate between those that it takes at `start` and at `stop`.
    """
    if start + trials.steady[0] > stop:
        return 1
    if not approximate.may_decide(pool, extent, stop):
        return 0
    last, rank, _ = approximate.take(pool, nearest, approximate.weigh(pool, extent, stop), draw)
    return 0 if last == NOT_CLEAR else trials.rank[0] - rank + 1


@kernel
def _walk(
    rows: DistanceRows,
    pool: Candidates,
    trials: Trials,
    moves: _Moves,
    path: _Path,
    draws: np.ndarray,
    tolerance: float,
    leaves: Leaves,
) -> tuple[int, bool]:
    """Walk the tree depth first, so that the leaves come in order.

    Returns their number, even if `leaves` is too short, and whether any has fewer than k seeds.
    """
    depth, found, k, ran_short = 0, 0, len(draws), False
    only_counting = len(leaves.starts) == 0 and draws.shape[1] == 1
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
            extent = add_center(rows, np.int64(path.seeds[depth, child]), path.nearest[depth], nearest)
            ran_short |= extent[1] == 0.0
            if extent[1] > 0.0:
                is_exact = take_all(pool, nearest, extent, start, draws[depth + 1], trials)
                if only_counting and depth + 2 == k and not is_exact:
                    children = _count_children(
                        pool, nearest, extent, draws[depth + 1, 0], start, stop, trials
                    )
                    if children:
                        found += children
                        path.visiting[depth] += 1
                        continue
                depth += 1
                _follow_draws(
                    pool, nearest, extent[1], is_exact, draws[depth], (start, stop, tolerance), trials, moves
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
    return found, ran_short


@reused
def _new_scratch(work: Workspace, n: int, k: int, trials: int, room: int) -> tuple[_Moves, _Path, Leaves]:
    # A draw only ever moves toward the farthest candidate, so it moves fewer than n times.
    most_children = trials * n + 1
    moves = _Moves(
        work.array("move_starts", (trials, n + 1)),
        work.array("move_takes", (trials, n + 1), np.int32),
        work.array("move_position", trials, np.int64),
        work.array("later_weight", padded(n)),
    )
    path = _Path(
        work.array("path_nearest", (k, padded(n))),
        work.array("path_starts", (k, most_children)),
        work.array("path_seeds", (k, most_children), np.int32),
        work.array("path_children", k, np.int64),
        work.array("path_visiting", k, np.int64),
    )
    return moves, path, Leaves(work.array("leaf_starts", room), work.array("leaf_seeds", (room, k), np.int32))


def _visit(
    space: Space, rule: int, start: float, stop: float, draws: np.ndarray, tolerance: float, room: int
) -> tuple[Leaves, int, bool]:
    pool, trials = new_candidates(space.work, rule, space.n), new_trials(space.work, draws.shape[1])
    moves, path, leaves = _new_scratch(space.work, space.n, len(draws), draws.shape[1], room)
    path.nearest[0], path.starts[0, :2], path.seeds[0, 0] = np.inf, (start, stop), first_seed(space.n, draws)
    path.children[0], path.visiting[0] = 1, 0
    found, ran_short = _walk(space.rows, pool, trials, moves, path, draws, tolerance, leaves)
    return leaves, found, ran_short


def find_leaves(
    space: Space, rule: int, start: float, stop: float, draws: np.ndarray, tolerance: float
) -> Leaves:
    """The alpha-intervals of [start, stop], for `draws` of shape (k, trials)."""
    room = len(draws) * space.n * min(draws.shape[1], 4)
    while True:
        leaves, found, _ = _visit(space, rule, start, stop, draws, tolerance, room)
        if found <= room:
            return Leaves(leaves.starts[:found].copy(), leaves.seeds[:found].copy())
        room = found


def count_leaves(
    space: Space, rule: int, start: float, stop: float, draws: np.ndarray, tolerance: float
) -> tuple[int, bool]:
    """The number of leaves, and whether any has fewer than k seeds."""
    return _visit(space, rule, start, stop, draws, tolerance, 0)[1:]
