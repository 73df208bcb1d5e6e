"""This checkout beside another, on one core: processor time in alternating rounds, and equal results.

git worktree add /tmp/before REVISION && python -m benchmarks.against /tmp/before
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq

from benchmarks.common import DATA_DIR, blobs, print_machine, print_table
from benchmarks.scale import SIZES


class Case(NamedTuple):
    command: str
    data: str
    instances: int
    overrides: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return " ".join([self.data, *self.overrides])


# The instances to time at each size of `benchmarks.scale`.
_SIZED = {"usual": 60, "10 x instances": 600, "n = 5,000": 2, "640 features": 40, "k = 50": 2}
CASES = [
    Case("grid", "mnist", 200),
    Case("grid", "gaussian_grid", 400),
    Case("tune", "mnist", 100),
    Case("tune", "gaussian_grid", 400),
    Case("grid", "mnist", 12, ("grid.swaps=100",)),
    Case("grid", "gaussian_grid", 12, ("grid.swaps=100",)),
    Case("intervals", "mnist", 6),
    Case("intervals", "gaussian_grid", 12),
    *(Case(command, size, count) for size, count in _SIZED.items() for command in ("grid", "tune")),
]
_CHECKED = 6

# Each line that it reads asks for a run: all that the command does after loading its data.
_RUNNER = """import json, logging, pathlib, sys, time
import lloydsctl
from lloydsctl.config.loading import load_config
from lloydsctl.datasets import load_dataset
from lloydsctl.experiments.commands import PreparedRun, Resources
assert pathlib.Path(lloydsctl.__file__).is_relative_to(pathlib.Path.cwd()), lloydsctl.__file__
logging.disable(logging.WARNING)
for line in sys.stdin:
    command, source, instances, overrides, out, data, keep = json.loads(line)
    config = load_config(source, overrides=overrides, command=command, instances=instances)
    resources = Resources(pathlib.Path(out), pathlib.Path(data), jobs=1)
    dataset = load_dataset(config, resources.data_folder)
    started = time.process_time()
    PreparedRun(command, config, dataset, resources.out, keep).complete(resources)
    print(time.process_time() - started, flush=True)"""


class Checkout:
    def __init__(self, folder: Path, scratch: Path) -> None:
        one_thread = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
        self.scratch = scratch
        self.process = subprocess.Popen(
            [sys.executable, "-c", _RUNNER],
            cwd=folder,
            env={**os.environ, **one_thread, "PYTHONPATH": str(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def run(self, case: Case, keep: bool) -> tuple[float, Path]:
        """Seconds for an instance, and the folder of results."""
        out, process = tempfile.mkdtemp(dir=self.scratch), self.process
        assert process.stdin is not None
        assert process.stdout is not None
        request = [*case, out, str(DATA_DIR.resolve()), keep]
        print(json.dumps(request), file=process.stdin, flush=True)
        if not (answer := process.stdout.readline()):
            sys.exit(f"{case.command} {case.title} failed.")
        return float(answer) / case.instances, Path(out)


def _source(data: str, scratch: Path) -> str:
    if data not in SIZES:
        return data
    k, each, features, _ = SIZES[data]
    points, labels = blobs(60, 120 * each, features)
    np.savez(scratch / "blobs.npz", X=points, labels=labels)
    config = scratch / "blobs.yaml"
    config.write_text(f"dataset: {{kind: table, path: blobs.npz, k: {k}, points_per_cluster: {each}}}")
    return str(config)


def differences(ours: Path, theirs: Path) -> Iterator[str]:
    """Their columns that we lack or that differ in any bit, but for the choices among tied optima."""
    for path in sorted(theirs.glob("*.parquet")):
        if path.stem != "learning-curve":
            own, other = pq.read_table(ours / path.name), pq.read_table(path)
            for name in other.column_names:
                if name not in own.column_names or not own[name].equals(other[name]):
                    yield f"{path.stem}.{name}"


def _row(case: Case, sides: list[Checkout], scratch: Path, rounds: int) -> list[object]:
    runnable, times = case._replace(data=_source(case.data, scratch)), np.empty((rounds, 2))
    # Each instance is compared too: in a short run of its own, unless the timed ones are as short.
    keep, differing = case.instances <= _CHECKED, set[str]()
    if not keep:
        short = runnable._replace(instances=_CHECKED)
        differing.update(differences(*(side.run(short, True)[1] for side in sides)))
    for turn in range(rounds):
        folders = [Path(), Path()]
        for side in (0, 1) if turn % 2 else (1, 0):
            times[turn, side], folders[side] = sides[side].run(runnable, keep)
        differing.update(differences(*folders))
    ratios = times[:, 1] / times[:, 0]
    return [
        case.command,
        case.title,
        *(f"{seconds * 1e3:,.1f}" for seconds in np.median(times, axis=0)),
        f"{statistics.median(ratios):.2f}",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        f"DIFFER: {', '.join(sorted(differing))}" if differing else "equal",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path, help="the folder of the other revision")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", action="append", help="cases whose command and data contain this text")
    options = parser.parse_args()
    if not (options.checkout / "lloydsctl").is_dir():
        parser.error(f"{options.checkout} is no checkout of lloydsctl")
    wanted = [
        case for case in CASES if any(text in f"{case.command} {case.title}" for text in options.only or [""])
    ]
    print_machine()
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sides = [Checkout(each.resolve(), scratch) for each in (Path(__file__).parents[1], options.checkout)]
        # Large enough to need no matrix, so that those kernels too are compiled before any clock starts.
        warm_up = scratch / "warm-up.yaml"
        warm_up.write_text("{dataset: {kind: gaussian_grid, k: 2, points_per_cluster: 800}}")
        for side in sides:
            side.run(Case("tune", str(warm_up), 2), False)

        def measured() -> Iterator[list[object]]:
            for case in wanted:
                rows.append(_row(case, sides, scratch, options.rounds))
                yield rows[-1]

        header = ["command", "data", "here, ms", "there, ms", "times faster", "range", "results"]
        print_table(header, measured())
        for side in sides:
            side.process.communicate()
    sys.exit(any(row[-1] != "equal" for row in rows))


if __name__ == "__main__":
    main()
