"""Saved clusters, `assign`, and the file that holds them."""

import io
import json
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.driver import configure

GROUPS = np.arange(90) % 3
ROWS = pd.DataFrame(
    {
        "id": np.arange(90),
        "width": (9 * GROUPS + np.random.default_rng(0).normal(size=90)).round(3),
        "height": (9 * (GROUPS == 1) + np.random.default_rng(1).normal(size=90)).round(3),
        "colour": np.array(["red", "green", "blue"])[GROUPS],
    }
)
ASSIGN = ("assign", "later.csv", "--model", "my.model")


def clusters(outcome):
    return pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist()


def save(cli, *flags):
    ROWS.to_csv("rows.csv", index=False)
    ROWS.to_csv("later.csv", index=False)
    return clusters(cli.ok("cluster", "rows.csv", "--save", "my.model", *flags))


@pytest.mark.parametrize(
    "flags", ["", "-k 4 --scale standard --components 3 --neighbors 6", "-k 3 --beta inf --metric manhattan"]
)
def test_no_rows_answer_depends_on_the_others(cli, monkeypatch, flags):
    fitted = save(cli, *flags.split())
    assert clusters(cli.ok(*ASSIGN)) == fitted
    odd = pd.DataFrame({"id": [1, 2], "width": [-1e250, None], "height": 3, "colour": ["red", "mauve"]})
    later = pd.concat([odd, ROWS[::-2]]).iloc[:, ::-1].rename(columns=str.upper)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(later.to_csv(index=False).encode())))
    assert clusters(cli.ok("assign", "-", *ASSIGN[2:]))[2:] == fitted[::-2]


def test_k_is_chosen_and_the_recipe_is_named(cli):
    ROWS.to_csv("rows.csv", index=False)
    outcome = cli.ok("cluster", "rows.csv")
    assert pd.factorize(np.array(clusters(outcome)))[0].tolist() == GROUPS.tolist()
    assert "Recipe: the best of auto's" in outcome.err
    assert "Chose k = 3, and" in outcome.err


@pytest.mark.parametrize(
    ("flag", "holds"),
    [("--alpha=2", False), ("--neighbors=5", True), ("--beta=1", True), ("--scale=robust", True)],
)
def test_a_model_that_holds_rows_is_said_to(cli, flag, holds):
    ROWS.assign(width=ROWS["width"].mask(ROWS.index % 7 == 0)).to_csv("rows.csv", index=False)
    assert ("holds rows" in cli.ok("cluster", "rows.csv", "-k3", flag, "--save=my.model").err) == holds


def test_a_saved_clustering_serves_as_a_recipe(cli):
    fitted = save(cli, "-k", 5, "--scale", "range", "--neighbors", 7)
    assert clusters(cli.ok("cluster", "rows.csv", "-k", 5, "--params", "my.model")) == fitted


def test_tuned_parameters_match_columns_by_name(cli):
    ROWS.assign(kind=GROUPS).to_csv("labelled.csv", index=False)
    configure(dataset={"kind": "table", "path": "labelled.csv", "label": "kind"})
    assert "--set dataset.split=rows" in cli.ok("tune", "my.yaml").out
    command = ("cluster", "new.csv", "-k", 3, "--params", "results/my")
    ROWS.to_csv("new.csv", index=False)
    expected = clusters(cli.ok(*command))
    ROWS.assign(kind=np.arange(90) // 30 * 1000).to_csv("new.csv", index=False)
    assert clusters(cli.ok(*command)) == expected
    ROWS.drop(columns="height").to_csv("new.csv", index=False)
    assert "no column 'height'" in cli.refused(*command)
    ROWS.add_prefix("other_").to_csv("new.csv", index=False)
    assert "none of the columns" in cli.ok(*command).warnings[0]


def rewrite(change):
    arrays = dict(np.load("my.model", allow_pickle=False))
    about = json.loads(arrays["lloydsctl"].tobytes())
    change(arrays, about)
    with Path("my.model").open("wb") as file:
        np.savez(file, **{**arrays, "lloydsctl": np.frombuffer(json.dumps(about).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda arrays, about: about.update(format_version=4), "Upgrade lloydsctl"),
        (lambda arrays, about: about["settings"].update(future=1), "Upgrade lloydsctl"),
        (lambda arrays, about: about["settings"].update(scale="other"), "damaged"),
        (lambda arrays, about: about["columns"].clear() or about["columns"].update(a=1), "damaged"),
        (lambda arrays, about: arrays.pop("method.graph.embedding"), "damaged"),
        (lambda arrays, about: arrays.update({"method.graph.rows": np.zeros((90, 2))}), "damaged"),
        (lambda arrays, about: arrays.update({"method.scale.mean": np.array([object()])}), "damaged"),
        (lambda arrays, about: arrays.pop("method.centers.positions"), "holds no clusters"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(cli, change, words):
    save(cli, "-k", 3, "--scale", "standard", "--neighbors", 6)
    rewrite(change)
    message = cli.refused(*ASSIGN)
    assert "my.model" in message
    assert words in message


def test_files_that_are_cut_short_or_no_models_are_refused(cli):
    save(cli, "-k", 3, "--alpha", 2)
    whole = Path("my.model").read_bytes()
    for content in b"", whole[: len(whole) // 2], whole[:200] + bytes(50) + whole[250:], b"a,b\n1,2\n":
        Path("my.model").write_bytes(content)
        assert "my.model: the file is damaged" in cli.refused(*ASSIGN)
    assert "no such file" in cli.refused(*ASSIGN[:3], "other.model")
    assert "would overwrite the data" in cli.refused("cluster", "rows.csv", "--save", "rows.csv")


def with_member(content):
    with zipfile.ZipFile("my.model", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("method.more.npy", content)


def header(count):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (count,)})
    return stream.getvalue()


def widen(arrays, about):
    about["features"] += 1
    arrays["method.centers.positions"], arrays["method.centers.origin"] = np.eye(3, 6), np.zeros(1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda: rewrite(lambda arrays, about: about.update(features=10**8)),
        lambda: rewrite(lambda arrays, about: about.update(features=np.inf)),
        lambda: rewrite(widen),
        lambda: with_member(header(10**12)),
        lambda: with_member(header(5 * 10**6) + bytes(40 * 10**6)),
    ],
)
def test_declared_sizes_are_refused_before_they_take_memory(cli, damage):
    save(cli, "-k", 3, "--alpha", 2)
    damage()
    tracemalloc.start()
    message = cli.refused(*ASSIGN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "my.model" in message
    assert "damaged" in message
    assert peak < 20e6
