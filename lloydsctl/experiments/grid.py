"""The mean cost of every combination of parameters."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.datasets.base import SPLITS, TEST, TRAIN, split_of
from lloydsctl.experiments.base import ALGORITHM_AXES, POINT_AXES, ClusteringExperiment, Report, entry_name
from lloydsctl.experiments.statistics import InstanceValues, Moments, lift
from lloydsctl.families.family import Algorithm
from lloydsctl.families.runs import Runs, Variant
from lloydsctl.kernels.ties import tied_minima
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table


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
        overall, splits = Moments(), [InstanceValues() for _ in SPLITS]
        for index, record in self._first_reading(records, self._cost_columns):
            costs = self._costs(record)
            overall.add(costs)
            splits[split_of(index)].add(costs, self._origin(index))
        train, test = splits[TRAIN].mean, splits[TEST].mean

        def describe(cell: int) -> dict[str, Any]:
            return {**settings[cell], "train_cost": float(train[cell]), "test_cost": float(test[cell])}

        best = _best_cell(recipes, train)
        report = self._against_baselines(
            records, describe(best), self._cost_columns, lambda record: self._costs(record)[best]
        )
        if self._transfers:
            report.summary["transfer"] = self._shortfall(describe(best), describe(_best_cell(recipes, test)))
        means = {"cost": overall.mean, "stderr": overall.stderr, "train_cost": train, "test_cost": test}
        means["test_stderr"] = splits[TEST].independent().stderr
        files: dict[str, Iterable[pa.Table]] = {"grid": [make_table({**cells, **means})]}
        if self.keep_instances:
            files["grid-instances"] = self._instance_rows(records, make_table(cells))
        report.files = files | report.files
        return report

    def _instance_rows(self, records: Checkpoints, cells: pa.Table) -> Iterator[pa.Table]:
        shared = dict(zip(cells.column_names, cells.columns, strict=True))
        for index, record in enumerate(records.read(self.instances, self._cost_columns)):
            yield make_table(
                {"instance": index, "split": SPLITS[split_of(index)], **shared, "cost": self._costs(record)}
            )
