"""Learned parameters against scikit-learn's `KMeans` at its defaults, on instances that tuning never saw."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

import lloydsctl
from benchmarks.common import DATA_DIR, hamming_error, print_machine, print_table
from lloydsctl import LloydsPP
from lloydsctl.config import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.statistics import Moments

DATASETS: dict[str, dict[str, Any]] = {
    **{kind: {"kind": kind} for kind in ("gaussian_grid", "digits", "mnist", "cnae9")},
    "pendigits": {"kind": "table", "path": str(DATA_DIR / "tables/pendigits.tra"), "label": -1},
    "letter": {"kind": "table", "path": str(DATA_DIR / "tables/letter-recognition.data"), "label": 0},
}
SEARCHES = {
    "alpha alone": {},
    "alpha, trials": {"trials": [1, 4, 16]},
    "alpha, trials, scale": {"trials": [1, 4, 16], "scale": ["none", "unit", "standard"]},
}


def _config(name: str, search: dict[str, Any]) -> dict[str, Any]:
    return {"dataset": DATASETS[name], "algorithm": {"max_iter": 100}, "tune": search}


def _learn(name: str, options: argparse.Namespace) -> list[lloydsctl.Result]:
    return [
        lloydsctl.tune(
            _config(name, search),
            instances=2 * options.train,
            data_dir=DATA_DIR,
            out=options.out / name / str(number),
        )
        for number, search in enumerate(SEARCHES.values())
    ]


def _rows(name: str, options: argparse.Namespace) -> Iterator[list[object]]:
    results, dataset = _learn(name, options), load_dataset(load_config(_config(name, {})), DATA_DIR)
    k = dataset.largest.k
    models = [KMeans(n_clusters=k), *(LloydsPP.from_results(result, k) for result in results)]
    errors, differences, seconds = Moments(), Moments(), np.zeros((options.test, len(models)))
    with threadpool_limits(1):
        for turn in range(options.test):
            instance = dataset.instance(0, 2 * (options.train + turn) + 1)
            points, found = instance.points.astype(np.float64), []
            for column, model in enumerate(models):
                started = time.perf_counter()
                labels = model.set_params(random_state=turn).fit(points).labels_
                seconds[turn, column] = time.perf_counter() - started
                found.append(100 * hamming_error(labels, instance))
            errors.add(np.array(found))
            differences.add(np.array(found) - found[0])
    times = [f"{1e3 * each:.1f}" for each in np.median(seconds, axis=0)]
    yield [name, "scikit-learn", "", f"{errors.mean[0]:.2f}", "", "", times[0]]
    for column, search in enumerate(SEARCHES, start=1):
        model, mean, margin = models[column], differences.mean[column], differences.margin95[column]
        chosen = f"{model.alpha:.2f}, {model.trials}, {model.scale}"
        verdict = "level" if abs(mean) <= margin else "better" if mean < 0 else "worse"
        interval = f"{mean:+.2f} ± {margin:.2f}"
        yield ["", search, chosen, f"{errors.mean[column]:.2f}", interval, verdict, times[column]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=list(DATASETS))
    parser.add_argument("--train", type=int, default=200)
    parser.add_argument("--test", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("results/quality"))
    options = parser.parse_args()
    print_machine()
    header = ["data", "tuned", "alpha, trials, scale", "error, %", "difference", "verdict", "one fit, ms"]
    print_table(header, (row for name in options.datasets for row in _rows(name, options)))


if __name__ == "__main__":
    main()
