"""Time for one instance on one core, against a loop over today's libraries."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import kmedoids
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA_DIR, blobs, ensure_compiled, print_machine, print_table, seconds_of
from lloydsctl import LloydsPP
from lloydsctl.config.loading import load_config
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import Dataset, Instance
from lloydsctl.experiments.commands import PreparedRun, Resources
from lloydsctl.families.draws import draws
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.rules import SEEDING_RULES

TARGETS = {
    ("grid", "mnist"): 60,
    ("grid", "gaussian_grid"): 150,
    ("tune", "mnist"): 70,
    ("tune", "gaussian_grid"): 60,
    ("swaps", "mnist"): 15,
    ("swaps", "gaussian_grid"): 15,
}
# Each job's command, its changes to the bundled config, and by how much it divides the instances.
JOBS: dict[str, tuple[str, list[str], int]] = {
    "grid": ("grid", [], 1),
    "tune": ("tune", [], 1),
    "swaps": ("grid", ["grid.swaps=100"], 20),
}
ROUNDS = 5
PEER_INSTANCES, PEER_CELLS = 8, 50


def seconds_of_ours(command: str, config: Config, dataset: Dataset, jobs: int) -> float:
    """All that the command does after loading its data: from sampling to checkpoints and result files."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        PreparedRun(command, config, dataset, Path(folder)).complete(Resources(Path(folder), jobs=jobs))
        return (time.perf_counter() - started) / getattr(config, command).instances


def _grid_peer(config: Config, instance: Instance, problem: Problem, z: np.ndarray) -> float:
    grid, space, spent = config.grid, problem.space, 0.0
    peer = (
        partial(kmedoids.fasterpam, n_cpu=1) if any(grid.swaps) else partial(kmedoids.alternating, max_iter=3)
    )
    seeds = problem.seeds(SEEDING_RULES["power"], grid.alpha, z).astype(np.int64)
    distances = np.ldexp(space.matrix[:, : space.n], -space.exponent)
    betas, rows = grid.beta[::6], seeds[:: len(seeds) * len(grid.beta[::6]) // PEER_CELLS]
    for beta in betas:
        powers = distances**beta
        started = time.perf_counter()
        for start in rows:
            hamming_error(peer(powers, start.copy()).labels, instance.target)
        spent += time.perf_counter() - started
    return spent / (len(betas) * len(rows)) * len(grid.alpha) * len(grid.beta)


def _tune_peer(config: Config, instance: Instance, problem: Problem, z: np.ndarray) -> float:
    tune, points = config.tune, instance.points.astype(np.float64)
    seeds = problem.leaves(SEEDING_RULES["power"], tune.alpha.start, tune.alpha.stop, z, tune.tolerance).seeds
    starts = [points[row] for row in seeds[:: max(1, len(seeds) // PEER_CELLS)]]
    started = time.perf_counter()
    for start in starts:
        hamming_error(
            KMeans(instance.k, init=start, n_init=1, max_iter=3, tol=0).fit(points).labels_, instance.target
        )
    return (time.perf_counter() - started) / len(starts) * len(seeds)


PEERS: dict[str, Callable[..., float]] = {"grid": _grid_peer, "tune": _tune_peer}


def seconds_of_peer(command: str, config: Config, dataset: Dataset) -> float:
    """Timed on a sample of each instance's cells. Seeds, distances and powers are not charged."""
    times = []
    for index in range(PEER_INSTANCES):
        instance = dataset.instance(config.seed, index)
        problem = Problem(
            Space(instance.points, "euclidean", Workspace()), instance.k, LocalSearch("medoid", 0)
        )
        times.append(PEERS[command](config, instance, problem, draws(config.seed, index, instance.k, 1)))
    return statistics.mean(times)


def _rows(names: list[str], jobs: list[str], instances: int) -> Iterator[list[object]]:
    for job in jobs:
        command, overrides, share = JOBS[job]
        for name in names:
            config = load_config(
                name, command=command, instances=max(2, instances // share), overrides=overrides
            )
            dataset = load_dataset(config, DATA_DIR)
            rounds = [
                (seconds_of_ours(command, config, dataset, 1), seconds_of_peer(command, config, dataset))
                for _ in range(ROUNDS)
            ]
            ours, peer = map(statistics.median, zip(*rounds, strict=True))
            # Within each round, since a shared machine's pace drifts.
            ratios = [theirs / own for own, theirs in rounds]
            target = TARGETS.get((job, name), "")
            yield [
                job,
                config.title,
                f"{ours * 1e3:.2f}",
                f"{peer * 1e3:,.0f}",
                f"{statistics.median(ratios):.0f}",
                f"{min(ratios):.0f} to {max(ratios):.0f}",
                target,
            ]


def _pam_rows() -> Iterator[list[object]]:
    """One whole fit on 5,000 precomputed points, with its checks of the input."""
    points = blobs(100, 5000, 20)[0]
    distances = cdist(points, points)
    for k in 5, 10, 50:
        ours = LloydsPP(k, metric="precomputed", beta=1, swaps=1000, random_state=0, n_jobs=1)
        seeds = clone(ours).set_params(swaps=0, max_iter=0).fit(distances).medoid_indices_.astype(np.int64)
        ours.fit(distances)
        seconds = [
            [
                seconds_of(ours.fit, distances),
                seconds_of(kmedoids.fasterpam, distances, k, random_state=0, n_cpu=1),
                seconds_of(kmedoids.fasterpam, distances, seeds.copy(), n_cpu=1),
            ]
            for _ in range(ROUNDS)
        ]
        yield [k, *(f"{value:.2f}" for value in np.median(seconds, axis=0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["mnist", "gaussian_grid", "cnae9", "digits"])
    parser.add_argument("--job", choices=[*JOBS, "pam"], action="append")
    parser.add_argument("--instances", type=int, default=400)
    options = parser.parse_args()
    print_machine()
    ensure_compiled()
    header, jobs = (
        ["job", "data", "ours, ms", "peer, ms", "times faster", "range", "target"],
        options.job or [*JOBS, "pam"],
    )
    with threadpool_limits(1):
        print_table(header, _rows(options.datasets, [job for job in jobs if job in JOBS], options.instances))
        if "pam" in jobs:
            print_table(["k", "LloydsPP, s", "fasterpam, s", "fasterpam from our seeds, s"], _pam_rows())


if __name__ == "__main__":
    main()
