"""A command's files arrive together, and replacing a file keeps what its owner had set up."""

import errno
import os
import signal
import stat
import time
from pathlib import Path

import numpy as np
import pytest

from lloydsctl.system import files
from tests.cli.driver import finish

OUTPUTS = {"--out": "a.csv", "--save": "a.model", "--report": "a.html"}


@pytest.fixture(autouse=True)
def points(cli):
    np.save("a.npy", np.arange(24.0).reshape(12, 2) ** 2)


def command(*flags):
    return ["cluster", "a.npy", "-k2", "--alpha=2", *(f"{flag}={OUTPUTS[flag]}" for flag in flags)]


def hidden_files():
    return sorted(path.name for path in Path().glob(".*"))


@pytest.mark.parametrize("failing", range(3))
def test_a_full_disk_leaves_every_earlier_file_as_it_was(cli, monkeypatch, failing):
    def fill_up(descriptor):
        calls.append(descriptor)
        if len(calls) > failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    calls = []
    for name in OUTPUTS.values():
        Path(name).write_text("earlier")
    monkeypatch.setattr(os, "fsync", fill_up)
    assert "Earlier files are untouched" in cli.refused(*command(*OUTPUTS), status=1)
    assert [Path(name).read_text() for name in OUTPUTS.values()] == ["earlier"] * 3
    assert hidden_files() == []


def test_a_file_that_cannot_be_replaced_names_those_that_were(cli, monkeypatch):
    def refuse_rows(written, path, real=os.replace):
        if path.suffix == ".csv":
            raise OSError(errno.EACCES, "Permission denied")
        real(written, path)

    monkeypatch.setattr(os, "replace", refuse_rows)
    message = cli.refused(*command("--out", "--save"), status=1)
    assert "a.model has been written" in message
    assert "untouched" not in message


@pytest.mark.parametrize("flag", OUTPUTS)
def test_a_link_and_the_permissions_stay(cli, flag):
    target = Path("elsewhere/kept")
    target.parent.mkdir()
    target.write_text("earlier")
    target.chmod(0o640)
    Path(OUTPUTS[flag]).symlink_to(target)
    cli.ok(*command(flag))
    assert Path(OUTPUTS[flag]).is_symlink()
    assert target.read_bytes() != b"earlier"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_the_new_copy_of_a_private_file_is_never_open_to_others():
    Path("a.csv").touch(mode=0o600)
    with files.atomic_write(Path("a.csv")) as scratch:
        scratch.write_text("rows")
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600


def test_a_pipe_is_not_replaced_by_a_file(cli):
    os.mkfifo("a.model")
    assert "a device or a pipe" in cli.refused(*command("--save"))


def test_the_next_run_removes_what_a_killed_one_left(cli):
    die = "import os, signal; os.replace = lambda *paths: os.kill(os.getpid(), signal.SIGKILL)"
    assert finish(cli.start(*command("--out"), before=die)).status == -signal.SIGKILL
    assert len(hidden_files()) == 1
    cli.ok(*command("--save"))
    assert hidden_files() == []


def test_files_that_may_be_in_use_are_left(cli):
    recent, old = (Path(f".{digit * 12}-00000000-1.partial") for digit in "12")
    with files.scratch_file(Path()) as ours:
        for path in ours, recent, old:
            path.touch()
        os.utime(old, (0, time.time() - 48 * 3600))
        cli.ok(*command("--out"))
        assert hidden_files() == sorted([ours.name, recent.name])
