"""Many runs of Lloyds++ on one set of points. They go to the kernels together, and so share most work."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lloydsctl.families.center_rules import MEAN
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.families.draws import restart_draws
from lloydsctl.families.family import Algorithm, Task
from lloydsctl.families.lloyds import Lloyds
from lloydsctl.families.lloyds.algorithm import execution_tree
from lloydsctl.families.lloyds.solution import as_rows, on_matrix, seed_rows, solver_for
from lloydsctl.families.runs import Pieces, Replay, Runs, Solution, Span, Variant
from lloydsctl.features import Features, dense_in_use
from lloydsctl.kernels.costs import COSTS as COMPILED_COSTS
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.memo import Outcome
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.kernels.runtime.workspace import Workspace, lazy
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.seeding.tree import Leaves
from lloydsctl.kernels.swaps.search import swap
from lloydsctl.kernels.ties import first_minimum


class _Ends(NamedTuple):
    """Where Lloyd steps ended, with a row for each set of seeds and a column for each beta."""

    costs: np.ndarray  # or, where the kernels cannot compute the cost, places in `labellings`
    objectives: np.ndarray  # no rows unless there are restarts to compare
    labellings: list[np.ndarray]

    def best(self, restarts: np.ndarray) -> np.ndarray:
        """For each list of rows in `restarts`, the `costs` of the first with the least objective."""
        if restarts.shape[1] == 1:
            return self.costs[restarts[:, 0]]
        winners = first_minimum(self.objectives[restarts].swapaxes(1, 2))
        return self.costs[restarts[np.arange(len(restarts))[:, None], winners], np.arange(winners.shape[1])]


class LloydsRuns(Runs):
    """`algorithm` fixes the centers, the metric and `max_iter`. Each search may have seeds of its own."""

    def __init__(
        self,
        points: Features,
        algorithm: Algorithm,
        task: Task,
        work: Workspace,
        family: Lloyds,
        one_run: bool,
    ) -> None:
        super().__init__(points, algorithm, task, work)
        self._family, self._one_run = family, one_run
        self._needs_labels = bool(task.score or task.refine) or task.cost not in COMPILED_COSTS

    def costs(self, variants: Sequence[Variant], betas: Sequence[float]) -> np.ndarray:
        seeds = [self._seeds(algorithm, alphas) for algorithm, alphas in variants]
        sizes = [len(rows) for rows in seeds]
        swaps = np.repeat([algorithm.swaps for algorithm, _ in variants], sizes)
        has_restarts = any(algorithm.restarts > 1 for algorithm, _ in variants)
        ends = self._run(np.concatenate(seeds), swaps, betas, has_restarts)
        if not has_restarts:
            return self._finished(ends, ends.costs)
        rows = np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1], dtype=int))
        best = [
            ends.best(own.reshape(algorithm.restarts, -1).T)
            for (algorithm, _), own in zip(variants, rows, strict=True)
        ]
        return self._finished(ends, np.concatenate(best))

    def pieces(
        self, algorithm: Algorithm, span: Span, tolerance: float, betas: Sequence[float], seeds: bool = False
    ) -> Pieces:
        """Each restart has an execution tree of its own, and a piece ends wherever a leaf of any does."""
        trees = [self._leaves(span, z, tolerance) for z in self._draws(algorithm)]
        rows = np.concatenate([tree.seeds for tree in trees])
        ends = self._run(rows, algorithm.swaps, betas, has_restarts=len(trees) > 1)
        if len(trees) == 1:
            return Pieces(trees[0].starts, self._finished(ends, ends.costs), rows if seeds else None)
        starts = np.unique(np.concatenate([tree.starts for tree in trees]))
        firsts, costs, chosen = np.cumsum([0] + [len(tree.starts) for tree in trees[:-1]]), [], []
        for block in row_blocks(len(starts), len(trees) * len(betas)):
            within = np.array([tree.starts.searchsorted(starts[block], "right") - 1 for tree in trees])
            leaves = within.T + firsts
            costs.append(ends.best(leaves))
            if seeds:
                chosen.append(rows[leaves].reshape(len(leaves), -1))
        return Pieces(
            starts, self._finished(ends, np.concatenate(costs)), np.concatenate(chosen) if seeds else None
        )

    def beta_pieces(self, algorithm: Algorithm, span: Span, tolerance: float, seeds: bool = False) -> Pieces:
        if algorithm.swaps:
            raise ValueError("a range of beta cannot be searched exactly with swaps")
        restarts = self._seeds(algorithm, [algorithm.alpha])
        self.ran_short |= NO_SEED in restarts[:, -1]
        starts, medoids, costs = self._problem.beta_leaves(restarts, *span, tolerance)
        if self._needs_labels:
            _, ends = self._steps(self._with_steps(0), medoids, span[:1], has_restarts=False)
            costs = self._finished(ends, ends.costs)[:, 0]
        return Pieces(starts, costs[:, None], np.tile(restarts.ravel(), (len(starts), 1)) if seeds else None)

    def count_pieces(self, span: Span, tolerance: float) -> int:
        """The leaves of the first restart's tree. Counting them takes no Lloyd steps."""
        rule, z = self._family.rule, self._draws(self.algorithm)[0]
        if rule.code is None:
            seeds = self._leaves(span, z, tolerance).seeds
            count, ran_short = len(seeds), NO_SEED in seeds[:, -1]
        else:
            count, ran_short = self._problem.count_leaves(rule, *span, z, tolerance)
        self.ran_short |= ran_short
        return count

    def labels(self, algorithm: Algorithm) -> np.ndarray:
        return self.replay(algorithm).labels

    def replay(self, algorithm: Algorithm) -> Replay:
        """The restart that `costs` keeps, one Lloyd step at a time."""
        seeds, betas = self._seeds(algorithm, [algorithm.alpha]), [algorithm.beta]
        starts = swap(self.space, seeds, betas, algorithm.swaps)[:, 0] if algorithm.swaps else seeds
        kept = first_minimum(self._problem.run(starts, betas, objective=True).objective[:, 0])
        seeds, start = seeds[kept][seeds[kept] != NO_SEED], starts[kept]
        paths = [[seeds[[center]], start[[center]]] for center in range(len(seeds))]
        outcomes = (
            self._with_steps(count).run(start[None], betas, detailed=True)
            for count in range(self.algorithm.max_iter + 1)
        )
        labels, medoids = next(outcomes).labels[0, 0], start
        for outcome in outcomes:
            before, labels = labels, outcome.labels[0, 0]
            if self._has_means:
                members = [np.flatnonzero(before == center) for center in range(len(seeds))]
            elif np.array_equal(medoids, outcome.medoids[0, 0]):
                break
            else:
                medoids = outcome.medoids[0, 0]
                members = list(medoids[: len(seeds), None])
            for path, own in zip(paths, members, strict=True):
                if len(own):
                    path.append(own)
            if self._has_means and np.array_equal(before, labels):
                break
        return Replay(labels, seeds, paths)

    def solution(self) -> Solution:
        """It has k clusters if k points are distinct."""
        solver = solver_for(self.points, self.algorithm, lambda: self.space)
        restarts = [solver.seeds(self._family.rule, z) for z in self._draws(self.algorithm)]
        self.ran_short |= any(len(seeds) < self.task.k for seeds in restarts)
        return solver.best_of(restarts)

    @lazy
    def space(self) -> Space:
        values = dense_in_use(self.points.values)
        keeps_matrix = self._family.keeps_matrix(len(values), values.shape[1], self.algorithm, self._one_run)
        return Space(values, self.algorithm.metric, self.work, keeps_matrix)

    @property
    def _has_means(self) -> bool:
        return self.algorithm.centers == MEAN.name

    @lazy
    def _problem(self) -> Problem:
        return self._with_steps(self.algorithm.max_iter)

    def _with_steps(self, max_iter: int) -> Problem:
        cost = OBJECTIVE.name if self._needs_labels else self.task.cost
        search = LocalSearch(self.algorithm.centers, max_iter, cost, self.task.p)
        return Problem(self.space, self.task.k, search, self.task.target)

    def _draws(self, algorithm: Algorithm) -> np.ndarray:
        task = self.task
        return restart_draws(task.seed, task.instance, task.k, algorithm.trials, algorithm.restarts)

    def _seeds(self, algorithm: Algorithm, alphas: Sequence[float]) -> np.ndarray:
        """A row of seeds for each restart and, within it, for each alpha."""
        own = self._family.rule  # A worker may not have it in its own registry.
        rule = own if algorithm.seeding == own.name else SEEDING_RULES[algorithm.seeding]
        return seed_rows(self._problem, rule, alphas, self._draws(algorithm))

    def _leaves(self, span: Span, z: np.ndarray, tolerance: float) -> Leaves:
        rule = self._family.rule
        if rule.code is not None:
            return self._problem.leaves(rule, *span, z, tolerance)
        starts, seeds = zip(*execution_tree(on_matrix(self.space), z, *span, tolerance, rule), strict=True)
        return Leaves(np.array(starts), as_rows(seeds, len(z)))

    def _run(
        self, seeds: np.ndarray, swaps: np.ndarray | int, betas: Sequence[float], has_restarts: bool
    ) -> _Ends:
        """Swaps, and then Lloyd steps, from all rows of seeds together."""
        self.ran_short |= bool(seeds[:, -1].min() == NO_SEED)
        starts = swap(self.space, seeds, betas, swaps) if np.count_nonzero(swaps) else seeds
        merged, ends = self._steps(self._problem, starts, betas, has_restarts)
        self.count += ends.costs.size
        self.merged += int(np.count_nonzero(merged))
        return ends

    def _steps(
        self, problem: Problem, starts: np.ndarray, betas: Sequence[float], has_restarts: bool
    ) -> tuple[np.ndarray, _Ends]:
        """Which runs lost a cluster, and where all ended. Distinct labels are kept if the cost needs them."""
        if not self._needs_labels:
            outcome = problem.run(starts, betas, objective=has_restarts)
            return outcome.merged, _Ends(outcome.cost, outcome.objective, [])
        places: dict[bytes, int] = {}
        parts, small = [], np.min_scalar_type(self.task.k)
        for block in row_blocks(len(starts), len(betas) * self.space.n):
            part = problem.run(starts[block], betas, detailed=True, objective=has_restarts)
            rows = part.labels.astype(small)
            part.cost[:] = [[places.setdefault(each.tobytes(), len(places)) for each in row] for row in rows]
            parts.append(part._replace(labels=part.labels[:0].copy(), medoids=part.medoids[:0].copy()))
        outcome = Outcome(*map(np.concatenate, zip(*parts, strict=True)))
        labellings = [np.frombuffer(each, small) for each in places]
        return outcome.merged, _Ends(outcome.cost, outcome.objective, labellings)

    def _finished(self, ends: _Ends, chosen: np.ndarray) -> np.ndarray:
        """The costs of some of `ends.costs`. Labels are judged only here, so losing restarts cost nothing."""
        if not self._needs_labels:
            return chosen
        places, inverse = np.unique(chosen, return_inverse=True)
        costs = np.array([self.cost_of(ends.labellings[int(place)]) for place in places])
        return costs[inverse].reshape(chosen.shape)
