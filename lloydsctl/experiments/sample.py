"""Instances and their draws, written out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import Dataset, Instance, at_instance
from lloydsctl.experiments.base import Report, check_can_be_drawn
from lloydsctl.families.draws import draws
from lloydsctl.results.format import make_table
from lloydsctl.system.progress import progress


def sample_size(dataset: Dataset, count: int | None) -> int:
    """How many instances to sample: `count`, or else ten, or all the given ones if they are fewer."""
    return count or min(10, dataset.given or 10)


def first_instances(config: Config, dataset: Dataset, count: int) -> Iterator[Instance]:
    """The first `count` instances. The data set is checked at once, and each is drawn in its turn."""
    check_can_be_drawn(config, dataset)
    dataset.prepare(config.seed, range(count))

    def drawn(index: int) -> Instance:
        with at_instance(index):
            return dataset.instance(config.seed, index)

    return map(drawn, range(count))


def sample_report(config: Config, dataset: Dataset, count: int) -> Report:
    """The points and the draws of the first `count` instances."""
    instances = first_instances(config, dataset, count)
    n, features, _ = dataset.largest
    summary = {"instances": count, "points": n, "features": features}
    return Report(
        summary, {"sample": _points(instances, dataset, count), "draws": _draws(config, dataset, count)}
    )


def most_trials(config: Config) -> int:
    """The most draws that a round of seeding takes in any of the config's commands."""
    return max(*config.grid.trials, *config.tune.trials)


def _points(instances: Iterator[Instance], dataset: Dataset, count: int) -> Iterator[pa.Table]:
    with progress("sample", count) as advance:
        for index, instance in enumerate(instances):
            columns: dict[str, Any] = {"instance": index}
            if dataset.labelled:
                columns["label"] = np.array(instance.label_names)[instance.target]
            values = np.ascontiguousarray(instance.points.T, np.float64)
            for feature in range(dataset.largest.features):
                absent = feature >= len(values)
                columns[f"x{feature}"] = (
                    pa.nulls(values.shape[1], pa.float64()) if absent else values[feature]
                )
            yield make_table(columns)
            advance(1)


def _draws(config: Config, dataset: Dataset, count: int) -> Iterator[pa.Table]:
    for index in range(count):
        has_own_k = dataset.given or dataset.function
        k = dataset.instance(config.seed, index).k if has_own_k else dataset.largest.k
        z = draws(config.seed, index, k, most_trials(config))
        rounds, trials = np.indices(z.shape).reshape(2, -1)
        yield make_table({"instance": index, "round": rounds, "trial": trials, "z": z.ravel()})
