import numpy as np
import pytest
from scipy.optimize import brentq

from lloydsctl.kernels.lloyd.beta_search import lowest_power_means
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests import reference
from tests.cases import KINDS, found, problem, random_case


def seeded(kind, seed, largest, restarts=1, **search):
    points, target, draws = random_case(kind, seed, largest)
    ours, rng = problem(points, len(draws), target, **search), np.random.default_rng(seed)
    seeds = [ours.seeds(SEEDING_RULES["power"], [1], rng.random(draws.shape)) for _ in range(restarts)]
    return ours, np.concatenate(seeds), reference.distance_matrix(points)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restarts", [1, 3])
def test_leaves_are_those_of_the_reference(kind, restarts):
    for seed in range(3 if restarts == 1 else 1):
        ours, seeds, distances = seeded(kind, seed, 30, restarts)
        leaves, starts = ours.beta_leaves(seeds, 1, 10, 1e-9), list(map(found, seeds))
        for start, medoids in reference.beta_leaves(distances, starts, 1, 10, 3, steps=30):
            nearest = np.abs(leaves.starts - start).argmin()
            assert (leaves.starts[nearest], found(leaves.medoids[nearest])) == (pytest.approx(start), medoids)
        middles = leaves.starts + np.diff(leaves.starts, append=10) / 2
        assert list(map(found, leaves.medoids)) == [
            reference.best_medoids(distances, starts, b, 3) for b in middles
        ]


@pytest.mark.parametrize("kind", KINDS)
def test_a_direct_run_at_any_beta_gives_its_leaf(kind):
    for seed, (start, stop) in enumerate([(1, 10), (1, 10), (2.5, 3), (1, 300), (120, 1e6), (1, 20)]):
        search = {"max_iter": [3, 100, 1][seed % 3], "cost": ["hamming", "objective", "ari"][seed // 2]}
        ours, seeds, _ = seeded(kind, seed, 200, **search)
        leaves = ours.beta_leaves(seeds, start, stop, 1e-9)
        widths = np.diff(leaves.starts, append=stop)
        assert leaves.starts[0] == start
        assert (widths > 0).all()
        assert (leaves.medoids[1:] != leaves.medoids[:-1]).any(axis=1).all()
        betas = np.append(np.geomspace(start, stop, 300), leaves.starts + widths / 2)
        direct, leaf = ours.run(seeds, betas, detailed=True), leaves.starts.searchsorted(betas, "right") - 1
        assert np.array_equal(direct.medoids[0], leaves.medoids[leaf])
        assert np.array_equal(direct.cost[0], leaves.costs[leaf])


@pytest.mark.parametrize("farthest", [12, 12.2898])
def test_two_candidates_that_cross_twice(farthest):
    """Point 0 is best at both ends of the range, and point 1 only in between, perhaps briefly."""
    distances = np.full((5, 5), 100.0)
    distances[0, 2:], distances[1, 2:], distances[0, 1] = [2, 11, 11], [7, 8, farthest], 0.5
    distances = np.triu(distances, 1) + np.triu(distances, 1).T

    def lead(beta):
        return (distances[0] ** beta).sum() / (distances[1] ** beta).sum() - 1 - 1e-9

    scan = np.linspace(1, 12, 2000)
    signs = np.sign([lead(beta) for beta in scan])
    crossings = [brentq(lead, scan[at], scan[at + 1], xtol=1e-13) for at in np.flatnonzero(np.diff(signs))]
    assert len(crossings) == 2
    leaves = problem(distances, 1, metric="precomputed").beta_leaves(np.array([[4]], np.int32), 1, 12, 1e-9)
    assert leaves.medoids[:, 0].tolist() == [0, 1, 0]
    np.testing.assert_allclose(leaves.starts[1:], crossings, rtol=0, atol=1e-8)


@pytest.mark.parametrize("jitter", [1e-7, 1e-9, 1e-11])
def test_sums_that_stay_within_a_tie_of_each_other(jitter):
    rng = np.random.default_rng(1)
    points = rng.integers(0, 4, (120, 2)) + jitter * rng.normal(size=(120, 2))
    ours = problem(points, 3)
    seeds = ours.seeds(SEEDING_RULES["power"], [2], rng.random((3, 1)))
    leaves, betas = ours.beta_leaves(seeds, 1, 30, 1e-9), np.linspace(1, 30, 500)
    direct = ours.run(seeds, betas, detailed=True).medoids[0]
    assert np.array_equal(direct, leaves.medoids[leaves.starts.searchsorted(betas, "right") - 1])


def test_the_lowest_power_mean_by_hand():
    # 0**b + 5**b = 3**b + 4**b at b = 2. The last row repeats the second, and so never wins.
    changes = lowest_power_means(np.array([[0.0, 5], [3, 4], [4, 3]]), 1.0, 9.0, 1e-9)
    assert [winner for _, winner in changes] == [0, 1]
    assert changes[1][0] == pytest.approx(2, abs=1e-7)
