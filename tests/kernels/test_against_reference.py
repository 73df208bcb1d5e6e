import numpy as np
import pytest
from sklearn.cluster import KMeans

from lloydsctl.kernels.lloyd import means, medoids
from lloydsctl.kernels.seeding.rules import SEEDING_RULES
from tests import reference
from tests.cases import KINDS, found, problem, random_case

ALPHAS = [0, 0.5, 2, 7.3, 1000, np.inf]
BETAS = [2, 1, 1.4, 3.5, 10, 80, 1000, np.inf]
POWER = SEEDING_RULES["power"]

every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_distances_have_the_same_bits(kind, metric):
    for seed in range(5):
        points = random_case(kind, seed).points
        space = problem(points, 1, metric=metric).space
        ours = np.ldexp(space.matrix, -space.exponent)
        assert np.array_equal(ours[:, : len(points)], reference.distance_matrix(points, metric))
        assert not ours[:, len(points) :].any()


@every_kind
def test_cosine_distances(kind):
    points = random_case(kind, 0).points[:25]
    space = problem(points, 1, metric="cosine").space
    ours = np.ldexp(space.matrix, -space.exponent)[:, : len(points)]
    expected = reference.distance_matrix(points, "cosine")
    np.testing.assert_allclose(ours, expected, rtol=1e-9)
    if kind in ("lattice", "counts"):
        assert len(np.unique(ours)) == len(np.unique(expected))


@every_kind
@pytest.mark.parametrize("rule", SEEDING_RULES)
@pytest.mark.parametrize("matrix", [True, False])
def test_seeds(kind, rule, matrix):
    alphas = [0, 0.3, 1] if rule == "mixture" else ALPHAS
    for seed in range(10):
        points, _, draws = random_case(kind, seed)
        distances = reference.distance_matrix(points)
        ours = problem(points, len(draws), matrix=matrix).seeds(SEEDING_RULES[rule], alphas, draws)
        assert [found(row) for row in ours] == [reference.seed(distances, a, draws, rule) for a in alphas]


def check_medoids(points, target, draws, max_iter, cost, metric="euclidean"):
    distances = reference.distance_matrix(points, metric)
    ours = problem(points, len(draws), target, "medoid", max_iter, metric, cost=cost, p=3)
    seeds = ours.seeds(POWER, ALPHAS, draws)
    out = ours.run(seeds, BETAS, detailed=True)
    for row, column in np.ndindex(out.cost.shape):
        labels, to_center, centers = reference.lloyd_medoids(
            distances, found(seeds[row]), BETAS[column], max_iter
        )
        assert found(out.medoids[row, column]) == centers
        assert np.array_equal(out.labels[row, column], labels)
        assert out.merged[row, column] == (len(set(labels)) < len(centers))
        expected = reference.cost(cost, labels, to_center, target, p=3)
        assert out.cost[row, column] == pytest.approx(expected, rel=1e-12, abs=1e-14)


def check_means(points, target, draws, max_iter, cost, matrix=True):
    ours = problem(points, len(draws), target, "mean", max_iter, matrix=matrix, cost=cost)
    seeds = ours.seeds(POWER, np.linspace(0, 6, 15), draws)
    out = ours.run(seeds, [2], detailed=True)
    for row in range(len(seeds)):
        labels, to_center, _ = reference.lloyd_means(points, found(seeds[row]), max_iter)
        assert np.array_equal(out.labels[row, 0], labels)
        assert out.merged[row, 0] == (len(set(labels)) < len(found(seeds[row])))
        expected = reference.cost(cost, labels, to_center, target)
        assert out.cost[row, 0] == pytest.approx(expected, rel=1e-9, abs=1e-13)


SEARCHES = [(3, "hamming"), (100, "hamming"), (1, "ari"), (2, "objective"), (0, "hamming"), (3, "hamming")]


@every_kind
def test_medoids(kind):
    for seed, search in enumerate(SEARCHES):
        check_medoids(*random_case(kind, seed), *search)


@every_kind
@pytest.mark.parametrize("matrix", [True, False])
def test_means(kind, matrix):
    for seed, search in enumerate(SEARCHES * 2):
        check_means(*random_case(kind, seed), *search, matrix)


def test_medoids_under_other_metrics():
    for seed in range(4):
        points, target, draws = random_case("lattice", seed, largest=30)
        check_medoids(points, target, draws, 3, "hamming", "manhattan")
        check_medoids(points, target, draws, 3, "hamming", "cosine")
        upper = np.triu(np.random.default_rng(seed).integers(0, 9, (len(points),) * 2), 1)
        check_medoids(upper + upper.T, target, draws, 5, "objective", "precomputed")


def test_large_clusters_and_many_clusters():
    rng = np.random.default_rng(0)
    points, target = rng.normal(size=(600, 3)), rng.integers(0, 9, 600)
    check_medoids(points, target, rng.random((2, 1)), 1, "hamming")
    check_means(points, target, rng.random((140, 1)), 4, "hamming")


@pytest.mark.parametrize("features", [1, 8, 9, 200])
def test_close_calls_between_large_clusters(features):
    """Some points lie so near the plane between two means that rounded scores cannot place them."""
    rng, axis = np.random.default_rng(features), np.eye(features)[0]
    points, probes = rng.normal(size=(1100, features)), slice(1, 81)
    points[800:] += 60 * axis
    points[0], points[-1] = 10 * axis, 60 * axis
    offsets = rng.choice([-1, 1], 80) * 10.0 ** rng.uniform(-7, -3, 80)
    # The probes start in the first cluster, and move its mean as they move.
    for _ in range(40):
        first, second = points[:800].mean(axis=0), points[800:].mean(axis=0)
        normal = (second - first) / np.linalg.norm(second - first)
        points[probes] += np.outer(offsets - (points[probes] - (first + second) / 2) @ normal, normal)
    out = problem(points, 2, centers="mean", max_iter=1).run(np.array([[0, 1099]]), [2], detailed=True)
    assert np.array_equal(out.labels[0, 0, probes], offsets > 0)


@every_kind
def test_many_seeds_and_betas_share_their_sums(kind):
    points, rng = random_case(kind, 1, largest=90).points, np.random.default_rng(4)
    points = np.concatenate([points, KINDS[kind](rng, 60)])
    distances, betas = reference.distance_matrix(points), [*np.linspace(1, 14, 22), 150, np.inf]
    ours = problem(points, 3)
    seeds = ours.seeds(POWER, np.linspace(0, 9, 12), rng.random((3, 1)))
    assert [list(map(found, row)) for row in ours.run(seeds, betas, detailed=True).medoids] == [
        [reference.lloyd_medoids(distances, found(start), beta, 3)[2] for beta in betas] for start in seeds
    ]


@pytest.mark.parametrize("largest", [255, 6000, 20000, 2**15, 2**40])
def test_whole_numbers_of_any_size_have_exact_distances(largest):
    points = np.random.default_rng(5).integers(0, 2, (70, 33)) * largest - 7
    space = problem(points, 1).space
    assert np.array_equal(np.ldexp(space.matrix[:, :70], -space.exponent), reference.distance_matrix(points))


@pytest.mark.parametrize(("k", "classes"), [(3, 40), (40, 3), (9, 8), (60, 60)])
def test_the_matching_is_scipys(k, classes):
    rng = np.random.default_rng(k)
    points, target = rng.normal(size=(300, 2)), rng.integers(0, classes, 300)
    seeds = np.array([rng.permutation(300)[:k] for _ in range(30)], np.int32)
    out = problem(points, k, target, max_iter=0).run(seeds, [2], detailed=True)
    assert out.cost[:, 0].tolist() == [
        reference.cost("hamming", row, None, target) for row in out.labels[:, 0]
    ]


@pytest.mark.parametrize("rule", ["power", "softmax"])
@pytest.mark.parametrize("offset", [-1e-4, -1e-6, -1e-8, 1e-8, 1e-6, 1e-4])
def test_draws_near_a_boundary_are_not_left_to_float32(rule, offset):
    rng = np.random.default_rng(6)
    points = rng.normal(size=(400, 5))
    distances, ours = reference.distance_matrix(points), problem(points, 2)
    d, order = reference.candidates(distances, [0])
    for alpha in 0.7, 5, 19:
        shares = np.cumsum(reference.weights(d[order], alpha, rule))
        for rank in range(0, 100, 7):
            draws = np.array([[0], [min(shares[rank] / shares[-1] + offset, 0.9999)]])
            expected = [reference.seed(distances, each, draws, rule) for each in (alpha, alpha + 1e-3)]
            assert ours.seeds(SEEDING_RULES[rule], [alpha], draws).tolist() == expected[:1]
            leaves = ours.leaves(SEEDING_RULES[rule], alpha, alpha + 1e-3, draws, 1e-9)
            assert leaves.seeds[[0, -1]].tolist() == expected


def test_a_full_memo_changes_nothing(monkeypatch):
    monkeypatch.setattr(medoids, "memo_capacity", lambda k: 4 * k)
    monkeypatch.setattr(means, "memo_capacity", lambda k: 4 * k)
    for seed in range(6):
        check_medoids(*random_case("blobs", seed), 20, "hamming")
        check_means(*random_case("blobs", seed), 20, "hamming")


@pytest.mark.parametrize("max_iter", [1, 3, 100])
def test_means_equal_scikit_learn(max_iter):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        points = KINDS["blobs" if seed % 2 else "features"](rng, 200).astype(float)
        ours = problem(points, 4, centers="mean", max_iter=max_iter)
        seeds = ours.seeds(POWER, [2], rng.random((4, 1)))
        theirs = KMeans(4, init=points[seeds[0]], n_init=1, max_iter=max_iter, tol=0).fit(points)
        assert np.array_equal(ours.run(seeds, [2], detailed=True).labels[0, 0], theirs.labels_)


@every_kind
@pytest.mark.parametrize("rule", SEEDING_RULES)
def test_leaves(kind, rule):
    for seed in range(4):
        points, _, draws = random_case(kind, seed, largest=24)
        start, stop = (0, 1) if rule == "mixture" else [(0, 20), (1.5, 300)][seed % 2]
        expected = reference.leaves(reference.distance_matrix(points), start, stop, draws, rule)
        ours = problem(points, len(draws)).leaves(SEEDING_RULES[rule], start, stop, draws, 1e-9)
        assert [found(row) for row in ours.seeds] == [seeds for _, _, seeds in expected]
        np.testing.assert_allclose(ours.starts, [low for low, _, _ in expected], rtol=0, atol=1e-9)


@every_kind
@pytest.mark.parametrize("rule", SEEDING_RULES)
def test_counting_agrees_with_listing(kind, rule):
    for seed in range(8):
        points, _, draws = random_case(kind, seed, largest=300)
        # A draw of one half starts right on a boundary.
        draws = draws if seed % 4 else np.full_like(draws, 0.5)
        ours = problem(points, len(draws), matrix=bool(seed % 2))
        search = (
            SEEDING_RULES[rule],
            0,
            min([20, 1e5][seed % 3 == 0], SEEDING_RULES[rule].alpha_max),
            draws,
            1e-9,
        )
        seeds = ours.leaves(*search).seeds
        assert ours.count_leaves(*search) == (len(seeds), (seeds < 0).any())


@pytest.mark.parametrize("matrix", [True, False])
def test_runs_that_end_with_an_empty_cluster_are_marked(matrix):
    # From seeds 0, 1 and 9.9, the middle mean moves to 3.1 and then loses both of its points.
    points, seeds = [[0.0], [0.4], [1], [5.2], [5.6], [5.6], [5.6], [9.9]], [[0, 2, 7], [0, 3, 7]] * 4
    out = problem(points, 3, np.zeros(8, int), "mean", matrix=matrix).run(np.array(seeds, np.int32), [2])
    assert out.merged[:, 0].tolist() == [True, False] * 4
    # Points 0 and 1 are far apart, but both of their clusters are nearest to point 2.
    distances = np.full((7, 7), 9.0)
    for center, members in (0, [3, 4]), (1, [5, 6]):
        distances[center, members] = distances[members, center] = 5
    distances[2] = distances[:, 2] = 1
    np.fill_diagonal(distances, 0)
    out = problem(distances, 2, metric="precomputed").run(np.array([[0, 1]], np.int32), [1, 2], detailed=True)
    assert out.medoids.tolist() == [[[2, 2], [2, 2]]]
    assert out.merged.tolist() == [[True, True]]


@every_kind
@pytest.mark.parametrize("rule", SEEDING_RULES)
def test_a_direct_run_inside_a_leaf_gives_its_seeds_and_cost(kind, rule):
    stop = min(20, SEEDING_RULES[rule].alpha_max)
    for seed in range(6):
        points, target, draws = random_case(kind, seed, largest=300)
        ours = problem(points, len(draws), target, ["mean", "medoid"][seed % 2])
        leaves = ours.leaves(SEEDING_RULES[rule], 0, stop, draws, 1e-9)
        widths = np.diff(leaves.starts, append=stop)
        assert leaves.starts[0] == 0
        assert (widths > 0).all()
        assert len(np.unique(leaves.seeds, axis=0)) == len(leaves.seeds) or draws.shape[1] > 1
        for fraction in 0.01, 0.5, 0.99:
            direct = ours.seeds(SEEDING_RULES[rule], leaves.starts + fraction * widths, draws)
            assert np.array_equal(direct, leaves.seeds)
        costs = ours.run(leaves.seeds, [2]).cost[:, 0]
        for leaf in range(0, len(costs), 40):
            middle = leaves.starts[leaf] + widths[leaf] / 2
            assert costs[leaf] == reference.run(
                points, target, draws, middle, 2, ours.search.centers, family=rule
            )
