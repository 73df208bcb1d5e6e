"""The mean cost of every combination of parameters."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.datasets.base import SPLITS, TEST, TRAIN
from lloydsctl.experiments.base import ClusteringExperiment, Report
from lloydsctl.experiments.baselines import compare
from lloydsctl.experiments.statistics import Moments
from lloydsctl.kernels.problem import Problem
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.ties import first_minimum
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table


class Grid(ClusteringExperiment):
    """Cells are in order of scale, then trials, then alpha, then beta."""

    command = "grid"

    def _cost_columns(self) -> list[str]:
        return [f"cost_{scale}" for scale in self.config.grid.scale]

    def columns(self) -> list[str]:
        return [*self._cost_columns(), "baselines", "ran_short"]

    def memory(self) -> int:
        return self._checked_size(tree_trials=0)

    def _measure_scale(self, problem: Problem, scale: str, z: np.ndarray) -> tuple[Record, bool]:
        grid = self.config.grid
        seeds = np.concatenate(
            [problem.seeds(self.family, grid.alpha, z[:, :trials]) for trials in grid.trials]
        )
        return {f"cost_{scale}": problem.run(seeds, grid.beta).cost.ravel()}, NO_SEED in seeds[:, -1]

    def _costs(self, record: Record) -> np.ndarray:
        return np.concatenate([record[f"cost_{scale}"] for scale in self.config.grid.scale])

    def report(self, records: Checkpoints) -> Report:
        grid = self.config.grid
        scale, trials, alpha, beta = zip(
            *product(grid.scale, grid.trials, grid.alpha, grid.beta), strict=True
        )
        cells = {"alpha": alpha, "beta": beta, "trials": trials, "scale": scale}
        overall, sums = Moments(), np.zeros((2, len(alpha)))
        for split, record in self._first_reading(records, self._cost_columns()):
            costs = self._costs(record)
            overall.add(costs)
            sums[split] += costs
        train, test = (sums[split] / len(range(split, self.instances, 2)) for split in (TRAIN, TEST))

        def describe(cell: int) -> dict[str, Any]:
            chosen = {name: values[cell] for name, values in cells.items()}
            return {**chosen, "train_cost": float(train[cell]), "test_cost": float(test[cell])}

        best = int(first_minimum(train))
        tests = islice(records.read(self.instances, self.columns()), TEST, None, 2)
        paired = ((self._costs(record)[best], record["baselines"]) for record in tests)
        summary: dict[str, Any] = {
            "instances": self.instances,
            "features": self.dataset.largest.features,
            "best": describe(best),
            **compare(paired, self.dataset, self.baseline_scale),
        }
        if self._transfers:
            summary["transfer"] = self._shortfall(summary["best"], describe(int(first_minimum(test))))
        means = {"cost": overall.mean, "stderr": overall.stderr, "train_cost": train, "test_cost": test}
        report = Report(summary, {"grid": [make_table({**cells, **means})]})
        if self.keep_instances:
            report.files["grid-instances"] = self._instance_rows(records, make_table(cells))
        return report

    def _instance_rows(self, records: Checkpoints, cells: pa.Table) -> Iterator[pa.Table]:
        shared = dict(zip(cells.column_names, cells.columns, strict=True))
        for index, record in enumerate(records.read(self.instances, self._cost_columns())):
            yield make_table(
                {"instance": index, "split": SPLITS[index % 2], **shared, "cost": self._costs(record)}
            )
