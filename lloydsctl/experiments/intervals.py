"""The number of alpha-intervals against the size of an instance."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import Dataset
from lloydsctl.experiments.base import POINT_AXES, Experiment, Report, check_can_be_drawn
from lloydsctl.experiments.statistics import Moments
from lloydsctl.families.center_rules import MEAN
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table

log = logging.getLogger(__name__)


class Intervals(Experiment):
    """A record has the number of intervals at each size, for the instance with that index."""

    command = "intervals"

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        super().__init__(config, dataset, keep_instances)
        if dataset.given:
            raise config.error(
                "dataset.kind",
                "`intervals` draws instances of many sizes, and given instances have their own. "
                "Use `kind: table`, or read mean_intervals from `tune`.",
            )
        if config.tune.exact != "alpha":
            raise config.error(
                "tune.beta",
                "`intervals` counts over a range of alpha, but this config searches beta. To search alpha, "
                "add --set tune.beta=2 --set tune.alpha=",
            )
        self._check_is_exact()
        if min(config.intervals.sizes) < dataset.largest.k:
            raise config.error("intervals.sizes", f"every size must be at least k = {dataset.largest.k}.")
        self.by_size = {n: dataset.resized(n) for n in config.intervals.sizes}
        # Counting needs no matrix of distances wherever means need none.
        self.recipe = config.tune.combinations(config.recipe(MEAN.name), POINT_AXES)[0]
        shapes = [each.largest for each in self.by_size.values()]
        check_can_be_drawn(config, dataset)
        self._memory = max(
            self._checked_memory("intervals.sizes", each, self.recipe, True) for each in shapes
        )

    def _datasets(self) -> Iterable[Dataset]:
        return self.by_size.values()

    def settings(self) -> dict[str, Any]:
        tune = self.config.tune
        return {
            "sizes": list(self.by_size),
            "alpha": dict(tune.alpha),
            "scale": self.recipe.scale,
            **self.recipe.changed(POINT_AXES),
            "tol": tune.tolerance,
        }

    def columns(self) -> list[str]:
        return ["intervals", "ran_short"]

    def _measure(self, index: int, work: Workspace) -> Record:
        tune, counts, ran_short = self.config.tune, [], False
        for dataset in self.by_size.values():
            instance = dataset.instance(self.config.seed, index)
            runs = self.runs_on(instance, index, self.recipe, work)
            counts.append(runs.count_pieces((tune.alpha.start, tune.alpha.stop), tune.tolerance))
            ran_short |= runs.ran_short
        return {"intervals": np.array(counts), "ran_short": np.array([ran_short], np.int32)}

    def report(self, records: Checkpoints) -> Report:
        counts = Moments()
        for _, record in self._first_reading(records, ["intervals"]):
            counts.add(record["intervals"])
        replaced = [n for n, dataset in self.by_size.items() if dataset.with_replacement]
        if replaced and not dict(self.config.dataset)["replace"]:
            log.warning(
                "from n = %d a class has too few rows, so it is sampled with replacement", min(replaced)
            )
        points = [dataset.largest.n for dataset in self.by_size.values()]
        table = make_table(
            {
                "n": list(self.by_size),
                "points": points,
                "mean_intervals": counts.mean,
                "stderr": counts.stderr,
            }
        )
        summary = {"instances": self.instances, "sizes": table.to_pylist(), "with_replacement": replaced}
        return Report(summary, {"intervals": [table]})
