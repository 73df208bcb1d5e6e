"""Holding a clustering to a least size for its clusters."""

from collections.abc import Callable, Iterator

import numpy as np

from lloydsctl.features import Features
from lloydsctl.selection.fitting import Fitted

# A few far rows can each take a center, so up to this many more are fitted and then dropped.
_SPARE_CENTERS = 1, 2, 4, 8


def smallest_size(fitted: Fitted, data: Features) -> float:
    """The weight of the smallest cluster."""
    return float(np.bincount(fitted.solution.labels, data.row_weights).min())


def with_least_size(
    fitted: Fitted, fit_at: Callable[[int], Fitted], data: Features, least: float, ks: list[int]
) -> Fitted:
    """The first fit with no cluster under `least`, or else the one that comes nearest to that.

    `fitted` has the first of `ks` clusters. The others are tried in turn, by `fit_at`.
    """
    best = fitted
    for each in _fits(fitted, fit_at, data, least, ks):
        if smallest_size(each, data) >= least:
            return each
        best = max(best, each, key=lambda fit: smallest_size(fit, data))
    return best


def _fits(
    fitted: Fitted, fit_at: Callable[[int], Fitted], data: Features, least: float, ks: list[int]
) -> Iterator[Fitted]:
    for k in ks:
        if k * least <= data.row_weights.sum() or k == ks[-1]:
            yield fitted if k == ks[0] else fit_at(k)
            for spare in (each for each in _SPARE_CENTERS if k + each <= np.count_nonzero(data.row_weights)):
                yield _with_largest(fit_at(k + spare), data, k)


def _with_largest(fitted: Fitted, data: Features, k: int) -> Fitted:
    """The fit with only its k largest clusters. The other rows go to the nearest of those."""
    solution = fitted.solution
    kept = np.sort(np.argsort(-np.bincount(solution.labels, data.row_weights), kind="stable")[:k])
    model = fitted.model.with_clusters(kept)
    labels, to_center = model.nearest(data.values)
    medoids = None if solution.medoids is None else solution.medoids[kept]
    solution = solution._replace(labels=labels, centers=model.centers, medoids=medoids, to_center=to_center)
    return Fitted(model, solution, None)
