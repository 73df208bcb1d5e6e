"""The mean cost of every combination of parameters."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress, groupby, product
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.experiments.base import ALGORITHM_AXES, POINT_AXES, Report, entry_name
from lloydsctl.experiments.resampling import Blocks, block_size
from lloydsctl.experiments.search import ClusteringExperiment
from lloydsctl.experiments.statistics import InstanceValues, lift
from lloydsctl.families.family import Algorithm
from lloydsctl.families.runs import Runs, Variant
from lloydsctl.kernels.ties import tied_minima
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table

_LONGEST_LIST = 8  # Advice gives more values than this as a range.


def _best_cell(recipes: list[Recipe], costs: np.ndarray) -> int:
    """The cell with the least cost.

    A tie goes to the most cautious recipe, and then to the middle of the longest stretch of tied alphas.
    """
    tied = tied_minima(costs + lift(costs.min())).tolist()
    caution = min(recipes[cell].caution() for cell in tied)
    ranks = {alpha: rank for rank, alpha in enumerate(sorted({recipe.alpha for recipe in recipes}))}
    lines: defaultdict[Recipe, list[int]] = defaultdict(list)
    for cell in sorted(tied, key=lambda cell: recipes[cell].alpha):
        if recipes[cell].caution() == caution:
            lines[replace(recipes[cell], alpha=0)].append(cell)
    stretches = [
        [cell for _, cell in stretch]
        for line in lines.values()
        for _, stretch in groupby(enumerate(line), lambda pair: ranks[recipes[pair[1]].alpha] - pair[0])
    ]
    longest = max(stretches, key=len)
    return longest[(len(longest) - 1) // 2]


class Grid(ClusteringExperiment):
    """Cells are in order of the axes that move the points, the algorithm's, then alpha, then beta."""

    command = "grid"

    @cached_property
    def _cost_columns(self) -> list[str]:
        return [entry_name("cost", staging, POINT_AXES) for staging in self.stagings]

    def columns(self) -> list[str]:
        return [*self._cost_columns, *self._baseline_columns, "ran_short"]

    @cached_property
    def _plans(self) -> dict[Algorithm, tuple[str, list[Variant]]]:
        """For each staging, its entry's name and what to run. Making recipes would slow every instance."""
        grid = self.section
        return {
            staging: (name, [(each, grid.alpha) for each in grid.combinations(staging, ALGORITHM_AXES)])
            for staging, name in zip(self.stagings, self._cost_columns, strict=True)
        }

    def _measure_staging(self, runs: Runs) -> Record:
        name, variants = self._plans[runs.algorithm]
        return {name: runs.costs(variants, self.section.beta).ravel()}

    def _costs(self, record: Record) -> np.ndarray:
        return np.concatenate([record[name] for name in self._cost_columns])

    def report(self, records: Checkpoints) -> Report:
        recipes = self.section.combinations(self.base, [*POINT_AXES, *ALGORITHM_AXES, "alpha", "beta"])
        axes = self.section.axes
        settings = [self.settings_of(recipe, axes) for recipe in recipes]
        cells = {name: [each[name] for each in settings] for name in axes}
        whole = self.folds.whole
        overall, train, test = InstanceValues(), InstanceValues(), InstanceValues()
        # A fold's choice is made from the other folds' sums. The last sum is of what no fold tests.
        sums = np.zeros((len(self.folds.each) + 1, len(recipes)))
        for index, record in self._first_reading(records, self._cost_columns):
            costs = self._costs(record)
            sums[self.folds.tested_in[index]] += costs
            for values in compress([overall, train, test], [True, whole.train[index], whole.test[index]]):
                values.add(costs, self._origin(index))

        def describe(cell: int) -> dict[str, Any]:
            costs = {"train_cost": float(train.mean[cell]), "test_cost": float(test.mean[cell])}
            return {**settings[cell], **costs}

        best = _best_cell(recipes, train.mean)
        chosen = [
            best if fold is whole else _best_cell(recipes, np.delete(sums, number, 0).sum(axis=0))
            for number, fold in enumerate(self.folds.each)
        ]
        tested = (
            self._costs(record)[chosen[fold]] for _, fold, record in self._tests(records, self._cost_columns)
        )
        report = self._against_baselines(records, describe(best), np.fromiter(tested, float))
        report.summary["best_range"] = self._best_range(records, best)
        if self._transfers:
            other = _best_cell(recipes, test.mean)
            report.summary["transfer"] = self._shortfall(describe(best), describe(other))
        means = {"cost": overall.mean, "stderr": overall.independent().stderr}
        means |= {"train_cost": train.mean, "test_cost": test.mean, "test_stderr": test.independent().stderr}
        files: dict[str, Iterable[pa.Table]] = {"grid": [make_table({**cells, **means})]}
        if self.keep_instances:
            files["grid-instances"] = self._instance_rows(records, make_table(cells))
        report.files = files | report.files
        return report

    def _best_range(self, records: Checkpoints, best: int) -> dict[str, list[float] | None]:
        """The 95% ranges of alpha and beta, among the cells that share the best one's other settings."""
        alphas, betas = np.array(self.section.alpha), np.array(self.section.beta)
        places, train = np.array(list(product(alphas, betas))), self.folds.whole.train
        first, place = best - best % len(places), best % len(places)
        curves = (
            self._costs(record)[first : first + len(places)]
            for record in self._read(records, train, self._cost_columns)
        )
        (blocks,) = Blocks.of(
            curves, self.folds.ranks(train)[train], [block_size(self.folds.distinct(train))]
        )
        row, column = divmod(place, len(betas))
        sums = blocks.sums.reshape(-1, len(alphas), len(betas))
        lines = {"alpha": (alphas, row, sums[:, :, column]), "beta": (betas, column, sums[:, row])}
        ranges: dict[str, list[float] | None] = dict.fromkeys(lines)
        for (name, (values, at, line)), ends in zip(lines.items(), blocks.range_of_best(places), strict=True):
            if name in self.family.parameters:
                ranges[name] = [float(min(ends[0], values[at])), float(max(ends[1], values[at]))]
                self._warn_of_edge(name, values, at, blocks._replace(sums=line))
        return ranges

    def _widened(self, name: str, end: str, value: float) -> str:
        values = sorted(getattr(self.section, name))
        if len(values) <= _LONGEST_LIST or not np.isfinite(values).all():
            return f"grid.{name}=[{', '.join(f'{each:g}' for each in sorted([*values, value]))}]"
        ends = {"start": values[0], "stop": values[-1], end: value}
        return f"grid.{name}={{start: {ends['start']:g}, stop: {ends['stop']:g}, num: {len(values)}}}"

    def _instance_rows(self, records: Checkpoints, cells: pa.Table) -> Iterator[pa.Table]:
        shared = dict(zip(cells.column_names, cells.columns, strict=True))
        for index, record in enumerate(records.read(self.instances, self._cost_columns)):
            yield make_table({**self._about(index), **shared, "cost": self._costs(record)})
