"""Folders that `learn` wrote at 13ee584, with scikit-learn 1.9.1, are resumed and give the same results.

The archive holds the table and the output of the two commands below, each with `--jobs 1`.
"""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lloydsctl.learning import command
from lloydsctl.learning.measuring import Measurer
from lloydsctl.learning.rounds import Phase
from tests.cli.driver import metadata, result

NARROWED = "scale=standard", "map=[none, whiten]", "components=0", "neighbors=0", "category_weight=1"
FLAGS = {"rows": [], "classes": ["--holdout", "classes", *(f"--set=learn.{each}" for each in NARROWED)]}


def unpack():
    with tarfile.open(Path(__file__).with_name("learned-by-13ee584.tar.xz")) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            Path(member.name).parent.mkdir(parents=True, exist_ok=True)
            Path(member.name).write_bytes(archive.extractfile(member).read())


def learn(cli, name, out):
    flags = "--effort", "quick", "--set=learn.max_k=4", "--jobs", 1, *FLAGS[name]
    return cli.json("learn", "labelled.csv", *flags, "--out", out)


def flat(summary):
    return pd.json_normalize(summary).iloc[0].to_dict()


@pytest.mark.parametrize("name", FLAGS)
def test_no_job_is_done_again(cli, monkeypatch, name):
    unpack()
    summary, table = metadata("learn", name)["summary"], result("learn", name)
    done, measure = set(), Measurer.measure

    def noting(self, index, work, jobs):
        done.add("auto" if jobs[index].subjects == ("auto",) else jobs[index].tasks.start)
        return measure(self, index, work, jobs)

    monkeypatch.setattr(Measurer, "measure", noting)
    monkeypatch.setattr(command, "version", {"scikit-learn": "1.9.1"}.get)
    found = flat(learn(cli, name, name))
    assert done <= {"auto", Phase.VARIATIONS.first_task, Phase.PLAY_OFF.first_task}
    for key, value in flat(summary).items():
        assert found[key] == pytest.approx(value, abs=1e-12), key
    rows = result("learn", name).query("phase not in ['variations', 'play-off']").reset_index(drop=True)
    if name == "classes":
        # This search is narrowed, so it drops nothing.
        pd.testing.assert_frame_equal(rows[table.columns], table)
    # In an open search, clear losers get fewer tasks, and most finalists with no map none of the maps' tasks.
    keys = list(table.columns.difference(["tasks", "train_cost"]))
    both = rows.merge(table, on=keys, suffixes=("", "_then"))
    assert len(both) == len(rows) >= len(table.query("not crossed or map != 'none'"))
    in_full = both.query("tasks == tasks_then")
    assert len(in_full) > len(table) / 2
    np.testing.assert_allclose(in_full["train_cost"], in_full["train_cost_then"], atol=1e-12)


def test_a_fresh_run_finds_what_the_release_found(cli):
    unpack()
    found, old = learn(cli, "classes", "fresh"), result("learn", "classes")
    assert found["recipe"] == metadata("learn", "classes")["summary"]["recipe"]
    pd.testing.assert_frame_equal(result("learn", "fresh")[old.columns], old)
    with np.load("fresh/recipe.npz") as ours, np.load("classes/recipe.npz") as theirs:
        np.testing.assert_allclose(ours["method.map.shrinking"], theirs["method.map.shrinking"])
