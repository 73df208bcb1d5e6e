"""Time and memory with two jobs, at ten times the usual sizes, in the merge, and on a million points."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from benchmarks.common import (
    DATA_DIR,
    blobs,
    ensure_compiled,
    print_machine,
    print_table,
    run_command,
    run_python,
    seconds_of,
)
from benchmarks.speed import seconds_of_ours
from lloydsctl import LloydsPP
from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset

REPEATS = 3
SECONDS_OF_A_RUN = 10
_ITERATIONS = 20
# Classes, rows of each, features, and instances.
SIZES = {
    "usual": (5, 100, 64, 200),
    "10 x instances": (5, 100, 64, 2000),
    "n = 5,000": (5, 1000, 64, 4),
    "640 features": (5, 100, 640, 200),
    "k = 50": (50, 10, 64, 6),
}


def jobs(folder: Path) -> None:
    """The whole command with two jobs, beside two commands at once with half the instances each.

    Run again, a finished command does only what takes one core: it starts, loads and adds up.
    """

    def seconds(command: str, name: str, instances: int, jobs: int, *outs: Path) -> float:
        flags = "--instances", instances, "--jobs", jobs, "--data-dir", DATA_DIR, "--quiet"
        started = time.perf_counter()
        with ThreadPoolExecutor() as pool:
            list(
                pool.map(lambda out: run_python("-m", "lloydsctl", command, name, *flags, "--out", out), outs)
            )
        return time.perf_counter() - started

    def row(command: str, name: str) -> list[object]:
        trial = load_config(name, command=command, instances=100)
        half = int(SECONDS_OF_A_RUN / seconds_of_ours(command, trial, load_dataset(trial, DATA_DIR), 1))
        rounds = []
        for _ in range(REPEATS):
            first, second, both = (Path(tempfile.mkdtemp(dir=folder)) for _ in range(3))
            rounds.append(
                [seconds(command, name, half, 1, first, second), seconds(command, name, 2 * half, 2, both)]
            )
        apart, together = np.array(rounds).T
        tiny = Path(tempfile.mkdtemp(dir=folder))
        start_up = seconds(command, name, 2, 1, tiny)
        # A finished command loads fewer kernels, so it is compared with another finished one.
        adding_up = [
            seconds(command, name, 2 * half, 1, both) - seconds(command, name, 2, 1, tiny)
            for _ in range(REPEATS)
        ]
        share = np.median(adding_up) / (2 * (np.median(apart) - start_up))
        ratios = ", ".join(f"{ratio:.2f}" for ratio in apart / together)
        return [
            command,
            trial.title,
            2 * half,
            f"{np.median(apart / together):.2f}",
            ratios,
            f"{start_up:.1f}",
            f"{share:.1%}",
        ]

    rows = (row(command, name) for command in ("grid", "tune") for name in ("mnist", "gaussian_grid"))
    header = ["command", "data", "instances", "of two runs' speed", "each round", "start-up, s", "adding up"]
    print_table(header, rows)


# In a process of its own, so that its peak memory is its own. Loading is not timed.
_TIMED_RUN = """import pathlib, sys, time
from lloydsctl.config.loading import load_config
from benchmarks.common import ensure_compiled
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.commands import PreparedRun, Resources
command, path, instances, out = sys.argv[1:]
config = load_config(path, command=command, instances=int(instances))
resources = Resources(pathlib.Path(out), jobs=1)
dataset = load_dataset(config, resources.data_folder)
ensure_compiled()
started = time.perf_counter()
PreparedRun(command, config, dataset, resources.out).complete(resources)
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
    """faiss gets its float32 copy free, starts from random rows, and is told to use all of them."""
    import faiss

    singles = points.astype(np.float32)
    LloydsPP(2, max_iter=1).fit(points)
    for k in 10, 50:
        ours = LloydsPP(k, trials=2 + int(np.log(k)), max_iter=_ITERATIONS, random_state=0)
        kmeans = KMeans(k, max_iter=_ITERATIONS, tol=0, random_state=0)
        other = partial(
            faiss.Kmeans, points.shape[1], k, niter=_ITERATIONS, max_points_per_centroid=len(points)
        )
        seconds = np.array(
            [
                [
                    seconds_of(ours.fit, points),
                    seconds_of(kmeans.fit, points),
                    seconds_of(other().train, singles),
                ]
                for _ in range(REPEATS)
            ]
        )
        ratios = np.median(seconds[:, 1:] / seconds[:, :1], axis=0)
        yield [k, ours.trials, *(f"{value:.2f}" for value in [*np.median(seconds, axis=0), *ratios])]


def fits(folder: Path) -> None:
    header = ["k", "trials", "LloydsPP, s", "KMeans, s", "faiss, s", "times KMeans", "times faiss"]
    print_table(header, _million_fits(blobs(100, 10**6, 20)[0]))


def million(folder: Path) -> None:
    points, _ = blobs(100, 10**6, 20)
    pyarrow.csv.write_csv(pa.table(list(points.T), [f"x{i}" for i in range(20)]), folder / "million.csv")
    for scale in "none", "standard":
        usage = run_command(
            "cluster", folder / "million.csv", "-k", 10, "--scale", scale, "--out", folder / "out.csv"
        )
        print(f"cluster, 1,000,000 x 20 CSV, scale {scale}: {usage.seconds:.0f} s, {usage.megabytes:,.0f} MB")
    print()


def main() -> None:
    parts = {part.__name__: part for part in (jobs, growth, merge, fits, million)}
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
