"""The measures and the score of `auto`, on clusterings that are made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import silhouette_samples

from lloydsctl.features import Features
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.selection.auto.candidates import SORTS, Candidate, Sample
from lloydsctl.selection.auto.measures import (
    MEASURES,
    MEASURES_OF_FORMAT_1,
    Evidence,
    _hidden_groups,
    evidence_on,
)
from lloydsctl.selection.auto.score import Score, bundled_score, ranked
from lloydsctl.selection.partitions import Partitions, center_silhouette, distance_matrix, mean_silhouette
from tests.selection.pinned import assert_pinned


def sample_of(points):
    return Sample(Features(points), np.arange(points.shape[1]), np.arange(len(points)), {}, 0, False)


def evidence(sample, labellings, is_k_given=False, endings=None):
    """An ending is the place of a space among the sample's, and further axes."""
    candidates = []
    for labels, (place, axes) in zip(labellings, endings or [(0, {})] * len(labellings), strict=True):
        space = sample.spaces[place]
        candidates.append(Candidate(replace(space, **axes), labels.max() + 1, 1 * labels, space))
    return evidence_on(sample, candidates, is_k_given)


@pytest.mark.parametrize("is_messy", [False, True])
def test_the_measures_are_those_that_the_weights_were_fitted_on(is_messy):
    rows, groups = np.arange(420), np.repeat(range(4), [190, 140, 70, 20])
    centers = np.array([[0, 0, 0], [1.2, 0, 0], [0, 3, 0], [0, 0, 7]]).repeat(4, axis=1)
    points = np.random.default_rng(0).normal(centers[groups])
    points[:, 0] = points[:, 0] > 0 if is_messy else points[:, 0]
    graph, em = {"neighbors": 10}, {"covariance": "own"}
    labellings, endings = zip(
        (groups, (0, {})),
        (np.minimum(groups, 2), (0, {})),
        (np.where(rows < 3, 3, groups % 3), (3, graph)),
        (rows // 20, (0, em)),
        (rows // 21, (1, graph | em)),
        (groups > 1, (3, graph)),
        (np.maximum(groups - 1, 0), (0, {})),
        strict=True,
    )
    found = evidence(sample_of(points), labellings, endings=endings)
    assert_pinned(f"measures, messy {is_messy}", found.measures)
    assert_pinned(f"barred, messy {is_messy}", found.is_barred)
    assert np.flatnonzero(found.is_slow).tolist() == [2, 5]
    assert np.exp(-found.head_starts) == pytest.approx([2, 2, 2, 1, 1, 1, 2])


@pytest.mark.parametrize(
    ("rows", "smallest", "is_k_given", "is_barred"),
    [
        (80, 5, False, True),
        (80, 6, False, False),
        (80, 5, True, False),
        (24, 3, False, False),
        (25, 3, False, True),
    ],
)
def test_a_tiny_cluster_is_barred_unless_k_is_given_or_the_table_is_small(
    rows, smallest, is_k_given, is_barred
):
    sample, places = sample_of(np.random.default_rng(0).random((rows, 2))), np.arange(rows)
    assert evidence(sample, [places < smallest, places % 2], is_k_given).is_barred.tolist() == [
        is_barred,
        False,
    ]


@pytest.mark.parametrize(("k", "is_k_given", "trust"), [(19, False, 1), (20, False, 0), (19, True, 0)])
def test_agreement_with_general_counts_only_where_it_chose_k_freely(k, is_k_given, trust):
    found = evidence(sample_of(np.random.default_rng(0).random((60, 2))), [np.arange(60) % k] * 2, is_k_given)
    assert found.measures[0, MEASURES.index("agreement with general")] == pytest.approx(trust)


@pytest.mark.parametrize(("gap", "is_barred"), [(5, False), (9, True)])
def test_a_joined_group_is_far_beyond_twice_the_distance_of_touching_clusters(gap, is_barred):
    """The two halves of the long group have centers 3 apart, and the other group lies beside the first."""
    points = np.random.default_rng(0).random((230, 2)) * [6, 1]
    points[200:] = points[200:] / [6, 1] + [1, gap]
    sample = Sample(Features(points), np.arange(2), np.arange(230), {"scale": "none"}, 0, False)
    found = evidence(sample, [points[:, 0] > 3, np.arange(230) >= 200], is_k_given=True)
    assert found.is_barred.tolist() == [is_barred, False]


@pytest.mark.parametrize(
    ("size", "outside", "holder", "is_hidden"),
    [
        *[(6, 0, 40, True), (5, 0, 40, False), (50, 0, 90, True), (51, 0, 90, False)],
        *[(20, 2, 40, True), (20, 3, 40, False), (20, 0, 28, True), (20, 0, 27, False)],
    ],
)
def test_a_hidden_group_lies_almost_whole_in_a_clearly_larger_cluster(size, outside, holder, is_hidden):
    rows = np.arange(100)
    parts = Partitions(1 * np.array([rows >= size, (rows < outside) | (rows >= outside + holder)]))
    shares = _hidden_groups(parts, np.arange(4) == 0)[2]
    assert shares.tolist() == ([size / holder] if is_hidden else [])


def test_the_silhouettes_are_scikit_learns():
    points, labels = np.random.default_rng(0).normal(size=(60, 4)), np.append(np.arange(59) % 3, 3)
    expected = silhouette_samples(points, labels)
    for form in np.asarray, sparse.csr_array:
        assert mean_silhouette(distance_matrix(form(points)), 2 * labels) == pytest.approx(expected.mean())
    np.testing.assert_allclose(Partitions(labels[None]).silhouettes(points)[0], expected, atol=1e-3)
    assert mean_silhouette(cdist(points, points), 0 * labels) == 0
    two = labels % 2
    assert mean_silhouette(cdist(points, points), two) == pytest.approx(
        silhouette_samples(points, two).mean()
    )


def test_the_silhouette_by_centers_leaves_each_row_out_of_its_own():
    found = center_silhouette(np.array([[0.0], [2], [10]]), np.array([0, 0, 1]))
    assert found == pytest.approx((8 / 10 + 6 / 8 + 0) / 3)


def test_the_agreements_are_adjusted_rand_indexes():
    labels = np.random.default_rng(0).integers([[2], [3], [7], [1]], size=(4, 90))
    labels[1, :60] = labels[0, :60]
    expected = [[adjusted_rand_index(a, b) for a in labels] for b in labels]
    np.testing.assert_allclose(Partitions(labels).agreements, expected, atol=1e-9)


def test_the_chances_follow_the_weights_of_this_mode_and_sort_of_table():
    weights, measures = np.zeros_like(bundled_score().weights), np.zeros((4, len(MEASURES)))
    weights[1, 2, 0], measures[:, 0] = 1, np.log([4, 6, 3, 100])
    agreements, no = np.eye(4) / 2 + 0.5, np.zeros(4, bool)
    given = Evidence(True, SORTS[2], np.array([2, 2, 3, 4]), measures, agreements, no, no)
    order, scores, expected = ranked(Score(weights), given)
    # The two candidates with k = 2 share its chance, and the incumbent gets the least of all.
    assert np.exp(scores) == pytest.approx([0.2, 0.3, 0.3, 0.2])
    assert expected == pytest.approx([0.6, 0.65, 0.65, 0.6])
    assert order.tolist() == [1, 2, 0, 3]
    assert ranked(Score(weights), given._replace(is_barred=np.arange(4) == 1))[1][1] < -20


@pytest.mark.parametrize(
    ("marks", "lead"),
    [
        ({}, 0.004),
        ({"is_slow": [True, False]}, 0.006),
        ({"is_slow": [False, True]}, 0.002),
        ({"is_barred": [True, False]}, 20.004),
        ({"is_barred": [False, True]}, -19.996),
    ],
)
def test_the_lead_that_a_candidate_needs_to_unseat_the_incumbent(marks, lead):
    flags = {name: np.array(marks.get(name, [False] * 2)) for name in Evidence._fields[-2:]}
    for more, winner in (1e-4, 0), (-1e-4, 1):
        agreements = np.array([[lead + more] * 2, [0, 0]])
        given = Evidence(True, SORTS[0], np.full(2, 2), np.zeros((2, len(MEASURES))), agreements, **flags)
        assert ranked(bundled_score(), given)[0][0] == winner


@pytest.mark.parametrize(
    ("weights", "version", "words"),
    [([1, 2], 1, "needs 3"), ([1e6, 0, 0], 1, "needs 3"), ([0, 0, 0], 3, "newer"), (None, 1, "they lack")],
)
def test_values_that_are_no_score_are_refused(weights, version, words):
    values = bundled_score().values()
    assert (Score.of(values).weights == bundled_score().weights).all()
    own = dict.fromkeys(MEASURES, weights) if weights else {}
    with pytest.raises(ValueError, match=words):
        Score.of({"format_version": version, "k open": own, "k given": own})


def test_weights_of_format_1_keep_their_values_and_take_the_bundled_ones_for_later_measures():
    old, count = dict.fromkeys(MEASURES_OF_FORMAT_1, (1, 2, 3)), len(MEASURES_OF_FORMAT_1)
    weights = Score.of({"format_version": 1, "k open": old, "k given": old}).weights
    assert (weights[:, :, :count] == [[1], [2], [3]]).all()
    assert (weights[:, :, count:] == bundled_score().weights[:, :, count:]).all()


def test_copies_of_a_row_add_nothing_to_the_agreement():
    points = np.vstack([np.random.default_rng(0).random((60, 2)), np.full((60, 2), 2.0)])
    rows = np.arange(120)
    labellings = [np.where(rows < 60, own, 2) for own in (rows % 2, rows // 2 % 2)]
    assert evidence(sample_of(points), labellings).measures[0, MEASURES.index("agreement")] < 0.1
