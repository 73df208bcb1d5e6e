"""Groups of rows from one subject, columns that betray the label, and rows with no label."""

import logging
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris

import lloydsctl
from lloydsctl import InputError
from lloydsctl.columns.reader import read_table
from lloydsctl.features import Features
from lloydsctl.formats.options import KeywordOptions
from lloydsctl.learning.examples import labelled
from lloydsctl.learning.leaks import warn_of_leaks, warn_of_leaks_in_array
from lloydsctl.learning.splits import Splitter
from tests.learning.made_up import LEARN, NARROW, noisy

KERNEL = {"learn": {**NARROW, "map": "kernel", "max_k": 2}}
SHORT = "--set=learn.map=none", "--jobs", 1


def patients(count=24, visits=6):
    """Each patient's rows lie close together, and the label has nothing to do with where."""
    random, patient = np.random.default_rng(0), np.arange(count).repeat(visits)
    rows = random.normal(size=(count, 6))[patient] + random.normal(0, 0.05, (len(patient), 6))
    ill = random.permutation(count) % 2
    return pd.DataFrame(rows).add_prefix("x").assign(patient=patient, label=ill[patient])


def suggested(message):
    """The words of the last command or flag in backquotes."""
    return shlex.split(re.findall("`(.*?)`", message)[-1])


def test_a_map_that_remembers_patients_is_exposed_by_the_flag_that_the_warning_names(cli):
    rows = patients()
    rows["patient id"] = "P" + rows.pop("patient").astype(str)
    rows.to_csv("labelled.csv", index=False)
    flags = "--set=learn.map=kernel", "--set=learn.max_k=2", "--jobs", 1
    first = cli.ok(*LEARN, *flags)
    [warning] = first.warnings
    assert re.search(r"learned +[0-4]\.\d\d%", first.out)
    grouped = cli.ok(*LEARN, *flags, *suggested(warning), "--out", "grouped")
    assert (grouped.warnings, "from groups that took no part" in grouped.out) == ([], True)
    summary = cli.json(*LEARN, *flags, *suggested(warning), "--out", "grouped")
    assert (summary["groups"], summary["best"]["test_cost"] > 0.25) == (24, True)

    Path("my.yaml").write_text("dataset: {kind: table, path: labelled.csv}")
    config = "learn", "my.yaml", *LEARN[2:], *flags, "--out", "grouped"
    assert cli.json(*config, "--group", -1) == cli.json(*config, "--set=learn.group=patient id") == summary
    assert '`learn.group: "patient id"`' in cli.ok(*config[:-1], "results/labelled").warnings[0]


def test_groups_from_python(tmp_path):
    rows, common = patients(), {"jobs": 1, "out": tmp_path}
    points = rows.iloc[:, :6]
    summary = lloydsctl.learn(KERNEL, points=rows.astype({"patient": str}), group="patient", **common).summary
    for given in points, points.to_numpy():
        found = lloydsctl.learn(KERNEL, points=given, labels=rows["label"], groups=rows["patient"], **common)
        assert found.summary == summary
    # With 24 patients, no error rate is known better than to three of them.
    assert summary["best"]["ci95"][1] >= summary["best"]["test_cost"] + 3 / 24


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"group": "ward"}, "Correct `group=`"),
        ({"group": "patient", "groups": np.arange(144)}, "not both"),
        ({"groups": [1, 2]}, r"groups must have the shape \(144,\)"),
        ({"groups": patients()["label"]}, "2 groups are too few .* three or more for each class"),
        ({"config": "digits", "points": None, "group": 0}, "only a data set of `kind: table`"),
    ],
)
def test_groups_that_cannot_serve(keywords, words):
    with pytest.raises(InputError, match=words):
        lloydsctl.learn(**{"points": patients(), **keywords})


@pytest.mark.parametrize("by_classes", [False, True])
@pytest.mark.parametrize("has_one_class", [False, True])
def test_no_split_parts_a_group(by_classes, has_one_class):
    random, groups = np.random.default_rng(0), np.arange(36).repeat(24)
    classes = groups % 12 if has_one_class else np.arange(len(groups)) % 12
    examples = labelled(Features(random.normal(size=(len(groups), 2))), classes, "made up", groups=groups)
    *tested, final = (splitter := Splitter(examples, by_classes, 3, 60, 0)).searches(3)
    assert [len(search.crossed) for search in (*tested, final)] == [3] * 4
    for split in [search.test for search in tested] + [each for s in (*tested, final) for each in s.crossed]:
        assert set(groups[split.fitted]).isdisjoint(groups[split.held])
        assert not by_classes or set(classes[split.fitted]).isdisjoint(classes[split.held])
    for search in tested:
        assert set(groups[search.whole.held]).isdisjoint(groups[search.test.held])
        assert by_classes or np.bincount(classes[search.test.held]).tolist() == [24] * 12
    [task] = splitter.tasks(final.whole, range(1))
    assert set(splitter.units(task)) == set((classes if by_classes else groups)[task.rows])


def warnings_about(frame, caplog, splits_subjects=True, **keywords):
    table = read_table(frame, label="label", options=KeywordOptions(), **keywords)
    warn_of_leaks(table, splits_subjects)
    return [re.findall("`(.*?)`", each.message)[-1] for each in caplog.records]


ROWS = patients(60, 4)
ONLY = ROWS.drop(columns="patient")
NOISE = np.random.default_rng(1).normal(size=len(ROWS))
FEW = ONLY.assign(case_id=2 * (ROWS["patient"] % 3) + ROWS["label"])


@pytest.mark.parametrize(
    ("frame", "keywords", "expected"),
    [
        (ROWS, {}, ["group='patient'"]),
        (ROWS, {"ignore": "patient"}, ["group='patient'"]),
        (ROWS.astype({"patient": "category"}), {}, ["group='patient'"]),
        (ROWS.assign(height=ROWS["patient"] * 0.7).rename(columns={"patient": "id"}), {}, ["group='id'"]),
        (FEW, {}, ["group='case_id'"]),
        (pd.concat([ROWS, patients(900, 1).eval("patient = patient + 60")]), {}, []),
        (ROWS, {"splits_subjects": False}, []),
        (ONLY.assign(shop_id=np.arange(240) % 60), {}, []),
        (ONLY.assign(who=ROWS["patient"][:160]), {"ignore": "who"}, ["group='who'"]),
        (pd.concat([ONLY[::4]] * 3, ignore_index=True), {}, []),
        (ONLY.assign(bill=10 * ROWS["label"] + NOISE), {}, ["ignore=['bill']"]),
        (ONLY.assign(bill=(30 * ROWS["label"] + 3 * NOISE).round()), {}, ["ignore=['bill']"]),
        (ONLY.assign(ward=np.array(list("abcd"))[2 * ROWS["label"] + (NOISE > 0)]), {}, ["ignore=['ward']"]),
        (ONLY.assign(bill=3 * ROWS["label"] + NOISE), {}, []),
        (ONLY.assign(bill=10 * ROWS["label"] + NOISE)[:32], {}, []),
        (ONLY[["label"]].assign(bill=10 * ROWS["label"] + NOISE), {}, []),
        (load_iris(as_frame=True).frame.rename(columns={"target": "label"}), {}, []),
    ],
)
def test_which_columns_get_a_warning(frame, keywords, expected, caplog):
    assert warnings_about(frame, caplog, **keywords) == expected


def test_a_telling_column_of_an_array_is_named(caplog):
    warn_of_leaks_in_array(np.column_stack([NOISE, 10 * ROWS["label"] + NOISE]), ROWS["label"].to_numpy())
    assert "read off column 1 alone" in caplog.text


def test_the_flag_that_removes_a_telling_column_does(cli):
    ONLY.assign(**{"it's due": 10 * ROWS["label"] + NOISE}).to_csv("labelled.csv", index=False)
    [warning] = cli.ok(*LEARN, *SHORT).warnings
    assert not cli.ok(*LEARN, *SHORT, *suggested(warning), "--out", "other").warnings


def test_rows_with_no_label_lead_to_a_flag_and_then_to_cluster(cli):
    rows = noisy([0, 1, 2]).assign(extra=np.arange(90) ** 2 % 7)
    rows.loc[np.arange(90) % 3 > 0, "kind"] = -1
    rows.to_csv("my rows.csv", index=False, sep=":")
    command = "learn", "my rows.csv", *LEARN[2:], *SHORT, "--label=kind", "--delimiter=:", "--ignore=extra"
    first = cli.ok(*command)
    assert "lloydsctl cluster" not in first.err
    second = cli.ok(*command, *suggested(first.warnings[0]), "--out", "other")
    assert "30 rows in 3 classes" in second.out
    [note] = [line for line in second.err.splitlines() if "most rows have no label" in line]
    clustered = cli.ok(*suggested(note)[1:])
    assert (len(clustered.out.splitlines()), "90 rows, 3 features" in clustered.err) == (91, True)


def test_labels_of_an_array_may_mean_none(caplog):
    rows, narrow = noisy([0, 1, 2]), {"learn": {**NARROW, "map": "none"}}
    given = {"points": rows.iloc[:, :3].to_numpy(), "labels": rows["kind"].where(rows.index % 3 > 0, -1.0)}
    with caplog.at_level(logging.WARNING):
        assert lloydsctl.learn(narrow, **given, jobs=1).summary["classes"] == 4
    assert "unlabelled=" in caplog.text
    summary = lloydsctl.learn(narrow, **given, unlabelled=-1, jobs=1).summary
    assert (summary["rows"], summary["classes"]) == (60, 3)
