"""The thresholds of `general`, of choosing k, of fitting and of the warnings, on a few rows each."""

from types import SimpleNamespace as Fake

import numpy as np
import pytest

from lloydsctl.errors import InputError
from lloydsctl.features import Features, Kind, Origins
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection import cluster_count, general
from lloydsctl.selection.cluster_count import Clusterings, KChoice, peak_between, shows_clusters
from lloydsctl.selection.fitting import NO_CLEAR_CLUSTERS, fit_model
from lloydsctl.selection.misleading import is_messy, repeated_column, wild_cells
from tests.selection.pinned import assert_pinned

PLAIN = Recipe().checked()


def uniform(rows, columns=2):
    return np.random.default_rng(0).random((rows, columns))


@pytest.mark.parametrize(("zeros", "scale"), [(39, "range"), (41, "root")])
def test_a_wide_table_holds_counts_if_two_fifths_of_it_are_zeros(zeros, scale):
    values = np.ones((100, 31)) * (np.arange(100) >= zeros)[:, None]
    found = general.with_space(Recipe.of(general.GENERAL), Features(values))
    assert (found.scale, found.components) == (scale, 40)


@pytest.mark.parametrize(
    ("levels", "has_codes"),
    [
        ([4, 9, 9, 9], True),
        ([5, 9, 9, 9], False),
        ([2, 9, 9, 9, 9], False),
        ([2, 9, 1, 1, 1], True),
        ([1, 9], False),
        ([2] * 30, True),
        ([2] * 31, False),
    ],
)
def test_a_narrow_table_has_codes_if_over_a_fifth_of_its_varying_columns_do(levels, has_codes):
    assert general._has_codes(Features(np.arange(20)[:, None] % levels)) == has_codes


@pytest.mark.parametrize(
    ("axes", "k", "rows", "pieces", "roughness", "extra"),
    [
        ({}, 3, 150, 1, 2.0, 1),
        ({}, 3, 150, 1, 2.1, 0),
        ({}, 2, 100, 1, 1, 0),
        ({}, 3, 150, 3, 1, 0),
        ({}, 3, 3, 1, 1, 1),
        ({}, 3, 2, 1, 1, 0),
        ({}, 120, 12_000, 1, 1, 11),
        ({}, 120, 1000, 1, 1, 1),
        ({"extra_vectors": 2, "cluster_size": 25}, 12, 1200, 1, 1, 4),
        ({"extra_vectors": 2, "cluster_size": 25}, 12, 1200, 1, 3, 2),
        ({"extra_vectors": 2}, 12, 1200, 1, 1, 2),
        ({"neighbors": 0}, 12, 1200, 1, 1, 0),
    ],
)
def test_extra_vectors_grow_with_the_rows_in_a_cluster_while_they_are_smooth(
    axes, k, rows, pieces, roughness, extra
):
    graph = Fake(edges=Fake(shape=(rows, rows)), pieces=(pieces, None))
    graph.roughness = lambda count: np.array([0] * (k - 1) + [1] + [roughness] * (count - k))
    staging = Fake(data=None, graph=lambda *_: Fake(graph=graph))
    staging.screened = lambda _: staging
    found = general.settled(Recipe(**{"neighbors": 10, "extra_vectors": "auto", **axes}), staging, k)
    assert (found.extra_vectors, found.cluster_size) == (extra, 0)


@pytest.mark.parametrize(
    ("rows", "max_k", "size", "sampled", "ks"),
    [
        (3, 20, 0, 3, [2]),
        (9, 1, 0, 9, [1]),
        (9, 20, 0, 9, [2, 3, 4]),
        (3100, 3, 0, 1500, [2, 3]),
        (3100, 3, 20, 200, [2, 3]),
        (3100, 60, 20, 1500, range(2, 61)),
        (3100, 61, 0, 1525, [*range(2, 21), 25, 31, 39, 49, 61]),
        (3100, 150, 0, 3000, [*range(2, 21), 25, 31, 39, 49, 61, 77, 96, 120, 150]),
    ],
)
def test_the_rows_and_the_values_of_k_that_are_tried(monkeypatch, rows, max_k, size, sampled, ks):
    monkeypatch.setattr(Clusterings, "_labels", lambda _, k: k)
    monkeypatch.setattr(Staging, "graph", lambda *_: None)
    recipe = Recipe(scale="range", restarts=9, cluster_size=size)
    tried = Clusterings(Staging(Features(uniform(rows))), recipe, max_k, 0, None)
    assert (len(tried.rows), tried.labels) == (sampled, list(ks))
    assert (tried._recipe.scale, tried._recipe.restarts) == ("none", 3)


def test_the_evidence_on_k_and_what_is_asked_about_clear_clusters(monkeypatch):
    monkeypatch.setattr(
        Clusterings, "_labels", lambda self, k: (k * self.sample.data.values[:, 0]).astype(int)
    )
    monkeypatch.setattr(cluster_count, "shows_clusters", lambda *given: given[2:])
    for rows in 7, 24, 60:
        tried = Clusterings(Staging(Features(uniform(rows))), PLAIN, 4, 0, Workspace())
        assert_pinned(f"evidence on k, {rows} rows", tried.evidence())
    best = tried.evidence().silhouette.max()
    assert (tried.add(3), tried.add(70), tried.add(9), tried.ks.tolist()) == (1, 3, 3, [2, 3, 4, 9, 70])
    assert tried.has_clusters() == (60, best, False)


@pytest.mark.parametrize(
    ("rows", "roughness", "silhouette", "expected"),
    [(29, 1, 0, True), (30, 1, 0.72, False), (30, 1, 0.73, True), (30, 0.64, 0, True), (30, 0.65, 0, False)],
)
def test_clusters_are_clear_by_a_smooth_graph_or_a_high_silhouette(
    monkeypatch, rows, roughness, silhouette, expected
):
    def graph(*values):
        return Fake(edges=np.empty(rows), roughness=lambda _: np.array(values))

    monkeypatch.setattr(Staging, "graph", lambda *_: Fake(graph=graph(0.5, 0.5, 0)))
    assert shows_clusters(uniform(rows), graph(0, roughness, 9), 3, silhouette, False) == expected


@pytest.mark.parametrize(("columns", "is_on_sphere"), [(3, False), (3, True), (1, True)])
def test_the_evenly_spread_rows_have_the_shape_of_the_data(monkeypatch, columns, is_on_sphere):
    graph, seen = Fake(edges=np.empty(30), roughness=np.ones), []
    monkeypatch.setattr(Staging, "graph", lambda self, *_: seen.append(self.data.values) or Fake(graph=graph))
    shows_clusters(uniform(30, columns) * [9, 3, 1][:columns], graph, 3, 0, is_on_sphere)
    assert_pinned(f"even rows, {columns} columns, sphere {is_on_sphere}", seen[0][:2])


def test_ties_go_to_the_smaller_k_and_a_level_stretch_keeps_its_start():
    assert KChoice(np.arange(2, 5), np.array([1, 1 + 1e-12, 1.001]), "", True).ranking == [4, 2, 3]
    asked = []
    assert peak_between(lambda k: asked.append(k) or 0, 10, 14, 18) == 14
    assert asked[::2] == [16, 12, 15, 13]


def test_rows_of_weight_0_are_placed_and_medoids_keep_their_rows():
    data = Features(np.array([[99.0], [0], [1], [2], [10], [11], [12]]), None, np.array([0.0, *[1] * 6]))
    found = fit_model(data, Recipe(centers="medoid", restarts=5).checked(), 2, 0).solution
    assert (sorted(found.medoids), found.labels[0], found.to_center[0]) == ([2, 5], found.labels[5], 88)


@pytest.mark.parametrize(("k", "weights"), [(None, None), (2, np.arange(3.0))])
def test_precomputed_distances_need_k_and_every_row(k, weights):
    recipe, distances = Recipe(metric="precomputed").checked(), 1 - np.eye(3)
    with pytest.raises(InputError, match="need a given k"):
        fit_model(Features(distances, None, weights), recipe, k, 0)
    assert len(set(fit_model(Features(distances, None, np.ones(3)), recipe, 2, 0).solution.labels)) == 2


def test_the_cautions_of_a_fit():
    found = fit_model(Features(np.eye(2).repeat(2, axis=0)), PLAIN, 2, 0)
    assert found.cautions(2) == found.cautions(None) == []
    assert found.cautions(3)[0].fact.endswith("2 of 3 clusters: the data have too few distinct points")
    scaled = found._replace(model=found.model._replace(recipe=Recipe(scale="unit")))
    assert scaled.cautions(3)[0].fact.endswith("after the stages")
    assert found._replace(choice=Fake(has_clusters=False)).cautions(None) == [NO_CLEAR_CLUSTERS]


@pytest.mark.parametrize(("cell", "is_wild"), [(56, False), (56.5, True), (-34, False), (-34.5, True)])
def test_a_cell_is_wild_beyond_two_widths_of_the_bulk(cell, is_wild):
    """The bulk runs from 2 to 20."""
    data = Features(np.array([cell, *range(2, 21), 1 if cell > 0 else 21], float)[:, None])
    assert (wild_cells(data)[0].tolist(), is_messy(data)) == ([0] if is_wild else [], is_wild)


@pytest.mark.parametrize(
    ("rows", "wild", "zeros", "columns", "found"),
    [
        *[(240, 5, 0, 1, 5), (240, 6, 0, 1, 0), (1000, 20, 0, 1, 20), (1000, 21, 0, 1, 0)],
        *[(40, 1, 29, 1, 1), (40, 1, 30, 1, 0), (20, 1, 0, 200, 200), (20, 1, 0, 201, 0)],
    ],
)
def test_cells_are_not_wild_in_a_group_among_zeros_or_in_a_wide_table(rows, wild, zeros, columns, found):
    cells = np.concatenate([np.zeros(zeros), 1.0 + np.arange(rows - wild - zeros), np.full(wild, 1e6)])
    assert len(wild_cells(Features(np.tile(cells, (columns, 1)).T))[0]) == found


def test_categories_codes_and_filled_gaps_make_a_table_messy():
    tables = [np.arange(9.0), np.arange(9.0) % 4, np.array([1, 2, 4, 8, 3.75, 3.75])]
    assert [is_messy(Features(each[:, None])) for each in tables] == [False, True, False]
    assert is_messy(Features(tables[2][:, None], origins=Origins(np.zeros(1), np.array([3.75]), np.zeros(1))))
    assert is_messy(Features(tables[0][:, None], np.array([Kind.CATEGORY])))


@pytest.mark.parametrize(
    ("rows", "values", "wrong", "columns", "found"),
    [
        *[(100, 2, 2, 2, 0), (100, 2, 3, 2, None), (100, 12, 0, 2, 0), (100, 13, 0, 2, None)],
        *[(9, 3, 0, 2, 0), (8, 3, 0, 2, None), (100, 1, 0, 2, None), (20, 2, 0, 1, None)],
        *[(20, 2, 0, 200, 0), (20, 2, 0, 201, None)],
    ],
)
def test_a_column_decides_the_clusters_if_its_few_values_nearly_always_tell_them(
    rows, values, wrong, columns, found
):
    codes = np.arange(rows) % values
    labels = (codes + (np.arange(rows) < wrong)) % 2
    spans = [slice(place, place + 1) for place in range(columns)]
    assert repeated_column(Features(np.tile(codes, (columns, 1)).T), labels, spans) == found
