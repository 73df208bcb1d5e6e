"""The paper's lemmas and theorems, observed through the kernels."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests import reference
from tests.cases import KINDS, problem

POWER = SEEDING_RULES["power"]


def crossings(points, rule, draw, stop):
    """The alpha at which the share of the i farthest points from point 0 passes `draw`, by i."""
    order = list(reference.candidates(reference.distance_matrix(points), [0])[1])
    leaves = problem(points, 2).leaves(SEEDING_RULES[rule], 0, stop, np.array([[0], [draw]]), 1e-12)
    ranks = [order.index(seed) for seed in leaves.seeds[:, 1]]
    assert ranks == list(range(ranks[0], ranks[-1] - 1, -1))
    return dict(zip(ranks, leaves.starts[1:], strict=False))


def derivative_bound(n, ratio, low, high):
    return quad(lambda alpha: min(2 * np.log(n) / alpha, np.log(ratio)), low, high)[0]


@pytest.mark.parametrize("rule", ["power", "softmax", "mixture"])
def test_running_shares_grow_with_alpha(rule):
    points = KINDS["blobs"](np.random.default_rng(0), 60)
    found = [
        crossings(points, rule, z, min(50, SEEDING_RULES[rule].alpha_max)) for z in np.arange(1, 20) / 20
    ]
    pairs = [(lower[i], higher[i]) for lower, higher in pairwise(found) for i in lower.keys() & higher.keys()]
    assert len(pairs) > 100
    assert all(earlier < later for earlier, later in pairs)


def test_running_shares_obey_the_derivative_bound():
    points = KINDS["blobs"](np.random.default_rng(1), 60)
    d = reference.distance_matrix(points)[0, 1:]
    found = [crossings(points, "power", z, 50) for z in np.arange(1, 20) / 20]
    spans = [(lower[i], higher[i]) for lower, higher in pairwise(found) for i in lower.keys() & higher.keys()]
    assert len(spans) > 100
    assert all(derivative_bound(60, d.max() / d.min(), *span) >= 1 / 20 for span in spans)


def test_large_alpha_gives_farthest_first_traversal():
    rng, k, failure = np.random.default_rng(2), 4, 0.05
    points = rng.normal(size=(12, 2))
    distances = reference.distance_matrix(points)
    lengths = np.unique(distances)[1:]
    enough = np.log(len(points) * k / failure) / np.log(lengths[1:] / lengths[:-1]).min()
    agree = []
    for z in rng.random((200, k, 1)):
        farthest = [int(z[0, 0] * len(points))]
        while len(farthest) < k:
            farthest.append(int(distances[farthest].min(axis=0).argmax()))
        agree.append((problem(points, k).seeds(POWER, [2, enough, np.inf], z) == farthest).all(axis=1))
    low, large, infinite = np.mean(agree, axis=0)
    assert low < 0.2
    assert large >= 1 - failure
    assert infinite == 1


@pytest.mark.parametrize("centers", ["mean", "medoid"])
def test_well_separated_instances_are_recovered(centers):
    rng, k, gap, failure = np.random.default_rng(3), 5, 0.5, 0.05
    target = np.repeat(np.arange(k), 20)
    points = (rng.random(len(target)) + (2 + gap) * target)[:, None]
    ours = problem(points, k, target, centers, max_iter=1)
    enough = np.log(len(points) / failure) / gap
    costs = [ours.run(ours.seeds(POWER, [0, enough], z), [2]).cost[:, 0] for z in rng.random((200, k, 1))]
    at_random, at_enough = np.mean(np.equal(costs, 0), axis=0)
    assert at_random < 0.5
    assert at_enough > 1 - failure


@pytest.mark.parametrize(("n", "k"), [(40, 3), (120, 5)])
def test_the_mean_number_of_breakpoints_is_within_the_bound(n, k):
    rng = np.random.default_rng(4)
    points = KINDS["blobs"](rng, n)
    lengths, ours = np.unique(reference.distance_matrix(points))[1:], problem(points, k)
    counts = [len(ours.leaves(POWER, 0, 20, z, 1e-9).starts) - 1 for z in rng.random((100, k, 1))]
    assert n / 2 < np.mean(counts) <= (k - 1) * n * derivative_bound(n, lengths[-1] / lengths[0], 0, 20)


def test_one_round_has_as_many_breakpoints_as_its_shares_rise():
    points = KINDS["blobs"](np.random.default_rng(5), 80)
    d = np.sort(reference.distance_matrix(points)[0, 1:])[::-1]
    rise = (np.cumsum(d**20) / np.sum(d**20) - np.arange(1, 80) / 79).sum()
    counts = [len(crossings(points, "power", z, 20)) for z in (np.arange(400) + 0.5) / 400]
    assert np.mean(counts) == pytest.approx(rise, abs=0.1)


@pytest.mark.parametrize(("built_for", "x"), [(1.0, 4.0), (2.0, 2.0), (4.0, 2**0.5)])
def test_the_chance_of_a_good_fourth_seed_peaks_at_the_alpha_the_cliques_were_built_for(built_for, x):
    # Each clique has one point more than its weight, as one of them is already a seed.
    weights = np.array([2, round(2 * x ** (2 * built_for)), 16])
    clique = np.repeat([0, 1, 2], weights + 1)
    distances = np.where(clique[:, None] == clique, np.array([x, 1 / x, 1])[clique], 1e30)
    np.fill_diagonal(distances, 0)
    ours, alphas = (
        problem(distances, 4, metric="precomputed"),
        built_for * np.array([0.5, 0.75, 1, 1.25, 1.5]),
    )
    z, good = np.random.default_rng(6).random((1000, 4, 1)), []
    z[:, 3, 0] = (np.arange(1000) + 0.5) / 1000
    for draws in z:
        seeds = clique[ours.seeds(POWER, alphas, draws)]
        assert (np.sort(seeds[:, :3]) == [0, 1, 2]).all()
        good.append(seeds[:, 3] == 2)
    chance = np.mean(good, axis=0)
    assert alphas[chance.argmax()] == built_for
    np.testing.assert_allclose(chance, 16 / (16 + 2 * x**alphas + weights[1] * x**-alphas), atol=0.002)


@pytest.mark.parametrize("built_for", [1.5, 2, 3, 6])
def test_one_beta_is_strictly_best(built_for):
    """A lopsided cluster's medoid moves with beta, and only one position separates two border points."""
    betas = [1, 1.5, 2, 3, 6, np.inf]
    rail = np.linspace(0, 1, 101)
    lopsided = np.concatenate([np.zeros(400), np.ones(100), rail])
    best = rail[np.argmin((np.abs(rail[:, None] - lopsided) ** built_for).sum(axis=1))]
    # A border point is almost equally far from every other, so it hardly moves a medoid.
    line = np.concatenate([lopsided, np.full(50, 1000.0)])
    n = len(line)
    distances = np.zeros((n + 2, n + 2))
    distances[:n, :n] = np.abs(line[:, None] - line)
    for border, offset in (n, -0.005), (n + 1, 0.005):
        to_border = np.where(line < 1000, 0.9 + 1e-4 * (best + offset - line), 0.9)
        distances[border, :n] = distances[:n, border] = to_border
    distances[n, n + 1] = distances[n + 1, n] = 1
    target = np.concatenate([line == 1000, [0, 1]]).astype(int)
    ours = problem(distances, 2, target, max_iter=10, metric="precomputed")
    costs = ours.run(np.array([[0, n - 1]], np.int32), betas).cost[0]
    assert [beta for beta, cost in zip(betas, costs, strict=True) if cost == 0] == [built_for]
