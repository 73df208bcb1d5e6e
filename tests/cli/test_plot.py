"""`plot` on what the other commands really write."""

import errno
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from lloydsctl.figures.registry import SOURCES
from tests.cli.driver import configure, configure_instances, metadata


def test_the_result_files_alone_give_every_figure(cli):
    Path("copied").mkdir()
    for command in ("sample", "grid", "tune", "intervals"):
        cli.ok(command, "my.yaml", "--set=tune.trials=[1, 2]")
    for path in Path("results/my").glob("*.parquet"):
        shutil.copy(path, "copied")
    shutil.rmtree("results")
    outcome = cli.ok("plot", "copied")
    paths = [Path(line) for line in outcome.out.splitlines()]
    assert paths == [
        Path("copied/figures", f"{name}.png")
        for name, kind in SOURCES.items()
        if kind not in ("learn", "sweep")
    ]
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in paths)
    assert not outcome.warnings


def test_the_smallest_results_with_awkward_names_are_drawn(cli):
    configure_instances([([0, 0, 0], ["$a_", "$a_", "_b$"])] * 2, grid={"alpha": "inf", "beta": "inf"})
    for command in ("sample", "grid", "tune"):
        cli.ok(command, "my.yaml", "--instances", 2, "--set=name=$x_$^", "--out", "odd")
    outcome = cli.ok("plot", "odd", "--format", "svg", "--out", "drawn")
    assert not outcome.warnings
    assert all("$x_$^" in Path(line).read_text("utf-8") for line in outcome.out.splitlines())
    assert "_b$" in Path("drawn/instances.svg").read_text("utf-8")


def test_results_of_different_configs_are_not_mixed_unannounced(cli):
    configure(tune={"instances": 2})
    cli.ok("grid", "my.yaml")
    cli.ok("tune", "my.yaml", "--seed", 1)
    cli.ok("tune", "my.yaml", "--set=algorithm.max_iter=1", "--out", "other")
    warnings = cli.ok("plot", "results/my", "other", "--only", "breakpoints").warnings
    assert "differ in seed" in warnings[0]
    assert "differ in max_iter" in warnings[-1]


@pytest.mark.parametrize("name", ["grid.parquet", "sales.parquet"])
def test_an_empty_folder_and_a_foreign_file(cli, name):
    assert "no such folder" in cli.refused("plot", "folder")
    Path("folder").mkdir()
    assert "no results to plot" in cli.refused("plot", "folder")
    pd.DataFrame({"alpha": [1.0]}).to_parquet(Path("folder", name))
    assert "lloydsctl did not write" in cli.refused("plot", "folder")


def test_a_folder_that_cannot_be_written_is_bad_input_as_for_other_commands(cli, monkeypatch):
    def read_only(path, flags, *arguments, real=os.open, **options):
        if flags & os.O_CREAT:
            raise OSError(errno.EROFS, "Read-only file system")
        return real(path, flags, *arguments, **options)

    cli.ok("intervals", "my.yaml")
    assert "cannot write my.yaml" in cli.refused("plot", "results/my", "--out", "my.yaml")
    monkeypatch.setattr(os, "open", read_only)
    for command in ("plot", "results/my"), ("intervals", "my.yaml"):
        assert "Read-only file system" in cli.refused(*command)


def test_a_newer_format(cli):
    cli.ok("grid", "my.yaml")
    newer = {"lloydsctl": json.dumps({**metadata("grid"), "format_version": 2})}
    path = "results/my/grid.parquet"
    pq.write_table(pq.read_table(path).replace_schema_metadata(newer), path)
    assert "format version 2 is newer" in cli.refused("plot", "results/my")
    assert "format version 2 is newer" in cli.refused("cluster", "a.csv", "-k", 2, "--params", "results/my")
