"""Lloyds++ on one instance: `Problem` prepares the buffers, and picks the kernel that suits each call."""

import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from subprocess import DEVNULL
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels import costs
from lloydsctl.kernels.agreement import LABEL_COSTS
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd import beta_search, coordinates, mean_scores, means, medoids
from lloydsctl.kernels.lloyd.mean_scores import NO_PRODUCTS, Products, new_products, new_scores
from lloydsctl.kernels.lloyd.medoids import MedoidSearch, new_choices
from lloydsctl.kernels.lloyd.memo import Memo, Outcome, new_memo, new_outcome
from lloydsctl.kernels.lloyd.shortlist import BETAS, Coarse, new_batch, new_coarse, new_shortlists
from lloydsctl.kernels.runtime.jit import is_cached
from lloydsctl.kernels.runtime.workspace import Workspace, lazy
from lloydsctl.kernels.seeding import many_points, sampling, tree
from lloydsctl.kernels.seeding.rules import SEEDING_RULES, SeedingRule

# Measured: with this many points for each feature, products beat sums of rows of the matrix.
_POINTS_PER_FEATURE = 16
# With no matrix, fewer runs than this do not repay a float32 copy of the points.
_RUNS_WORTH_SCORES = 8


class LocalSearch(NamedTuple):
    """The settings after seeding: "mean" or "medoid" centers, the most Lloyd steps, and the cost.

    `p` is the exponent of the cost "objective".
    """

    centers: str
    max_iter: int
    cost: str = "hamming"
    p: float = 2.0


class Problem:
    """Seeding and Lloyd steps for k clusters of one `Space`. Only the built-in seeding rules work here.

    `target` numbers the true classes from 0. `draws` are the uniform random numbers that seeding uses, of
    shape (k, trials). A leaf is an interval of alpha, or of beta, on which the outcome stays the same.
    """

    def __init__(self, space: Space, k: int, search: LocalSearch, target: np.ndarray | None = None) -> None:
        self.space, self.k, self.search, self.target = space, k, search, target

    def seeds(self, rule: SeedingRule, alphas: Sequence[float] | np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The seeds' indices, as a row of k for each alpha.

        If `draws` is (restarts, k, trials), the rows of each restart follow those of the one before.
        """
        values, stack = np.array(alphas, np.float64), np.array(draws, np.float64, order="C", ndmin=3)
        assert rule.code is not None
        if not self.space.keep_matrix and self.space.given.size >= many_points.FEWEST_VALUES:
            code = rule.code
            return np.array([many_points.seed(self.space, code, alpha, z) for z in stack for alpha in values])
        return sampling.seed(self.space, rule.code, values, stack)

    def leaves(
        self, rule: SeedingRule, start: float, stop: float, draws: np.ndarray, tolerance: float
    ) -> tree.Leaves:
        """Every sequence of seeds that the draws give from alpha = `start` to `stop`, and where it begins."""
        draws = np.array(draws, np.float64, order="C")
        assert rule.code is not None
        return tree.find_leaves(self.space, rule.code, start, stop, draws, float(tolerance))

    def count_leaves(
        self, rule: SeedingRule, start: float, stop: float, draws: np.ndarray, tolerance: float
    ) -> tuple[int, bool]:
        """Count the `leaves` without listing them, and say whether any has fewer than k seeds."""
        draws = np.array(draws, np.float64, order="C")
        assert rule.code is not None
        return tree.count_leaves(self.space, rule.code, start, stop, draws, float(tolerance))

    def run(
        self, starts: np.ndarray, betas: Sequence[float], detailed: bool = False, objective: bool = False
    ) -> Outcome:
        """Run Lloyd steps for each beta, from centers of shape (runs, k), or (runs, betas, k) after swaps.

        The outcome always has the costs. `detailed` adds the labels and the medoids, and `objective` adds
        the value by which restarts are compared.
        """
        space, search = self.space, self.search
        starts = starts if starts.ndim == 3 else starts[:, None]
        has_means = not space.keep_matrix or (search.centers == "mean" and search.max_iter > 0)
        if len(betas) > 1 and (objective or has_means):
            columns = np.broadcast_to(starts, (len(starts), len(betas), self.k)).swapaxes(0, 1)
            parts = [
                self.run(own, [beta], detailed, objective) for own, beta in zip(columns, betas, strict=True)
            ]
            return Outcome(*(np.concatenate(values, axis=1) for values in zip(*parts, strict=True)))
        starts = np.require(starts, np.int32, ["C", "W"])
        out = new_outcome(len(starts), len(betas), space.n, self.k, detailed, objective)
        if not has_means:
            out = self._run_medoids(starts, np.array(betas, np.float64), out)
        elif not space.keep_matrix and (len(starts) < _RUNS_WORTH_SCORES or search.cost == "objective"):
            self._run_one_by_one(starts[:, 0], float(betas[0]), out)
        else:
            self._run_means(starts.reshape(-1, self.k), float(betas[0]), out)
        if search.cost == "objective":
            np.ldexp(out.cost, -space.exponent, out=out.cost)
        return out

    def beta_leaves(
        self, seeds: np.ndarray, start: float, stop: float, tolerance: float
    ) -> beta_search.BetaLeaves:
        """Every outcome of medoid steps over a finite range of beta. Each row of `seeds` is a restart."""
        restarts = [
            self._sweep(row, np.geomspace(start, stop, beta_search.PARTS), float(tolerance)) for row in seeds
        ]
        leaves = restarts[0]
        if len(restarts) > 1:
            leaves = beta_search.best_of(restarts, self.space.matrix, float(stop), float(tolerance))
        if self.search.cost == "objective":
            np.ldexp(leaves.costs, -self.space.exponent, out=leaves.costs)
        return leaves

    def _sweep(self, seeds: np.ndarray, parts: np.ndarray, tolerance: float) -> beta_search.BetaLeaves:
        space, room, found = self.space, 32, -1
        memo = self._memo(medoids.memo_capacity(self.k), room)
        buffers = (
            new_batch(space.work),
            new_shortlists(space.work, space.n, self.k),
            beta_search.new_lasting(space.work, space.width, len(memo.size)),
        )
        while found < 0:
            room *= 8
            leaves = beta_search.BetaLeaves(
                np.empty(room), np.empty((room, self.k), np.int32), np.empty(room)
            )
            found = beta_search.sweep(
                self._coarse,
                *buffers,
                memo,
                self._scoring,
                seeds,
                parts,
                tolerance,
                self.search.max_iter,
                leaves,
            )
        return beta_search.BetaLeaves(*(values[:found].copy() for values in leaves))

    def _memo(self, capacity: int, runs: int) -> Memo:
        """A memo no larger than the runs can fill, since emptying it is most of the cost of a small call."""
        clusters = int(self.k * (runs * (self.search.max_iter + 2) + 2))
        return new_memo(self.space.work, self.space.width, self.k, min(capacity, 1 << clusters.bit_length()))

    def _run_medoids(self, seeds: np.ndarray, betas: np.ndarray, out: Outcome) -> Outcome:
        space, memo = self.space, self._memo(medoids.memo_capacity(self.k), out.cost.size)
        search = MedoidSearch(
            self._coarse,
            new_batch(space.work),
            new_shortlists(space.work, space.n, self.k),
            new_choices(space.work, space.width, len(memo.size)),
            np.empty((self.k, BETAS), np.int32),
        )
        in_order = len(betas) == 1 or (betas[1:] > betas[:-1]).all()
        increasing, rank = (betas, None) if in_order else np.unique(betas, return_inverse=True)
        if not in_order and seeds.shape[1] > 1:
            seeds = np.ascontiguousarray(seeds[:, np.unique(betas, return_index=True)[1]])
        edges = medoids.batch_edges(tuple(increasing.tolist()))
        medoids.run_medoids(search, memo, self._scoring, seeds, increasing, edges, self.search.max_iter, out)
        return out if in_order else Outcome(*(values[:, rank] for values in out))

    def _run_means(self, seeds: np.ndarray, beta: float, out: Outcome) -> None:
        space = self.space
        if not space.keep_matrix or space.n >= _POINTS_PER_FEATURE * space.given.shape[1]:
            squares, products, margin = mean_scores.NO_SQUARES, self._products, self._products.margin
        else:
            squares, products, margin = self._squares, NO_PRODUCTS, mean_scores.SUMS_MARGIN
        scores = new_scores(space.work, space.width, self.k, margin)
        means.run_means(
            means.new_means(space, self.k, products is NO_PRODUCTS),
            mean_scores.new_sums(space, squares, len(scores.owner)),
            products,
            scores,
            self._memo(means.memo_capacity(self.k), len(seeds)),
            self._scoring,
            seeds,
            beta,
            self.search.max_iter,
            out,
        )

    def _run_one_by_one(self, seeds: np.ndarray, beta: float, out: Outcome) -> None:
        for run, start in enumerate(seeds):
            fit = coordinates.fit_means(self.space, start, self.search.max_iter)
            if self.target is None or self.search.cost == "objective":
                out.cost[run] = costs.power_mean(fit.to_center, float(self.search.p))
            else:
                out.cost[run] = LABEL_COSTS[self.search.cost](fit.labels, self.target)
            out.merged[run] = not np.bincount(fit.labels, minlength=len(fit.centers)).all()
            if len(out.objective):
                out.objective[run] = costs.power_mean(fit.to_center, beta)
            if len(out.labels):
                out.labels[run] = fit.labels

    @lazy
    def _scoring(self) -> costs.Scoring:
        return costs.new_scoring(
            self.search.cost, self.search.p, self.space.n, self.k, self.target, self.space.work
        )

    @lazy
    def _squares(self) -> mean_scores.Squares:
        return mean_scores.rounded_squares(self.space)

    @lazy
    def _products(self) -> Products:
        return new_products(self.space, self.k)

    @lazy
    def _coarse(self) -> Coarse:
        return new_coarse(self.space, self.k)


def _tiny_problem(centers: str) -> Problem:
    return Problem(
        Space(np.eye(3), "precomputed" if centers == "medoid" else "euclidean", Workspace()),
        2,
        LocalSearch(centers, 1),
        np.arange(3),
    )


def compile_steps(centers: str) -> None:
    """Compile or load the kernel of the Lloyd steps with these centers, by running it on three points."""
    _tiny_problem(centers).run(np.array([[0, 1]]), [2.0])


def compile_ahead(centers: str, with_tree: bool) -> None:
    """On a first run, compile the kernels of seeding here, while another process compiles the Lloyd steps.

    Any kernel is otherwise compiled when it is first called. numba compiles on one thread at a time.
    """
    if is_cached(medoids.run_medoids if centers == "medoid" else means.run_means):
        return
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as m; m.compile_steps({centers!r})"
    # If the process fails, the kernel is missing from the cache, and is compiled here when it is needed.
    with (
        suppress(OSError),
        subprocess.Popen(
            [sys.executable, "-c", code, *sys.path], stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL
        ),
    ):
        problem, rule, draws = _tiny_problem("mean"), SEEDING_RULES["power"], np.full((2, 1), 0.5)
        problem.seeds(rule, [2.0], draws)
        if with_tree:
            problem.leaves(rule, 0.0, 1.0, draws, 1e-9)
