"""Time and memory with two jobs, at ten times the usual sizes, in the merge, and on a million points."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from benchmarks.common import DATA_DIR, print_machine, print_table, run_command, run_python
from benchmarks.speed import seconds_of_ours
from lloydsctl import LloydsPP
from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.kernels.warm_up import ensure_compiled

REPEATS = 3
# Classes, rows of each, features, and instances.
SIZES = {
    "usual: n = 500, 64 features, k = 5": (5, 100, 64, 200),
    "10 x instances": (5, 100, 64, 2000),
    "n = 5,000": (5, 1000, 64, 4),
    "640 features": (5, 100, 640, 200),
    "k = 50": (50, 10, 64, 6),
}


def blobs(classes: int, rows: int, features: int) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping Gaussians, whose means are as far apart in any number of features."""
    generator = np.random.default_rng(0)
    labels = generator.integers(0, classes, rows)
    points = generator.standard_normal((rows, features))
    points += (3 / features**0.5 * generator.standard_normal((classes, features)))[labels]
    return points, labels


def jobs(folder: Path) -> None:
    def row(command: str, name: str, instances: int) -> list[object]:
        config = load_config(name, command=command, instances=instances)
        dataset = load_dataset(config, DATA_DIR)
        # Each run of two jobs lies between two of one, since a shared machine's pace drifts. With
        # half the instances for one job, all last about as long.
        half = load_config(name, command=command, instances=instances // 2)
        runs = [(half, 1), *REPEATS * [(config, 2), (half, 1)]]
        seconds = np.array([seconds_of_ours(command, each, dataset, jobs) for each, jobs in runs])
        one, two = (seconds[:-1:2] + seconds[2::2]) / 2, seconds[1::2]
        medians = [f"{np.median(values):.2f}" for values in (one * 1e3, two * 1e3, one / two)]
        return [command, config.title, *medians, ", ".join(f"{ratio:.2f}" for ratio in one / two)]

    cases = [("mnist", 2000), ("gaussian_grid", 7000)]
    rows = (row(command, *case) for command in ("grid", "tune") for case in cases)
    print_table(["command", "data", "one job, ms", "two jobs, ms", "speed-up", "each run"], rows)


# In a process of its own, so that its peak memory is its own. Loading is not timed.
_TIMED_RUN = """import pathlib, sys, time
from lloydsctl.config import load_config
from lloydsctl.kernels.warm_up import ensure_compiled
from lloydsctl.experiments.commands import Resources, run_experiment
command, path, instances, out = sys.argv[1:]
config = load_config(path, command=command, instances=int(instances))
resources = Resources(pathlib.Path(out), jobs=1)
dataset = resources.load(config)
ensure_compiled()
started = time.perf_counter()
run_experiment(command, config, resources, dataset=dataset)
print(time.perf_counter() - started)"""


def growth(folder: Path) -> None:
    def cells(command: str, k: int, each: int, features: int, instances: int) -> list[str]:
        points, labels = blobs(60, 120 * each, features)
        np.savez(folder / "blobs.npz", X=points, labels=labels)
        config = folder / "blobs.yaml"
        config.write_text(f"dataset: {{kind: table, path: blobs.npz, k: {k}, points_per_cluster: {each}}}")
        usage = run_python("-c", _TIMED_RUN, command, config, instances, tempfile.mkdtemp(dir=folder))
        return [f"{float(usage.output) / instances * 1e3:,.0f}", f"{usage.megabytes:,.0f}"]

    rows = ([name, *cells("grid", *size), *cells("tune", *size)] for name, size in SIZES.items())
    print_table(["size", "grid, ms", "grid, MB", "tune, ms", "tune, MB"], rows)


def merge(folder: Path) -> None:
    usage = run_python("-m", "benchmarks.merge")
    print(f"200 million breakpoints: {usage.output.strip()}; peak memory {usage.megabytes:,.0f} MB\n")


def _million_fits(points: np.ndarray) -> Iterator[list[object]]:
    for k, iterations in (5, 3), (10, 20), (50, 20):
        ours = LloydsPP(k, trials=2 + int(np.log(k)), max_iter=iterations, random_state=0)
        theirs, seconds = KMeans(k, max_iter=iterations, tol=0, random_state=0), np.empty((3, 2))
        for turn, column in np.ndindex(seconds.shape):
            started = time.perf_counter()
            (ours, theirs)[column].fit(points)
            seconds[turn, column] = time.perf_counter() - started
        a, b = np.median(seconds, axis=0)
        yield [k, ours.trials, f"{ours.n_iter_}, {theirs.n_iter_}", f"{a:.2f}", f"{b:.2f}", f"{a / b:.2f}"]


def million(folder: Path) -> None:
    points, _ = blobs(100, 10**6, 20)
    pyarrow.csv.write_csv(pa.table(list(points.T), [f"x{i}" for i in range(20)]), folder / "million.csv")
    for scale in "none", "standard":
        usage = run_command(
            "cluster", folder / "million.csv", "-k", 10, "--scale", scale, "--out", folder / "out.csv"
        )
        print(f"cluster, 1,000,000 x 20 CSV, scale {scale}: {usage.seconds:.0f} s, {usage.megabytes:,.0f} MB")
    print()
    print_table(["k", "trials", "iterations", "LloydsPP, s", "KMeans, s", "ratio"], _million_fits(points))


def main() -> None:
    parts = {part.__name__: part for part in (jobs, growth, merge, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no table is called {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    print_machine()
    ensure_compiled()
    warnings.simplefilter("ignore", ConvergenceWarning)
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
