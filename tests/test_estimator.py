import pickle
import re
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from lloydsctl import InputError, LloydsPP
from lloydsctl.cli.main import run
from lloydsctl.families.draws import draws
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.selection.general import GENERAL
from tests import reference

IRIS, SPECIES = load_iris(return_X_y=True)
POINTS = np.random.default_rng(0).normal(size=(90, 3)) * [1, 5, 0.2] + 1

SETTINGS = [
    {},
    {"alpha": np.inf, "trials": 3, "scale": "standard"},
    {"scale": "unit", "seeding": "softmax"},
    {"centers": "medoid"},
    {"beta": 1, "metric": "manhattan", "scale": "standard"},
    {"beta": np.inf, "metric": "cosine", "max_iter": 2},
]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"beta": 1, "trials": 4, "scale": "standard"},
        {"scale": "range", "neighbors": 10, "restarts": 3},
        {"scale": "tfidf", "components": 3, "restarts": 3},
        {"n_clusters": "auto", "max_k": 4, **GENERAL},
    ],
    ids=str,
)
def test_scikit_learns_own_checks(settings):
    results = check_estimator(LloydsPP(**settings), on_fail=None)
    # That check also shuffles the rows, which changes the draws. KMeans fails it for the same reason.
    failed = [each["check_name"] for each in results if each["status"] == "failed"]
    assert [name for name in failed if not name.startswith("check_sample_weight_equivalence")] == []
    assert sum(each["status"] == "passed" for each in results) > 40


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_fit_predict_and_transform_equal_the_reference(settings):
    model = LloydsPP(4, random_state=7, **settings).fit(POINTS)
    points = reference.scaled(POINTS, model.scale)
    distances = reference.distance_matrix(points, model.metric)
    seeds = reference.seed(distances, model.alpha, draws(7, 0, 4, model.trials), model.seeding)
    if model.medoid_indices_ is None:
        labels, to_center, _ = reference.lloyd_means(points, seeds, model.max_iter)
        source = points if model.scale == "unit" else POINTS
        centers = [source[labels == label].mean(axis=0) for label in range(4)]
    else:
        labels, to_center, medoids = reference.lloyd_medoids(distances, seeds, model.beta, model.max_iter)
        centers = POINTS[medoids]
    assert np.array_equal(model.labels_, labels)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(POINTS[::3]), labels[::3])
    np.testing.assert_allclose(model.transform(POINTS).min(axis=1), to_center, atol=1e-12)
    np.testing.assert_allclose(model.cluster_centers_, centers, atol=1e-12)
    assert 1 <= model.n_iter_ < 30


@pytest.mark.parametrize("settings", SETTINGS[:2] + SETTINGS[3:5], ids=str)
def test_moving_or_resizing_the_data_changes_no_label(settings):
    counts = np.random.default_rng(1).integers(0, 6, (80, 3))
    expected = LloydsPP(4, random_state=0, **settings).fit(counts).labels_
    for points in counts + 1e8, counts * 2.0**500, counts * 2.0**-500, counts.astype(np.float32):
        model = LloydsPP(4, random_state=0, **settings).fit(points)
        assert np.array_equal(model.labels_, expected)
        assert np.array_equal(model.predict(points), expected)


def test_precomputed_distances_give_the_labels_of_their_points():
    direct = LloydsPP(3, beta=1, random_state=0).fit(POINTS)
    model = LloydsPP(3, beta=1, metric="precomputed", random_state=0).fit(cdist(POINTS, POINTS))
    assert np.array_equal(model.labels_, direct.labels_)
    assert np.array_equal(model.predict(cdist(POINTS[:20] + 1, POINTS)), direct.predict(POINTS[:20] + 1))
    with pytest.raises(InputError, match="square"):
        model.fit(np.abs(POINTS))


def test_in_a_pipeline_and_a_search():
    pipeline = make_pipeline(LloydsPP(6, random_state=0), LogisticRegression(max_iter=1000))
    assert GridSearchCV(pipeline, {"lloydspp__alpha": [2, 4]}, cv=3).fit(IRIS, SPECIES).best_score_ > 0.9
    frame = LloydsPP(2).set_output(transform="pandas").fit_transform(pd.DataFrame(IRIS, columns=list("abcd")))
    assert list(frame.columns) == ["lloydspp0", "lloydspp1"]


def test_the_command_gives_the_same_labels(tmp_path):
    np.save(tmp_path / "iris.npy", IRIS)
    flags = ["-k", "5", "--seed", "3", "--trials", "2", "--out", str(tmp_path / "out.csv")]
    assert run(["cluster", str(tmp_path / "iris.npy"), *flags]) == 0
    expected = LloydsPP(5, trials=2, random_state=3).fit_predict(IRIS)
    assert np.array_equal(pd.read_csv(tmp_path / "out.csv").cluster, expected)


def test_too_few_distinct_points_give_fewer_centers_and_a_warning():
    with pytest.warns(ConvergenceWarning, match="only 2 of 3"):
        model = LloydsPP(3, random_state=0).fit([[0], [0], [1]])
    assert sorted(model.cluster_centers_.ravel()) == [0, 1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": np.nan}, "alpha must be"),
        ({"alpha": 2, "seeding": "mixture"}, "from 0 to 1"),
        ({"beta": 0.5}, "beta must be"),
        ({"trials": 1.5}, "trials must be a whole number"),
        ({"n_clusters": 0}, "n_clusters must be"),
        ({"n_clusters": 91}, "n_samples=90"),
        ({"centers": "mean", "beta": 1}, "means need beta 2"),
        ({"scale": "minmax"}, "scale must be one of"),
        ({"scale": "unit", "metric": "precomputed"}, "cannot be scaled"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        LloydsPP(**settings).fit(np.abs(POINTS))


def test_medoids_of_too_many_points_are_refused_and_means_are_not():
    points = np.random.default_rng(0).normal(size=(60_000, 2))
    with pytest.raises(InputError, match="29 GB"):
        LloydsPP(3, centers="medoid").fit(points)
    assert set(LloydsPP(3, max_iter=0).fit_predict(points)) == {0, 1, 2}


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, lloydsctl.cli.main; print(*{'numpy', 'numba', 'pandas', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_its_parameters_are_the_axes_of_the_recipe():
    parameters = LloydsPP().get_params()
    assert {name: parameters[name] for name in AXES if name in parameters} == {
        name: axis.default for name, axis in AXES.items() if not (axis.learned or axis.written_if_set)
    } | {"unrelated": "keep"}


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_a_pickle_names_no_class_of_ours_but_the_estimator(settings):
    pickled = pickle.dumps(LloydsPP(3, random_state=0, **settings).fit(POINTS))
    assert re.findall(rb"lloydsctl[.a-z_]*", pickled) == [b"lloydsctl.estimator"]


def test_sparse_rows_may_have_64_bit_indices():
    rows = sparse.csr_array(POINTS)
    rows.indices, rows.indptr = rows.indices.astype(np.int64), rows.indptr.astype(np.int64)
    model = LloydsPP(3, metric="manhattan", neighbors=5, random_state=0)
    assert model.fit_predict(rows).tolist() == model.fit_predict(POINTS).tolist()


@pytest.mark.parametrize("metric", ["cosine", "manhattan"])
def test_wide_sparse_rows_are_not_made_dense_to_be_placed(metric):
    rows = sparse.csr_array((np.arange(1.0, 201), np.arange(200) % 3, np.arange(201)), shape=(200, 50_000))
    model = LloydsPP(3, metric=metric, random_state=0).fit(rows)
    tracemalloc.start()
    labels = model.predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert labels.tolist() == model.labels_.tolist()
    assert peak < 8 * 200 * 50_000 / 2


def test_centers_that_are_no_numbers_are_refused():
    model = LloydsPP(3).fit(POINTS)
    model.cluster_centers_[1] = np.nan
    with pytest.raises(InputError, match="finite"):
        model.predict(POINTS)


def test_a_failed_fit_leaves_nothing_to_predict_with():
    for model in LloydsPP(91), LloydsPP(3).fit(IRIS).set_params(n_clusters=91):
        with pytest.raises(InputError):
            model.fit(POINTS)
        with pytest.raises(NotFittedError):
            model.predict(POINTS)


def test_numpys_scalars_serve_as_numbers():
    plain = LloydsPP.from_results("general", 3, max_k=9, trials=2, alpha=3.0, random_state=1).fit(IRIS)
    scalars = {"max_k": np.int16(9), "trials": np.uint8(2), "alpha": np.float32(3), "n_jobs": np.int64(1)}
    model = LloydsPP.from_results("general", SPECIES.max() + 1, random_state=np.int64(1), **scalars)
    assert model.fit(IRIS).labels_.tolist() == plain.labels_.tolist()


FRAME = pd.DataFrame(POINTS, columns=list("abc")).assign(id=range(90), side=np.resize(["left", "right"], 90))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("columns", [list("abc"), list(FRAME)])
@pytest.mark.parametrize("make", [LloydsPP, partial(LloydsPP.from_results, "general")])
def test_tables_of_any_library_are_matched_by_name(make, columns, convert):
    expected = make(3, random_state=0).fit(FRAME[columns]).labels_.tolist()
    model = make(3, random_state=0).fit(convert(FRAME[columns]))
    assert model.labels_.tolist() == expected
    assert model.feature_names_in_.tolist() == columns
    assert model.predict(convert(FRAME[columns[::-1]])).tolist() == expected
    with pytest.raises(ValueError, match=r"\bb\b"):
        model.predict(convert(FRAME[columns].rename(columns={"b": "other"})))


NUMBERS, DAYS = FRAME[list("abc")], pd.date_range("2024-01-01", periods=90)


@pytest.mark.parametrize(
    "frame",
    [
        NUMBERS.assign(when=DAYS),
        NUMBERS.assign(when=DAYS.tz_localize("UTC")),
        NUMBERS.assign(when=DAYS - DAYS[0]),
        pl.from_pandas(NUMBERS.assign(when=DAYS)),
        pl.from_pandas(NUMBERS).with_columns(tags=pl.Series([["new", "old"]] * 90)),
        pl.from_pandas(NUMBERS).with_columns(same=pl.Series(["one"] * 90, dtype=pl.Categorical)),
    ],
)
def test_columns_that_give_no_features_are_set_aside(frame):
    model = LloydsPP(3, random_state=0).fit(frame)
    expected = LloydsPP(3, random_state=0).fit_predict(POINTS).tolist()
    assert model.labels_.tolist() == model.predict(frame).tolist() == expected


@pytest.mark.parametrize("frame", [NUMBERS, FRAME])
def test_a_stream_of_batches_is_read_once(frame):
    model, stream = LloydsPP(3, random_state=0), partial(pa.table(frame).to_reader, max_chunksize=40)
    expected = model.fit_transform(frame)
    assert np.array_equal(model.fit_transform(stream()), expected)
    assert model.fit(stream()).predict(stream()).tolist() == expected.argmin(axis=1).tolist()


def test_under_auto_a_row_of_gaps_has_no_say_and_numbers_that_overflow_are_refused():
    model, frame = LloydsPP.from_results("auto", 3, random_state=0), FRAME.drop(columns="id")[:40]
    expected = model.fit(frame).cluster_centers_
    assert np.allclose(model.fit(frame.reindex(range(-1, 40))).cluster_centers_, expected)
    assert len(model.labels_) == 41
    for size, fault in (1e307, "large"), (1e-320, "small"):
        with pytest.raises(InputError, match=f"too {fault}"):
            model.fit(IRIS * size)


def test_a_path_is_read_as_a_table(tmp_path):
    FRAME.to_parquet(path := tmp_path / "rows.parquet")
    model = LloydsPP(3, random_state=0).fit(path)
    assert model.predict(str(path)).tolist() == LloydsPP(3, random_state=0).fit_predict(FRAME).tolist()


def test_the_parameters_alone_say_how_a_frame_is_read():
    numbers = FRAME.drop(columns="side")
    model = LloydsPP.from_results("general", 3, random_state=0)
    assert LloydsPP(**model.get_params()).fit(numbers).cluster_centers_.shape == (3, 3)
    assert model.set_params(columns=None).fit(numbers).cluster_centers_.shape == (3, 4)


def test_the_warning_says_when_stages_may_have_merged_the_points():
    with pytest.warns(ConvergenceWarning, match="2 of 3 clusters.*after the stages"):
        LloydsPP(3, components=1).fit(POINTS)
