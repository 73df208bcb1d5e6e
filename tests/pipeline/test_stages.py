"""Each stage gives the distances of its plain reference, and keeps the rules on copies, ties and pieces."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_rand_score

from lloydsctl import LloydsPP
from lloydsctl.families.draws import draws
from lloydsctl.features import Features, Kind, dense
from lloydsctl.kernels.geometry import principal
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.graph.spectrum import Graph, other_nodes
from lloydsctl.kernels.runtime import threads
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages import graph
from lloydsctl.pipeline.stages.maps import MAPS, Examples
from lloydsctl.pipeline.staging import Staging, apply_stages
from lloydsctl.selection.fitting import fit_model
from lloydsctl.selection.general import GENERAL
from tests import reference, reference_stages
from tests.cases import KINDS, problem
from tests.cli.driver import configure, result, sampled

SEEDS = st.integers(0, 10**6)
FORMS = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
RECIPES = [
    {"neighbors": 5},
    {"neighbors": 8, "extra_vectors": 2, "scale": "root", "components": 3},
    {"components": 2, "scale": "range"},
    GENERAL,
]


def staged(points, k=3, **settings):
    return dense(Staging(Features(points)).points(Recipe(**settings), k).values)


def assert_same_distances(found, expected, tolerance=1e-7):
    np.testing.assert_allclose(pdist(found), pdist(expected), atol=tolerance * pdist(expected).max())


def with_zeros(seed, n, features):
    random = np.random.default_rng(seed)
    points = random.normal(size=(n, features)) * np.linspace(1, 3, features)
    points[:, 1:] *= random.random((n, features - 1)) < 0.6
    return points


@FORMS
@pytest.mark.parametrize("scale", ["unit", "standard", "range", "root", "tfidf"])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_scales(form, scale, seed):
    points = with_zeros(seed, 30, 6)
    points[3], points[:, 2] = 0, 0
    plain = reference.scaled if scale in ("unit", "standard") else reference_stages.scaled
    assert_same_distances(staged(form(points), scale=scale), plain(points, scale))
    assert sparse.issparse(Staging(Features(form(points))).points(Recipe(scale=scale), 3).values) == (
        form is not np.asarray
    )


@pytest.mark.parametrize("scale", ["standard", "range"])
def test_a_column_that_is_constant_but_for_rounding_is_constant(scale):
    points = np.array([[0.3, 1e15, 0], [0.1 + 0.2, 1e15 + 1, 1], [0.3, 1e15, 1]])
    found = Staging(Features(points, np.array([0, 0, Kind.CATEGORY]))).points(
        Recipe(scale=scale, category_weight=2), 2
    )
    assert found.values[:, 0].tolist() == [0, 0, 0]
    assert np.ptp(found.values[:, 1]) >= 1
    assert found.values[:, 2].tolist() == [0, 2, 2]


@FORMS
@pytest.mark.parametrize("name", ["whiten", "discriminant", "kernel"])
@settings(max_examples=8)
@given(seed=SEEDS, features=st.sampled_from([2, 7, 60]), shrinkage=st.sampled_from([0.001, 0.5, 1.0]))
def test_maps(form, name, seed, features, shrinkage):
    points, classes = with_zeros(seed, 50, features), np.arange(40) % 4
    points = np.column_stack([points, points[:, 0], np.zeros(50)])  # redundant columns
    arrays = MAPS[name].fit(Examples(form(points[:40]), classes, np.ones(40)), shrinkage)
    expected = reference_stages.mapped(name, points[:40], classes, shrinkage, points[40:])
    assert_same_distances(MAPS[name].apply(arrays, form(points[40:])), expected)


@pytest.mark.parametrize("name", ["whiten", "discriminant", "kernel"])
@pytest.mark.parametrize("size", [0.1, 1e200, 1e-200])
def test_a_map_copes_with_classes_that_have_no_spread(name, size):
    classes = np.arange(12) % 3
    points = np.eye(3)[classes] * size
    moved = MAPS[name].apply(MAPS[name].fit(Examples(points, classes, np.ones(12)), 0.1), points)
    assert adjusted_rand_score(classes, LloydsPP(3, random_state=0).fit_predict(moved)) == 1


@FORMS
@settings(max_examples=15)
@given(seed=SEEDS, features=st.sampled_from([3, 20, 90]), components=st.sampled_from([2, 5, 200]))
def test_reduction(form, seed, features, components):
    points = with_zeros(seed, 45, features)
    assert_same_distances(
        staged(form(points), components=components), reference_stages.reduced(points, components)
    )


@FORMS
def test_reduction_of_large_data_finds_axes_that_stand_out(form, monkeypatch):
    monkeypatch.setattr(principal, "_EXACT_SIZE", 10)
    monkeypatch.setattr(principal, "_DENSE_VALUES", 10)
    points = with_zeros(0, 200, 50) * ([20, 15, 10] + [1] * 47)
    assert_same_distances(staged(form(points), components=3), reference_stages.reduced(points, 3))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(seed=SEEDS, n=st.sampled_from([3, 64, 150]), count=st.sampled_from([1, 3, 70]))
def test_neighbors_are_exact_and_the_earlier_of_a_tie_wins(kind, seed, n, count):
    points = KINDS[kind](np.random.default_rng(seed), 2 * n).astype(float)
    nodes, rows, count = points[n:], points[:n], min(count, n)
    if kind == "outlier":
        count = min(count, n - 1)
    assert np.array_equal(
        Index(nodes).nearest(rows, count).nodes, reference_stages.nearest(rows, nodes, count)
    )


@pytest.mark.parametrize("features", [5, 300])
@pytest.mark.parametrize("n", [64, 70])
def test_the_nodes_own_neighbors_are_exact(n, features):
    nodes = np.random.default_rng(n).integers(0, 4, (n, features)).astype(float)
    assert np.array_equal(Index(nodes).nearest(None, 9).nodes, reference_stages.nearest(nodes, nodes, 9))


@pytest.mark.parametrize(
    ("form", "metric"),
    [(np.asarray, "euclidean"), (sparse.csr_array, "euclidean"), (np.asarray, "manhattan")],
)
@settings(max_examples=10)
@given(
    seed=SEEDS,
    n=st.sampled_from([20, 90, 200]),
    neighbors=st.sampled_from([6, 30]),
    extra=st.sampled_from([0, 9]),
)
def test_graph(form, metric, seed, n, neighbors, extra):
    points = with_zeros(seed, n, 4)
    found = staged(form(points), neighbors=neighbors, extra_vectors=extra, metric=metric)
    assert_same_distances(found, reference_stages.embedded(points, neighbors, 3 + extra, metric), 1e-4)


@pytest.mark.parametrize("recipe", RECIPES, ids=str)
def test_copies_share_a_cluster_and_predict_gives_fitted_rows_their_labels(recipe, monkeypatch):
    monkeypatch.setattr(graph, "MOST_NODES", 70)
    random = np.random.default_rng(0)
    source = random.permutation(np.append(np.arange(100), np.repeat([0, 1, 2], 60)))
    points = np.abs(with_zeros(1, 100, 5))[source]
    model = LloydsPP(4, random_state=0, **recipe).fit(points)
    assert len(set(zip(source, model.labels_, strict=True))) == 100
    assert len(set(model.labels_)) == 4
    assert np.array_equal(model.predict(points), model.labels_)


@pytest.mark.parametrize("near_copies", [1, 5])
@settings(max_examples=2)
@given(seed=SEEDS)
def test_recipes_that_share_a_staging_get_the_points_that_they_get_alone(near_copies, seed):
    random = np.random.default_rng(seed)
    points = np.exp(random.normal(size=(50, 6))).repeat(near_copies, axis=0)
    points = (points + random.normal(0, 1e-6, points.shape))[np.append(np.arange(len(points)), [0] * 30)]
    shared, axes = Staging(Features(points)), ("scale", "column_weights", "components", "neighbors")
    values = list(product(["standard", "robust"], ["none", "correlation"], [0, 2, 4], [0, 4, 12]))
    for place in random.permutation(len(values)):
        own = dict(zip(axes, values[place], strict=True))
        assert np.array_equal(shared.points(Recipe(**own), 3).values, staged(points, **own))


@given(seed=SEEDS, n=st.sampled_from([1, 2, 9, 70]), count=st.sampled_from([1, 3, 70]))
@settings(max_examples=15)
def test_the_edges_are_the_rank_weights_plus_their_transpose_in_order(seed, n, count):
    nodes = np.random.default_rng(seed).integers(0, 4, (n, 3)).astype(float)
    nearest, expected = other_nodes(Index(nodes), count), np.zeros((n, n))
    np.put_along_axis(expected, nearest, 1 / np.arange(1, nearest.shape[1] + 1), axis=1)
    found, expected = Graph(nodes, nearest).edges, sparse.csr_array(expected + expected.T)
    assert not found.diagonal().any()
    for part in "indptr", "indices", "data":
        assert np.array_equal(getattr(found, part), getattr(expected, part))


def test_the_order_of_the_rows_is_no_structure():
    """All distances tie, and the file is sorted by a label that means nothing."""
    points, labels = np.eye(120), np.repeat(np.arange(3), 40)
    assert (
        abs(adjusted_rand_score(labels, LloydsPP(3, neighbors=10, random_state=0).fit_predict(points))) < 0.05
    )
    lattice, order = (
        np.random.default_rng(0).integers(0, 3, (150, 6)),
        np.random.default_rng(1).permutation(150),
    )
    assert np.array_equal(staged(lattice, neighbors=7)[order], staged(lattice[order], neighbors=7))


@pytest.mark.parametrize("extra", [0, 2])
def test_the_nearest_pieces_go_together(extra):
    places = np.repeat([0, 10, 100, 112, 300, 315, 330], [20, 40, 15, 30, 20, 20, 60])
    points = np.random.default_rng(0).normal(0, 0.3, (len(places), 3)) + places[:, None]
    labels = LloydsPP(3, neighbors=6, extra_vectors=extra, random_state=0).fit_predict(points)
    assert adjusted_rand_score(places // 100, labels) == 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "points", [[[1, 2]], [[1, 2]] * 4, [[0, 1], [3, 1]], [[0, 1], [3, 1], [3, 9], [0, 1]]], ids=str
)
@pytest.mark.parametrize("k", [1, 2, "auto"])
def test_settings_give_way_to_a_tiny_task(points, k):
    k = min(k, len(points)) if k != "auto" else k
    model = LloydsPP(k, components=50, neighbors=50, extra_vectors=50, random_state=0).fit(points)
    assert model.n_clusters_ == min(len(np.unique(points, axis=0)), 2 if k == "auto" else k)
    assert np.array_equal(model.predict(points), model.labels_)


@pytest.mark.parametrize("size", [2.0**-400, 2.0**400])
@pytest.mark.parametrize("recipe", RECIPES, ids=str)
def test_the_size_of_the_numbers_does_not_matter(recipe, size):
    places = np.repeat(np.arange(3), 30)
    points = np.random.default_rng(0).random((90, 4)) + 3 * np.eye(4)[places]
    model = LloydsPP(3, random_state=0, **{**recipe, "restarts": 5})
    assert adjusted_rand_score(places, model.fit_predict(points * size)) == 1


def test_the_number_of_cores_changes_nothing(monkeypatch):
    monkeypatch.setattr(threads, "_BLOCK_VALUES", 2**12)
    monkeypatch.setattr(graph, "MOST_NODES", 300)
    data, found = Features(with_zeros(0, 700, 40)), []
    for cores in 1, 3:
        with threads.on_cores(cores):
            found.append(fit_model(data, Recipe.of(GENERAL).checked(), 4, 0).solution.to_center)
    assert np.array_equal(*found)


@settings(max_examples=20)
@given(seed=SEEDS, noise=st.sampled_from([0, 1e-6]), alpha=st.sampled_from([0, 2, np.inf]))
def test_seeding_where_most_distances_are_nearly_equal(seed, noise, alpha):
    random = np.random.default_rng(seed)
    points, z = np.eye(6)[random.integers(0, 6, 400)] + noise * random.random((400, 6)), random.random((5, 3))
    found = problem(points, 5, centers="mean", matrix=False).seeds(SEEDING_RULES["power"], [alpha], z)[0]
    assert found.tolist() == reference.seed(reference.distance_matrix(points), alpha, z)


def test_apply_takes_the_fitted_rows_where_fit_did():
    points, recipe = with_zeros(0, 80, 9), Recipe(scale="tfidf", components=4, neighbors=6)
    values, arrays = Staging(Features(points)).points(recipe, 3)
    np.testing.assert_allclose(apply_stages(recipe, arrays, points), values, atol=1e-12)


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_the_stages_are_axes_of_grid_and_tune(cli, command):
    axes = {
        "scale": ["range"],
        "neighbors": [0, 9],
        "extra_vectors": 1,
        "centers": "mean",
        "beta": 2,
        "instances": 2,
    }
    configure(dataset={"points_per_cluster": 8}, **{command: axes})
    cli.ok("sample", "my.yaml")
    assert "neighbors" in cli.json(command, "my.yaml", "--keep-instances")["best"]
    rows, instances = result(f"{command}-instances"), sampled()
    for row in rows.iloc[:: len(rows) // 12].itertuples():
        points, target, _ = instances[row.instance]
        points = reference_stages.scaled(points, "range")
        points = reference_stages.embedded(points, 9, 4) if row.neighbors else points
        alpha = row.alpha if command == "grid" else (row.alpha_lo + row.alpha_hi) / 2
        assert row.cost == reference.run(points, target, draws(0, row.instance, 3, 1), alpha, centers="mean")
    assert cli.ok(
        "plot", "results/my", "--only", "parameter-study" if command == "grid" else "alpha-curves"
    ).out
