"""Each rule of `general` and of choosing k, on a planted table that needs it."""

import numpy as np
import pytest
from scipy import sparse

from lloydsctl.features import Features, Kind
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages import graph
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection.cluster_count import choose_k, peak_between
from lloydsctl.selection.fitting import fit_model
from lloydsctl.selection.general import GENERAL, settled

RECIPE = Recipe.of(GENERAL).checked()


def general(points, k, kinds=None):
    return fit_model(Features(points, kinds), RECIPE, k, 0)


def settle(points, k=3, kinds=None, recipe=RECIPE):
    return settled(recipe, Staging(Features(points, kinds)), k)


def blobs(k, rows, features, gap, seed=0):
    random, groups = np.random.default_rng(seed), np.arange(k * rows) % k
    return gap * random.normal(size=(k, features))[groups] + random.normal(size=(k * rows, features)), groups


def reposts(copies=12, texts=60, seed=0):
    """Words of three topics. Each text comes several times, each time with one word of its own."""
    random, rows = np.random.default_rng(seed), np.arange(texts * copies)
    words = np.zeros((texts, 60))
    for text, own in enumerate(words):
        own[20 * (text % 3) + random.choice(20, 8, replace=False)] = 1
    values = np.hstack([words[rows // copies], 0.7 * np.eye(copies)[rows % copies]])
    return sparse.csr_array(values), np.full(values.shape[1], Kind.WORD), rows // copies % 3


def test_counts_get_roots_and_so_the_length_of_a_document_plays_no_part():
    random, topics = np.random.default_rng(0), np.arange(150) % 3
    rates = 0.03 + 0.5 * (np.arange(60) // 20 == topics[:, None])
    counts = random.poisson(rates).astype(float) * np.exp(random.normal(0, 3, (150, 1)))
    found = general(counts, 3)
    assert found.model.recipe.scale == "root"
    assert adjusted_rand_index(found.solution.labels, topics) > 0.95
    assert [settle(each).scale for each in (counts[:, :30], counts + 1, -counts)] == ["range"] * 3


def test_the_scale_and_the_components_follow_the_kinds_of_feature():
    points = blobs(3, 20, 40, 3)[0]
    found = {
        kinds: settle(points, kinds=np.resize(kinds, 40)).values(["scale", "components", "neighbors"])
        for kinds in [(Kind.NUMBER,), (Kind.VECTOR,), (Kind.WORD,), (Kind.NUMBER, Kind.CATEGORY)]
    }
    assert [tuple(each.values()) for each in found.values()] == [
        ("range", 40, 10),
        ("none", 40, 10),
        ("none", 100, 10),
        ("standard", 0, 0),
    ]
    assert settle(points[:, :30]).components == 0


def test_coded_columns_turn_the_graph_off_since_it_would_find_their_combinations():
    random, groups = np.random.default_rng(0), np.arange(600) % 2
    numbers = groups[:, None] + random.normal(0, 0.1, (600, 1)) * np.ones(6)
    points = np.column_stack([numbers, random.integers(2, size=(600, 3))])
    assert settle(points, 2).neighbors == 0
    assert settle(points[:, :7], 2).neighbors == 10
    assert adjusted_rand_index(general(points, 2).solution.labels, groups) == 1


def test_a_graph_needs_ten_rows_for_each_cluster():
    assert [settle(blobs(3, 10, 4, 3)[0][:rows]).neighbors for rows in (29, 30)] == [0, 10]


def test_no_extra_vector_is_taken_that_runs_across_a_cluster():
    points, _ = blobs(4, 100, 4, 0)
    points += 5 * np.eye(4)[np.arange(400) % 4]
    assert settle(points, 4).extra_vectors == 0


@pytest.mark.parametrize("k", [3, None])
def test_near_copies_of_a_text_count_as_one(k):
    values, kinds, topics = reposts()
    found = general(values, k, kinds)
    assert adjusted_rand_index(found.solution.labels, topics) == 1
    assert (found.model.predict(values) == found.solution.labels).all()


def test_near_copies_of_numbers_count_as_one_unless_they_may_be_the_clusters():
    points, groups = blobs(3, 30, 8, 0)
    points[:, :3] += 5 * np.eye(3)[groups]
    points = points.repeat(12, axis=0) + np.random.default_rng(0).normal(0, 1e-3, (1080, 8))
    expected = general(points[::12], 3).solution.labels.repeat(12)
    assert adjusted_rand_index(general(points, 3).solution.labels, expected) > 0.9
    assert adjusted_rand_index(general(points, 90).solution.labels, np.arange(1080) // 12) == 1


def test_a_far_group_is_not_joined_to_a_small_one_while_nearer_groups_stay_apart(monkeypatch):
    random = np.random.default_rng(1)
    points = np.vstack(
        [random.normal(size=(1400, 3)) * [3, 2, 1], random.normal(size=(14, 3)) + np.array([30, 20, 0])]
    )
    recipe = Recipe(neighbors=10, extra_vectors=3, restarts=3).checked()

    def far_rows_cluster():
        found = fit_model(Features(points), recipe, 3, 0)
        assert (found.model.predict(points) == found.solution.labels).all()
        return np.count_nonzero(found.solution.labels == found.solution.labels[-1])

    assert far_rows_cluster() == 14
    monkeypatch.setattr(graph, "FAR_RATIO", np.inf)
    assert far_rows_cluster() > 100


def test_groups_along_a_line_are_clear_and_even_rows_are_not():
    random = np.random.default_rng(0)
    modes = (6 * (np.arange(900) % 3) + random.normal(0, 0.5, 900))[:, None].round(3)
    assert general(modes, None).choice.has_clusters
    even = random.random((900, 1))
    assert not general(even, None).choice.has_clusters


def test_many_values_of_k_are_tried_in_steps_and_then_around_the_best():
    points, _ = blobs(37, 12, 8, 20)
    recipe = Recipe(trials=20, restarts=3, k_rule="cut", k_reward=0.6).checked()
    choice = choose_k(Staging(Features(points)), recipe, 61, 0)
    assert (choice.ranking[0], choice.is_at_limit) == (37, False)
    assert set(range(2, 21)) < set(choice.ks)
    assert choice.ks[-1] == 61
    assert len(choice.ks) < 40
    assert choose_k(Staging(Features(points)), recipe, 6, 0).is_at_limit


@pytest.mark.parametrize("peak", range(11, 30))
def test_the_search_for_a_peak_finds_it(peak):
    best = min((10, 20, 30), key=lambda k: abs(k - peak))
    assert peak_between(lambda k: -abs(k - peak), max(10, best - 10), best, min(30, best + 10)) == peak
