import logging
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import lloydsctl
from lloydsctl.datasets import cifar10
from lloydsctl.datasets.cifar10 import cache
from lloydsctl.errors import LloydsError
from lloydsctl.experiments.base import Experiment

pytestmark = pytest.mark.usefixtures("user_cache")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

ROWS = np.arange(22 * 5, dtype=np.float32).reshape(22, 5)
ALL = list(range(22))
HEADER, RECORD = 128, 24

OTHER_RUN = """
import os, pathlib, resource, signal, sys, numpy as np
from lloydsctl.datasets.cifar10 import cache

def extractor(rows):
    for row in rows:
        if row == 12:
            {fault}
        yield np.arange(22 * 5, dtype=np.float32).reshape(22, 5)[[row]]

cache.CachedRows(pathlib.Path(sys.argv[1]), "key", 22, lambda: extractor).compute(np.arange(22))
"""


def run_with_fault(data_dir, fault):
    command = [sys.executable, "-c", OTHER_RUN.format(fault=fault), str(data_dir)]
    return subprocess.run(command, capture_output=True, text=True)


def cached(data_dir, values, computed, before_each=lambda: None):
    def extractor(rows):
        for row in rows.tolist():
            before_each()
            computed.add(row)
            yield values[[row]]

    return cache.CachedRows(data_dir, "key", len(values), lambda: extractor)


def extract(data_dir, wanted=ALL, **options):
    """Check the wanted rows, and return those that had to be computed."""
    computed = set()
    assert (
        cached(data_dir, ROWS, computed, **options).take(np.array(wanted)).tolist() == ROWS[wanted].tolist()
    )
    return sorted(computed)


def test_only_the_rows_that_are_needed_are_computed_and_only_once(tmp_path):
    assert extract(tmp_path, [9, 3, 9]) == [0, 3, 9]
    assert extract(tmp_path, [3, 21, 4]) == [4, 21]
    assert len(extract(tmp_path)) == 17
    rows = cache.CachedRows(tmp_path, "key", len(ROWS), lambda: pytest.fail("the network was loaded"))
    assert (rows.shape, rows.is_complete, rows.take(np.array([7])).tolist()) == (
        (22, 5),
        True,
        [list(ROWS[7])],
    )


def test_a_slow_start_does_not_lengthen_the_estimate(tmp_path, caplog, monkeypatch):
    clock, seconds = [1.0], iter([0, 0, 30, 30] + [1] * 19)
    monkeypatch.setattr(cache, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with caplog.at_level(logging.INFO):
        extract(tmp_path, before_each=lambda: clock.__setitem__(0, clock[0] + next(seconds)))
    assert caplog.text.count("will take") == 1
    assert "21 images will take about 15 s more (1 a second)" in caplog.text


def test_a_whole_file_of_an_earlier_release_is_used(tmp_path):
    (tmp_path / cache.FOLDER).mkdir()
    np.save(tmp_path / cache.FOLDER / "key.npy", ROWS)
    assert extract(tmp_path) == []


def test_a_worker_gets_the_computed_rows_alone(tmp_path):
    values = np.random.default_rng(0).random((1000, 100))
    rows = cached(tmp_path, values, set())
    rows.compute(np.array([5, 700]))
    sent = pickle.dumps(rows)
    assert len(sent) < values.nbytes / 50
    assert np.array_equal(pickle.loads(sent).take(np.array([700, 5])), values[[700, 5]])


@pytest.mark.parametrize("sweep", [None, {"dataset.k": [2, 3]}])
@pytest.mark.parametrize("command", ["grid", "intervals"])
def test_a_run_extracts_what_it_draws_before_the_workers_start(tmp_path, monkeypatch, command, sweep):
    values, labels, computed = np.random.default_rng(0).random((3000, 2)), np.arange(3000) % 3, set()
    monkeypatch.setattr(cifar10, "check_backbone", lambda **keys: None)
    monkeypatch.setattr(cifar10, "load_labels", lambda *_, **keys: labels)
    monkeypatch.setattr(
        cifar10, "load_cifar10", lambda *_, **keys: (cached(tmp_path, values, computed), labels)
    )
    measure = Experiment.measure
    as_on_a_worker = lambda self, *arguments: measure(pickle.loads(pickle.dumps(self)), *arguments)  # noqa: E731
    monkeypatch.setattr(Experiment, "measure", as_on_a_worker)
    keys, sections = {"k": 2, "points_per_cluster": 5}, {"grid": {"beta": 2}, "intervals": {"sizes": [6, 12]}}
    run, options = getattr(lloydsctl, command), {"instances": 6, "sweep": sweep, "jobs": 1}
    lazily = run({"dataset": {"kind": "cifar10", **keys}, **sections}, **options)
    assert 60 <= len(computed) < 250
    at_once = run({"dataset": keys, **sections}, points=values, labels=labels, **options)
    table = "sweep" if sweep else command
    assert lazily.tables[table].equals(at_once.tables[table])


@posix_only
def test_a_killed_run_is_continued(tmp_path):
    assert run_with_fault(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)").returncode == -9
    assert extract(tmp_path) == ALL[12:]


@posix_only
def test_a_write_that_fails_half_way_is_reported_and_continued(tmp_path):
    limit = HEADER + 12 * RECORD + 10
    failed = run_with_fault(tmp_path, f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))")
    assert "LloydsError: cannot write" in failed.stderr
    assert extract(tmp_path) == ALL[12:]


@pytest.mark.parametrize(
    ("length", "first_row"), [(0, 0), (50, 0), (HEADER, 0), (HEADER + 9 * RECORD + 3, 9)]
)
def test_a_cut_file_keeps_its_whole_rows(tmp_path, length, first_row):
    extract(tmp_path)
    file = tmp_path / cache.FOLDER / "key.rows"
    file.write_bytes(file.read_bytes()[:length])
    assert extract(tmp_path) == ALL[first_row:]
    assert extract(tmp_path) == []


@pytest.mark.parametrize("filler", [b"\0", b"\xff"])
def test_a_file_with_a_damaged_record_is_made_again(tmp_path, filler):
    extract(tmp_path, [4, 5])
    with (tmp_path / cache.FOLDER / "key.rows").open("ab") as file:
        file.write(filler * RECORD)
    assert extract(tmp_path) == ALL


def test_too_little_space_is_found_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.shutil, "disk_usage", lambda folder: SimpleNamespace(free=100))
    with pytest.raises(LloydsError, match=r"No space.*images_per_class"):
        extract(tmp_path)


def test_a_read_only_data_directory_is_left_alone(tmp_path, user_cache):
    data_dir = tmp_path / "data"
    data_dir.mkdir(mode=0o555)
    extract(data_dir)
    assert not any(data_dir.iterdir())
    assert (user_cache / cache.FOLDER / "key.rows").is_file()
    assert extract(data_dir) == []


def test_concurrent_runs_share_the_work(tmp_path):
    extract(tmp_path, [0])
    with ThreadPoolExecutor(2) as pool:
        counts = pool.map(lambda _: len(extract(tmp_path, before_each=lambda: time.sleep(0.002))), range(2))
    assert sorted(counts) == [0, 21]
