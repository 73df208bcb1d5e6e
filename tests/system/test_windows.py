"""What Windows does differently, simulated. None of this has run on Windows itself."""

import errno
import os
import stat
from pathlib import Path

import numpy as np
import pytest

from lloydsctl.system import files
from tests.cli.driver import finish

PIPES_OF_WINDOWS = """
import errno, io, sys, lloydsctl.cli.main
class Pipe(io.FileIO):
    def write(self, content):
        try:
            return super().write(content)
        except BrokenPipeError:
            raise OSError(errno.EINVAL, "Invalid argument") from None
sys.stdout = io.TextIOWrapper(io.BufferedWriter(Pipe(1, "w", closefd=False)))
lloydsctl.cli.main.ON_WINDOWS = True
"""


@pytest.fixture
def points(cli):
    np.save("a.npy", np.eye(3))


@pytest.mark.parametrize(
    "command",
    [["sample", "my.yaml", "--out", "denied/new"], ["cluster", "a.npy", "-k2", "--out", "denied/a.csv"]],
)
def test_an_unwritable_folder_is_tried_once(cli, points, monkeypatch, command):
    def deny(path, *arguments, real=os.open, **options):
        if "denied" not in Path(path).parts:
            return real(path, *arguments, **options)
        attempts.append(path)
        # `tempfile` on Windows takes a refusal for this, and tries again.
        raise OSError(errno.EEXIST if len(attempts) < 50 else errno.EACCES, "Access is denied")

    attempts = []
    Path("denied").mkdir()
    monkeypatch.setattr(os, "open", deny)
    assert "Access is denied" in cli.refused(*command)
    assert len(attempts) == 1


def test_a_read_only_scratch_file_is_removed(tmp_path, monkeypatch):
    def unlink(path, real=Path.unlink):
        if not path.stat().st_mode & stat.S_IWRITE:
            raise PermissionError(errno.EACCES, "Access is denied")
        real(path)

    monkeypatch.setattr(Path, "unlink", unlink)
    with files.scratch_file(tmp_path) as scratch:
        scratch.touch(mode=0o400)
    (tmp_path / f".{'0' * 12}.partial").touch(mode=0o400)
    files.remove_leftovers(tmp_path)
    assert not list(tmp_path.iterdir())


def test_plot_expands_wildcards(cli):
    for name in "ab":
        cli.ok("intervals", "my.yaml", "--out", f"results/{name}")
    assert Path(cli.ok("plot", "results/*").out.strip()) == Path("results/figures/interval-growth.png")
    assert "nothing*" in cli.refused("plot", "nothing*")


def test_a_closed_pipe_is_no_failure(cli, points):
    reader, writer = os.pipe()
    os.close(reader)
    process = cli.start("cluster", "a.npy", "-k2", "--quiet", before=PIPES_OF_WINDOWS, stdout=writer)
    os.close(writer)
    assert finish(process) == (0, None, "")


@pytest.mark.parametrize(("refusals", "status"), [(2, 0), (100, 1)], ids=["virus scanner", "Excel"])
def test_replacing_a_file_that_is_open(cli, points, monkeypatch, refusals, status):
    def replace(source, target, real=os.replace):
        if next(remaining, None) is None:
            return real(source, target)
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    remaining = iter(range(refusals))
    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    outcome = cli.run("cluster", "a.npy", "-k2", "--out", "out.csv")
    assert outcome.status == status
    assert ("such as Excel" in outcome.err) == (Path("out.csv").read_text() == "earlier") == bool(status)
