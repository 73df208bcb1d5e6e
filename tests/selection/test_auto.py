"""`auto`: the situations in which it must not fail, and the promises of its search."""

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl import LloydsPP
from lloydsctl.errors import InputError
from lloydsctl.features import Features, Kind
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.auto.candidates import SORTS, Trial
from lloydsctl.selection.auto.measures import SIGNS, Evidence, Partitions, weigh_up
from lloydsctl.selection.auto.score import Score, bundled_score, ranked
from lloydsctl.selection.auto.search import Survey, search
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


def test_the_cells_of_a_far_group_are_not_wild():
    points = np.random.default_rng(0).normal(size=(1000, 2))
    points[:23, 0] += 100
    assert not wild_cells(Features(points))[0].size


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


def test_a_candidate_that_joins_a_far_group_is_barred():
    points = np.random.default_rng(0).normal(size=(200, 4))
    points[:15] += 30
    sample = Survey(Features(points), 1, 0, GENERAL).sample
    is_far, halves = sample.rows < 15, points[sample.rows, 0] > 0
    trials = [Trial(GENERAL, 2, 1 * labels, sample.spaces[0]) for labels in (halves, is_far)]
    assert weigh_up(sample, trials, is_k_given=True).is_barred.tolist() == [True, False]


def test_stray_rows_take_a_cluster_only_if_k_leaves_one_for_them():
    points, groups = three_groups()
    points = np.vstack([points, points[:9:3] + 150])
    assert np.bincount(auto(points).solution.labels).min() >= 60
    assert index(auto(points), groups) == 1
    assert index(auto(points, 4), np.append(groups, [3] * 3)) == 1


def test_scores_of_clusters_are_found_and_a_limit_that_binds_is_said():
    points, groups = blobs(84, 26, 6, 15)
    found = search(Features(points), None, 0, GENERAL)
    assert len(found.rows) > 1500
    fitted = found.fit()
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
    found = search(data, 4, 0, GENERAL)
    faithful = []
    for candidate in found.candidates[:8]:
        fitted = found.fit(candidate=candidate)
        assert (fit_model(data, fitted.model.recipe, 4, 0).solution.labels == fitted.solution.labels).all()
        faithful.append(adjusted_rand_index(fitted.solution.labels[found.rows], candidate.labels))
    assert np.median(faithful) == 1
    named = [found.candidates[0], *found.runners_up()]
    assert len(named) == 4
    assert all(adjusted_rand_index(a.labels, b.labels) <= 0.8 for a in named for b in named if a is not b)


def test_fixed_axes_named_rows_and_a_least_k_hold_for_every_candidate():
    data, fixed = Features(three_groups(600)[0]), {"scale": "range", "covariance": "none", "restarts": 1}
    found = search(data, None, 0, GENERAL, fixed, max_k=6, rows=[1799, 3], least_k=5)
    assert all(each.recipe.values(fixed) == fixed for each in found.candidates)
    assert {each.k for each in found.candidates} == {5, 6}
    assert found.rows[:2].tolist() == [1799, 3]
    assert len(set(found.rows)) == 1500
    assert found.points(found.candidates[0]).max() == 1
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


def test_a_column_of_categories_counts_once_toward_the_sort_of_table():
    points, groups = three_groups()
    kinds = np.array([Kind.NUMBER] * 2 + [Kind.CATEGORY] * 3)
    tables = [Features(np.hstack([points[:, :2], np.eye(3)[groups]]), kinds), Features(points)]
    tables.append(Features(np.tile(points, 8)))
    assert tuple(Survey(each, 1, 0, GENERAL).sample.sort for each in tables) == SORTS


def test_the_agreements_are_adjusted_rand_indexes():
    labels = np.random.default_rng(0).integers([[2], [3], [7]], size=(3, 90))
    labels[1, :60] = labels[0, :60]
    expected = [[adjusted_rand_index(a, b) for a in labels] for b in labels]
    np.testing.assert_allclose(Partitions(labels).agreements, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("agreement", "marks", "winner"),
    [
        (0.99, {}, 1),
        (0.97, {}, 0),
        (0.99, {"is_misled": [False, True]}, 0),
        (1.0, {"is_misled": [False, True]}, 1),
        (0.97, {"is_misled": [True, False]}, 1),
        (0.1, {"is_barred": [True, False]}, 1),
        (1.0, {"is_barred": [False, True]}, 0),
    ],
)
def test_the_incumbent_gives_way_only_to_a_clearly_better_candidate(agreement, marks, winner):
    """A third candidate, which the score dislikes, keeps the incumbent's own chance low."""
    agreements = np.array([[1, 0, agreement], [0, 1, 0], [agreement, 0, 1]])
    signs = np.outer([9, 0, 0], np.eye(len(SIGNS))[0])
    flags = {name: np.insert(marks.get(name, [False] * 2), 1, False) for name in Evidence._fields[-3:]}
    flags["is_barred"][1] = True
    evidence = Evidence(True, SORTS[0], np.full(3, 2), signs, agreements, **flags)
    assert ranked(Score(np.ones_like(bundled_score().weights)), evidence)[0][0] == 2 * winner
