import logging
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from lloydsctl.datasets.cifar10 import cache
from lloydsctl.errors import LloydsError

pytestmark = pytest.mark.usefixtures("user_cache")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

ROWS = np.arange(22 * 5, dtype=np.float32).reshape(22, 5)

OTHER_RUN = """
import os, pathlib, resource, signal, sys, numpy as np
from lloydsctl.datasets.cifar10 import cache

def compute(rows):
    if rows.start == 12:
        {fault}
    return np.arange(22 * 5, dtype=np.float32).reshape(22, 5)[rows]

cache.cached_rows(pathlib.Path(sys.argv[1]), "key", 22, lambda: cache.Extractor(compute, 4, "CPU"))
"""


def run_with_fault(data_dir, fault):
    command = [sys.executable, "-c", OTHER_RUN.format(fault=fault), str(data_dir)]
    return subprocess.run(command, capture_output=True, text=True)


def extract(data_dir, seconds_a_batch=0.0):
    """Check the cached rows, and return the first row of each batch that had to be computed."""
    starts = []

    def compute(rows):
        starts.append(rows.start)
        time.sleep(seconds_a_batch)
        return ROWS[rows]

    rows = cache.cached_rows(data_dir, "key", len(ROWS), lambda: cache.Extractor(compute, 4, "CPU"))
    assert isinstance(rows, np.memmap)
    assert not rows.flags.writeable
    assert rows.tolist() == ROWS.tolist()
    return starts[1:]  # the first call only finds the width


def test_rows_are_computed_once_with_an_estimate(tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        assert extract(tmp_path) == [0, 4, 8, 12, 16, 20]
    assert "22 images will take about" in caplog.text
    assert "images_per_class" in caplog.text
    cache.cached_rows(tmp_path, "key", len(ROWS), lambda: pytest.fail("the network was loaded"))


@posix_only
def test_a_killed_run_is_continued(tmp_path):
    assert run_with_fault(tmp_path, "os.kill(os.getpid(), signal.SIGKILL)").returncode == -9
    assert extract(tmp_path) == [12, 16, 20]


@posix_only
def test_a_write_that_fails_half_way_is_reported_and_continued(tmp_path):
    failed = run_with_fault(tmp_path, "resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400))")
    assert "LloydsError: cannot write" in failed.stderr
    assert extract(tmp_path) == [12, 16, 20]


@pytest.mark.parametrize(("length", "first_row"), [(0, 0), (50, 0), (128, 0), (128 + 9 * 20 + 3, 8)])
@pytest.mark.parametrize("ending", [".unfinished", ".npy"])
def test_a_cut_file_is_never_taken_as_whole(tmp_path, ending, length, first_row):
    extract(tmp_path)
    file = tmp_path / cache.FOLDER / "key.npy"
    content = file.read_bytes()
    file.unlink()
    file.with_suffix(ending).write_bytes(content[:length])
    assert extract(tmp_path)[0] == (first_row if ending == ".unfinished" else 0)


def test_too_little_space_is_found_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.shutil, "disk_usage", lambda folder: SimpleNamespace(free=100))
    with pytest.raises(LloydsError, match=r"No space.*images_per_class"):
        extract(tmp_path)


def test_a_read_only_data_directory_is_left_alone(tmp_path, user_cache):
    data_dir = tmp_path / "data"
    data_dir.mkdir(mode=0o555)
    extract(data_dir)
    assert not any(data_dir.iterdir())
    assert (user_cache / cache.FOLDER / "key.npy").is_file()
    assert extract(data_dir) == []


def test_concurrent_runs_share_the_work(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        batches = pool.map(lambda _: len(extract(tmp_path, seconds_a_batch=0.01)), range(2))
    assert sorted(batches) == [0, 6]
