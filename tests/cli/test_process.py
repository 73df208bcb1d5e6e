"""What only a real process shows: signals, pipes, terminals and its surroundings."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.cli.driver import checkpoints, contents, finish, wait_until

pty = pytest.importorskip("pty")

STALL_BEFORE_RENAMING = """
import os, signal, threading
signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
os.fsync = lambda descriptor: threading.Event().wait()
"""

# Compiling is slow, so the kernels run as they are cached, wherever the search for a cache ends.
FIND_A_CACHE_BUT_USE_THE_FULL_ONE = """
import pathlib, lloydsctl.kernels.runtime.jit as jit
print(jit.CACHE_FOLDER)
jit.CACHE_FOLDER = pathlib.Path({folder!r})
"""


def test_help_imports_nothing_heavy(cli):
    heavy = {"numpy", "numba", "pandas", "pyarrow", "matplotlib", "pydantic", "rich"}
    report = f"import atexit, sys; atexit.register(lambda: print({heavy} & set(sys.modules)))"
    outcome = finish(cli.start("--help", before=report))
    assert outcome.status == 0
    assert "cluster" in outcome.out
    assert outcome.out.endswith("set()\n")


def test_ctrl_c_on_a_terminal_restores_the_cursor_and_keeps_the_work(cli):
    def shown():
        with suppress(OSError):
            screen.extend(os.read(terminal, 2**16))
        return screen

    (terminal, device), screen = pty.openpty(), bytearray()
    os.set_blocking(terminal, False)
    process = cli.start("tune", "my.yaml", "--instances", 10**7, stderr=device, env={"TERM": "xterm"})
    wait_until(lambda: b"/10000000" in shown() and checkpoints())
    process.send_signal(signal.SIGINT)
    assert finish(process)[:2] == (130, "")
    wait_until(lambda: b"Interrupted" in shown())
    os.close(terminal)
    os.close(device)
    assert screen.rindex(b"\x1b[?25h") > screen.rindex(b"\x1b[?25l")
    assert b"Traceback" not in screen
    assert "already done" in cli.ok("tune", "my.yaml").err


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_during_a_write_leaves_no_trace(cli, name):
    np.save("a.npy", np.eye(3))
    Path("labels.csv").write_text("earlier")
    process = cli.start(
        "cluster", "a.npy", "-k2", "--alpha=2", "--out", "labels.csv", before=STALL_BEFORE_RENAMING
    )
    wait_until(lambda: list(Path().glob(".*.partial")))
    process.send_signal(getattr(signal, name))
    assert finish(process).status == 128 + getattr(signal, name)
    assert not list(Path().glob(".*.partial"))
    assert Path("labels.csv").read_text() == "earlier"


def test_ctrl_c_removes_the_copy_of_standard_input(cli):
    Path("scratch").mkdir()
    reader, writer = os.pipe()
    process = cli.start("cluster", "-", "-k2", stdin=reader, env={"TMPDIR": "scratch"})
    os.write(writer, b"1,2\n" * 2**18)
    assert list(Path("scratch").iterdir())
    process.send_signal(signal.SIGINT)
    os.close(writer)
    os.close(reader)
    assert finish(process).status == 130
    assert not list(Path("scratch").iterdir())


def test_piping_into_head(cli):
    np.save("a.npy", np.arange(50_000.0)[:, None])
    process = cli.start("cluster", "a.npy", "-k2", "--alpha=2", "--quiet")
    assert process.stdout.readline().endswith(",cluster\n")
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


@pytest.mark.parametrize(("arguments", "status"), [(["sample", "my.yaml"], 0), (["sample", "--wrong"], 2)])
def test_a_reader_that_has_gone_changes_neither_the_work_nor_the_status(cli, arguments, status):
    reader, writer = os.pipe()
    os.close(reader)
    process = cli.start(*arguments, stdout=writer, stderr=subprocess.STDOUT)
    os.close(writer)
    assert finish(process).status == status
    assert Path("results/my/sample.parquet").exists() == (status == 0)


def test_closed_streams(cli):
    closed = "import sys; sys.stdout = sys.stderr = None"
    assert finish(cli.start("sample", "my.yaml", before=closed)).status == 0
    assert Path("results/my/sample.parquet").exists()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_core_no_writable_home_and_a_console_without_greek(cli, tmp_path):
    from lloydsctl.kernels.runtime.jit import CACHE_FOLDER

    cli.ok("tune", "my.yaml", "--out", "usual")
    # Nobody, not even root, can write below a regular file.
    nowhere = str(tmp_path / "my.yaml" / "home")
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"], nowhere)
    env.update(TMPDIR=str(tmp_path), PYTHONIOENCODING="latin-1")
    before = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])"
    before += FIND_A_CACHE_BUT_USE_THE_FULL_ONE.format(folder=str(CACHE_FOLDER))
    before += "from lloydsctl.system.machine import usable_cores; print(usable_cores())"
    outcome = finish(cli.start("tune", "my.yaml", "--set=title=λ", before=before, env=env))
    assert outcome.status == 0, outcome.err
    cache, cores, heading = outcome.out.splitlines()[:3]
    assert Path(cache).is_relative_to(tmp_path)
    assert cores == "1"
    assert heading.startswith("\\u03bb: 6 instances")
    assert contents() == contents("usual")
