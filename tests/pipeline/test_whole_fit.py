"""What `cluster` and the estimator promise beyond the paper's algorithm."""

import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_blobs, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from lloydsctl import InputError, LloydsPP
from lloydsctl.families.draws import draws
from lloydsctl.families.lloyds import algorithm
from lloydsctl.features import Features
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.fitting import fit_model
from lloydsctl.selection.general import GENERAL
from tests import reference
from tests.cli.driver import configure, configure_instances

POINTS = np.random.default_rng(0).normal(size=(60, 4)) * (np.random.default_rng(1).random((60, 4)) < 0.7)
SETTINGS = [
    {},
    {"trials": 3, "restarts": 3, "scale": "standard"},
    {"seeding": "mixture", "alpha": 0.5, "scale": "tfidf"},
    {"beta": 1, "metric": "manhattan", "seeding": "softmax"},
    {"beta": np.inf, "alpha": np.inf, "scale": "range"},
    {"components": 3, "neighbors": 6},
    {"swaps": 20, "beta": 3, "centers": "mean", "restarts": 2},
]
EVERY = pytest.mark.parametrize("settings", SETTINGS, ids=str)


@EVERY
@pytest.mark.parametrize("seed", range(2))
def test_a_whole_weight_acts_as_that_many_copies(settings, seed):
    weights = np.random.default_rng(seed).integers(0, 4, len(POINTS))
    model = LloydsPP(4, random_state=seed, **settings)
    copied, weighed = (
        clone(model).fit(POINTS.repeat(weights, axis=0)),
        model.fit(POINTS, sample_weight=weights),
    )
    assert np.array_equal(weighed.labels_.repeat(weights), copied.labels_)
    assert np.array_equal(weighed.labels_, copied.predict(POINTS))
    assert weighed.inertia_ == pytest.approx(copied.inertia_)


@EVERY
def test_sparse_rows_give_what_dense_ones_do(settings):
    model, rows = LloydsPP(4, random_state=0, **settings), sparse.csc_matrix(POINTS)
    of_dense, of_sparse = clone(model).fit(POINTS), model.fit(rows)
    for labels in (
        of_sparse.labels_,
        of_sparse.predict(rows),
        of_sparse.predict(POINTS),
        of_dense.predict(rows),
    ):
        assert np.array_equal(labels, of_dense.labels_)
    np.testing.assert_allclose(of_sparse.cluster_centers_, of_dense.cluster_centers_, atol=1e-9)


@pytest.mark.parametrize("settings", [{"max_iter": 100}, GENERAL], ids=["plain", "general"])
def test_wide_sparse_rows_are_never_made_dense(settings):
    random, topics = np.random.default_rng(0), np.arange(3000) % 3
    words = np.hstack(
        [random.integers(0, 50_000, (3000, 4)), 20 * topics[:, None] + random.integers(0, 20, (3000, 12))]
    )
    rows = sparse.coo_array((np.ones(words.size), (np.arange(3000).repeat(16), words.ravel())))
    model = LloydsPP(3, random_state=0, **{**settings, "restarts": 2})
    model.fit(rows.tocsr()[:40])
    tracemalloc.start()
    labels = model.fit(rows).predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 50_000 * 8 / 10
    assert adjusted_rand_score(topics, labels) > 0.99


@EVERY
@pytest.mark.parametrize("absurd", [-1e250, 1e308, 1e-300])
def test_no_row_affects_another(settings, absurd):
    model = LloydsPP(4, random_state=0, **settings).fit(POINTS)
    rows = np.vstack([POINTS[:9] + 0.1, [absurd, 3, -absurd, 0]])
    assert np.array_equal(model.predict(rows)[:9], model.predict(rows[:9]))
    np.testing.assert_allclose(model.transform(rows)[:9], model.transform(rows[:9]), rtol=1e-12)
    assert not np.isnan(model.transform(rows)).any()


def test_the_memory_for_placing_rows_does_not_grow_with_their_distances():
    points = np.random.default_rng(0).random((60_000, 2))
    found = fit_model(Features(points[:600]), Recipe(max_iter=0).checked(), 500, seed=0)
    peaks = []
    for rows in 20_000, 60_000:
        tracemalloc.start()
        labels = found.model.predict(points[:rows])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 40_000 * 500 * 8 / 100
    assert np.array_equal(labels[:600], found.solution.labels)


@pytest.mark.parametrize("beta", [1, 2, 5, np.inf])
def test_medoids_that_would_merge_still_give_k_clusters(beta):
    points, merged = np.random.default_rng(0).normal(size=(25, 60)), 0
    points[0] = 0  # nearer to every cluster than its own members are
    distances = reference.distance_matrix(points)
    for seed in range(12):
        model = LloydsPP(4, centers="medoid", beta=beta, random_state=seed).fit(points)
        assert len(set(model.labels_)) == 4
        assert np.array_equal(model.predict(points), model.labels_)
        seeds = np.random.default_rng(seed).choice(25, 4, replace=False)
        merged += len(set(reference.lloyd_medoids(distances, seeds, beta, 100)[0])) < 4
    assert merged


def test_grid_says_how_often_medoids_merged(cli):
    points = np.random.default_rng(0).normal(size=(24, 60))
    points[0] = 0
    configure_instances([(points, np.arange(24) % 3)] * 2, grid={"alpha": 2, "beta": 2})
    distances = reference.distance_matrix(points)
    seeds = [reference.seed(distances, 2, draws(0, index, 3, 1)) for index in range(6)]
    merged = [len(set(reference.lloyd_medoids(distances, each, 2, 3)[0])) < 3 for each in seeds]
    assert cli.json("grid", "my.yaml")["merged"] == np.mean(merged) > 0
    assert "Medoids merged" in cli.ok("grid", "my.yaml").out


def test_an_empty_cluster_takes_the_farthest_point():
    points, means = np.array([[0.0], [1], [2], [9]]), np.array([[1.0], [100]])
    assert algorithm.lloyd_with_means(points, np.ones(4), means, 10).labels.tolist() == [0, 0, 0, 0]
    assert algorithm.lloyd_with_means(points, np.ones(4), means, 10, keep_all=True).labels.tolist() == [
        0,
        0,
        0,
        1,
    ]


def test_running_out_of_iterations_is_said(cli, recwarn):
    points = np.random.default_rng(0).random((400, 2))
    needed = LloydsPP(6, random_state=0).fit(points).n_iter_
    LloydsPP(6, random_state=0, max_iter=needed).fit(points)
    assert not recwarn
    with pytest.warns(ConvergenceWarning, match="max_iter = 2"):
        LloydsPP(6, random_state=0, max_iter=2).fit(points)
    np.save("new.npy", points)
    cli.ok("tune", "my.yaml")
    [warning] = cli.ok("cluster", "new.npy", "-k", 6, "--params", "results/my").warnings
    assert "--max-iter" in warning


@pytest.mark.parametrize("weights", [None, np.full(200, 2.0)], ids=["compiled", "numpy"])
def test_a_run_is_unsettled_only_if_another_step_would_move_a_label(weights, recwarn):
    points = np.random.default_rng(0).random((200, 2))
    labels, warned = [], []
    for max_iter in range(1, 25):
        labels.append(LloydsPP(5, random_state=0, max_iter=max_iter).fit(points, None, weights).labels_)
        warned.append(len(recwarn) > 0)
        recwarn.clear()
    assert warned[:-1] == [not np.array_equal(a, b) for a, b in pairwise(labels)]
    assert (warned[0], warned[-1]) == (True, False)


def test_inertia_and_score_are_those_of_kmeans():
    weights = np.arange(60) % 3 + 0.5
    ours = LloydsPP(3, random_state=0).fit(POINTS, sample_weight=weights)
    theirs = KMeans(3, init=ours.cluster_centers_, n_init=1).fit(POINTS, sample_weight=weights)
    assert ours.inertia_ == pytest.approx(theirs.inertia_)
    assert ours.score(POINTS + 1) == pytest.approx(theirs.score(POINTS + 1))


@EVERY
def test_predict_follows_reordered_centers(settings):
    model = LloydsPP(4, random_state=0, **settings).fit(POINTS)
    model.cluster_centers_[:] = model.cluster_centers_[::-1].copy()
    assert np.array_equal(model.predict(POINTS), 3 - model.labels_)


def test_predict_follows_moved_centers():
    model = LloydsPP(2, scale="standard", random_state=0).fit(POINTS)
    model.cluster_centers_ = POINTS[[5, 7, 9]]
    assert model.predict(POINTS[[5, 7, 9]]).tolist() == [0, 1, 2]


@pytest.mark.parametrize(("k", "features", "rows"), [(2, 2, 200), (3, 5, 60), (6, 10, 3000)])
def test_k_is_found(k, features, rows):
    centers = 12 * np.eye(k, features)
    points, blobs = make_blobs(rows, features, centers=centers, random_state=0)
    model = LloydsPP.from_results("general", "auto", random_state=0).fit(points)
    assert (model.n_clusters_, adjusted_rand_score(blobs, model.labels_)) == (k, 1)
    assert LloydsPP("auto", max_k=2, random_state=0).fit(points).n_clusters_ == 2


@pytest.mark.parametrize("shape", [(300, 2), (300, 8), (200, 60)])
def test_data_with_no_clusters_get_a_warning(shape):
    with pytest.warns(ConvergenceWarning, match="no clear clusters"):
        LloydsPP.from_results("general", random_state=0).fit(np.random.default_rng(0).normal(size=shape))


def test_general_beats_kmeans_where_clusters_are_not_round():
    for (points, labels), gain in (
        (load_digits(return_X_y=True), 0.1),
        (make_moons(400, noise=0.06, random_state=0), 0.5),
    ):
        k = len(set(labels))
        ours, theirs = (
            each.fit_predict(points)
            for each in (LloydsPP.from_results("general", k, random_state=0), KMeans(k, random_state=0))
        )
        assert adjusted_rand_score(labels, ours) > adjusted_rand_score(labels, theirs) + gain


def test_an_estimator_from_results_reads_a_frame_as_a_table():
    groups = np.arange(60) % 3
    frame = pd.DataFrame(
        {"id": np.arange(60), "size": 50.0 * groups + POINTS[:, 0], "kind": np.array(list("abc"))[groups]}
    )
    frame.loc[4, "size"] = np.nan
    model = pickle.loads(pickle.dumps(clone(LloydsPP.from_results("general", 3, random_state=0)).fit(frame)))
    assert adjusted_rand_score(groups, model.labels_) == 1
    assert np.array_equal(model.predict(frame[["kind", "size"]].assign(more=1)), model.labels_)
    with pytest.raises(InputError, match="no column 'kind'"):
        model.predict(frame[["size"]])


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_of_tied_combinations_the_most_cautious_wins(cli, command):
    axes = {"trials": [1, 8], "restarts": [3, 1], "scale": ["range", "none"]}
    alpha = [4, 5, 6, 7, 8] if command == "grid" else {"start": 4, "stop": 8}
    configure(dataset={"stride": 1000, "k": 2}, **{command: {**axes, "alpha": alpha}})
    best = cli.json(command, "my.yaml")["best"]
    assert [best[name] for name in ("train_cost", "trials", "restarts", "scale", "alpha")] == [
        0,
        8,
        3,
        "none",
        6,
    ]
