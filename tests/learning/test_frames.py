"""DataFrames and text, on their way through `learn` and an estimator from `from_results`."""

import doctest
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl import InputError, LloydsPP
from lloydsctl.columns.reader import read_frame
from lloydsctl.results.recipe_file import recipe_bytes
from lloydsctl.results.saved import SavedRecipe
from tests.learning.made_up import NARROW, noisy

ROWS = noisy([0, 1, 2], rows=12)
FEATURES = ROWS.drop(columns="kind")


def recipe_for(frame, folder):
    encoder = read_frame(frame).encoder
    path = Path(folder, "recipe.npz")
    path.write_bytes(
        recipe_bytes(SavedRecipe({"scale": "range", "restarts": 5}, {}, encoder.to_state(), encoder.width))
    )
    return path


def texts(topics):
    random, kinds = np.random.default_rng(0), np.repeat(topics, 10)
    words = [[f"w{kind}{word}" for word in random.permutation(7)[: random.integers(4, 8)]] for kind in kinds]
    return pd.DataFrame({"message": [" ".join(each) for each in words]}), kinds


def test_a_recipe_with_no_map_reads_the_words_of_other_classes(cli):
    recipe, (new, kinds) = recipe_for(texts([0, 1])[0], "."), texts([2, 3, 4])
    model = LloydsPP.from_results(recipe, 3, random_state=0).fit(new)
    assert adjusted_rand_score(kinds, model.labels_) == 1
    assert model.predict(new[::-3]).tolist() == model.labels_[::-3].tolist()
    new.to_csv("new.csv", index=False)
    outcome = cli.ok("cluster", "new.csv", "-k", 3, "--params", recipe, "--save", "my.model")
    assert not outcome.warnings
    assert pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist() == model.labels_.tolist()
    assert cli.ok("assign", "new.csv", "--model", "my.model").out == outcome.out


def test_a_map_keeps_the_words_that_it_was_fitted_on():
    frame, kinds = texts([0, 1, 2])
    narrow = {**NARROW, "map": "discriminant", "restarts": 1}
    found = lloydsctl.learn({"learn": narrow}, points=frame, labels=kinds, jobs=1)
    labels = LloydsPP.from_results(found, 2, random_state=0).fit_predict(frame[10:])
    assert adjusted_rand_score(kinds[10:], labels) == 1


def test_a_copy_of_labels_given_apart_is_no_feature():
    frame = FEATURES.assign(shelf=np.array(list("xyz"))[ROWS["kind"]]).set_index(np.arange(36)[::-1])
    narrow = {**NARROW, "map": "none", "restarts": 1}
    summary = lloydsctl.learn({"learn": narrow}, points=frame, labels=ROWS["kind"], jobs=1).summary
    assert summary["features"] == 3
    assert summary["best"]["test_cost"] > 0.2


def test_every_form_of_data_gives_one_result(tmp_path):
    polars = pytest.importorskip("polars")
    (rows := ROWS.assign(note=np.arange(36) % 5)).to_csv(path := tmp_path / "rows.csv", index=False)
    narrow = {"learn": {**NARROW, "map": "whiten", "max_k": 2}}
    scalars = {"k": np.int8(2), "task_size": np.int64(12), "seed": np.uint8(1), "jobs": np.int32(1)}
    found = [
        lloydsctl.learn(narrow, **data, **scalars, out=tmp_path / "out").summary
        for data in (
            {"points": FEATURES.to_numpy(), "labels": ROWS["kind"]},
            {"points": path, "label": "kind", "ignore": "note"},
            {"points": polars.DataFrame(rows.to_dict("list")), "label": np.int64(3), "ignore": ["note"]},
            {"points": pa.table(FEATURES), "labels": pa.array(ROWS["kind"])},
        )
    ]
    assert found[1:] == 3 * found[:1]
    assert (found[0]["task_k"], found[0]["features"]) == (2, 3)


def test_the_example_in_the_docstring_runs():
    [example] = doctest.DocTestFinder().find(lloydsctl.learn)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 9)


def test_a_row_of_totals_gets_a_label_and_has_no_say():
    frame = FEATURES.assign(name=[f"r{row}" for row in range(36)])
    summed = pd.concat([frame, pd.DataFrame([{**FEATURES.sum(), "name": "Total"}])])
    plain, model = (LloydsPP.from_results("general", 3, random_state=0).fit(each) for each in (frame, summed))
    assert len(model.labels_) == 37
    assert model.labels_[:36].tolist() == plain.labels_.tolist()
    assert model.predict(summed).tolist() == model.labels_.tolist()


def test_an_array_has_the_columns_of_the_fitted_frame(tmp_path):
    turned = FEATURES.iloc[:, ::-1]
    model = LloydsPP.from_results(recipe_for(FEATURES, tmp_path), 3, random_state=0).fit(turned)
    for rows in turned.to_numpy(), sparse.csr_array(turned.to_numpy()):
        assert model.predict(rows).tolist() == model.labels_.tolist()
    with pytest.raises(InputError, match="X has 6 columns, and fitting had 3"):
        model.predict(np.tile(turned, 2))


def test_names_may_be_of_several_types():
    frame = FEATURES.rename(columns={"b": 2024})
    model = LloydsPP.from_results("general", 3, random_state=0).fit(frame)
    assert model.predict(frame.iloc[:, ::-1]).tolist() == model.labels_.tolist()


def fit_general(frame):
    return LloydsPP.from_results("general", 2).fit(frame)


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: fit_general(FEATURES.assign(a=[np.inf, *FEATURES["a"][1:]])), "`DataFrame.replace`"),
        (lambda: fit_general(pd.DataFrame({"day": pd.date_range("2020", periods=30)})), "line's `--use`"),
        (lambda: lloydsctl.learn(FEATURES.to_numpy(), labels=ROWS["kind"], ignore=0), "is for a table"),
        (lambda: lloydsctl.learn(points=FEATURES), "with `label=`"),
        (lambda: lloydsctl.learn(points=ROWS, label="sort"), "Correct `label=`"),
        (lambda: lloydsctl.learn(points=ROWS, label="kind", labels=ROWS["kind"]), "not both"),
        (lambda: lloydsctl.learn(points=ROWS, label="kind", k=[2, 3]), "learn.k"),
    ],
)
def test_cures_make_sense_from_python(call, cure):
    with pytest.raises(InputError, match=cure) as refusal:
        call()
    assert "dataset." not in str(refusal.value)
