"""The exact search over beta against a grid of 2,000 betas: never a higher cost, and less time."""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.common import DATA_DIR, print_machine, print_table
from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.commands import PreparedRun, Resources

RANGE = "start: 1, stop: 10"


def _run(command: str, name: str, instances: int, beta: object) -> tuple[dict[str, Any], float]:
    """The summary, and processor seconds for an instance."""
    overrides = [f"{command}.alpha=2", f"{command}.beta={beta}"]
    config = load_config(name, command=command, instances=instances, overrides=overrides)
    with tempfile.TemporaryDirectory() as folder:
        resources = Resources(Path(folder), DATA_DIR, jobs=1)
        dataset, started = load_dataset(config, resources.data_folder), time.process_time()
        summary = PreparedRun(command, config, dataset, resources.out).complete(resources)
        return summary, (time.process_time() - started) / instances


def _row(name: str, instances: int) -> list[object]:
    exact, exact_seconds = _run("tune", name, instances, f"{{{RANGE}}}")
    grid, grid_seconds = _run("grid", name, instances, f"{{{RANGE}, num: 2000}}")
    again, _ = _run("grid", name, instances, exact["best"]["beta"])
    costs = [summary["best"]["train_cost"] for summary in (exact, grid, again)]
    return [
        name,
        f"{exact['mean_intervals']:.1f}",
        f"{exact['best']['beta']:.6f}",
        *(f"{cost:.6f}" for cost in costs),
        f"{exact_seconds * 1e3:.1f}",
        f"{grid_seconds * 1e3:.1f}",
        "yes" if costs[2] == costs[0] <= costs[1] + 1e-12 else "NO",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="*", default=["digits", "mnist"])
    parser.add_argument("--instances", type=int, default=400)
    options = parser.parse_args()
    print_machine()
    with threadpool_limits(1):
        # Compiles.
        _run("tune", "digits", 2, f"{{{RANGE}}}")
        rows = [_row(name, options.instances) for name in options.datasets]
    costs = ["its train cost", "the grid's lowest", "grid at that beta"]
    print_table(["data", "intervals", "best beta", *costs, "exact, ms", "grid, ms", "exact is right"], rows)
    sys.exit(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    main()
