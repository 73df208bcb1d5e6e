"""The swap phase, against the plain reference and against kmedoids."""

import kmedoids
import numpy as np
import pytest

from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from lloydsctl.kernels.swaps import search
from tests import reference
from tests.cases import KINDS, found, problem, random_case

BETAS = [1, 2, 4.5, 30, 2000, np.inf]


def check(points, seeds, betas, most, metric="euclidean", weights=None):
    distances = reference.distance_matrix(points, metric)
    ours = search.swap(problem(points, seeds.shape[1], metric=metric).space, seeds, betas, most, weights)
    counts = 1.0 if weights is None else weights
    assert [list(map(found, row)) for row in ours] == [
        [reference.swaps(distances, found(start), beta, most, counts) for beta in betas] for start in seeds
    ]


def test_a_case_worked_by_hand():
    # From 0 and 1, the best swap puts 11 in place of 0, and leaves 1 + 0 + 1 + 1 + 0 + 1.
    space = problem([[0.0], [1], [2], [10], [11], [12]], 2).space
    assert search.swap(space, np.array([[0, 1]]), [1], 9).tolist() == [[[4, 1]]]
    assert search.swap(space, np.array([[0, 1]]), [1], 0).tolist() == [[[0, 1]]]


def test_a_tie_between_centers_goes_to_the_earlier_in_either_order():
    space = problem([[0.0], [1], [50]], 2).space
    seeds = np.array([[0, 1], [1, 0]])
    assert search.swap(space, seeds, [1, np.inf], 1).tolist() == [[[2, 1]] * 2, [[2, 0]] * 2]


@pytest.mark.parametrize("kind", KINDS)
def test_swaps_equal_the_reference(kind):
    for seed, most in enumerate([100, 1, 2]):
        points, _, draws = random_case(kind, seed, largest=36)
        check(points, problem(points, len(draws)).seeds(SEEDING_RULES["power"], [0, 3], draws), BETAS, most)


@pytest.mark.parametrize("metric", ["manhattan", "cosine", "precomputed"])
def test_other_metrics(metric):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.integers(0, 9, (20, 20)), 1)
    points = upper + upper.T if metric == "precomputed" else KINDS["lattice"](rng, 20)
    check(points, np.array([[0, 1, 2], [7, 3, 5], [2, 0, 1]]), BETAS, 100, metric)


@pytest.mark.parametrize("spread", [1, 30])
def test_weights(spread):
    rng = np.random.default_rng(spread)
    check(
        KINDS["blobs"](rng, 40),
        np.array([[0, 1, 2]]),
        BETAS,
        100,
        weights=np.exp(spread * rng.normal(size=40)),
    )


@pytest.mark.parametrize("jitter", [1e-5, 1e-7, 1e-12])
def test_near_ties_are_not_left_to_float32(jitter):
    rng = np.random.default_rng(1)
    points = rng.integers(0, 5, (70, 2)) + jitter * rng.normal(size=(70, 2))
    check(points, np.array([rng.permutation(70)[:3] for _ in range(2)]), [1, 7, 90], 100)


def test_a_full_memory_of_sets_changes_nothing(monkeypatch):
    rng = np.random.default_rng(2)
    space = problem(KINDS["blobs"](rng, 80), 4).space
    seeds = np.array([rng.permutation(80)[:4] for _ in range(30)])
    expected = search.swap(space, seeds, [2], 100)
    monkeypatch.setattr(search, "REMEMBERED_SETS", 3)
    assert np.array_equal(search.swap(space, seeds, [2], 100), expected)


@pytest.mark.parametrize(("n", "features", "k"), [(500, 30, 5), (700, 2, 40), (300, 3, 2)])
@pytest.mark.parametrize("beta", [1, 2, 6])
def test_swaps_end_at_the_medoids_of_fastpam1(n, features, k, beta):
    rng = np.random.default_rng(n)
    points = rng.normal(size=(n, features)) if features > 2 else rng.random((n, 2))
    seeds, powers = (
        np.array([rng.permutation(n)[:k] for _ in range(3)]),
        reference.distance_matrix(points) ** beta,
    )
    ours = search.swap(problem(points, k).space, seeds, [beta], 1000)[:, 0]
    assert ours.tolist() == [
        kmedoids.fastpam1(powers, start.copy(), 1000).medoids.tolist() for start in seeds
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_from_a_smaller_beta_change_nothing(kind):
    rng = np.random.default_rng(3)
    space, weights = problem(KINDS[kind](rng, 150), 4).space, np.exp(rng.normal(size=150))
    seeds = np.array([rng.permutation(150)[:4] for _ in range(6)])
    seeds, betas = np.vstack([seeds, seeds[:, ::-1]]), [1, 1.1, 1.5, 2, 1.2, 6, 6.5, np.inf, 40, 41]
    alone = [search.swap(space, seeds, [beta], 100, weights) for beta in betas]
    assert np.array_equal(search.swap(space, seeds, betas, 100, weights), np.hstack(alone))
