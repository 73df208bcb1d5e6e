"""The stages before Lloyds++, in plain NumPy, for distinct rows with no ties."""

import numpy as np
from scipy.linalg import fractional_matrix_power, orth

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
