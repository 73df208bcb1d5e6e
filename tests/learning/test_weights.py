"""`learn FOLDER` fits the weights of `auto`, and tests them on tables that it left out."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.learning import folder
from lloydsctl.learning.folder import Example, fit_score, scores_without
from lloydsctl.results.recipe_sources import read_score, score_text
from lloydsctl.selection.auto import score
from lloydsctl.selection.auto.candidates import SORTS
from lloydsctl.selection.auto.measures import MEASURES, Evidence


def nested(seed):
    """Two wide groups of three each. The label follows the wide ones, and the bundled weights would not."""
    random, groups = np.random.default_rng(seed), np.arange(72) % 6
    points = np.column_stack([9 * np.eye(6)[groups], 9 * (groups // 3), 9 * (groups // 3)])
    return pd.DataFrame(points + random.normal(size=(72, 8))).add_prefix("x").assign(label=groups // 3)


def example(source, liked, seed=0):
    """Five candidates and an incumbent, of which the best has most of the measure `liked`."""
    measures, no = np.random.default_rng(seed).normal(size=(6, len(MEASURES))), np.zeros(6, bool)
    indexes = 1.0 * (np.arange(6) == measures[:5, liked].argmax())
    return Example(
        f"{source}/{seed}",
        source,
        Evidence(True, SORTS[1], np.full(6, 3), measures, np.eye(6), no, no),
        indexes,
    )


def test_the_fit_finds_the_measure_that_matters_and_leaves_the_other_mode_at_its_start():
    start = score.bundled_score()
    examples = [example(str(seed), 4, seed) for seed in range(150)]
    assert fit_score(examples, None).weights[1, 1].argmax() == 4
    moved = fit_score(examples, start).weights - start.weights
    assert moved[1, 1, 4] > moved[1, 0, 4] > 0
    assert not moved[0].any()


def test_no_table_of_a_source_reaches_the_weights_that_it_is_tested_on():
    others = [example(str(seed), 4, seed) for seed in range(9)]
    first, second = (
        scores_without([*others, *(example("own", liked, seed) for seed in range(3))], None)
        for liked in (0, 1)
    )
    assert (first["own"].weights == second["own"].weights).all()
    assert any((first[name].weights != second[name].weights).any() for name in first)


def test_checkpoints_keep_the_names_of_their_columns():
    names = "indexes is_k_given sort ks signs agreements is_barred is_slow"
    assert [f"{mode}.{name}" for mode in (0, 1) for name in names.split()] == folder._COLUMNS


def test_the_bundled_weights_are_as_the_command_writes_them():
    path = Path(score.__file__).with_name(score.WEIGHTS_NAME)
    assert score_text(read_score(path)) == path.read_text()


def test_weights_learned_from_a_folder_serve_other_tables_of_its_kind(cli, monkeypatch):
    Path("tables/more").mkdir(parents=True)
    for seed in range(6):
        nested(seed).to_csv(f"tables/{'more/' * (seed > 3)}{seed}.csv", index=False)
    Path("tables/notes.bin").write_bytes(bytes(range(256)))
    nested(0).assign(label=0).to_csv("tables/one-class.csv", index=False)
    nested(1).to_csv("tables/same.csv", index=False)
    command = "learn", "tables", "--label", "label", "--jobs", 1
    ran = cli.ok(*command, "--json")
    summary = json.loads(ran.out)
    assert (summary["tables"], summary["folds"]) == (6, 5)
    assert summary["skipped"] == ["notes.bin", "one-class.csv", "same.csv"]
    assert all(name in ran.err for name in summary["skipped"])
    assert summary["left_out"]["k open"]["learned"] > summary["left_out"]["k open"]["bundled"] + 0.1
    assert len(pd.read_parquet("results/tables/tables.parquet")) == 12

    new = nested(9)
    new.drop(columns="label").to_csv("new.csv", index=False)
    cli.ok("cluster", "new.csv", "--params", "results/tables", "--out", "out.csv")
    assert adjusted_rand_index(pd.read_csv("out.csv")["cluster"], new["label"]) == 1

    weights = Path("results/tables/weights.json").read_text()
    monkeypatch.setattr(folder, "Survey", lambda *_: pytest.fail("a finished table was clustered again"))
    assert "--params results/tables" in cli.ok(*command).out
    assert Path("results/tables/weights.json").read_text() == weights
    cli.ok(*command, "--from-scratch")
    assert Path("results/tables/weights.json").read_text() != weights


def test_too_few_tables_and_damaged_weights_are_refused(cli):
    Path("tables").mkdir()
    nested(0).to_csv("tables/only.csv", index=False)
    assert "give that file" in cli.refused("learn", "tables", "--label", "label", "--jobs", 1)
    values = score.bundled_score().values()
    for damaged in (
        "{",
        "[]",
        json.dumps({**values, "k open": {}}),
        json.dumps({**values, "format_version": 9}),
    ):
        Path("weights.json").write_text(damaged)
        assert "lloydsctl learn FOLDER" in cli.refused(
            "cluster", "tables/only.csv", "--params", "weights.json"
        )
