"""One run on many points: bounds, float32 and threads may change no label."""

import numpy as np
import pytest

from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.runtime import threads
from lloydsctl.kernels.seeding import many_points
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests import reference
from tests.cases import KINDS, found, problem


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(threads, "_BLOCK_VALUES", 256)
    monkeypatch.setattr(many_points, "FEWEST_VALUES", 0)


def check(points, seeds, max_iter):
    space = problem(points, len(seeds), matrix=False).space
    fit = fit_means(space, seeds, max_iter, look_ahead=True)
    labels, to_center, _ = reference.lloyd_means(points, seeds, max_iter)
    assert np.array_equal(fit.labels, labels)
    np.testing.assert_allclose(np.ldexp(fit.to_center, -space.exponent), to_center, rtol=1e-9, atol=1e-12)
    assert fit.settled == np.array_equal(reference.lloyd_means(points, seeds, max_iter + 1)[0], labels)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("k", "max_iter"), [(1, 2), (3, 100), (30, 4), (30, 100)])
def test_means_equal_the_reference(kind, k, max_iter):
    points = KINDS[kind](np.random.default_rng(k), 1003)
    check(points, np.sort(np.unique(points, axis=0, return_index=True)[1])[:k], max_iter)


def test_a_change_in_the_last_block_alone_shows_that_the_labels_had_not_settled():
    check(np.append(np.zeros(2000), [100.0, 110, 106, 107, 125, 200])[:, None], np.array([0, 2000, 2001]), 1)


@pytest.mark.parametrize("jitter", [1e-5, 1e-7, 1e-12])
@pytest.mark.parametrize("far", [0, 1e4])
def test_near_ties_are_not_left_to_float32(jitter, far):
    rng = np.random.default_rng(0)
    points = (
        rng.integers(0, 6, (800, 3))
        + jitter * rng.normal(size=(800, 3))
        + far * (np.arange(800) % 2)[:, None]
    )
    for max_iter in 0, 3:
        check(points, np.arange(12), max_iter)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", SEEDING_RULES)
def test_seeds_equal_the_reference(kind, rule):
    rng = np.random.default_rng(1)
    points, alphas = KINDS[kind](rng, 300), [0, 0.3, 1] if rule == "mixture" else [0, 2, 30, np.inf]
    distances = reference.distance_matrix(points)
    for draws in rng.random((6, 1)), rng.random((5, 19)):
        ours = problem(points, len(draws), matrix=False).seeds(SEEDING_RULES[rule], alphas, draws)
        assert list(map(found, ours)) == [reference.seed(distances, each, draws, rule) for each in alphas]


def test_no_bit_depends_on_the_cores():
    points, draws, fits = (
        np.random.default_rng(2).normal(size=(5000, 9)),
        np.full((7, 3), [0.2, 0.5, 0.9]),
        [],
    )
    for cores in 1, 2, 5:
        with threads.on_cores(cores):
            ours = problem(points, 7, matrix=False)
            fits.append(fit_means(ours.space, ours.seeds(SEEDING_RULES["power"], [2], draws)[0], 30))
    for fit in fits[1:]:
        assert all(np.array_equal(*pair) for pair in zip(fit, fits[0], strict=True))


def test_threads_answer_in_order_and_pass_errors_on():
    with threads.on_cores(3):
        assert threads.lent_cores() == 3
        assert threads.side_by_side(lambda item: item**2, range(50)) == [item**2 for item in range(50)]
        with pytest.raises(ZeroDivisionError):
            threads.side_by_side(lambda item: 1 / (item - 40), range(50))
    assert threads.lent_cores() is None
