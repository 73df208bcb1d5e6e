"""Lower precision may only rule out: close calls must come out as they do in float64."""

import numba
import numpy as np
import pytest

from lloydsctl.kernels.geometry.distances import is_sound
from lloydsctl.kernels.runtime import simd, vector_math
from lloydsctl.kernels.runtime.simd import LANES
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests import reference
from tests.cases import found, problem


def applied(function, values):
    @numba.njit(_nrt=False)
    def apply(row):
        for start in range(0, len(row), LANES):
            simd.store(row, start, function(simd.load(row, start, LANES)))

    values = values.copy()
    apply(values)
    return values


def test_the_polynomials_are_as_accurate_as_the_margins_assume():
    rng = np.random.default_rng(0)
    x = -590 * rng.random(2**16) ** 4
    np.testing.assert_allclose(applied(vector_math.exp, x), np.exp(x), rtol=1e-15)
    x = rng.uniform(-101, 100, 2**16).astype(np.float32)
    np.testing.assert_allclose(applied(vector_math.exp2_float32, x), np.exp2(x.astype(float)), rtol=4e-7)
    x = np.exp2(-101 * rng.random(2**16) ** 4).astype(np.float32)
    exact = np.log2(x.astype(float))
    np.testing.assert_allclose(applied(vector_math.log2_float32, x), exact, rtol=1.2e-7, atol=1e-7)


@pytest.mark.parametrize("jitter", [1e-4, 1e-6, 1e-7, 1e-11])
def test_near_ties_on_a_jittered_lattice(jitter):
    rng, betas = np.random.default_rng(1), [1, 2, 2.5, 7, 40, 99]
    points = rng.integers(0, 5, (200, 2)) + jitter * rng.normal(size=(200, 2))
    distances = reference.distance_matrix(points)
    seeds = problem(points, 4).seeds(SEEDING_RULES["power"], np.linspace(0, 4, 8), rng.random((4, 1)))
    medoids = problem(points, 4).run(seeds, betas, detailed=True).medoids
    labels = problem(points, 4, centers="mean").run(seeds, [2], detailed=True).labels[:, 0]
    for row, start in enumerate(map(found, seeds)):
        assert medoids[row].tolist() == [reference.lloyd_medoids(distances, start, b, 3)[2] for b in betas]
        assert np.array_equal(labels[row], reference.lloyd_means(points, start, 3)[0])


def test_more_seed_sets_than_share_one_memo():
    rng = np.random.default_rng(2)
    points = rng.normal(size=(70, 3))
    seeds = np.array([rng.permutation(70)[:3] for _ in range(300)], np.int32)
    distances = reference.distance_matrix(points)
    for betas in [3], [1, 5]:
        ours = problem(points, 3).run(seeds, betas, detailed=True).medoids
        assert ours.tolist() == [
            [reference.lloyd_medoids(distances, s, b, 3)[2] for b in betas] for s in seeds
        ]


def test_clusters_too_large_for_sums_in_16_bits():
    rng = np.random.default_rng(3)
    points = np.sort(rng.normal(size=(1500, 1)), axis=0)
    seeds = np.array([[10, 700, 1490]], np.int32)
    ours = problem(points, 3, max_iter=1).run(seeds, [1, 2], detailed=True).medoids[0]
    distances = np.abs(points - points.T)
    assert ours.tolist() == [reference.lloyd_medoids(distances, seeds[0], beta, 1)[2] for beta in (1, 2)]


@pytest.mark.parametrize("far", [30, 1000, 1e5])
def test_means_when_an_outlier_leaves_the_rounded_squares_few_bits(far):
    rng = np.random.default_rng(4)
    points = rng.normal(size=(150, 12))
    points[-1] *= far
    seeds = np.array([[149, *rng.permutation(149)[:4]] for _ in range(12)])
    labels = problem(points, 5, centers="mean").run(seeds, [2], detailed=True).labels[:, 0]
    assert np.array_equal(labels, [reference.lloyd_means(points, start, 3)[0] for start in seeds])


@pytest.mark.parametrize("fault", [np.nan, np.inf, -1.0, None])
@pytest.mark.parametrize("place", [(0, 1), (299, 3), (130, 260), (200, 200)])
def test_a_matrix_is_sound_only_without_any_fault(fault, place):
    matrix = reference.distance_matrix(np.random.default_rng(5).normal(size=(300, 2)))
    assert is_sound(matrix)
    if fault is None:
        matrix[place] = np.nextafter(matrix[place], 9)
    else:
        matrix[place] = matrix[place[::-1]] = fault
    assert not is_sound(matrix)
