"""The exact search over alpha or beta, for every combination of the other parameters."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import SPLITS, TEST, TRAIN, Dataset, in_split, indices_in, split_of
from lloydsctl.experiments.base import ALGORITHM_AXES, POINT_AXES, ClusteringExperiment, Report, entry_name
from lloydsctl.experiments.statistics import InstanceValues, generalization_bound, lift
from lloydsctl.families.family import Algorithm
from lloydsctl.families.runs import Pieces, Runs
from lloydsctl.kernels.steps import Extent, Piece, Steps, lowest_piece
from lloydsctl.kernels.ties import tied_minima
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import STARTS, Checkpoints, Record
from lloydsctl.results.format import make_table

CURVE_POINTS = 2001
HISTOGRAM_BINS = 200
_OTHER = {"alpha": "beta", "beta": "alpha"}


class _Combination(NamedTuple):
    """A recipe but for the searched axis, and the names of its entries in a record.

    In a search over alpha, all betas share one tree.
    """

    recipe: Recipe
    starts: str
    seeds: str
    cost: str

    @classmethod
    def of(cls, recipe: Recipe, exact: str) -> "_Combination":
        listed = [*POINT_AXES, *ALGORITHM_AXES, _OTHER[exact]]
        tree = listed[:-1] if exact == "alpha" else listed
        starts, seeds = entry_name(STARTS, recipe, tree), entry_name("seeds", recipe, tree)
        return cls(recipe, starts, seeds, entry_name("cost", recipe, listed))

    @property
    def columns(self) -> list[str]:
        return [self.starts, self.cost]

    def steps(self, record: Record) -> Steps:
        return Steps(record[self.starts], record[self.cost])


class _CurveSums:
    """What one reading shows of a combination: its curves, its breakpoints and the size of its search."""

    def __init__(self, start: float, stop: float) -> None:
        self.places = np.linspace(start, stop, CURVE_POINTS)
        self.edges = np.linspace(start, stop, HISTOGRAM_BINS + 1)
        self.splits = [InstanceValues() for _ in SPLITS]
        self.before_edge = np.zeros(HISTOGRAM_BINS + 1, np.int64)
        self.leaves, self.leaf_counts = [0, 0], InstanceValues()
        self.largest_cost = self.lowest_cost = 0.0

    def add(self, split: int, steps: Steps, origin: int | None) -> None:
        # The steps are usually fewer than the places, and so quicker to look up among them.
        reached = np.append(self.places.searchsorted(steps.starts), CURVE_POINTS)
        self.splits[split].add(steps.values.repeat(reached[1:] - reached[:-1]), origin)
        self.leaf_counts.add(np.array([len(steps.starts)]), origin)
        self.before_edge += steps.starts[1:].searchsorted(self.edges)
        self.leaves[split] += len(steps.starts)
        self.largest_cost = max(self.largest_cost, steps.values.max())
        self.lowest_cost = min(self.lowest_cost, steps.values.min())


class Tune(ClusteringExperiment):
    """Each instance's cost is a step function of the parameter. The best value minimises their mean."""

    command = "tune"
    advice = (
        f"{ClusteringExperiment.advice} Smaller tasks (dataset.k, dataset.points_per_cluster) and fewer "
        "tune.trials shorten it by more, since they also leave fewer intervals."
    )

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        super().__init__(config, dataset, keep_instances)
        if self._exact == "alpha":
            self._check_is_exact()

    @cached_property
    def _exact(self) -> str:
        return self.section.exact

    @cached_property
    def _span(self) -> tuple[float, float]:
        span = getattr(self.section, self._exact)
        return span.start, span.stop

    @cached_property
    def _combinations(self) -> list[_Combination]:
        recipes = self.section.combinations(self.base, [*POINT_AXES, *ALGORITHM_AXES, _OTHER[self._exact]])
        return [_Combination.of(recipe, self._exact) for recipe in recipes]

    def _parameters(self, each: _Combination, but: str = "") -> dict[str, Any]:
        return self.settings_of(
            each.recipe, (name for name in self.section.axes if name not in (self._exact, but))
        )

    def _leaf_columns(self, seeds: bool) -> list[str]:
        named = ([*each.columns, each.seeds] if seeds else each.columns for each in self._combinations)
        return list(dict.fromkeys(name for names in named for name in names))

    def columns(self) -> list[str]:
        return [*self._leaf_columns(self.keep_instances), *self._baseline_columns, "ran_short"]

    def _search(self, runs: Runs, recipes: list[Recipe]) -> Iterator[tuple[Pieces, int]]:
        """Pieces, and a column of their costs, for recipes that differ only in the listed alpha or beta."""
        tolerance, seeds = self.section.tolerance, self.keep_instances
        if self._exact == "beta":
            return ((runs.beta_pieces(recipe, self._span, tolerance, seeds), 0) for recipe in recipes)
        pieces = runs.pieces(recipes[0], self._span, tolerance, self.section.beta, seeds)
        return ((pieces, column) for column in range(len(recipes)))

    @cached_property
    def _searches(self) -> dict[Algorithm, list[list[_Combination]]]:
        """For each staging, its combinations, grouped by the algorithm's other axes."""
        listed, combine = [_OTHER[self._exact]], self.section.combinations
        return {
            staging: [
                [_Combination.of(recipe, self._exact) for recipe in combine(variant, listed)]
                for variant in combine(staging, ALGORITHM_AXES)
            ]
            for staging in self.stagings
        }

    def _measure_staging(self, runs: Runs) -> Record:
        record = {}
        for group in self._searches[runs.algorithm]:
            found = self._search(runs, [each.recipe for each in group])
            for names, (pieces, column) in zip(group, found, strict=True):
                record[names.starts], record[names.cost] = pieces.starts, pieces.costs[:, column]
                if self.keep_instances:
                    record[names.seeds] = (
                        np.empty(0, np.int32) if pieces.seeds is None else pieces.seeds.ravel()
                    )
        return record

    def report(self, records: Checkpoints) -> Report:
        curves = {each: _CurveSums(*self._span) for each in self._combinations}
        for index, record in self._first_reading(records, self._leaf_columns(seeds=False)):
            for each, curve in curves.items():
                curve.add(split_of(index), each.steps(record), self._origin(index))
        best, chosen = self._best(records, curves, TRAIN)
        learning = self._learning_curve(records, best, curves[best], chosen)
        report = self._against_baselines(
            records,
            self._describe(best, learning),
            best.columns,
            lambda record: best.steps(record).at(chosen).item(),
        )
        summary = report.summary
        summary["mean_intervals"] = sum(curves[best].leaves) / self.instances
        summary["generalization_bound"] = self._bound(curves)
        summary["stderr"]["mean_intervals"] = float(curves[best].leaf_counts.independent().stderr[0])
        if self._transfers:
            other, its_value = self._best(records, curves, TEST)
            costs = self._costs_at(records, other, [its_value], [in_split(self.instances, TRAIN)])
            summary["transfer"] = self._shortfall(summary["best"], self._describe(other, costs))
        own = {"tune": self._curves(curves), "breakpoints": self._histograms(curves)}
        report.files = {**own, "learning-curve": [learning], **report.files}
        if self.keep_instances:
            report.files["tune-instances"] = self._leaf_rows(records)
        return report

    def _lowest(
        self, records: Checkpoints, each: _Combination, curve: _CurveSums, split: int, count: int
    ) -> Piece:
        """The piece with the least mean cost on the first `count` instances of the split."""
        raised = lift(curve.lowest_cost)

        def read() -> Iterator[Steps]:
            found = enumerate(records.read(indices_in(split, self.instances)[count - 1] + 1, each.columns))
            own = (each.steps(record) for index, record in found if split_of(index) == split)
            return (Steps(starts, costs + raised) for starts, costs in own) if raised else own

        steps = curve.leaves[split] * count // in_split(self.instances, split)
        piece = lowest_piece(read, Extent(*self._span, count, steps, curve.largest_cost + raised))
        return piece._replace(mean=piece.mean - raised)

    def _best(
        self, records: Checkpoints, curves: dict[_Combination, _CurveSums], split: int
    ) -> tuple[_Combination, float]:
        count = in_split(self.instances, split)
        pieces = [self._lowest(records, each, curve, split, count) for each, curve in curves.items()]
        combinations, means = list(curves), np.array([piece.mean for piece in pieces])
        winner = min(
            tied_minima(means + lift(means.min())),
            key=lambda tied: (combinations[tied].recipe.caution(), pieces[tied].start - pieces[tied].stop),
        )
        return combinations[winner], pieces[winner].midpoint

    def _learning_curve(
        self, records: Checkpoints, best: _Combination, curve: _CurveSums, chosen: float
    ) -> pa.Table:
        everything = in_split(self.instances, TRAIN)
        sizes = [2**power for power in range((everything * 2 // 3).bit_length())]
        values = [self._lowest(records, best, curve, TRAIN, size).midpoint for size in sizes]
        return self._costs_at(records, best, [*values, chosen], [*sizes, everything])

    def _costs_at(
        self, records: Checkpoints, each: _Combination, values: list[float], sizes: list[int]
    ) -> pa.Table:
        """Each value's cost on as many training instances as its size, and on all test instances."""
        chosen = np.array(values)
        counts = np.array(sizes)
        train = np.zeros(len(values))
        test = InstanceValues()
        for index, record in enumerate(records.read(self.instances, each.columns)):
            costs = each.steps(record).at(chosen)
            if split_of(index) == TEST:
                test.add(costs, self._origin(index))
            else:
                train += costs * (in_split(index, TRAIN) < counts)
        means = {"train_cost": train / counts, "test_cost": test.mean}
        return make_table(
            {"train_instances": sizes, self._exact: values, **means, "test_stderr": test.independent().stderr}
        )

    def _describe(self, each: _Combination, costs: pa.Table) -> dict[str, Any]:
        last = costs.to_pylist()[-1]
        found = {**self.settings_of(each.recipe, self.section.axes), self._exact: last[self._exact]}
        return {**found, **{key: last[key] for key in ("train_cost", "test_cost")}}

    def _bound(self, curves: dict[_Combination, _CurveSums]) -> float | None:
        count = in_split(self.instances, TRAIN)
        pieces = sum(curve.leaves[TRAIN] - count + 1 for curve in curves.values())
        independent = in_split(min(self.instances, self.dataset.given or self.instances), TRAIN)
        return generalization_bound(self.cost.ceiling, pieces, independent)

    def _curves(self, curves: dict[_Combination, _CurveSums]) -> Iterator[pa.Table]:
        for each, curve in curves.items():
            splits = dict(zip(SPLITS, curve.splits, strict=True))
            means = {f"{name}_cost": costs.mean for name, costs in splits.items()}
            errors = {f"{name}_stderr": costs.independent().stderr for name, costs in splits.items()}
            yield make_table({self._exact: curve.places, **self._parameters(each), **means, **errors})

    def _histograms(self, curves: dict[_Combination, _CurveSums]) -> Iterator[pa.Table]:
        """A histogram for each set of breakpoints. In a search over alpha, all betas share one."""
        shared = "beta" if self._exact == "alpha" else ""
        for each in {each.starts: each for each in curves}.values():
            edges, counts = curves[each].edges, np.diff(curves[each].before_edge)
            yield make_table(
                {**self._parameters(each, but=shared), **self._ends(edges[:-1]), "count": counts}
            )

    def _ends(self, starts: np.ndarray) -> dict[str, np.ndarray]:
        return {f"{self._exact}_lo": starts, f"{self._exact}_hi": np.append(starts[1:], self._span[1])}

    def _leaf_rows(self, records: Checkpoints) -> Iterator[pa.Table]:
        for index, record in enumerate(records.read(self.instances, self._leaf_columns(seeds=True))):
            for each in self._combinations:
                starts, costs = each.steps(record)
                seeds = record[each.seeds].reshape(len(starts), -1)
                offsets = np.append(0, np.cumsum((seeds >= 0).sum(axis=1))).astype(np.int32)
                yield make_table(
                    {
                        "instance": index,
                        "split": SPLITS[split_of(index)],
                        **self._parameters(each),
                        **self._ends(starts),
                        "seeds": pa.ListArray.from_arrays(offsets, seeds[seeds >= 0]) if seeds.size else None,
                        "cost": costs,
                    }
                )
