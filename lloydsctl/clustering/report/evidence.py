"""How far to trust the clusters: other values of k, refits on other rows, and the table's own labels."""

from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable, RunnerUp
from lloydsctl.clustering.report.row_samples import affordable_rows, some_rows
from lloydsctl.clustering.report.text import percent
from lloydsctl.errors import Caution, Option
from lloydsctl.families.center_rules import MEAN, PRECOMPUTED
from lloydsctl.formats.cells import counted
from lloydsctl.kernels.agreement import adjusted_rand_index, hamming_error
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection.cluster_count import KChoice, choose_k
from lloydsctl.selection.general import GENERAL
from lloydsctl.selection.partitions import FAIR, STABLE, best_overlaps

REFITS = 5
_REFIT_SHARE, _REFIT_ROWS, _REFIT_ROWS_FOR_MATRIX = 0.8, 4000, 1500
# A cluster stays whole in a runner-up if less than this share of its rows go elsewhere.
_PART, _MOST_NAMED = 0.25, 4
_CHOICE_ROWS, _LARGEST_K, _BEYOND = 20_000, 100, 1.2


def k_evidence(found: ClusteredTable) -> KChoice | None:
    """The scores of other values of k, or None for precomputed distances and for edited clusters.

    Where `auto` was given k, they are the scores by which it would have chosen one.
    """
    job, saved = found.job, found.saved
    if saved.choice or not saved.is_as_fitted or job.recipe.metric == PRECOMPUTED:
        return saved.choice
    if saved.by_auto:
        from lloydsctl.selection.auto.search import search

        return search(job.data, None, job.seed, Recipe.of(GENERAL).checked()).choice()
    assert job.k is not None
    part = job.on(some_rows(job.data.row_weights, affordable_rows(job.data.values, _CHOICE_ROWS)))
    most = max(job.max_k, round(_BEYOND * job.k) if job.k <= _LARGEST_K else 0)
    return choose_k(Staging(part.data, job.map_arrays), job.recipe, most, job.seed)


class Stability(NamedTuple):
    """How well refits on other rows find each cluster again."""

    overlaps: np.ndarray  # of each cluster, by number; NaN if no refit could test it
    rows: int  # in each refit

    def caution(self) -> Caution | None:
        """A warning if no cluster is stable, or if most have dissolved."""
        overlaps = self.overlaps[~np.isnan(self.overlaps)].round(2)
        stable = np.count_nonzero(overlaps >= STABLE)
        if not len(overlaps) or (stable and np.mean(overlaps < FAIR) <= 0.5):
            return None
        some = f"only {stable}" if stable else "none"
        fact = (
            f"{some} of the {len(overlaps)} clusters {'are' if stable > 1 else 'is'} stable: "
            "a refit on other rows splits them otherwise"
        )
        return Caution(
            fact, ["A lower ", Option("k"), " or fewer columns may hold better"] if len(overlaps) > 2 else ""
        )


def stability(found: ClusteredTable) -> Stability:
    """Refit on samples of the rows, and give each cluster's mean Jaccard index with its best match.

    This follows Hennig's "Cluster-wise assessment of cluster stability".
    """
    job, labels, weights = found.job, found.labels, found.job.data.row_weights
    k, numbers = np.count_nonzero(np.bincount(labels)), int(labels.max()) + 1
    most = _REFIT_ROWS if job.recipe.centers == MEAN.name else _REFIT_ROWS_FOR_MATRIX
    count = min(int(_REFIT_SHARE * np.count_nonzero(weights)), affordable_rows(job.data.values, most))
    overlaps = np.full((REFITS, numbers), np.nan)
    for turn in range(REFITS if 1 < k <= count // 2 and found.saved.leader is None else 0):
        seed = job.seed + 1 + turn
        rows = some_rows(weights, count, seed)
        refit = job.on(rows)._replace(k=int(k), seed=seed).run()
        overlaps[turn] = best_overlaps(labels[rows], refit.solution.labels, weights[rows], numbers)
    tested = np.count_nonzero(~np.isnan(overlaps), axis=0)
    return Stability(np.nansum(overlaps, axis=0) / np.where(tested, tested, np.nan), count)


def difference(found: ClusteredTable, other: RunnerUp) -> str:
    """How a runner-up divides the rows otherwise, in a sentence."""
    ours, k = found.labels[other.rows], int(other.labels.max()) + 1
    shared = np.zeros((ours.max() + 1, k))
    np.add.at(shared, (ours, other.labels), 1)
    shares = shared / np.maximum(shared.sum(axis=1, keepdims=True), 1)

    def named(is_named: np.ndarray) -> str:
        numbers = list(map(str, np.flatnonzero(is_named)))
        if len(numbers) > _MOST_NAMED:
            return f"{len(numbers)} clusters"
        if len(numbers) == 1:
            return f"cluster {numbers[0]}"
        return f"clusters {', '.join(numbers[:-1])} and {numbers[-1]}"

    is_split = shared.any(axis=1) & (shares.max(axis=1) <= 1 - _PART)
    changes = [f"joins {named(own)}" for own in (shares > 1 - _PART).T if own.sum() > 1][:2]
    if is_split.any():
        changes.append(f"splits {named(is_split)}")
    moved = f"moves {percent(hamming_error(other.labels, ours))} of the rows"
    done = f"{', '.join(changes)}, and {moved}" if changes else moved
    return f"{counted(k, 'cluster')}: it {done}."


class Agreement(NamedTuple):
    """How the clusters agree with one column of classes."""

    column: str
    ari: float  # adjusted Rand index
    rows: int  # that have a value
    commonest: dict[int, list[tuple[str, float]]]  # each cluster's values, with their shares of it


def agreement(column: str, values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> Agreement:
    """Compare the clusters in `labels` with a column's `values`. Rows with an empty value are left out."""
    from scipy import sparse

    known = values != ""
    values, labels, weights = values[known], labels[known], weights[known]
    names, codes = np.unique(values, return_inverse=True)
    commonest = {}
    counts = sparse.csr_array((weights, (labels, codes)))
    for number, (start, stop) in enumerate(zip(counts.indptr, counts.indptr[1:], strict=False)):
        shares = counts.data[start:stop] / (counts.data[start:stop].sum() or 1)
        best = np.argsort(-shares, kind="stable")[:3]
        commonest[number] = [(str(names[counts.indices[start + j]]), shares[j]) for j in best if shares[j]]
    return Agreement(column, adjusted_rand_index(codes, labels), len(values), commonest)
