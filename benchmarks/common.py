"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lloydsctl.system.machine import usable_cores

DATA_DIR = Path(os.environ.get("LLOYDSCTL_DATA_DIR") or "data")

# A child's peak starts from its parent's size, so it is started from a small process.
_LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def blobs(classes: int, rows: int, features: int) -> tuple[np.ndarray, np.ndarray]:
    """Overlapping Gaussians, whose means are as far apart in any number of features."""
    generator = np.random.default_rng(0)
    labels = generator.integers(0, classes, rows)
    points = generator.standard_normal((rows, features))
    points += (3 / features**0.5 * generator.standard_normal((classes, features)))[labels]
    return points, labels


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    packages = ", ".join(f"{each} {version(each)}" for each in ("numpy", "numba", "scikit-learn", "kmedoids"))
    print(f"{name}, {usable_cores()} cores; Python {platform.python_version()}, {packages}\n")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    for row in [header, ["---"] * len(header)]:
        print("|", " | ".join(row), "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()


def seconds_of(function: Callable[..., object], *arguments: object, **keywords: object) -> float:
    started = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - started


def run_python(*arguments: object) -> Usage:
    """The wall time and peak resident memory of a fresh process."""
    started = time.perf_counter()
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    output, _, peak = subprocess.check_output(command, text=True).rstrip().rpartition("\n")
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(time.perf_counter() - started, int(peak) * unit / 1e6, output)


def run_command(*arguments: object) -> Usage:
    return run_python("-m", "lloydsctl", *arguments, "--quiet")


def ensure_compiled() -> None:
    """Compile or load the usual kernels, so that no clock runs while that is done."""
    from lloydsctl.kernels.geometry.space import Space
    from lloydsctl.kernels.problem import LocalSearch, Problem
    from lloydsctl.kernels.runtime.workspace import Workspace
    from lloydsctl.kernels.seeding.rules import SEEDING_RULES

    counts, draws, work = np.eye(3, 32), np.full((2, 1), 0.5), Workspace()
    for points, centers in (counts, "medoid"), (counts / 3, "mean"):
        problem = Problem(Space(points, "euclidean", work), 2, LocalSearch(centers, 1), np.arange(3))
        problem.leaves(SEEDING_RULES["power"], 0.0, 1.0, draws, 1e-9)
        problem.run(problem.seeds(SEEDING_RULES["power"], [2.0], draws), [2.0])
