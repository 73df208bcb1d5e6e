"""A real scheduler and worker processes, on loopback. The tests share them, and the last ones end them."""

import json
import os
import shutil
import socket
import subprocess
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import lloydsctl
from lloydsctl.learning import evaluation
from lloydsctl.learning.race import EFFORTS
from tests.cli.driver import (
    checkpoints,
    configure,
    contents,
    points_frame,
    result,
    start_python,
    stop,
    wait_until,
)
from tests.execution.workloads import Multiples, one_round
from tests.experiments.plugin_files import DBSCAN_PLUGIN, callers, write_plugin
from tests.learning.made_up import LEARN, recipe_bytes, write_labelled

distributed = pytest.importorskip("distributed")

from lloydsctl.execution import dask_pool  # noqa: E402
from lloydsctl.execution.runner import Runner  # noqa: E402
from lloydsctl.results.checkpoints import Checkpoints  # noqa: E402

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
TUNE = ("tune", "my.yaml", "--keep-instances")


class Cluster:
    """It runs in a folder of its own, where the client's relative paths lead nowhere."""

    def __init__(self, folder):
        self.folder, self.workers = folder, []
        self.scheduler = self._start("scheduler", "--port", 0)
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _start(self, role, *arguments):
        return start_python(
            *(
                "-m",
                f"distributed.cli.dask_{role}",
                *LOOPBACK,
                "--scheduler-file",
                "scheduler.json",
                *arguments,
            ),
            cwd=self.folder,
            env={"DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def client(self):
        return distributed.Client(self.address, set_as_default=False)

    def start_worker(self):
        self.workers.append(self._start("worker", "--no-nanny", "--nthreads", 2))

    def ensure_workers(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            self.start_worker()
        with self.client() as client:
            wait_until(lambda: len(client.nthreads()) == len(self.workers))

    def on_workers(self, function, **options):
        with self.client() as client:
            return list(client.run(function, **options).values())

    def close(self):
        for process in [*self.workers, self.scheduler]:
            stop(process)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def expected(cli):
    """The result without Dask, on a table that only the client can read."""
    points = np.random.default_rng(0).normal(size=(300, 20))
    points_frame(points).assign(label=list("abcde") * 60).to_parquet("a.parquet")
    dataset = {"kind": "table", "path": "a.parquet", "k": 3, "points_per_cluster": 5}
    configure(dataset=dataset, algorithm={"cost": "objective"}, tune={"instances": 80})
    cli.ok(*TUNE, "--out", "local")
    return contents("local")


def test_learn_gives_the_same_recipe(cli, cluster, monkeypatch):
    cluster.ensure_workers(1)
    write_labelled()
    monkeypatch.setitem(EFFORTS, "quick", EFFORTS["quick"]._replace(tasks=2))
    monkeypatch.setattr(evaluation, "_LEAST_TASKS", 2)
    assert cli.json(*LEARN, "--scheduler", cluster.address) == cli.json(*LEARN, "--jobs", 1, "--out", "local")
    assert recipe_bytes() == recipe_bytes("local")


def after_checkpoint(monkeypatch, count, action):
    save = Checkpoints.save

    def saving(self, chunk, encoded):
        save(self, chunk, encoded)
        if len(checkpoints()) == count:
            action()

    monkeypatch.setattr(Checkpoints, "save", saving)


def test_data_goes_to_each_worker_once_and_is_freed(cli, cluster, expected, measured, monkeypatch):
    def note_arrivals(dask_worker):
        add, dask_worker.arrivals = dask_worker.handlers["plugin-add"], []

        def noting(plugin, name):
            dask_worker.arrivals.append(len(plugin))
            return add(plugin, name)

        dask_worker.handlers["plugin-add"] = noting

    def plugins(dask_worker):
        return [name for name in dask_worker.plugins if name.startswith("lloydsctl")]

    cluster.ensure_workers(2)
    cluster.on_workers(note_arrivals)
    monkeypatch.setattr(dask_pool, "BYTES_IN_A_PART", 20_000)
    measured.clear()
    cli.ok(*TUNE, "--scheduler", cluster.address)
    assert not measured
    assert contents() == expected
    data_bytes = 300 * 20 * 8
    for sizes in cluster.on_workers(lambda dask_worker: dask_worker.arrivals):
        assert data_bytes < sum(sizes) < 1.5 * data_bytes
        assert max(sizes) < data_bytes / 2
    wait_until(lambda: cluster.on_workers(plugins) == [[], []])


@pytest.mark.parametrize("command", ["grid", "intervals"])
def test_the_other_commands(cli, cluster, command):
    cluster.ensure_workers(1)
    cli.ok(command, "my.yaml", "--scheduler", cluster.address)
    cli.ok(command, "my.yaml", "--out", "local")
    assert contents() == contents("local")


@pytest.mark.parametrize(("command", "family"), [("tune", "linkage"), ("grid", "dbscan")])
def test_the_other_families(cli, cluster, command, family):
    cluster.ensure_workers(1)
    Path("mine.py").write_text(DBSCAN_PLUGIN)
    configure(algorithm={"family": family}, grid={"alpha": [0.5, 1], "beta": None})
    cli.ok(command, "my.yaml", "--plugin", "mine.py", "--scheduler", cluster.address)
    cli.ok(command, "my.yaml", "--plugin", "mine.py", "--out", "local", "--jobs", 1)
    assert contents() == contents("local")


def test_rounds_share_one_delivery_and_the_callers_errors_stay_its_own(cluster, tmp_path, monkeypatch):
    def two_rounds_and_a_slip():
        with Runner(Multiples(), scheduler=cluster.address) as runner:
            for request in 2, 3:
                values, processes, threads = one_round(runner, tmp_path / str(request), 3, request)
                assert (values, threads) == ([0, request, 2 * request], 1)
                assert os.getpid() not in processes
            raise KeyError

    cluster.ensure_workers(1)
    monkeypatch.setattr(dask_pool, "_deliver", deliver := mock.Mock(wraps=dask_pool._deliver))
    with pytest.raises(KeyError):
        two_rounds_and_a_slip()
    assert deliver.call_count == 1


def test_a_worker_of_another_version_is_named(cli, cluster, monkeypatch):
    cluster.ensure_workers(1)
    monkeypatch.setattr("lloydsctl.__version__", "0.0.1")
    message = cli.refused(*TUNE, "--scheduler", cluster.address, status=1)
    assert "the worker at tcp://127.0.0.1" in message
    assert "not 0.0.1" in message
    assert not checkpoints()


def test_a_worker_with_other_code_of_the_same_version_is_named(cli, cluster, monkeypatch):
    cluster.ensure_workers(1)
    package = Path(
        shutil.copytree(
            Path(dask_pool.__file__).parents[1], "copy", ignore=shutil.ignore_patterns("__pycache__")
        )
    )
    monkeypatch.setattr("lloydsctl.__file__", str(package / "__init__.py"))
    assert dask_pool._digest_of_the_package() == dask_pool._CODE
    (package / "kernels/ties.py").write_text("TIE_FACTOR = 1.1")
    monkeypatch.setattr(dask_pool, "_CODE", dask_pool._digest_of_the_package())
    assert "Install the same code" in cli.refused(*TUNE, "--scheduler", cluster.address, status=1)
    assert not checkpoints()


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_a_sweep_with_a_plugin_that_the_workers_lack(cli, cluster, command):
    cluster.ensure_workers(1)
    write_plugin()
    sweep = (command, "my.yaml", "--plugin", "mine.py", "--sweep", "dataset.options.gap=1,3")
    cli.ok(*sweep, "--scheduler", cluster.address)
    assert os.getpid() not in callers() != set()
    for gap in 1, 3:
        cli.ok(*sweep[:4], "--set", f"dataset.options.gap={gap}", "--out", gap, "--jobs", 1)
        assert contents(f"results/my/dataset.options.gap={gap}") == contents(str(gap))


def test_a_plugins_failure_on_a_worker_shows_its_line_and_spares_the_other_points(cli, cluster):
    cluster.ensure_workers(1)
    write_plugin()
    sweep = ("grid", "my.yaml", "--plugin", "mine.py", "--sweep", "dataset.k=2,5,3")
    message = cli.refused(*sweep, "--scheduler", cluster.address, status=1)
    assert 'raise RuntimeError("five is too many"' in message
    assert set(result("sweep")["dataset.k"]) == {2, 3}


def test_a_function_that_cannot_travel_is_named(cli, cluster):
    lock = threading.Lock()
    lloydsctl.register_cost("locked", lambda labels, target, points: lock.locked())
    command = ("grid", "my.yaml", "--set", "algorithm.cost=locked")
    message = cli.refused(*command, "--scheduler", cluster.address, status=1)
    assert "the cost 'locked' cannot be sent to workers" in message
    cli.ok(*command, "--jobs", 2)


def test_losing_a_worker_part_way(cli, cluster, expected, monkeypatch):
    cluster.ensure_workers(2)
    after_checkpoint(monkeypatch, 3, lambda: stop(cluster.workers[-1]))
    cli.ok(*TUNE, "--scheduler", cluster.address)
    assert cluster.workers[-1].returncode is not None
    assert contents() == expected


def test_losing_the_only_worker_during_delivery_and_waiting_for_another(cli, cluster, expected, monkeypatch):
    def die_on_delivery(dask_worker):
        dask_worker.handlers["plugin-add"] = lambda plugin, name: os._exit(1)

    def warn_and_start_a_worker(message):
        warnings.append(message)
        cluster.start_worker()

    warnings = []
    cluster.ensure_workers(1)
    cluster.on_workers(die_on_delivery)
    monkeypatch.setattr(dask_pool.log, "warning", warn_and_start_a_worker)
    cli.ok(*TUNE, "--scheduler", cluster.address)
    assert warnings == ["the scheduler has no workers; waiting for one to join"]
    assert contents() == expected


def test_a_client_that_fails_to_close_hides_no_result(cli, cluster, expected, monkeypatch):
    close = distributed.Client.close

    def close_badly(client, *arguments):
        monkeypatch.setattr(distributed.Client, "close", close)
        close(client, *arguments)
        raise RuntimeError("Cannot change state of expiring Timeout")

    cluster.ensure_workers(1)
    monkeypatch.setattr(distributed.Client, "close", close_badly)
    cli.ok(*TUNE, "--scheduler", cluster.address)
    assert distributed.Client.close is close
    assert contents() == expected


def test_losing_the_scheduler_keeps_the_finished_work(cli, cluster, expected, monkeypatch):
    cluster.ensure_workers(1)
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 2)
    after_checkpoint(monkeypatch, 3, lambda: stop(cluster.scheduler))
    message = cli.refused(*TUNE, "--scheduler", cluster.address, status=1)
    assert f"the cluster at {cluster.address} failed" in message
    assert "already done" in cli.ok(*TUNE).err
    assert contents() == expected


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
def test_an_unreachable_scheduler(cli, monkeypatch, listening):
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        address = f"127.0.0.1:{port.getsockname()[1]}"
        message = cli.refused("grid", "my.yaml", "--scheduler", address, status=1)
    assert f"no Dask scheduler answered at {address}" in message
    assert not Path("results/my/grid.parquet").exists()


def test_an_empty_address_is_bad_usage(cli, monkeypatch):
    monkeypatch.setattr(distributed, "Client", pytest.fail)
    assert "tcp://host:8786" in cli.refused("grid", "my.yaml", "--scheduler", "")
