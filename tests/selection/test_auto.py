"""`auto`: the situations in which it must not fail, and the promises of its search."""

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl import LloydsPP
from lloydsctl.errors import InputError
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.auto.candidates import sample_and_ks
from lloydsctl.selection.auto.score import bundled_score, ranked
from lloydsctl.selection.auto.search import Search, Survey, search
from lloydsctl.selection.fitting import fit_model
from lloydsctl.selection.misleading import repeated_column, wild_cells
from tests.selection.test_general import RECIPE as GENERAL
from tests.selection.test_general import blobs, reposts

OPEN_OR_GIVEN = pytest.mark.parametrize("k", [None, 3])


def three_groups(rows=60, seed=0):
    random, groups = np.random.default_rng(seed), np.arange(3 * rows) % 3
    centers = np.array([[20, 30, 40, 25], [30, 20, 30, 35], [40, 40, 20, 30]])
    return (centers[groups] + random.normal(0, 1.5, (3 * rows, 4))).round(1), groups


def auto(points, k=None, kinds=None, **more):
    return search(Features(points, kinds), k, 0, GENERAL, **more).fit()


def index(found, groups):
    return adjusted_rand_index(found.solution.labels[: len(groups)], groups)


@OPEN_OR_GIVEN
def test_a_few_wild_cells_change_no_cluster_and_are_named(k):
    points, groups = three_groups()
    points[[7, 50, 90], [0, 2, 3]] *= [10, 1000, -100]
    assert index(auto(points, k), groups) > 0.95
    assert np.transpose(wild_cells(Features(points))).tolist() == [[50, 2], [90, 3], [7, 0]]
    assert not wild_cells(Features(three_groups()[0]))[0].size


def test_groups_that_take_turns_in_a_long_file_all_shape_the_robust_scale():
    points = np.random.default_rng(0).normal(100 * (np.arange(20_000) % 4))[:, None]
    assert len(set(LloydsPP(4, scale="clipped", trials=8, random_state=0).fit_predict(points)[:4])) == 4


@OPEN_OR_GIVEN
def test_long_tails_give_the_clusters_of_their_logarithms(k):
    points, groups = three_groups()
    assert index(auto(np.exp(points / 3).round(), k), groups) > 0.95


@OPEN_OR_GIVEN
def test_flags_saved_as_numbers_count_as_words_do(k):
    points, groups = three_groups()
    frame = pd.DataFrame(points).add_prefix("x")
    flags = pd.DataFrame(np.random.default_rng(0).integers(2, size=(180, 2)), columns=["car", "pet"])
    for each in flags, flags.map(["no", "yes"].__getitem__):
        assert adjusted_rand_index(lloydsctl.cluster(frame.join(each), k=k).labels, groups) == 1


def test_clusters_that_only_repeat_a_column_are_found_out():
    points, groups = three_groups()
    flag = np.arange(180) // 90
    data = Features(np.column_stack([points[:, 0], flag, np.eye(3)[groups]]), np.array([0, 0, 1, 1, 1]))
    spans = [slice(0, 1), slice(1, 2), slice(2, 5)]
    splits = flag, groups, groups // 2, 3 * flag + groups, np.arange(180) // 60
    assert [repeated_column(data, labels, spans) for labels in splits] == [1, 2, 2, None, None]


@OPEN_OR_GIVEN
def test_filled_gaps_make_no_cluster(k):
    points, groups = three_groups()
    points[:53, 2] = np.nan
    assert (
        adjusted_rand_index(lloydsctl.cluster(pd.DataFrame(points).add_prefix("x"), k=k).labels, groups) == 1
    )


@OPEN_OR_GIVEN
def test_near_copies_make_no_cluster(k):
    values, kinds, topics = reposts(texts=48)
    assert index(auto(values, k, kinds), topics) > 0.95


def test_the_peak_of_the_silhouette_is_tried_between_the_usual_k():
    rng, groups = np.random.default_rng(0), np.arange(1500) % 9
    points = rng.normal(size=(9, 20))[groups] + rng.normal(size=(1500, 20))
    assert 9 in sample_and_ks(Features(points), 2, 200, np.zeros(0, int), {}, 0)[1]


def test_many_copies_of_one_answer_may_be_a_cluster():
    points, groups = three_groups()
    found = auto(np.vstack([points, np.tile([25.0, 40, 30, 40], (60, 1))]))
    assert index(found, np.append(groups, [3] * 60)) == 1


@pytest.mark.parametrize("k", [None, 2, 4])
def test_a_far_group_is_not_joined_while_nearer_groups_stay_apart(k):
    points, _ = blobs(4, 70, 5, 1)
    labels = auto(np.vstack([points, 25 + points[:12] / 2]), k).solution.labels
    assert set(labels[-12:]) == {labels[-1]}
    assert labels[-1] not in labels[:-12]


def test_a_few_far_rows_take_a_cluster_only_if_k_leaves_one_for_them():
    points, groups = three_groups()
    points = np.vstack([points, points[:9:3] + 150])
    found = auto(points)
    assert np.bincount(found.solution.labels).min() >= 60
    assert index(found, groups) == 1
    assert index(auto(points, 4), np.append(groups, [3] * 3)) == 1


def test_dozens_of_clusters_are_found_and_a_limit_that_binds_is_said():
    points, groups = blobs(42, 8, 6, 15)
    fitted = auto(points)
    assert index(fitted, groups) > 0.97
    assert not fitted.choice.is_at_limit
    assert auto(blobs(12, 15, 6, 15)[0], max_k=9).choice.is_at_limit


def test_the_order_of_the_rows_and_columns_changes_no_group():
    random = np.random.default_rng(0)
    points, _ = blobs(5, 50, 6, 1.3)
    rows, columns = random.permutation(250), random.permutation(6)
    first, second = auto(points), auto(points[rows][:, columns])
    assert index(second, first.solution.labels[rows]) > 0.95


def test_two_rings_are_found():
    random, groups = np.random.default_rng(0), np.arange(500) % 2
    ring = (1 + groups + random.normal(0, 0.06, 500)) * np.exp(2j * np.pi * random.random(500))
    assert index(auto(np.column_stack([ring.real, ring.imag])), groups) == 1


@pytest.mark.parametrize(("k", "incumbent"), [(None, GENERAL), (3, Recipe().checked())])
def test_the_incumbent_keeps_its_cluster_numbers_where_nothing_is_better(k, incumbent):
    data = Features(three_groups()[0])
    found, expected = search(data, k, 1, incumbent).fit(), fit_model(data, incumbent, k, 1)
    assert found.model.recipe == expected.model.recipe
    assert (found.solution.labels == expected.solution.labels).all()


def test_every_candidate_is_an_ordinary_recipe_that_gives_what_was_judged():
    data = Features(np.exp(blobs(4, 40, 5, 1)[0]))
    survey, faithful = Survey(data, 4, 0, GENERAL), []
    found = Search(survey, bundled_score())
    for place in ranked(bundled_score(), survey.evidence)[0][:8]:
        fitted, candidate = survey.fit(place), survey.candidates[place]
        assert (fit_model(data, fitted.model.recipe, 4, 0).solution.labels == fitted.solution.labels).all()
        faithful.append(adjusted_rand_index(fitted.solution.labels[found.rows], candidate.labels))
    assert np.median(faithful) == 1
    named = [found.candidates[0], *found.runners_up()]
    assert len(named) == 4
    assert all(adjusted_rand_index(a.labels, b.labels) <= 0.8 for a in named for b in named if a is not b)


def test_fixed_axes_named_rows_and_a_least_k_hold_for_every_candidate():
    data, fixed = Features(three_groups(600)[0]), {"scale": "range", "covariance": "none", "restarts": 1}
    found = Search(Survey(data, None, 0, GENERAL, fixed, max_k=6, rows=[1799, 3], least_k=5), bundled_score())
    assert all(each.recipe.values(fixed) == fixed for each in found.candidates)
    assert {each.k for each in found.candidates} == {5, 6}
    assert found.rows[:2].tolist() == [1799, 3]
    assert len(set(found.rows)) == 1500
    with pytest.raises(InputError, match="precomputed"):
        search(data, 3, 0, GENERAL, {"metric": "precomputed"})


def test_the_sample_follows_the_weights():
    points, weights = three_groups()[0], np.arange(180) % 3
    survey = Survey(Features(points, None, 1.0 * weights), 2, 0, GENERAL)
    assert (np.bincount(survey.sample.rows, minlength=180) == weights).all()


@pytest.mark.parametrize(
    "points", [np.zeros((1, 1)), np.zeros((9, 2)), np.eye(2), np.eye(3).repeat(5, 0), np.arange(7.0)[:, None]]
)
@pytest.mark.parametrize("k", [1, 2, None])
def test_a_tiny_table(points, k):
    found = auto(points, k and min(k, len(points)))
    assert (found.model.predict(points) == found.solution.labels).all()
    assert k is None or found.solution.labels.max() + 1 == min(k, len(np.unique(points, axis=0)))
