"""Time for one instance on one core, against a loop over today's libraries."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import kmedoids
import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA_DIR, print_machine, print_table
from lloydsctl.config.loading import load_config
from lloydsctl.config.schema import Config
from lloydsctl.datasets import load_dataset
from lloydsctl.datasets.base import Dataset, Instance
from lloydsctl.experiments.commands import Resources, run_experiment
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.kernels.warm_up import ensure_compiled
from lloydsctl.method.draws import draws

TARGETS = {
    ("grid", "mnist"): 60,
    ("grid", "gaussian_grid"): 150,
    ("tune", "mnist"): 70,
    ("tune", "gaussian_grid"): 60,
}
ROUNDS = 5
PEER_INSTANCES, PEER_CELLS = 8, 50


def seconds_of_ours(command: str, config: Config, dataset: Dataset, jobs: int) -> float:
    """All that the command does after loading its data: from sampling to checkpoints and result files."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        run_experiment(command, config, Resources(Path(folder), jobs=jobs), dataset=dataset)
        return (time.perf_counter() - started) / getattr(config, command).instances


def _grid_peer(config: Config, instance: Instance, problem: Problem, z: np.ndarray) -> float:
    grid, space, spent = config.grid, problem.space, 0.0
    seeds = problem.seeds(FAMILIES["power"], grid.alpha, z).astype(np.int64)
    distances = np.ldexp(space.matrix[:, : space.n], -space.exponent)
    betas, rows = grid.beta[::6], seeds[:: len(seeds) * len(grid.beta[::6]) // PEER_CELLS]
    for beta in betas:
        powers = distances**beta
        started = time.perf_counter()
        for start in rows:
            hamming_error(kmedoids.alternating(powers, start.copy(), max_iter=3).labels, instance.target)
        spent += time.perf_counter() - started
    return spent / (len(betas) * len(rows)) * len(grid.alpha) * len(grid.beta)


def _tune_peer(config: Config, instance: Instance, problem: Problem, z: np.ndarray) -> float:
    tune, points = config.tune, instance.points.astype(np.float64)
    seeds = problem.leaves(FAMILIES["power"], tune.alpha.start, tune.alpha.stop, z, tune.tolerance).seeds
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
        problem = Problem(Space(instance.points, "euclidean", Workspace()), instance.k, Search("medoid", 0))
        times.append(PEERS[command](config, instance, problem, draws(config.seed, index, instance.k, 1)))
    return statistics.mean(times)


def _rows(names: list[str], commands: list[str], instances: int) -> Iterator[list[object]]:
    for command in commands:
        for name in names:
            config = load_config(name, command=command, instances=instances)
            dataset = load_dataset(config, DATA_DIR)
            rounds = [
                (seconds_of_ours(command, config, dataset, 1), seconds_of_peer(command, config, dataset))
                for _ in range(ROUNDS)
            ]
            ours, peer = map(statistics.median, zip(*rounds, strict=True))
            # Within each round, since a shared machine's pace drifts.
            ratios = [theirs / own for own, theirs in rounds]
            target = TARGETS.get((command, name), "")
            yield [
                command,
                config.title,
                f"{ours * 1e3:.2f}",
                f"{peer * 1e3:,.0f}",
                f"{statistics.median(ratios):.0f}",
                f"{min(ratios):.0f} to {max(ratios):.0f}",
                target,
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["mnist", "gaussian_grid", "cnae9", "digits"])
    parser.add_argument("--command", choices=list(PEERS))
    parser.add_argument("--instances", type=int, default=400)
    options = parser.parse_args()
    print_machine()
    ensure_compiled()
    header = ["command", "data", "ours, ms", "peer, ms", "times faster", "range", "target"]
    with threadpool_limits(1):
        print_table(
            header,
            _rows(options.datasets, [options.command] if options.command else [*PEERS], options.instances),
        )


if __name__ == "__main__":
    main()
