import json
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lloydsctl.errors import InputError
from lloydsctl.figures import draw_figures
from lloydsctl.figures.loading import plan_figures
from lloydsctl.results.format import METADATA_KEY
from tests.figures.made_up import write_grid, write_intervals, write_sample, write_tune

GRID = {"alpha": [0, 2, 4], "beta": [1, 2]}


def plan(*folders):
    return plan_figures(folders, Path("unused"), ())


def test_bytes_depend_on_neither_the_users_settings_nor_the_order_of_formats(tmp_path):
    write_grid(tmp_path, grid=GRID)
    png, pdf, svg = (path.read_bytes() for path in draw_figures([tmp_path], formats=["png", "pdf", "svg"]))
    with matplotlib.rc_context({"font.size": 30, "axes.grid": True}):
        again = draw_figures([tmp_path], formats=["svg", "pdf", "png"], out=tmp_path / "again")
        assert matplotlib.rcParams["font.size"] == 30
    assert [path.read_bytes() for path in again] == [svg, pdf, png]
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_control_characters_in_labels_leave_a_valid_svg(tmp_path, caplog):
    write_sample(tmp_path, [[[0, 1], [2, 3]]], labels=("a\x01b", "\x1b[0m\uffff"))
    [path] = draw_figures([tmp_path], formats=["svg"])
    assert ElementTree.parse(path).getroot().tag.endswith("svg")
    assert "a\N{REPLACEMENT CHARACTER}b" in path.read_text("utf-8")
    assert not caplog.records


def test_several_folders_write_to_their_parent_which_a_glob_may_then_include(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [write_intervals(Path("results", name)) for name in "ab"]
    expected = [Path("results/figures/interval-growth.svg")]
    assert draw_figures(folders, formats=["svg"]) == expected
    assert draw_figures([*folders, Path("results/figures")], formats=["svg"]) == expected


def test_matplotlib_is_imported_late_and_needs_no_home_or_pyplot(tmp_path):
    (tmp_path / "not-a-folder").touch()
    script = (
        "import sys, pathlib, lloydsctl.figures as figures; assert 'matplotlib' not in sys.modules;"
        "figures.draw_figures([pathlib.Path(sys.argv[1])]); assert 'matplotlib.pyplot' not in sys.modules"
    )
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG", "MPL"))}
    environment["HOME"] = str(tmp_path / "not-a-folder")
    subprocess.run([sys.executable, "-c", script, write_intervals(tmp_path)], env=environment, check=True)
    assert (tmp_path / "figures/interval-growth.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": ["interval-growth", "breakpoints"]}, "cannot draw breakpoints.*lloydsctl tune CONFIG"),
        ({"only": ["pie"]}, "unknown figure 'pie'"),
        ({"formats": ["jpg"]}, "unknown format 'jpg'"),
    ],
)
def test_a_bad_request_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        draw_figures([write_intervals(tmp_path)], **options)
    assert not (tmp_path / "figures").exists()


def test_folders_without_results(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        plan(tmp_path / "missing")
    write_intervals(tmp_path / "previous" / "intervals-0")
    with pytest.raises(InputError, match=r"no results to plot\. Run grid"):
        plan(tmp_path)
    write_intervals(tmp_path / "mnist")
    assert [each.file.path.parent.name for each in plan(tmp_path)["interval-growth"]] == ["mnist"]
    with pytest.raises(InputError, match="a file, not a folder"):
        plan(tmp_path / "mnist/intervals.parquet")


def test_a_foreign_file_is_an_error_unless_it_merely_lies_beside_results(tmp_path, caplog):
    pq.write_table(pa.table({"x": [1]}), tmp_path / "mine.parquet")
    with pytest.raises(InputError, match="did not write"):
        plan(tmp_path)
    assert list(plan(write_intervals(tmp_path))) == ["interval-growth"]
    assert "mine.parquet" in caplog.text
    (tmp_path / "mine.parquet").rename(tmp_path / "grid.parquet")
    with pytest.raises(InputError, match="did not write"):
        plan(tmp_path)


def test_a_newer_format_version(tmp_path):
    metadata = {METADATA_KEY: json.dumps({"format_version": 99})}
    pq.write_table(pa.table({"x": [1]}, metadata=metadata), tmp_path / "grid.parquet")
    with pytest.raises(InputError, match="version 99 is newer"):
        plan(tmp_path)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"dataset": {"kind": "gaussian_grid", "k": 3}}, "dataset.k"),
        ({"algorithm": {"max_iter": 9}}, "algorithm.max_iter"),
        ({"fingerprint": "other"}, "data fingerprint"),
    ],
)
def test_different_experiments_in_one_folder_are_announced(tmp_path, caplog, change, named):
    plan(write_grid(write_tune(tmp_path), grid=GRID, **change))
    assert f"grid.parquet and tune.parquet differ in {named}," in caplog.text


def test_files_of_two_tune_runs_are_announced(tmp_path, caplog):
    other = write_tune(tmp_path / "other", run="two")
    (other / "breakpoints.parquet").replace(write_tune(tmp_path) / "breakpoints.parquet")
    plan(tmp_path)
    assert "not all from the same run" in caplog.text


def test_a_folder_that_lacks_a_file_is_left_out_of_that_figure(tmp_path, caplog):
    first, second = (write_intervals(tmp_path / parent / "toy") for parent in "ab")
    figures = plan(write_grid(first, grid=GRID), second)
    assert [result.title for result in figures["interval-growth"]] == ["toy (a/toy)", "toy (b/toy)"]
    assert len(figures["parameter-study"]) == 1
    assert "has no grid.parquet" in caplog.text
