"""One instance at one scale: the way in to the kernels."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels import costs
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd import coordinates, means, medoids
from lloydsctl.kernels.lloyd.mean_sums import Sums, new_sums
from lloydsctl.kernels.lloyd.medoid_choice import MedoidBuffers, new_medoid_buffers
from lloydsctl.kernels.lloyd.memo import Outcome, new_memo, new_outcome
from lloydsctl.kernels.seeding import custom, sampling, tree
from lloydsctl.kernels.seeding.families import Family


class Search(NamedTuple):
    """How to go from seeds to a cost."""

    centers: str
    max_iter: int
    cost: str = "hamming"
    p: float = 2.0


class Problem:
    """`target` numbers the classes from 0. Draws have the shape (k, trials)."""

    def __init__(self, space: Space, k: int, search: Search, target: np.ndarray | None = None) -> None:
        self.space, self.k, self.search, self.target = space, k, search, target

    def seeds(self, family: Family, alphas: Sequence[float] | np.ndarray, draws: np.ndarray) -> np.ndarray:
        values, draws = np.array(alphas, np.float64), np.array(draws, np.float64, order="C")
        if family.code is None:
            return custom.seed(self.space, family, values, draws)
        return sampling.seed(self.space, family.code, values, draws)

    def leaves(
        self, family: Family, start: float, stop: float, draws: np.ndarray, tolerance: float
    ) -> tree.Leaves:
        draws = np.array(draws, np.float64, order="C")
        if family.code is None:
            return custom.find_leaves(self.space, family, start, stop, draws, tolerance)
        return tree.find_leaves(self.space, family.code, start, stop, draws, float(tolerance))

    def run(self, seeds: np.ndarray, betas: Sequence[float], detailed: bool = False) -> Outcome:
        """Local search from each row of `seeds`, for each beta. `detailed` keeps labels and medoids."""
        space, search = self.space, self.search
        out = new_outcome(len(seeds), len(betas), space.n, self.k, detailed)
        if not space.keep_matrix:
            self._run_one_by_one(seeds, out)
        elif search.centers == "mean" and search.max_iter > 0:
            memo = new_memo(space.width, self.k, means.memo_capacity(self.k), space.work)
            means.run_means(
                means.new_means(space, self.k), self._sums, memo, self._scoring, seeds, search.max_iter, out
            )
        else:
            memo = new_memo(space.width, self.k, len(self._medoid_buffers.medoid), space.work)
            increasing, rank = np.unique(np.array(betas, np.float64), return_inverse=True)
            medoids.run_medoids(
                self._medoid_buffers, memo, self._scoring, seeds, increasing, search.max_iter, out
            )
            out = Outcome(*(values[:, rank] for values in out))
        if search.cost == "objective":
            np.ldexp(out.cost, -space.exponent, out=out.cost)
        return out

    def _run_one_by_one(self, seeds: np.ndarray, out: Outcome) -> None:
        members = np.empty(self._scoring.classes.shape[1], np.int64)
        for run, start in enumerate(seeds):
            fit = coordinates.fit_means(self.space, start, self.search.max_iter)
            self._scoring.to_center[:] = fit.to_center
            out.cost[run] = costs.cost_of_labels(self._scoring, fit.labels, members)
            if len(out.labels):
                out.labels[run] = fit.labels

    @cached_property
    def _scoring(self) -> costs.Scoring:
        return costs.new_scoring(
            self.search.cost, self.search.p, self.space.n, self.k, self.target, self.space.work
        )

    @cached_property
    def _sums(self) -> Sums:
        return new_sums(self.space, self.k)

    @cached_property
    def _medoid_buffers(self) -> MedoidBuffers:
        return new_medoid_buffers(self.space, medoids.memo_capacity(self.space.width, self.k))
