import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lloydsctl.families.draws import draws
from tests import reference
from tests.cli.driver import configure

# Short binary fractions, which any CSV reader gives back exactly.
POINTS = np.round(np.random.default_rng(0).normal([1, 1], [1, 4], (40, 2)) * 1024) / 1024
COMMAND = ("cluster", "new.csv", "-k", 5, "--ignore", "name")
# One flag of the method names it, so that no other recipe is tried.
PLAIN = (*COMMAND, "--alpha=2")


@pytest.fixture(autouse=True)
def rows(cli):
    rows = pd.DataFrame(POINTS, columns=["a", "b"]).assign(name=[f"row {index}" for index in range(40)])
    rows.to_csv("new.csv", index=False)
    return rows


def expected_labels(alpha=2, beta=2, trials=1, scale="none", metric="euclidean", seed=0, **others):
    points, max_iter = reference.scaled(POINTS, scale), others.get("max_iter", 100)
    distances = reference.distance_matrix(points, metric)
    seeds = reference.seed(distances, float(alpha), draws(seed, 0, 5, trials), others.get("seeding", "power"))
    if others.get("centers") != "medoid" and beta == 2 and metric == "euclidean":
        return reference.lloyd_means(points, seeds, max_iter)[0].tolist()
    return reference.lloyd_medoids(distances, seeds, float(beta), max_iter)[0].tolist()


def printed(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize(
    "flags",
    [
        {"alpha": 2},
        {"alpha": 2, "seed": 3},
        {"alpha": "inf"},
        {"beta": "inf"},
        {"trials": 8},
        {"centers": "medoid"},
        {"scale": "standard"},
        {"scale": "unit", "beta": 1},
        {"metric": "manhattan"},
        {"metric": "cosine"},
        {"seeding": "mixture", "alpha": 0.3},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_flags_give_the_reference_labels_beside_the_rows(cli, rows, flags):
    outcome = cli.ok(*COMMAND, *(f"--{name.replace('_', '-')}={value}" for name, value in flags.items()))
    assert printed(outcome).equals(rows.assign(cluster=expected_labels(**flags)))


@pytest.mark.parametrize(("command", "keys"), [("tune", {}), ("grid", {"alpha": "inf", "beta": "inf"})])
def test_learned_parameters_apply_and_a_flag_beats_them(cli, command, keys):
    algorithm = {"seeding": "softmax", "max_iter": 1}
    section = {"trials": [2, 3], "scale": "standard", **keys}
    configure(dataset={"metric": "manhattan"}, algorithm=algorithm, **{command: section})
    best = cli.json(command, "my.yaml")["best"]
    learned = {**best, **algorithm, "metric": "manhattan"}
    for source in ("results/my", f"results/my/{command}.parquet"):
        assert printed(cli.ok(*COMMAND, "--params", source))["cluster"].tolist() == expected_labels(**learned)
    changed = printed(cli.ok(*COMMAND, "--params", "results/my", "--scale", "none"))
    assert changed["cluster"].tolist() == expected_labels(**{**learned, "scale": "none"})


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("new.csv").read_bytes())))
    assert cli.ok("cluster", "-", *COMMAND[2:]).out == cli.ok(*COMMAND).out


@pytest.mark.parametrize("out", ["labelled/new.csv", "new.parquet", "new.csv"])
def test_output_files(cli, rows, out):
    assert cli.ok(*PLAIN, "--out", out, "--quiet") == (0, "", "")
    written = pd.read_csv(out) if out.endswith("csv") else pd.read_parquet(out)
    assert written.equals(rows.assign(cluster=expected_labels()))


def test_ignored_columns_are_copied_but_not_used(cli, rows):
    rows.assign(Weight=np.arange(40) * 1000).to_csv("new.csv", index=False)
    found = printed(cli.ok(*PLAIN, "--ignore", "weight"))
    assert found.equals(rows.assign(Weight=np.arange(40) * 1000, cluster=expected_labels()))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-k 41", "40 rows"),
        ("-k 0", "-k"),
        ("--alpha -1", "alpha"),
        ("--alpha nan", "alpha"),
        ("--beta 0.5", "beta"),
        ("--trials 0", "trials"),
        ("--max-iter -1", "max_iter"),
        ("--seeding best", "softmax"),
        ("--seeding mixture --alpha 2", "from 0 to 1"),
        ("--centers mean --beta 3", "medoid"),
        ("--centers mean --metric cosine", "medoid"),
        ("--metric precomputed", "not square"),
        ("--ignore c", "no column 'c'"),
        ("--params nowhere", "no tune or grid result"),
        ("--params new.csv", "cannot be read as a result"),
        ("--out new.xlsx", ".csv or .parquet"),
        ("--out new.csv/labels.csv", "cannot write"),
    ],
)
def test_bad_parameters(cli, options, words):
    assert words in cli.refused(*COMMAND, *options.split())


def test_a_text_column_is_set_aside(cli):
    assert "set aside: 'name'" in cli.ok("cluster", "new.csv", "-k", 2, "--alpha=2").err


def test_too_many_points_for_medoids_are_refused_and_fine_for_means(cli):
    np.save("large.npy", np.repeat([[0.0], [1.0]], 30000, axis=0))
    assert "29 GB" in cli.refused("cluster", "large.npy", "-k", 2, "--centers", "medoid")
    assert printed(cli.ok("cluster", "large.npy", "-k", 2))["cluster"].value_counts().tolist() == [30000] * 2


@pytest.mark.parametrize("change", [{"beta": 1}, {"metric": "cosine"}], ids=str)
def test_learned_means_give_way_to_a_flag_that_rules_them_out(cli, change):
    alpha = cli.json("tune", "my.yaml")["best"]["alpha"]
    outcome = cli.ok(
        *COMMAND, "--params", "results/my", *(f"--{key}={value}" for key, value in change.items())
    )
    assert printed(outcome)["cluster"].tolist() == expected_labels(alpha, max_iter=3, **change)


def test_a_column_that_may_be_no_feature_gets_a_warning_even_when_quiet(cli, rows):
    cli.ok("tune", "my.yaml")
    command = (*COMMAND, "--params", "results/my", "--quiet")
    assert cli.ok(*command).warnings == []
    rows.assign(grade=np.arange(40) % 3).to_csv("new.csv", index=False)
    [warning] = cli.ok(*command).warnings
    assert "has 3 features, and the parameters were learned on 2" in warning
    rows.rename(columns={"b": "id"}).to_csv("new.csv", index=False)
    [warning] = cli.ok(*command).warnings
    assert "'id' is named like an id" in warning


def test_a_config_and_data_in_each_others_place_are_explained(cli):
    assert "give the results folder" in cli.refused(*COMMAND, "--params", "my.yaml")
    assert "dataset: {kind: table, path: new.csv}" in cli.refused("tune", "new.csv")
