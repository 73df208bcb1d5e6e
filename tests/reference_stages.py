"""The stages before Lloyds++, and the EM steps after it, in plain NumPy, for distinct rows with no ties."""

import numpy as np
from scipy.linalg import fractional_matrix_power, orth
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, skew

from tests.reference import between


def unit(points):
    length = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(length > 0, length, 1)


def scaled(points, scale):
    if scale == "range":
        span = np.ptp(points, axis=0)
        return (points - points.min(axis=0)) / np.where(span > 0, span, 1)
    roots = np.sign(points) * np.sqrt(np.abs(points))
    if scale == "tfidf":
        roots = roots * (1 + np.log((1 + len(points)) / (1 + np.count_nonzero(points, axis=0))))
    return unit(roots)


def robust_column(cells, bends):
    """NaN marks a gap, and stays."""
    known = np.sort(cells[~np.isnan(cells)])
    values, counts = np.unique(known, return_counts=True)
    if len(values) == 1:
        return 0 * cells
    if len(values) == 2 or (len(values) <= 4 and (values % 1 == 0).all()):
        as_words = 1 - ((counts / len(known)) ** 2).sum()
        return np.clip((cells - known.mean()) / known.std() * np.sqrt(as_words), -3, 3)
    tail = max(1, round(0.025 * len(known)))
    low, high = known[tail], known[-1 - tail]
    reined = np.clip(known, low - (high - low), high + (high - low))
    if bends and abs(skew(reined)) > 1:
        start = low if skew(reined) > 0 else high
        tried = 4.0 ** np.arange(1, 7) / (high - low)
        skews = [abs(skew(np.arcsinh(bend * (reined - start)))) for bend in tried]
        bend = next(bend for bend, own in zip(tried, skews, strict=True) if own <= max(0.5, min(skews)))
        cells, reined = np.arcsinh(bend * (cells - start)), np.arcsinh(bend * (reined - start))
    deviations, few = (reined - reined.mean()) / reined.std(), max(5, round(0.005 * len(known)))
    limit = np.clip(max(-deviations[few], deviations[-1 - few]), 3, 6)
    return np.clip((cells - reined.mean()) / reined.std(), -limit, limit)


def robust(points, bends=True):
    """For one column with gaps, which NaN marks."""
    scaled = np.column_stack([robust_column(cells, bends) for cells in points.T])
    donors = scaled[~np.isnan(scaled).any(axis=1)]
    for row in scaled:
        gaps = np.isnan(row)
        row[gaps] = donors[np.nansum((donors - row) ** 2, axis=1).argmin(), gaps]
    return scaled


def weighed(points):
    """For numbers that all vary."""
    shares = np.corrcoef(points.T) ** 2 - 1 / len(points)
    np.fill_diagonal(shares, 0)
    explained = shares @ points.var(axis=0)
    return points * np.sqrt(np.maximum(explained / explained.max(), 0.01))


def after_em_steps(points, labels, covariance, held=None):
    """The labels after EM steps, on 16 or fewer columns of many values. `held` is -1 for a free row."""
    (n, width), k, before = points.shape, labels.max() + 1, -np.inf
    held = np.full(n, -1) if held is None else held
    shares = np.eye(k)[np.where(held < 0, labels, held)]
    for _ in range(20):
        sizes = shares.sum(axis=0)
        means = shares.T @ points / sizes[:, None]
        scatters = [(points - means[j]).T * shares[:, j] @ (points - means[j]) for j in range(k)]
        logs = np.empty((n, k))
        for j in range(k):
            shape = sum(scatters) / n
            if covariance == "own":
                shape = (scatters[j] + 2 * width * shape) / (sizes[j] + 2 * width)
            density = multivariate_normal(means[j], shape + np.diag(0.005 * points.var(axis=0)))
            logs[:, j] = np.where(
                (held < 0) | (held == j), np.log(sizes[j]) + density.logpdf(points), -np.inf
            )
        totals = logsumexp(logs, axis=1)
        if totals.mean() - before < 0.005:
            break
        shares, before = np.exp(logs - totals[:, None]), totals.mean()
    return logs.argmax(axis=1)


def class_means(points, classes):
    return np.array([points[classes == each].mean(axis=0) for each in range(classes.max() + 1)])


def whitening(points, classes, shrinkage):
    """Up to a factor, which leaves alone the directions in which no class varies."""
    residuals = points - class_means(points, classes)[classes]
    within = residuals.T @ residuals
    usual = shrinkage * np.trace(within) / len(within)
    return fractional_matrix_power((1 - shrinkage) * within / usual + np.eye(len(within)), -0.5).real


def mapped(name, points, classes, shrinkage, new):
    if name == "kernel":
        squares = between(points, points) ** 2
        width = np.median(squares[squares > 0]) / 2
        system = (1 - shrinkage) * np.exp(-squares / width) + shrinkage * np.eye(len(points))
        targets = np.eye(classes.max() + 1)[classes]
        return np.exp(-(between(new, points) ** 2) / width) @ np.linalg.solve(
            system, targets - targets.mean(axis=0)
        )
    matrix = whitening(points, classes, shrinkage)
    if name == "whiten":
        return new @ matrix
    means = class_means(points, classes) @ matrix
    return new @ matrix @ orth((means - means.mean(axis=0)).T, 1e-9)


def reduced(points, components):
    centered = points - points.mean(axis=0)
    return unit(centered @ np.linalg.svd(centered, full_matrices=False)[2][:components].T)


def nearest(points, nodes, count, metric="euclidean"):
    distances = between(points, nodes, metric)
    return np.argsort(distances, axis=1, kind="stable")[:, :count]


def embedded(points, neighbors, vectors, metric="euclidean"):
    n, edges = len(points), np.zeros((len(points), len(points)))
    for rank, column in enumerate(nearest(points, points, neighbors + 1, metric).T[1:], start=1):
        edges[np.arange(n), column] = 1 / rank
    edges = edges + edges.T
    edges += 0.01 * edges.sum() / n**2
    roots = np.sqrt(edges.sum(axis=1))
    return unit(np.linalg.eigh(edges / np.outer(roots, roots))[1][:, -vectors:])
