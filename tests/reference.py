"""The method in plain NumPy, short enough to check by eye. Every fast path must give these answers."""

from fractions import Fraction
from itertools import combinations, pairwise, product

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score


def first_minimum(values):
    values = np.asarray(values)
    return np.argmax(values <= values.min(axis=-1, keepdims=True) * (1 + 1e-9), axis=-1)


def between(a, b, metric="euclidean"):
    a, b = np.asarray(a, float), np.asarray(b, float)
    total = np.zeros((len(a), len(b)))
    for feature in range(a.shape[1]):
        difference = a[:, feature, None] - b[:, feature]
        total += np.abs(difference) if metric == "manhattan" else difference * difference
    return total if metric == "manhattan" else np.sqrt(total)


def cosine_distance(a, b):
    """Exact up to the square root, so that equal angles give equal distances."""
    a, b = [Fraction(float(x)) for x in a], [Fraction(float(x)) for x in b]
    inner, both = np.dot(a, b), np.dot(a, a) * np.dot(b, b)
    if both == 0:
        return float(any(a) or any(b))
    squared = inner * inner / both
    return float(1 - squared) / (1 + float(squared) ** 0.5) if inner > 0 else 1 + float(squared) ** 0.5


def distance_matrix(points, metric="euclidean"):
    if metric == "precomputed":
        return np.asarray(points, float)
    if metric == "cosine":
        return np.array([[cosine_distance(a, b) for b in points] for a in points])
    return between(points, points, metric)


def scaled(points, scale):
    points = np.asarray(points, float)
    if scale == "unit":
        length = np.linalg.norm(points, axis=1, keepdims=True)
        return points / np.where(length > 0, length, 1)
    if scale == "standard":
        varies = points.min(axis=0) < points.max(axis=0)
        return np.where(varies, points - points.mean(axis=0), 0) / np.where(varies, points.std(axis=0), 1)
    return points


def weights(d, alpha, family="power"):
    """Up to a common factor, chosen so that nothing overflows."""
    ratio = d / d.max()
    if alpha == np.inf:
        return (d == d.max()).astype(float)
    if family == "power":
        return ratio**alpha
    if family == "softmax":
        return np.exp(alpha * (d - d.max()) / d.max())
    return (1 - alpha) + alpha * ratio**2 / (ratio**2).mean()


def candidates(distances, seeds):
    d = distances[seeds].min(axis=0)
    order = np.argsort(-d, kind="stable")
    return d, order[d[order] > 0]


def rank_taken(w, z):
    running = np.cumsum(w)
    beyond = np.flatnonzero(running > z * running[-1])
    return beyond[0] if len(beyond) else np.flatnonzero(w > 0)[-1]


def next_seed(distances, seeds, alpha, draws, family):
    d, order = candidates(distances, seeds)
    taken = [order[rank_taken(weights(d[order], alpha, family), z)] for z in draws]
    return int(taken[first_minimum([(np.minimum(d, distances[c]) ** 2).sum() for c in taken])])


def seed(distances, alpha, z, family="power"):
    seeds = [int(z[0, 0] * len(distances))]
    while len(seeds) < len(z) and distances[seeds].min(axis=0).any():
        seeds.append(next_seed(distances, seeds, alpha, z[len(seeds)], family))
    return seeds


def leaves(distances, lo, hi, z, family="power", seeds=None):
    """(alpha_lo, alpha_hi, seeds) of each leaf, by bisection."""
    seeds = seeds or [int(z[0, 0] * len(distances))]
    d, order = candidates(distances, seeds)
    if len(seeds) == len(z) or not len(order):
        return [(lo, hi, seeds)]

    def rank(alpha, draw):
        return rank_taken(weights(d[order], alpha, family), draw)

    edges = {lo, hi}
    for draw in z[len(seeds)]:
        for passed in range(rank(hi, draw), rank(lo, draw)):
            below, above = lo, hi
            while above - below > 1e-12 * max(1, above):
                middle = (below + above) / 2
                below, above = (middle, above) if rank(middle, draw) > passed else (below, middle)
            edges.add(above)
    children = []
    for a, b in pairwise(sorted(edges)):
        child = next_seed(distances, seeds, (a + b) / 2, z[len(seeds)], family)
        children.append((children.pop()[0] if children and children[-1][2] == child else a, b, child))
    return [leaf for a, b, child in children for leaf in leaves(distances, a, b, z, family, [*seeds, child])]


def swaps(distances, seeds, beta, most, row_weights=1.0):
    """The centers after PAM's swaps. Sums are compared by their logarithms, so that no beta overflows."""

    def log_sum(centers):
        d = distances[centers].min(axis=0)
        if d.max() == 0:
            return -np.inf
        if beta == np.inf:
            return np.log(d.max() / unit)
        return beta * np.log(d.max() / unit) + np.log((row_weights * (d / d.max()) ** beta).sum())

    centers, k = list(seeds), len(seeds)
    for _ in range(most):
        unit = distances[centers].min(axis=0).max() or 1
        options = [
            [*centers[:j], point, *centers[j + 1 :]] for point in range(len(distances)) for j in range(k)
        ]
        sums = np.array([log_sum(option) for option in options])
        if not sums.min() + 1e-9 < log_sum(centers):
            break
        centers = options[np.argmax(sums <= sums.min() + 1e-9)]
    return centers


def medoid(to_members, beta):
    radius = to_members.max(axis=1)
    if beta == np.inf or radius.min() == 0:
        return first_minimum(radius)
    with np.errstate(over="ignore"):
        return first_minimum(((to_members / radius.min()) ** beta).sum(axis=1))


def lloyd_medoids(distances, seeds, beta, max_iter):
    """Labels, each point's distance to its center, and the medoids."""
    centers = list(seeds)
    for _ in range(max_iter):
        labels = first_minimum(distances[:, centers])
        moved = [
            medoid(distances[:, labels == j], beta) if (labels == j).any() else c
            for j, c in enumerate(centers)
        ]
        if moved == centers:
            break
        centers = moved
    labels = first_minimum(distances[:, centers])
    return labels, distances[np.arange(len(labels)), np.array(centers)[labels]], centers


def best_medoids(distances, restarts, beta, max_iter):
    """Those of the first restart with the least power mean."""
    runs = [lloyd_medoids(distances, seeds, beta, max_iter) for seeds in restarts]
    largest = max(to_center.max() for _, to_center, _ in runs) or 1
    return runs[first_minimum([cost("objective", None, run[1] / largest, None, beta) for run in runs])][2]


def beta_leaves(distances, restarts, lo, hi, max_iter, steps=200):
    """(beta_lo, medoids) of each leaf that holds one of so many betas or borders on one, by bisection."""

    def outcome(beta):
        return best_medoids(distances, restarts, beta, max_iter)

    found = [(lo, outcome(lo))]
    for below, end in pairwise(np.linspace(lo, hi, steps)):
        while outcome(end) != found[-1][1]:
            above = end
            while above - below > 1e-11 * above:
                middle = (below + above) / 2
                below, above = (middle, above) if outcome(middle) == found[-1][1] else (below, middle)
            found.append((above, outcome(above)))
            below = above
    return found


def lloyd_means(points, seeds, max_iter):
    """Labels, each point's distance to its center, and the means."""
    points = np.asarray(points, float)
    centers = points[seeds]
    for _ in range(max_iter):
        labels = first_minimum(between(points, centers))
        moved = [
            points[labels == j].mean(axis=0) if (labels == j).any() else c for j, c in enumerate(centers)
        ]
        if np.array_equal(moved, centers):
            break
        centers = np.array(moved)
    to_all = between(points, centers)
    labels = first_minimum(to_all)
    return labels, to_all[np.arange(len(labels)), labels], centers


def cost(kind, labels, to_center, target, p=2):
    if kind == "objective":
        return to_center.max() if p == np.inf else np.mean(to_center**p) ** (1 / p)
    if kind == "ari":
        return 1 - adjusted_rand_score(target, labels)
    if kind == "nmi":
        return 1 - normalized_mutual_info_score(target, labels)
    overlap = np.zeros((labels.max() + 1, target.max() + 1), int)
    np.add.at(overlap, (labels, target), 1)
    return (len(labels) - overlap[linear_sum_assignment(overlap, maximize=True)].sum()) / len(labels)


def lloyds(points, restarts, alpha, beta=2, centers="medoid", max_iter=3, family="power", most_swaps=0):
    """Labels and distances to the centers, for Euclidean points. `restarts` holds the draws of each."""
    distances, runs = distance_matrix(points), []
    for z in restarts:
        seeds = swaps(distances, seed(distances, alpha, z, family), beta, most_swaps)
        if centers == "mean":
            runs.append(lloyd_means(points, seeds, max_iter)[:2])
        else:
            runs.append(lloyd_medoids(distances, seeds, beta, max_iter)[:2])
    return runs[first_minimum([cost("objective", *run, None, beta) for run in runs])]


def run(points, target, z, alpha, beta=2, centers="medoid", max_iter=3, family="power", kind="hamming"):
    """The cost of the whole algorithm, with one restart."""
    return cost(kind, *lloyds(points, [z], alpha, beta, centers, max_iter, family), target)


def linkage_merges(distances, first, alpha):
    """The merges of "Learning to Link", from its definition. Each is a pair of lists of points."""
    clusters, merges = [[point] for point in range(len(distances))], []
    while len(clusters) > 1:
        pairs = list(combinations(range(len(clusters)), 2))
        blocks = (distances[np.ix_(clusters[a], clusters[b])] for a, b in pairs)
        values = np.array(
            [
                (1 - alpha) * (each.min() if first == "single" else each.mean()) + alpha * each.max()
                for each in blocks
            ]
        )
        # The clusters stay in order of their lowest points, so the first of the tied pairs is the lowest.
        a, b = pairs[np.argmax(values <= values.min() * (1 + 1e-9))]
        merges.append((clusters[a], clusters[b]))
        clusters[a] = sorted(clusters[a] + clusters.pop(b))
    return merges


def prunings(merges, cluster, k):
    """Every way to cover a cluster of the tree with k subtrees."""
    if k == 1:
        yield [cluster]
    for left, right in merges if k > 1 else ():
        if sorted(left + right) == cluster:
            for own in range(1, k):
                for ours, theirs in product(prunings(merges, left, own), prunings(merges, right, k - own)):
                    yield ours + theirs


def labels_after(merges, n):
    """Each point's cluster after these merges, named by its lowest point."""
    labels = np.arange(n)
    for left, right in merges:
        labels[left + right] = min(left)
    return labels
