"""The exact minimum of 250,000 made-up step functions with 200 million breakpoints, from real checkpoints.

Their values are pure noise, the worst case for the search, except for one planted dip that it must find.
It needs 2 GB of temporary disk.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.tune import Tune, _Combination
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints, Record, encode

INSTANCES, BREAKPOINTS, CHUNK = 250_000, 800, 100
DIP = (4.1, 4.1 + 1e-9)
NAMES = _Combination.of(Recipe(), "alpha")


def _record(generator: np.random.Generator) -> Record:
    starts = np.sort(np.concatenate([[0, *DIP], 20 * generator.random(BREAKPOINTS - 2) ** 2]))
    costs = generator.integers(120, 280, len(starts)) / 500 - 0.002 * (starts == DIP[0])
    return {
        NAMES.starts: starts,
        NAMES.cost: costs,
        "baselines": costs[:4],
        "ran_short": np.zeros(1, np.int32),
    }


def main() -> None:
    config = load_config("gaussian_grid", command="tune", instances=INSTANCES)
    experiment, generator = Tune(config, load_dataset(config, Path())), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        records = Checkpoints(Path(folder), experiment.columns())
        for start in range(0, INSTANCES, CHUNK):
            records.save(range(start, start + CHUNK), encode([_record(generator) for _ in range(CHUNK)]))
        started = time.perf_counter()
        alpha = experiment.report(records).summary["best"]["alpha"]
        seconds, size = (
            time.perf_counter() - started,
            sum(path.stat().st_size for path in Path(folder).iterdir()),
        )
    if not DIP[0] < alpha < DIP[1]:
        raise SystemExit(f"the search gave alpha = {alpha!r}, outside the planted dip")
    print(f"found the dip of width 1e-9 in {seconds:.0f} s, from {size / 1e9:.1f} GB of checkpoints")


if __name__ == "__main__":
    main()
