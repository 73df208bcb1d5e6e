"""Data on which every algorithm would score alike are refused, and the advice that `learn` gives works."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.driver import configure_instances
from tests.learning.made_up import FLAGS, LEARN, noisy, write_labelled

SHORT = "--set=learn.map=none", "--jobs", 1


def write_classes(sizes, weight=1):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    rows = pd.DataFrame({"a": np.random.default_rng(0).normal(labels), "label": labels, "weight": weight})
    rows.to_csv("labelled.csv", index=False)


@pytest.mark.parametrize(
    ("sizes", "flags", "words"),
    [
        ([2, 2], [], "4 labelled rows in 2 classes are too few"),
        ([2, 2], ["--weight", "weight"], "too few"),
        ([3, 3, 3], [], "only one row of each class"),
        ([300, 2], [], "only one class"),
        ([5, 5], [], "would rest on 8 rows"),
        ([2, 2, 2, 2], ["--holdout", "classes"], "would rest on 8 rows"),
    ],
)
def test_too_few_rows_are_refused(cli, sizes, flags, words):
    write_classes(sizes, weight=100)
    message = cli.refused(*LEARN, *flags)
    assert words in message
    assert "hold out classes" not in message
    assert not Path("results").exists()


@pytest.mark.parametrize("labels", [[0, 0, 0, 0], [0, 1, 2, 3]])
def test_instances_that_no_algorithm_can_fail_are_refused(cli, labels):
    random = np.random.default_rng(0)
    configure_instances([(random.normal(size=(4, 2)), np.add(labels, turn % 2)) for turn in range(12)])
    assert "Add larger instances" in cli.refused("learn", "my.yaml", *FLAGS)


def test_six_rows_of_each_of_two_classes_are_enough(cli):
    write_classes([6, 6])
    assert not cli.ok(*LEARN, *SHORT, "--ignore", "weight").warnings


def test_holding_out_classes_is_advised_where_it_works(cli):
    write_classes([3] * 12)
    assert "or hold out classes" in cli.refused(*LEARN)
    assert cli.json(*LEARN, *SHORT, "--holdout", "classes")["task_rows"] > 12


def test_small_classes_get_a_warning(cli):
    write_classes([5] * 3)
    [warning] = cli.ok(*LEARN, *SHORT, "--ignore", "weight").warnings
    assert warning.endswith("will show little. Label more rows.")


@pytest.mark.parametrize(
    ("out", "saving", "reading"),
    [
        ("my 'results'", {}, []),
        ("auto", {"sep": ":"}, ["--delimiter", ":"]),
        ("-x", {"header": False, "encoding": "utf-32-le"}, ["--no-header", "--encoding", "utf-32-le"]),
    ],
)
def test_the_next_command_runs_on_a_file_like_the_first(cli, out, saving, reading):
    write_labelled()
    pd.read_csv("labelled.csv").to_csv("labelled.csv", index=False, **saving)
    flags = "--set=learn.map=whiten", "--jobs", 1, "--label", -1, f"--out={out}", *reading
    program, *command = shlex.split(cli.ok(*LEARN, *flags).out.rpartition("Next: ")[2])
    noisy([0, 1, 2], seed=1).iloc[:, :3].to_csv("NEW_DATA", index=False, **saving)
    assert (program, "recipe.npz" in cli.ok(*command).err) == ("lloydsctl", True)
    assert len(Path("clustered.csv").read_bytes().splitlines()) in (90, 91)
