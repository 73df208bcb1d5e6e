"""The compile cache, and the buffers that instances share."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from lloydsctl import kernels
from lloydsctl.kernels import problem
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime import jit
from lloydsctl.kernels.runtime.workspace import Workspace
from tests.cases import KINDS


def test_an_edit_to_any_kernel_file_changes_the_cache_key(tmp_path):
    copy = shutil.copytree(
        Path(kernels.__file__).parent, tmp_path / "k", ignore=shutil.ignore_patterns("*.pyc")
    )
    keys, sources = [jit.cache_key(copy)], list(copy.rglob("*.py"))
    assert keys == [jit.cache_key()]
    assert {"ties.py", "rules.py", "simd.py"} <= {source.name for source in sources}
    for source in sources:
        source.write_bytes(source.read_bytes() + b"#")
        keys.append(jit.cache_key(copy))
    assert len(set(keys)) == len(sources) + 1


@pytest.mark.parametrize("asked", ["llvm.get_host_cpu_name", "get_host_cpu_features", "platform.machine"])
def test_another_processor_changes_the_cache_key(monkeypatch, asked):
    for setting in "CPU_NAME", "CPU_FEATURES":
        monkeypatch.setattr(numba.config, setting, None)
    here = jit.cache_key()
    monkeypatch.setattr(f"{jit.__name__}.{asked}", lambda: "another")
    assert jit.cache_key() != here


def double(value):
    return 2 * value


@pytest.fixture
def messages_of_a_run(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(jit, "CACHE_FOLDER", tmp_path)
    monkeypatch.setattr(jit.log, "handlers", [caplog.handler])
    monkeypatch.setattr(jit.log, "propagate", False)
    caplog.set_level(logging.INFO, jit.log.name)

    def run():
        caplog.clear()
        jit._say_once.cache_clear()
        compiled = jit.kernel(double)
        assert (compiled(2), compiled(0.25)) == (4, 0.5)
        return [message.split(" the ")[0] for message in caplog.messages]

    return run


def test_compiling_is_announced_once_and_only_when_it_happens(messages_of_a_run):
    assert messages_of_a_run() == ["Compiling"]
    assert messages_of_a_run() == []


def test_a_kernel_is_cached_once_it_has_been_compiled(messages_of_a_run):
    assert not jit.is_cached(jit.kernel(double))
    messages_of_a_run()
    assert jit.is_cached(jit.kernel(double))


@pytest.mark.parametrize(("is_cached", "statuses"), [(False, [0]), (True, [])])
def test_only_a_first_run_has_a_second_process_compile(monkeypatch, is_cached, statuses):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(problem, "is_cached", lambda kernel: is_cached)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    problem.compile_ahead("mean", with_tree=True)
    assert [process.returncode for process in started] == statuses


@pytest.mark.parametrize(("ending", "kept"), [("nbi", 0), ("nbc", 0.5)])
def test_a_damaged_cache_is_rebuilt(messages_of_a_run, tmp_path, ending, kept):
    messages_of_a_run()
    for path in tmp_path.rglob(f"*.{ending}"):
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert messages_of_a_run() == ["Compiling"]
    assert messages_of_a_run() == []


def test_a_cache_that_cannot_be_written_costs_only_a_warning(messages_of_a_run, tmp_path):
    messages_of_a_run()
    for path in list(tmp_path.rglob("*.nbi")):
        path.unlink()
        path.mkdir()
    assert messages_of_a_run() == ["Compiling", "cannot keep"]


@pytest.mark.parametrize("kind", ["blobs", "pixels"])
@pytest.mark.parametrize(("centers", "matrix"), [("medoid", True), ("mean", True), ("mean", False)])
def test_spaces_and_problems_on_one_workspace_leave_each_other_alone(kind, centers, matrix):
    rng, work = np.random.default_rng(0), Workspace()
    cases = [(KINDS[kind](rng, 80), rng.integers(0, 3, 80)) for _ in range(3)]
    seeds = np.array([rng.permutation(80)[:3] for _ in range(9)], np.int32)

    def opened(points, target, work):
        return Problem(Space(points, "euclidean", work, matrix), 3, LocalSearch(centers, 3), target)

    sharing = [opened(*case, work) for case in cases]
    sharing.append(Problem(sharing[0].space, 3, LocalSearch(centers, 3), cases[1][1]))
    alone = [opened(*case, Workspace()).run(seeds, [2]).cost for case in [*cases, (cases[0][0], cases[1][1])]]
    for turn in 0, 1, 2, 3, 0, 3, 1:
        assert np.array_equal(sharing[turn].run(seeds, [2]).cost, alone[turn])


def test_memory_is_used_again_only_when_no_view_of_it_is_left():
    work, points = Workspace(), np.arange(5.0)[:, None]
    row = Space(points, "euclidean", work).matrix[1]
    before = row.copy()
    address = Space(3 * points, "euclidean", work).matrix.ctypes.data
    assert np.array_equal(row, before)
    spare = np.empty((5, 64))
    assert Space(points, "euclidean", work).matrix.ctypes.data == address != spare.ctypes.data


def test_the_forms_for_narrow_registers_work(tmp_path):
    """The listing of bit sets and the translation of levels have a second form for other processors."""
    script = """
import numpy as np
from lloydsctl.kernels.lloyd import shortlist
from lloydsctl.kernels.runtime import containers, jit, simd
jit.CACHE_FOLDER = None
assert not simd.IS_WIDE
members, levels = np.zeros(128, np.uint32), np.arange(256, dtype=np.uint8)
assert jit.kernel(lambda *given: containers.list_few_members(*given))(5 - 2**63, 1, members, 2) == 5
assert members[2:5].tolist() == [64, 66, 127]
jit.kernel(lambda row, codes: shortlist._translate(row, codes, row))(levels, levels[::-1].copy())
assert levels.tolist() == list(range(255, -1, -1))
"""
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env={**os.environ, **settings}, check=True)
