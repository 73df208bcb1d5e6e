import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl import InputError, LloydsPP
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.learning.measuring import Measurer
from tests.cli.driver import checkpoints, configure, configure_instances, result
from tests.learning.made_up import FLAGS, LEARN, NARROW, noisy, recipe_bytes, write_labelled


@pytest.mark.usefixtures("with_auto")
def test_from_a_labelled_file_to_good_clusters(cli, monkeypatch):
    write_labelled()
    summary = cli.json(*LEARN, "--jobs", 1)
    assert list(summary["baselines"]) == ["kmeans", "kmeans_restarts", "ward", "spectral", "general", "auto"]
    assert summary["best"]["test_cost"] < 0.02 < 0.4 < summary["baselines"]["kmeans"]["test_cost"]
    assert summary["baselines"]["kmeans"]["ci95"][1] < 0
    assert 0.02 < summary["baselines"]["auto"]["test_cost"] < summary["baselines"]["kmeans"]["test_cost"]
    assert summary["choice_of_k"]["baselines"]["auto"]["tasks"] == 3 < summary["choice_of_k"]["tasks"]
    assert summary["stages"]["none"] > 0.4 > summary["stages"]["map"]
    assert set(result("learn", "results/labelled")["map"]) == {"none", "whiten", "discriminant", "kernel"}

    first, measured, measure = recipe_bytes(), [], Measurer.measure
    monkeypatch.setattr(Measurer, "measure", lambda *arguments: measured.append(1) or measure(*arguments))
    saved = checkpoints("results/labelled")
    saved[0].write_bytes(b"cut short")
    saved[-1].unlink()
    text = cli.ok(*LEARN, "--jobs", 1).out
    assert (recipe_bytes(), 0 < len(measured) < 20) == (first, True)
    assert summary["recipe"] in " ".join(text.split())
    assert "--params results/labelled" in text
    cli.ok(*LEARN, "--jobs", 2, "--out", "two")
    assert recipe_bytes("two") == first

    new = noisy([0, 1, 2], seed=1)[["noise", "kind", "b", "a"]]
    new.to_csv("new.csv", index=False)
    shutil.copy("results/labelled/recipe.npz", "my recipe")
    for source, k in ("results/labelled", ["-k", 3]), ("my recipe", ["--max-k", 4]):
        found = pd.read_csv(io.StringIO(cli.ok("cluster", "new.csv", "--params", source, *k).out))["cluster"]
        assert adjusted_rand_score(new["kind"], found) == 1
    assert np.array_equal(
        clone(LloydsPP.from_results("my recipe", 3, random_state=0)).fit_predict(new), found
    )
    assert "learned with scale none" in cli.refused(
        "cluster", "new.csv", "--params", "my recipe", "--scale", "unit"
    )
    assert [Path(line).stem for line in cli.ok("plot", "results/labelled").out.split()] == [
        "stage-gains",
        "comparison",
    ]

    cli.ok(*LEARN, "--seed", 1, "--set=learn.map=none", "--jobs", 1)
    [kept] = Path("results/labelled/previous").glob("*/recipe.npz")
    assert kept.read_bytes() == first != recipe_bytes()


def test_four_classes_teach_a_recipe_for_other_classes():
    frame = noisy([0, 1, 3, 4], rows=20)
    found = lloydsctl.learn({"learn": NARROW}, points=frame, label="kind", holdout="classes", jobs=1)
    assert found.summary["best"]["test_cost"] < 0.05
    new = noisy([5, 6, 8], seed=2)
    for model, rows in (
        (LloydsPP.from_results(found, 3), new),
        (LloydsPP(3, **found.parameters), new.iloc[:, :3]),
    ):
        assert adjusted_rand_score(new["kind"], model.set_params(random_state=0).fit_predict(rows)) == 1
    with pytest.raises(InputError, match="has 2 features"):
        model.fit(new.iloc[:, :2])


def test_nothing_is_claimed_on_meaningless_labels_even_if_rows_repeat(cli):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.normal(size=(60, 80))).add_prefix("x").assign(label=np.arange(60) % 2)
    pd.concat([rows] * 3).to_csv("labelled.csv", index=False)
    assert "gained nothing over KMeans" in cli.ok(*LEARN, "--jobs", 1).out


def test_sparse_rows_with_more_features_than_rows():
    random, topics = np.random.default_rng(0), np.arange(30) % 2
    words = np.hstack(
        [random.integers(0, 20_000, (30, 9)), 6 * topics[:, None] + random.integers(0, 6, (30, 9))]
    )
    rows = sparse.coo_array(
        (np.ones(words.size), (np.arange(30).repeat(18), words.ravel())), shape=(30, 20_000)
    )
    assert (
        lloydsctl.learn({"learn": NARROW}, points=rows, labels=topics, jobs=1).summary["best"]["test_cost"]
        < 0.05
    )


@pytest.mark.parametrize("kind", ["gaussian_grid", "instances"])
def test_a_config_names_the_data(cli, kind):
    configure(dataset={"stride": 30})
    if kind == "instances":
        frames = [noisy([0, 1 + seed % 2], 12, seed) for seed in range(6)]
        configure_instances([(frame.iloc[:, :3].to_numpy(), frame["kind"].to_numpy()) for frame in frames])
    summary = cli.json("learn", "my.yaml", *FLAGS, "--set=learn.map=[none, whiten]", "--jobs", 1)
    assert summary["best"]["test_cost"] < 0.1
    assert summary["task_k"] == (2 if kind == "instances" else 3)


@pytest.mark.parametrize(
    ("labels", "flags", "words"),
    [
        ([1] * 12, [], "all rows have one label"),
        (range(12), [], "nothing can be learned"),
        ([0, 1, 2] * 4, ["--holdout", "classes"], "takes four"),
        ([0, 1, 2] * 4, ["-k", 4], "only 3 classes"),
        ([0, 1, 2] * 4, ["--task-size", 5], "twice k"),
        ([0, 1, 2] * 4, ["--set", "learn.neighbours=3"], "Did you mean 'neighbors'"),
        ([0, 1, 2] * 4, ["--set", "algorithm.cost=objective"], "Use hamming, ari or nmi"),
    ],
)
def test_refusals(cli, labels, flags, words):
    pd.DataFrame({"a": np.arange(12) ** 0.5, "y": labels}).to_csv("labelled.csv", index=False)
    assert words in cli.refused("learn", "labelled.csv", "--label", "y", *flags)
    assert not Path("results").exists()


def test_generated_instances_stay_apart(cli):
    """Their classes lie elsewhere each time, so a task from several of them would have no clusters."""
    configure(dataset={"kind": "mixture", "k": 3, "points_per_cluster": 10, "separation": 20})
    summary = cli.json("learn", "my.yaml", *FLAGS, "--set=learn.map=none", "--jobs", 1)
    assert (summary["task_rows"], summary["best"]["test_cost"]) == (30, 0)


def test_a_plugins_family_that_allows_no_exact_search_keeps_its_alpha(cli, request):
    request.addfinalizer(lambda: SEEDING_RULES.pop("wavy", None))
    Path("mine.py").write_text(
        "import lloydsctl, numpy\n"
        "lloydsctl.register_seeding('wavy', lambda d, alpha: d ** (2 + numpy.sin(alpha)), monotone=False)"
    )
    write_labelled()
    flags = "--plugin", "mine.py", "--set=algorithm.seeding=wavy", "--set=learn.map=none", "--jobs", 1
    text = cli.ok(*LEARN, *flags).out
    assert "(alpha 2," in " ".join(text.split())
    SEEDING_RULES.pop("wavy")
    shutil.copy("labelled.csv", "NEW_DATA")
    cli.ok(*text.rpartition("Next: lloydsctl ")[2].split(), "-k", 3)


@pytest.mark.usefixtures("with_auto")
def test_rows_that_are_all_alike_give_chance_and_no_failure():
    found = lloydsctl.learn({"learn": NARROW}, points=np.ones((24, 2)), labels=np.arange(24) % 2, jobs=1)
    assert found.summary["best"]["test_cost"] == found.summary["baselines"]["auto"]["test_cost"] == 0.5


@pytest.mark.parametrize(
    ("source", "flags", "words"),
    [
        (".", ["-k", 3], "`-k` is for one table"),
        (".", ["--task-size", 30], "`--task-size` is for one table"),
        (".", ["--set", "learn.k=3"], "`--set` is for one table"),
        (".", ["--out", "."], "cannot hold the results too"),
        ("my.yaml", ["--from-scratch"], "`--from-scratch` is for a folder"),
    ],
)
def test_a_folder_and_a_table_take_different_flags(cli, source, flags, words):
    assert words in cli.refused("learn", source, *flags)
