"""The exact search over alpha or beta, for every combination of the other parameters."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lloydsctl.config.constants import SMOOTHED
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import SPLITS, TEST, TRAIN, Dataset
from lloydsctl.experiments.base import ALGORITHM_AXES, POINT_AXES, Report, entry_name
from lloydsctl.experiments.resampling import Blocks, block_size, lowest_place
from lloydsctl.experiments.search import ClusteringExperiment
from lloydsctl.experiments.statistics import InstanceValues, against_baseline, generalization_bound, lift
from lloydsctl.families.family import Algorithm
from lloydsctl.families.runs import Pieces, Runs
from lloydsctl.kernels.steps import Extent, Piece, Steps, lowest_piece
from lloydsctl.kernels.ties import tied_minima
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import STARTS, Checkpoints, Record
from lloydsctl.results.format import make_table

CURVE_POINTS = 2001
HISTOGRAM_BINS = 200
# Smoothing and resampling take every fifth point of the curve.
COARSE = slice(None, None, 5)
# The blocks that make up one training set of the learning curve, where they cannot be single instances.
_BLOCKS_IN_A_SET = 8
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
        self.leaves, self.training_leaves, self.leaf_counts = 0, 0, InstanceValues()
        self.largest_cost = self.lowest_cost = 0.0

    def add(self, in_splits: tuple[bool, bool], steps: Steps, origin: int | None) -> None:
        # The steps are usually fewer than the places, and so quicker to look up among them.
        reached = np.append(self.places.searchsorted(steps.starts), CURVE_POINTS)
        for costs in compress(self.splits, in_splits):
            costs.add(steps.values.repeat(reached[1:] - reached[:-1]), origin)
        self.leaf_counts.add(np.array([len(steps.starts)]), origin)
        self.before_edge += steps.starts[1:].searchsorted(self.edges)
        self.leaves += len(steps.starts)
        self.training_leaves += len(steps.starts) * in_splits[TRAIN]
        self.largest_cost = max(self.largest_cost, steps.values.max())
        self.lowest_cost = min(self.lowest_cost, steps.values.min())


class _Choice(NamedTuple):
    """The best combination on some training instances, and its value by each of the two rules."""

    combination: _Combination
    lowest: float
    smoothed: float
    blocks: dict[int, Blocks]  # its curves on those instances, by the size of a block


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
        curves, whole = {each: _CurveSums(*self._span) for each in self._combinations}, self.folds.whole
        for index, record in self._first_reading(records, self._leaf_columns(seeds=False)):
            in_splits = bool(whole.train[index]), bool(whole.test[index])
            for each, curve in curves.items():
                curve.add(in_splits, each.steps(record), self._origin(index))
        choice = self._choice(records, curves, whole.train)
        best, curve = choice.combination, curves[choice.combination]
        # A fold chooses the combination too, or its test instances would have had a say.
        by_fold = (
            choice if fold is whole else self._choice(records, curves, fold.train) for fold in self.folds.each
        )
        lowest, smoothed = self._test_costs_of(records, [each._replace(blocks={}) for each in by_fold]).T
        learning = self._learning_curve(records, choice, curve)
        report = self._against_baselines(
            records, self._describe(best, learning), smoothed if self._smooths else lowest
        )
        summary = report.summary
        summary["smoothed"] = {self._exact: choice.smoothed, **self._paired(smoothed, lowest)}
        summary["best_range"] = self._best_range(choice)
        summary["mean_intervals"] = curve.leaves / self.instances
        summary["generalization_bound"] = self._bound(curves)
        summary["stderr"]["mean_intervals"] = float(curve.leaf_counts.independent().stderr[0])
        if self._transfers:
            other, its_value = self._best(records, curves, whole.test)
            costs = self._costs_at(
                records, other, np.full((2, 1), its_value), [self.folds.distinct(whole.train)]
            )
            summary["transfer"] = self._shortfall(summary["best"], self._describe(other, costs))
        own = {"tune": self._curves(curves), "breakpoints": self._histograms(curves)}
        report.files = {**own, "learning-curve": [make_table(learning)], **report.files}
        if self.keep_instances:
            report.files["tune-instances"] = self._leaf_rows(records)
        return report

    @property
    def _smooths(self) -> bool:
        return bool(self.section.choice == SMOOTHED)

    @cached_property
    def _places(self) -> np.ndarray:
        """The values at which curves are smoothed and resampled."""
        return np.linspace(*self._span, CURVE_POINTS)[COARSE]

    def _lowest(
        self, records: Checkpoints, each: _Combination, curve: _CurveSums, members: np.ndarray
    ) -> Piece:
        """The piece with the least mean cost on the instances in a mask."""
        raised, count = lift(curve.lowest_cost), int(members.sum())

        def read() -> Iterator[Steps]:
            own = map(each.steps, self._read(records, members, each.columns))
            return (Steps(starts, costs + raised) for starts, costs in own) if raised else own

        steps = curve.leaves * count // self.instances
        piece = lowest_piece(read, Extent(*self._span, count, steps, curve.largest_cost + raised))
        return piece._replace(mean=piece.mean - raised)

    def _best(
        self, records: Checkpoints, curves: dict[_Combination, _CurveSums], members: np.ndarray
    ) -> tuple[_Combination, float]:
        """The paper's rule: the combination and the value with the least mean cost on these instances."""
        pieces = [self._lowest(records, each, curve, members) for each, curve in curves.items()]
        combinations, means = list(curves), np.array([piece.mean for piece in pieces])
        winner = min(
            tied_minima(means + lift(means.min())),
            key=lambda tied: (combinations[tied].recipe.caution(), pieces[tied].start - pieces[tied].stop),
        )
        return combinations[winner], pieces[winner].midpoint

    def _blocks(self, records: Checkpoints, each: _Combination, members: np.ndarray) -> dict[int, Blocks]:
        """These instances' curves in blocks of 1, 2, 4, ... The largest size takes in all of them."""
        sizes = [2**power for power in range(block_size(self.folds.distinct(members)).bit_length())]
        curves = (
            each.steps(record).at(self._places) for record in self._read(records, members, each.columns)
        )
        return dict(zip(sizes, Blocks.of(curves, self.folds.ranks(members)[members], sizes), strict=True))

    def _smoothed(self, blocks: dict[int, Blocks]) -> float:
        return float(self._places[blocks[max(blocks)].smoothed_choice()])

    def _choice(
        self, records: Checkpoints, curves: dict[_Combination, _CurveSums], members: np.ndarray
    ) -> _Choice:
        best, lowest = self._best(records, curves, members)
        blocks = self._blocks(records, best, members)
        return _Choice(best, lowest, self._smoothed(blocks), blocks)

    def _test_costs_of(self, records: Checkpoints, by_fold: list[_Choice]) -> np.ndarray:
        """Each tested instance's cost at its fold's lowest point, and at its smoothed choice."""
        columns = list(dict.fromkeys(name for each in by_fold for name in each.combination.columns))
        costs = np.empty((self.folds.whole.test.sum(), 2))
        for row, (_, fold, record) in zip(costs, self._tests(records, columns), strict=True):
            combination, lowest, smoothed, _ = by_fold[fold]
            row[:] = combination.steps(record).at(np.array([lowest, smoothed]))
        return costs

    def _paired(self, costs: np.ndarray, others: np.ndarray) -> dict[str, Any]:
        values = self._over_tests(np.column_stack([costs, costs - others]))
        return against_baseline(values.mean[0], values.mean[1], values.independent().margin95[1])

    def _best_range(self, choice: _Choice) -> list[float]:
        """The 95% range, which always holds both choices. Warns if the searched range looks too narrow."""
        blocks = choice.blocks[max(choice.blocks)]
        self._warn_of_edge(self._exact, self._places, blocks.smoothed_choice(), blocks)
        return blocks.range_on_a_curve(self._places, [choice.lowest, choice.smoothed])

    def _widened(self, name: str, end: str, value: float) -> str:
        return f"tune.{name}.{end}={value:g}"

    def _learning_curve(self, records: Checkpoints, choice: _Choice, curve: _CurveSums) -> dict[str, Any]:
        """The columns of the learning curve, for the best combination and the config's rule of choice."""
        best, whole, everything = (
            choice.combination,
            self.folds.whole,
            self.folds.distinct(self.folds.whole.train),
        )
        sizes = [*(2**power for power in range((everything * 2 // 3).bit_length())), everything]
        # Most folds have the same first few instances.
        known = {whole.train.tobytes(): choice.smoothed if self._smooths else choice.lowest}

        def chosen_on(members: np.ndarray) -> float:
            if (key := members.tobytes()) not in known:
                known[key] = (
                    self._smoothed(self._blocks(records, best, members))
                    if self._smooths
                    else self._lowest(records, best, curve, members).midpoint
                )
            return known[key]

        values = [
            [chosen_on(self.folds.first(fold.train, size)) for size in sizes]
            for fold in [*self.folds.each, whole]
        ]
        columns = self._costs_at(records, best, np.array(values), sizes)
        in_orders = [
            *(self._in_many_orders(choice, curve, size) for size in sizes[:-1]),
            columns["test_cost"][-1:],
        ]
        unit = max(curve.largest_cost, -curve.lowest_cost) or 1.0  # Squares of a user's cost could overflow.
        spreads = [unit * np.std(costs / unit) for costs in in_orders]
        return {**columns, "test_mean": list(map(np.mean, in_orders)), "test_spread": spreads}

    def _in_many_orders(self, choice: _Choice, curve: _CurveSums, size: int) -> np.ndarray:
        """The test costs of values that were each chosen on `size` training instances, taken at random."""
        block = min(max(1, size // _BLOCKS_IN_A_SET), max(choice.blocks))
        blocks = choice.blocks[block]
        on_tests, costs = curve.splits[TEST].mean[COARSE], []
        for chosen, rest in blocks.some(blocks.counts == block).in_random_orders(size // block):
            place = chosen.smoothed_choice() if self._smooths else lowest_place(chosen.mean)
            # In a cross-validation the test instances are the training instances, so the rest must serve.
            costs.append((on_tests if len(self.folds.each) == 1 else rest.mean)[place])
        return np.array(costs)

    def _costs_at(
        self, records: Checkpoints, each: _Combination, values: np.ndarray, sizes: list[int]
    ) -> dict[str, Any]:
        """The costs of values that were chosen on the first so many training instances.

        `values` has a column for each size. It has a row for each fold, and a last one for the whole.
        """
        ranks, limits = self.folds.ranks(self.folds.whole.train), np.array(sizes)
        train, counts, test = np.zeros(len(sizes)), np.zeros(len(sizes)), InstanceValues()
        for index, record in enumerate(records.read(self.instances, each.columns)):
            if (fold := self.folds.tested_in[index]) >= 0:
                test.add(each.steps(record).at(values[fold]), self._origin(index))
            if ranks[index] >= 0:
                is_among = ranks[index] < limits
                train += each.steps(record).at(values[-1]) * is_among
                counts += is_among
        means = {
            "train_cost": train / counts,
            "test_cost": test.mean,
            "test_stderr": test.independent().stderr,
        }
        return {"train_instances": sizes, self._exact: values[-1], **means}

    def _describe(self, each: _Combination, costs: dict[str, Any]) -> dict[str, Any]:
        last = {key: float(costs[key][-1]) for key in (self._exact, "train_cost", "test_cost")}
        return {**self.settings_of(each.recipe, self.section.axes), **last}

    def _bound(self, curves: dict[_Combination, _CurveSums]) -> float | None:
        train = self.folds.whole.train
        pieces = sum(curve.training_leaves - int(train.sum()) + 1 for curve in curves.values())
        return generalization_bound(self.cost.ceiling, pieces, self.folds.distinct(train))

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
                        **self._about(index),
                        **self._parameters(each),
                        **self._ends(starts),
                        "seeds": pa.ListArray.from_arrays(offsets, seeds[seeds >= 0]) if seeds.size else None,
                        "cost": costs,
                    }
                )
