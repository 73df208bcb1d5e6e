"""`cluster`, `load` and `Clustering` give what the command line gives."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import lloydsctl
from lloydsctl import InputError
from tests.report.pages import shop

ROWS = shop().assign(visits=np.arange(90) % 7)
POINTS = np.random.default_rng(0).normal(9 * np.eye(3)[np.arange(60) % 3])
SOURCES = {
    "path": lambda rows: Path("shop.csv"),
    "pandas": pd.DataFrame,
    "polars": pl.from_pandas,
    "arrow": pa.table,
}


@pytest.fixture(autouse=True)
def shop_file(cli):
    ROWS.to_csv("shop.csv", index=False)


def printed(outcome):
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.mark.parametrize("source", SOURCES)
def test_any_table_gives_the_commands_rows_and_model(cli, source):
    flags = "-k 4 --ignore side --categorical visits --scale standard --seed 3 --save flags.model"
    expected = printed(cli.ok("cluster", "shop.csv", *flags.split()))
    keywords = {"ignore": "side", "categorical": ["visits"], "scale": "standard", "seed": np.int8(3)}
    found = lloydsctl.cluster(SOURCES[source](ROWS), np.int64(4), **keywords)
    assert found.labels.tolist() == expected["cluster"].tolist()
    assert found.rows.to_csv() == expected.to_csv()
    found.save("python.model")
    assert printed(cli.ok("assign", "shop.csv", "--model", "python.model")).equals(expected)
    later = lloydsctl.load("flags.model").assign(SOURCES[source](ROWS.iloc[:, ::-1]))
    assert later["cluster"].tolist() == expected["cluster"].tolist()


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, sparse.csr_matrix])
def test_arrays_give_the_labels_of_their_file(cli, convert):
    np.save("points.npy", POINTS)
    found = lloydsctl.cluster(convert(POINTS), 5, alpha=3)
    expected = printed(cli.ok("cluster", "points.npy", "-k5", "--alpha=3"))["cluster"].tolist()
    assert found.labels.tolist() == found.assign(convert(POINTS))["cluster"].tolist() == expected
    assert lloydsctl.cluster(POINTS, 5, **found.recipe).labels.tolist() == expected


def test_a_pandas_frame_keeps_its_index_and_types_and_is_not_changed():
    frame = ROWS.astype({"plan": "category"}).assign(cluster="old").set_index(np.arange(90)[::-1] * 2)
    frame.loc[0, "age"] = np.nan
    before = frame.copy()
    found = lloydsctl.cluster(frame, 3, params="general", missing="drop")
    assert frame.equals(before)
    frame["age"] = 0
    assert found.rows.iloc[:, :-1].equals(before.rename(columns={"cluster": "cluster_1"}))
    assert found.labels[-1] == -1
    assert found.rows["cluster"].fillna(-1).tolist() == found.labels.tolist()
    assert found.rows["cluster"].dtype == "Int64"


def test_the_profile_has_a_row_for_each_cluster_and_column():
    found = lloydsctl.cluster(ROWS, 3, params="general", ignore="visits")
    profile = found.profile.set_index(["cluster", "column"])
    assert sorted(profile.index) == [(number, name) for number in range(3) for name in sorted(ROWS)]
    assert found.roles["column"].tolist() == list(ROWS)
    young = profile.loc[found.labels[0]]
    assert young.loc["age", ["rows", "median", "description"]].tolist() == [30, 20, "low age (20)"]
    assert young.loc["age", "median_elsewhere"] == ROWS["age"][30:].quantile(0.5, "lower")
    assert young.loc["plan", ["value", "share", "share_elsewhere"]].tolist() == ["gold", pytest.approx(1), 0]
    assert pd.isna(young.loc["side", "description"])
    assert young.loc["label", "description"] == "label is young (100%)"
    assert young.index[~young["used"]].tolist() == ["label", "visits"]


def test_a_notebook_shows_the_summary_with_the_users_text_escaped():
    found = lloydsctl.cluster(ROWS.rename(columns={"plan": "<b>"}), 3, params="general")
    assert "3 clusters of 90 rows" in repr(found)
    assert "<b> is gold" in repr(found)
    assert "&lt;b&gt; is gold" in found._repr_html_()


def test_rows_are_those_that_were_clustered_whatever_happens_later(monkeypatch):
    points, home = POINTS.copy(), Path.cwd()
    of_array, of_file = lloydsctl.cluster(points, 3, alpha=2), lloydsctl.cluster("shop.csv", 3, alpha=2)
    points *= 100
    assert of_array.rows["x0"].tolist() == POINTS[:, 0].tolist()
    monkeypatch.chdir(home.parent)
    assert of_file.rows["age"].tolist() == ROWS["age"].tolist()
    with pytest.raises(InputError, match="would overwrite the data"):
        of_file.save(f"{home.name}/shop.csv")
    replaced = lloydsctl.cluster(home / "shop.csv", 3, alpha=2, out=home / "shop.csv")
    assert replaced.rows.equals(of_file.rows)


def test_a_loaded_model_says_that_it_has_no_rows():
    lloydsctl.cluster(POINTS, 3, alpha=2, save="my.model")
    model = lloydsctl.load("my.model")
    assert "A model of 3 clusters" in repr(model)
    with pytest.raises(InputError, match="holds no rows"):
        model.report("page.html")


def test_a_result_serves_as_a_recipe():
    config = {"dataset": {"kind": "gaussian_grid", "points_per_cluster": 5}, "grid": {"alpha": [7]}}
    result = lloydsctl.grid(config, instances=2, jobs=1)
    assert lloydsctl.cluster(POINTS[:, :2], 3, params=result).recipe["alpha"] == 7


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"k": 2.5}, InputError, "k must be a whole number"),
        ({"k": 91}, InputError, "Lower `k=`"),
        ({"ignore": ["agee"]}, InputError, "'age'"),
        ({"ignor": "age"}, TypeError, "the nearest is 'ignore'"),
        ({"n_clusters": 3}, TypeError, "is `k`"),
        ({"params": 3}, InputError, "params must be"),
        ({"scale": "other"}, InputError, "scale must be"),
        ({"save": "shop.csv"}, InputError, "would overwrite the data"),
    ],
)
def test_bad_keywords(keywords, error, words):
    with pytest.raises(error, match=words):
        lloydsctl.cluster("shop.csv", **keywords)


def test_no_output_may_replace_the_recipe_or_the_model_in_use(cli):
    cli.ok("cluster", "shop.csv", "-k3", "--alpha=2", "--save", "folder/recipe.npz")
    Path("link.csv").symlink_to("folder/recipe.npz")
    for source in "folder", "folder/recipe.npz":
        message = cli.refused(
            "cluster", "shop.csv", "--params", source, "--save", "folder/../folder/recipe.npz"
        )
        assert "would overwrite the recipe" in message
    assert "overwrite the model" in cli.refused(
        "assign", "shop.csv", "--model=folder/recipe.npz", "--out=link.csv"
    )
