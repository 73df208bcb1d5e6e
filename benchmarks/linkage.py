"""The exact search of the linkage family, counted in runs of SciPy's complete linkage on the same distances.

python -m benchmarks.linkage
"""

import tempfile
import time

import numpy as np
from scipy.cluster.hierarchy import complete
from scipy.spatial.distance import pdist

from benchmarks.common import DATA_DIR, print_machine, print_table, run_command
from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.tune import Tune
from lloydsctl.kernels.runtime.threads import one_blas_thread
from lloydsctl.kernels.runtime.workspace import Workspace

CASES = [("rings_and_disks", 100, 20), ("mnist_linkage", 100, 10), ("mnist_linkage", 200, 4)]
SCIPY_RUNS = 5


def row(name: str, per_cluster: int, instances: int) -> list[object]:
    size = f"dataset.points_per_cluster={per_cluster}"
    config = load_config(name, overrides=[size])
    tune, work, measured = Tune(config, load_dataset(config, DATA_DIR)), Workspace(), []
    # The first instance compiles the kernels, and is not counted.
    for index in range(instances + 1):
        instance = tune.dataset.instance(config.seed, index)
        runs, distances = tune.runs_on(instance, index, tune.base, work), pdist(instance.points)
        assert len(runs.space.matrix) >= len(instance.points)  # Both sides get their distances free.
        started = time.process_time()
        pieces = runs.pieces(tune.base, (0.0, 1.0), config.tune.tolerance, [2.0])
        searched = time.process_time()
        for _ in range(SCIPY_RUNS):
            complete(distances)
        measured.append(
            [len(pieces.starts), searched - started, (time.process_time() - searched) / SCIPY_RUNS]
        )
    intervals, ours, theirs = np.mean(measured[1:], axis=0)
    with tempfile.TemporaryDirectory() as out:
        flags = "--set", size, "--instances", 2, "--jobs", 1, "--data-dir", DATA_DIR, "--out", out
        peak = run_command("tune", name, *flags).megabytes
    times = f"{1e3 * ours:,.1f}", f"{1e3 * theirs:.1f}", f"{ours / theirs:.1f}"
    return [name, len(instance.points), f"{intervals:,.0f}", *times, f"{peak:.0f}"]


def main() -> None:
    print_machine()
    header = ["config", "points", "intervals", "ours, ms", "SciPy, ms", "SciPy runs", "peak of tune, MB"]
    with one_blas_thread:
        print_table(header, (row(*case) for case in CASES))


if __name__ == "__main__":
    main()
