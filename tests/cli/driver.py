"""Running commands as a user would, in a scratch folder."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

import lloydsctl
from lloydsctl.cli.main import run
from lloydsctl.config.datasets import USERS_DATASETS
from lloydsctl.experiments.search import ClusteringExperiment
from lloydsctl.families.baselines import OUTSIDE
from lloydsctl.families.costs import COSTS
from lloydsctl.families.family import FAMILIES
from lloydsctl.kernels.seeding.rules import SEEDING_RULES

PATIENCE_SECONDS = 180

# Overlapping clusters, so that costs differ from one parameter to the next.
TINY = {
    "dataset": {"kind": "gaussian_grid", "k": 3, "points_per_cluster": 5, "stride": 2},
    "grid": {"instances": 6, "alpha": [0, 2, "inf"], "beta": [1, 2]},
    "tune": {"instances": 6},
    "intervals": {"instances": 6, "sizes": [6, 15]},
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def warnings(self):
        return [line for line in self.err.splitlines() if line.startswith("warning: ")]


class Shell:
    def __init__(self, capsys):
        self._capsys, self.processes = capsys, []

    def run(self, *arguments):
        self._capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *self._capsys.readouterr())

    def ok(self, *arguments):
        outcome = self.run(*arguments)
        assert outcome.status == 0, outcome.err
        return outcome

    def json(self, *arguments):
        return json.loads(self.ok(*arguments, "--json").out, parse_constant=pytest.fail)

    def refused(self, *arguments, status=2):
        """The message of a command that must fail."""
        outcome = self.run(*arguments)
        assert (outcome.status, outcome.out) == (status, ""), outcome.err
        return outcome.err

    def start(self, *arguments, before="", **options):
        """A real process, which runs the Python code `before` first."""
        code = f"{before}\nfrom lloydsctl.cli.main import main\nmain()"
        self.processes.append(start_python("-c", code, *arguments, **options))
        return self.processes[-1]


def start_python(*arguments, env=(), **options):
    # Unbuffered streams would hide what goes wrong when they are flushed.
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env={**inherited, "PYTHONPATH": str(Path(lloydsctl.__file__).parents[1]), **dict(env)},
        text=True,
        # A test run in the background ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )


def finish(process):
    out, err = process.communicate(timeout=PATIENCE_SECONDS)
    return Outcome(process.returncode, out, err)


def stop(process):
    with process:
        process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def forgetting_plugins():
    """What is registered within the block is gone after it."""
    with ExitStack() as stack:
        for registry in SEEDING_RULES, COSTS, OUTSIDE, USERS_DATASETS, FAMILIES:
            stack.enter_context(mock.patch.dict(registry))
        yield


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """The working directory holds `my.yaml`, whose results go to `results/my`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LLOYDSCTL_DATA_DIR", str(tmp_path / "data"))
    configure()
    shell = Shell(capsys)
    with forgetting_plugins():
        yield shell
    for process in shell.processes:
        stop(process)


@pytest.fixture
def measured(monkeypatch):
    """The instances that `grid` and `tune` compute in this process."""
    indices, measure = [], ClusteringExperiment.measure

    def noting(self, index, work, request):
        indices.append(index)
        return measure(self, index, work, request)

    monkeypatch.setattr(ClusteringExperiment, "measure", noting)
    return indices


def configure(**sections):
    """Write `my.yaml`: TINY with these keys changed. A `dataset` with a `kind` replaces TINY's."""
    config = dict(TINY)
    for name, keys in sections.items():
        config[name] = {**TINY.get(name, {}), **keys} if "kind" not in keys else keys
    Path("my.yaml").write_text(yaml.safe_dump(config))


def configure_instances(instances, dataset=(), **sections):
    """As `configure`, on the user's own instances: pairs of points and labels."""
    frames = [
        points_frame(points).assign(instance=index, label=labels)
        for index, (points, labels) in enumerate(instances)
    ]
    pd.concat(frames, ignore_index=True).to_parquet("given.parquet")
    configure(dataset={"kind": "instances", "path": "given.parquet", **dict(dataset)}, **sections)


def points_frame(points):
    return pd.DataFrame(np.reshape(points, (len(points), -1))).add_prefix("x")


def result(kind, folder="results/my"):
    return pd.read_parquet(Path(folder, f"{kind}.parquet"))


def metadata(kind, folder="results/my"):
    text = pq.read_schema(Path(folder, f"{kind}.parquet")).metadata[b"lloydsctl"]
    return json.loads(text, parse_constant=pytest.fail)


def contents(folder="results/my"):
    """Every result file's rows and summary, to compare exactly."""
    found = {
        path.stem: (pq.read_table(path).to_pydict(), metadata(path.stem, folder)["summary"])
        for path in Path(folder).glob("*.parquet")
    }
    assert found
    return found


def checkpoints(folder="results/my"):
    return sorted(Path(folder).glob("checkpoints/*/*.parquet"))


def sampled(folder="results/my"):
    """Each instance that `sample` wrote: its points, its labels as numbers, and its draws."""
    draws = result("draws", folder).groupby("instance")
    return [
        (
            rows.filter(regex=r"^x\d").dropna(axis=1).to_numpy(),
            pd.factorize(rows["label"])[0] if "label" in rows else None,
            draws.get_group(index).pivot(index="round", columns="trial", values="z").to_numpy(),
        )
        for index, rows in result("sample", folder).groupby("instance")
    ]
