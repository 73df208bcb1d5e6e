"""How far to trust the clusters: other values of k, refits on other rows, and the table's own labels."""

from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.report.row_samples import affordable_rows, some_rows
from lloydsctl.method.center_rules import CENTER_RULES, PRECOMPUTED
from lloydsctl.method.cluster_count import KChoice, choose_k
from lloydsctl.method.features import Arrays, Features
from lloydsctl.method.model import Fitted, fit_model
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.stages.pipeline import Staging

REFITS = 5
_REFIT_SHARE, _REFIT_ROWS, _REFIT_ROWS_FOR_MEDOIDS = 0.8, 4000, 1500
_CHOICE_ROWS, _LARGEST_K, _BEYOND = 20_000, 100, 1.2


class Request(NamedTuple):
    """The arguments of `fit_model`, so that it can be run again."""

    data: Features
    recipe: Recipe
    k: int | None
    seed: int
    learned: Arrays
    max_k: int

    def on(self, rows: np.ndarray) -> Features:
        part = self.data.take(rows)
        return part._replace(values=part.values[:, rows]) if self.recipe.metric == PRECOMPUTED else part


def k_evidence(request: Request, found: Fitted) -> KChoice | None:
    """A given k is scored among the others. Distances alone do not allow that."""
    if request.k is None or request.recipe.metric == PRECOMPUTED:
        return found.choice
    rows = some_rows(request.data.row_weights, affordable_rows(request.data.values, _CHOICE_ROWS))
    most = max(request.max_k, round(_BEYOND * request.k) if request.k <= _LARGEST_K else 0)
    return choose_k(Staging(request.on(rows), request.learned), request.recipe, most, request.seed)


class Stability(NamedTuple):
    overlaps: np.ndarray  # of each cluster, by number; NaN if no refit could test it
    rows: int  # in each refit


def best_overlaps(labels: np.ndarray, others: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """Each cluster's Jaccard index with its best match among the others, or NaN if it has no rows."""
    width = int(others.max()) + 1
    pairs, places = np.unique(labels.astype(np.int64) * width + others, return_inverse=True)
    shared, (ours, theirs) = np.bincount(places, weights), np.divmod(pairs, width)
    either = np.bincount(ours, shared)[ours] + np.bincount(theirs, shared)[theirs] - shared
    best = np.full(k, np.nan)
    np.fmax.at(best, ours, shared / either)
    return best


def stability(request: Request, found: Fitted) -> Stability:
    """The mean over refits, as in Hennig's "Cluster-wise assessment of cluster stability"."""
    labels, weights = found.solution.labels, request.data.row_weights
    k = int(labels.max()) + 1
    most = _REFIT_ROWS_FOR_MEDOIDS if CENTER_RULES[request.recipe.centers].among_points else _REFIT_ROWS
    count = min(int(_REFIT_SHARE * np.count_nonzero(weights)), affordable_rows(request.data.values, most))
    overlaps = np.full((REFITS, k), np.nan)
    for turn in range(REFITS if 1 < k <= count // 2 else 0):
        seed = request.seed + 1 + turn
        rows = some_rows(weights, count, seed)
        refit = fit_model(request.on(rows), request.recipe, k, seed, request.learned)
        overlaps[turn] = best_overlaps(labels[rows], refit.solution.labels, weights[rows], k)
    tested = np.count_nonzero(~np.isnan(overlaps), axis=0)
    return Stability(np.nansum(overlaps, axis=0) / np.where(tested, tested, np.nan), count)


class Agreement(NamedTuple):
    column: str
    ari: float  # adjusted Rand index
    commonest: dict[int, list[tuple[str, float]]]  # each cluster's values, with their shares of it


def agreement(column: str, values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Agreement:
    from scipy import sparse
    from sklearn.metrics import adjusted_rand_score

    names, codes = np.unique(values, return_inverse=True)
    commonest = {}
    counts = sparse.csr_array((weights, (labels, codes)))
    for number, (start, stop) in enumerate(zip(counts.indptr, counts.indptr[1:], strict=False)):
        shares = counts.data[start:stop] / (counts.data[start:stop].sum() or 1)
        best = np.argsort(-shares, kind="stable")[:3]
        commonest[number] = [(str(names[counts.indices[start + j]]), shares[j]) for j in best if shares[j]]
    return Agreement(column, adjusted_rand_score(codes, labels), commonest)
