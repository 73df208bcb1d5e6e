"""The rules of recipes, edits, outliers and the stages, on a few rows each."""

from types import SimpleNamespace as Fake

import numpy as np
import pytest
from scipy import sparse

from lloydsctl.errors import InputError
from lloydsctl.features import Features, Kind
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.pipeline import outliers
from lloydsctl.pipeline.em import EMSteps
from lloydsctl.pipeline.model import Model, centers_in_user_units, following
from lloydsctl.pipeline.numbering import DIVIDED, Numbering
from lloydsctl.pipeline.outliers import Extents
from lloydsctl.pipeline.recipe import AXES, K_RULES, KEvidence, Recipe, sentence, with_changes
from lloydsctl.pipeline.stages import graph, maps, robust
from lloydsctl.pipeline.stages.maps import MAPS, Examples
from lloydsctl.pipeline.stages.scales import fit_column_weights
from lloydsctl.pipeline.staging import Staging
from tests.selection.pinned import assert_pinned


def column(*cells):
    return np.array(cells, float)[:, None]


def model_at(*centers):
    return Model(Recipe(), {}).with_centers(Centers("euclidean", column(*centers), np.zeros(1), 0))


def test_the_rules_for_k():
    evidence = KEvidence(*np.array([[np.e**3], [0.5], [0.25], [2]]))
    assert np.ravel(K_RULES["balance"].line(evidence)) == pytest.approx([-0.5, 0.25])
    assert np.ravel(K_RULES["cut"].line(evidence)) == pytest.approx([-2, np.e**3])
    assert [each.most_reward for each in K_RULES.values()] == [10, 0.8]
    assert Recipe().values(["k_reward", "shrinkage", "cluster_size"]) == {
        "k_reward": 2,
        "shrinkage": 0.5,
        "cluster_size": 0,
    }


def test_the_axes_come_in_the_order_of_files():
    assert " ".join(AXES) == (
        "alpha beta trials restarts swaps unrelated scale column_weights category_weight map shrinkage "
        "components neighbors extra_vectors covariance centers metric seeding max_iter family linkage "
        "pruning options cluster_size k_rule k_reward"
    )
    assert [name for name, axis in AXES.items() if axis.learned] == [
        "map",
        "shrinkage",
        "pruning",
        "cluster_size",
        "k_rule",
        "k_reward",
    ]
    assert [name for name, axis in AXES.items() if axis.moves_points and not axis.searched] == [
        "unrelated",
        "map",
        "shrinkage",
    ]


@pytest.mark.parametrize(
    ("name", "limit", "beyond"),
    [
        ("category_weight", 1e6, 1e6 + 1),
        ("shrinkage", 1e-6, 9e-7),
        ("shrinkage", 1, 1.01),
        ("components", 10**6, 10**6 + 1),
        ("neighbors", 10**6, 10**6 + 1),
        ("extra_vectors", 1000, 1001),
        ("alpha", 0, -1),
    ],
)
def test_the_limits_of_an_axis(name, limit, beyond):
    Recipe(**{name: limit}).checked()
    with pytest.raises(InputError, match=name):
        Recipe(**{name: beyond}).checked()


def test_precomputed_distances_take_no_stage_and_a_missing_alpha_suits_the_seeding():
    with pytest.raises(InputError, match="Set scale to none and neighbors to 0"):
        Recipe(metric="precomputed", scale="unit", neighbors=3).checked()
    given = {"seeding": "mixture"}, {"seeding": "mixture", "alpha": 0.5}, {"seeding": "power", "alpha": None}
    assert [Recipe.of(each).alpha for each in given] == [1, 0.5, 2]
    assert Recipe(trials=3, scale="unit", shrinkage=0.1).caution() == (-3, -1, 1)


@pytest.mark.parametrize(
    ("learned", "changes", "freed"),
    [
        ({"centers": "mean"}, {"beta": 1}, {"centers": "auto"}),
        ({"centers": "mean", "swaps": 5}, {"beta": 1}, {}),
        ({"centers": "mean", "swaps": 5}, {"swaps": 0}, {"centers": "auto"}),
        ({"centers": "mean", "swaps": 5}, {"metric": "cosine"}, {"centers": "auto"}),
        ({"centers": "medoid"}, {"beta": 1}, {}),
        ({"cluster_size": 9}, {"extra_vectors": 1}, {"cluster_size": 0}),
        ({"cluster_size": 9}, {"scale": "unit"}, {}),
        ({"map": "whiten", "scale": "unit"}, {"scale": "unit", "category_weight": 1}, {}),
    ],
)
def test_a_change_frees_only_the_learned_values_that_it_outdates(learned, changes, freed):
    assert with_changes(learned, changes) == learned | changes | freed


def test_a_recipe_in_words():
    staged = Recipe(
        column_weights="correlation",
        category_weight=0.3,
        components=4,
        neighbors=5,
        extra_vectors=1,
        covariance="shared",
    )
    assert sentence(staged.checked()).startswith(
        "Weigh each column by how much of the others it explains; weigh the categories by 0.3; keep up to 4 "
        "principal components; map the rows onto k + 1 axes by the graph of 5 nearest neighbours; then run "
    )
    assert sentence(staged.checked()).endswith("the clusters share one shape.")
    assert sentence(Recipe(covariance="own").checked()).endswith("take shapes of their own.")
    assert sentence(Recipe().checked()).startswith("Run ")
    assert "EM" not in sentence(Recipe().checked())
    with pytest.raises(InputError, match="learned with scale none"):
        with_changes({"map": "whiten"}, {"scale": "unit"})


def test_merges_and_splits_keep_the_lowest_number_and_its_name():
    start = Numbering.plain(4).named({1: "b", 2: "c", 3: "d"}).named({3: " "})
    merged = start.merged([0, 1, 2])
    assert (merged.clusters, merged.names, merged.name_of(3)) == ([0, 3], {0: "b"}, "cluster 3")
    assert merged.parts_in(0) == [0, 1, 2]
    split = start.split([1, 2], None, 0).split([5], None, 1)
    assert (split.numbers, split.next_number) == ((0, DIVIDED, DIVIDED, 3, 1, DIVIDED, 5, 4), 6)
    assert split.clusters == [0, 1, 3, 4, 5]


def test_rows_follow_the_splits_and_are_as_sure_as_at_their_closest_border():
    model, rows = model_at(0, 10, 20), column(0, 4, 8, 13, 18, 21)
    assert Numbering.plain(3).confidence(model, rows) == pytest.approx(
        [1, 1 / 3, 3 / 4, 4 / 7, 3 / 4, 10 / 11]
    )
    numbering = Numbering.plain(3).split([1, 2], model_at(10, 20), 0).split([4], model_at(17, 21), 0)
    assert numbering.labels(numbering.parts_of(model, rows)).tolist() == [0, 0, 1, 1, 3, 4]
    assert numbering.confidence(model, rows) == pytest.approx([1, 1 / 3, 3 / 4, 4 / 7, 2 / 3, 10 / 11])
    assert numbering.merged([3, 4]).confidence(model, rows)[4] == pytest.approx(3 / 4)
    assert Numbering.plain(2).confidence(model_at(5, 5), column(5)) == 0
    apart = Numbering.plain(3).split([0], model_at(0, 99), 0).split([1], model_at(10, 99), 0)
    assert apart.confidence(model, column(4)) == pytest.approx(1 / 3)


def test_centers_are_given_in_the_users_units_and_may_be_set():
    data, model = Features(column(0, 1, 8, 11)), model_at(0, 10)
    solution = Fake(medoids=None, labels=np.array([0, 0, 1, 1]), centers=model.centers)
    for axes, expected in (
        ({}, [0, 10]),
        ({"scale": "root"}, [0.5, 9.5]),
        ({"column_weights": "correlation"}, [0.5, 9.5]),
    ):
        assert centers_in_user_units(Model(Recipe(**axes), {}), solution, data).ravel().tolist() == expected
    moved = following(model, column(1, 9), column(1, 4, 9))
    assert moved.centers.coordinates().ravel().tolist() == [0, 4, 10]
    for wanted in np.ones(2), np.ones((2, 2)), np.ones((0, 1)), column(np.nan):
        with pytest.raises(InputError, match="cluster_centers_ must"):
            following(model, column(1, 9), wanted)
    precomputed = model._replace(recipe=Recipe(metric="precomputed"))
    assert following(precomputed, column(1, 9), column(9, 1)).centers.positions.tolist() == [[10], [0]]
    with pytest.raises(InputError, match="not moved"):
        following(precomputed, column(1, 9), column(1, 4))


@pytest.mark.parametrize("tails", ["light", "heavy"])
def test_the_reaches_are_those_that_the_constants_were_chosen_on(tails):
    random, labels = np.random.default_rng(0), np.repeat(range(3), [300, 90, 8])
    noise = random.random((398, 2)) if tails == "light" else random.standard_t(1.5, (398, 2))
    points = np.column_stack([noise * np.array([1, 3, 0.1])[labels, None] + 9 * labels[:, None], labels == 1])
    found = Extents.fit(Features(points, np.array([0, 0, Kind.CATEGORY])), labels, model_at(0))
    assert_pinned(f"extents, {tails}", [*found.reaches, *found.means.ravel(), *found.blame(points[::50] + 3)])


@pytest.mark.parametrize(
    ("sizes", "kept"),
    [
        ([400, 5], 1),
        ([400, 6], 2),
        ([245, 5], 2),
        ([246, 5], 1),
        ([100] + [2] * 50, 1),
        ([99] + [2] * 50, 51),
    ],
)
def test_tiny_clusters_are_outliers_unless_they_hold_most_rows(sizes, kept):
    labels = np.repeat(range(len(sizes)), sizes)
    assert len(Extents.fit(Features(column(*labels)), labels, model_at(0)).reaches) == kept


def test_an_outlier_is_beyond_the_reach_of_every_cluster():
    found = Extents.from_arrays(Extents({}, np.array([0, 2]), np.array([1.0, 2])).to_arrays())
    distances = np.array([[1, 9, 3], [1.1, 0, 2.1], [5, 9, 2]])
    assert (found.are_outliers(distances).tolist(), found.blame(distances).tolist()) == (
        [False, True, False],
        [0] * 3,
    )
    copies = Extents.fit(Features(column(*[0] * 9)), np.zeros(9, int), model_at(0))
    assert copies.reaches.tolist() == [2]
    varied = Extents.fit(Features(column(*range(9)) / 99), np.zeros(9, int), model_at(0))
    assert varied.are_outliers(column(0, 1e308)).tolist() == [False, True]


@pytest.mark.parametrize(
    ("sizes", "columns", "taken"),
    [
        ([5000, 5001], 1, [5000, 2501]),
        ([60] * 199 + [61], 1, [60] * 199 + [31]),
        ([128, 129], 2**15, [128, 65]),
    ],
)
def test_extents_are_fitted_on_a_bounded_part_of_each_cluster(sizes, columns, taken):
    labels = np.repeat(range(len(sizes)), sizes)
    data = Features(np.broadcast_to(0.0, (len(labels), columns)))
    assert np.bincount(labels[outliers._some_of_each(data, labels, np.arange(len(sizes)))]).tolist() == taken


@pytest.mark.parametrize("covariance", ["shared", "own"])
@pytest.mark.parametrize("columns", [18, 500, 501])
def test_the_shapes_are_those_that_the_constants_were_chosen_on(covariance, columns):
    random, start = np.random.default_rng(0), np.arange(60) % 3
    points = random.normal(size=(60, columns)) + 2 * (start[:, None] == 0)
    points[:, :2] = 3 * (np.arange(60)[:, None] % [4, 5])
    steps = EMSteps(points, 1.0 + np.arange(60) % 2)
    found = steps.run(start, covariance)
    distances = found.shapes.distances(points[:2], steps.centers(found))
    assert_pinned(f"shapes, {covariance}, {columns} columns", [found.likelihood, *distances.ravel()])


def test_codes_and_the_bulk_of_a_column():
    values = [1], [0.5, 7], [1, 2, 3], [1, 2, 3.5], [1, 2, 3, 4], [1, 2, 3, 4, 5]
    assert [robust.is_code(np.array(each)) for each in values] == [False, True, True, False, True, False]
    assert [robust.bulk_of(np.arange(n)) for n in (10, 11, 400)] == [(0, 9), (1, 9), (10, 389)]
    assert robust.bulk_of(np.array([0, *[1] * 20, 5])) == (0, 5)
    assert [robust._few(rows) for rows in (100, 4000)] == [5, 20]
    assert len(robust.fitted_rows(Features(np.zeros((6000, 1))))) == 5000


def test_values_of_one_category_do_not_explain_each_other():
    points = np.random.default_rng(0).normal(size=(60, 1)) + np.random.default_rng(1).normal(size=(60, 2))
    values, kinds = np.hstack([points, np.eye(2)[np.arange(60) % 2]]), np.array([0, 0, 1, 1])
    assert fit_column_weights(Features(values, kinds))["factors"][2:] == pytest.approx(0.1)
    assert fit_column_weights(Features(values[:, 2:], kinds[2:]))["factors"].tolist() == [1, 1]
    assert fit_column_weights(Features(values))["factors"][2] > 0.5


@pytest.mark.parametrize(
    ("name", "form", "columns", "classes", "suits"),
    [
        *[("whiten", sparse.csr_array, 2048, 2, True), ("whiten", sparse.csr_array, 2049, 2, False)],
        *[("whiten", np.asarray, 2049, 2, True), ("none", np.asarray, 1, 2, True)],
        *[
            ("discriminant", np.asarray, 2**10, 2**16, True),
            ("discriminant", np.asarray, 2**10, 2**16 + 1, False),
        ],
        *[("kernel", np.asarray, 1, 200, True), ("kernel", np.asarray, 1, 201, False)],
    ],
)
def test_a_map_suits_data_whose_arrays_would_fit(name, form, columns, classes, suits):
    assert MAPS[name].suits(form(np.zeros((1, columns))), classes) == suits


def test_wide_rows_bound_what_maps_and_the_reduction_are_fitted_on(monkeypatch):
    monkeypatch.setattr(maps, "_MOST_VALUES", 120)
    points = np.random.default_rng(0).normal(size=(60, 4))
    for form, rows, rows_for_two in (np.asarray, 30, 40), (sparse.csr_array, 60, 60):
        assert len(Examples(form(points), np.arange(60) % 2, np.ones(60)).kernel[1]) == rows
        for components, used in (1, rows), (2, rows_for_two):
            origin = maps.fit_reduction(Features(form(points)), components)["origin"]
            assert origin == pytest.approx(points[:used].mean(axis=0))
    assert_pinned(
        "shrinkages", [each for own in MAPS.values() for each in (own.sees_class_means, *own.shrinkages)]
    )


def near_copies(sizes, spread=1e-4, has_words=False):
    """The nodes of sets of rows of these sizes, which lie at the corners of a simplex of side 1."""
    corners = np.eye(len(sizes)).repeat(sizes, axis=0)
    return graph.Nodes(np.hstack([corners, spread * np.eye(len(corners))]), "euclidean", True, has_words)


@pytest.mark.parametrize(
    ("sizes", "spread", "has_words", "nodes"),
    [
        *[([4] * 40, 1e-4, False, 40), ([4] * 39, 1e-4, False, 156), ([3] * 50, 1e-4, False, 150)],
        *[([4] * 20 + [1] * 40, 1e-4, False, 60), ([4] * 20 + [1] * 39, 1e-4, False, 119)],
        *[([6] + [1] * 120, 1e-4, False, 121), ([5] + [1] * 120, 1e-4, False, 125)],
        *[([40] + [1] * 90, 1e-4, False, 91), ([41] + [1] * 90, 1e-4, False, 131)],
        *[([4] * 40, 0.009, False, 40), ([4] * 40, 0.011, False, 160)],
        *[([4] * 40, 0.74, True, 40), ([4] * 40, 0.76, True, 160)],
    ],
)
def test_near_copies_are_one_node_where_they_are_common_and_leave_enough_nodes(
    sizes, spread, has_words, nodes
):
    assert len(near_copies(sizes, spread, has_words).for_clusters(2).rows) == nodes


def test_near_copies_stay_apart_with_under_five_sets_for_each_cluster():
    nodes = near_copies([4] * 40)
    assert [len(nodes.for_clusters(k).rows) for k in (8, 9)] == [40, 160]
    assert nodes.for_clusters(8).points[0].sum() == pytest.approx(1.0001, abs=1e-9)


def test_rows_of_one_direction_are_one_node_under_the_cosine_and_wide_rows_get_fewer_nodes(monkeypatch):
    points = np.array([[1.0, 0], [0, 1], [2, 0]])
    assert [len(graph.Nodes(points, metric, True, False).rows) for metric in ("cosine", "euclidean")] == [
        2,
        3,
    ]
    points = np.random.default_rng(0).random((1100, 2))
    for values, form, nodes in (2100, np.asarray, 1050), (10, np.asarray, 1000), (10, sparse.csr_array, 1100):
        monkeypatch.setattr(graph, "MOST_NODE_VALUES", values)
        assert len(graph.Nodes(form(points), "euclidean", True, False).rows) == nodes


def test_a_new_row_takes_its_nearest_nodes_by_rank_and_a_node_its_own_place():
    arrays = {"rows": column(0, 1, 5), "embedding": np.eye(3)}
    found = graph.apply(arrays, column(0.9, 1), 2, "euclidean")
    np.testing.assert_allclose(found, [np.array([1, 2, 0]) / 5**0.5, [0, 1, 0]])


@pytest.mark.parametrize(("gap", "size", "is_far"), [(21, 4, True), (19, 4, False), (21, 3, False)])
def test_a_far_group_is_over_twice_as_far_as_touching_clusters_and_outnumbers_the_neighbours(
    gap, size, is_far
):
    """Two halves of a line have centers 10 apart, and the group shares the cluster of the first."""
    points = column(*np.arange(20) - 4.5, *(np.linspace(-0.1, 0.1, size) - gap))
    labels = 1 * (points[:, 0] > 5)
    staging = Staging(Features(points))
    own = staging.graph(Recipe(), 3)
    rows = staging.first_rows[own.node_rows]
    found = own.far_group(labels[rows])
    assert (None if found is None else sorted(rows[found])) == ([20, 21, 22, 23] if is_far else None)
