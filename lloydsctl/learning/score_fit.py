"""Fitting the weights of `auto`'s score to labelled tables, and testing them on tables that were left out."""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lloydsctl.method.auto.candidates import SORTS
from lloydsctl.method.auto.score import Score, ranked
from lloydsctl.method.auto.signs import SIGNS, Evidence

FOLDS = 5
# These were chosen by cross-validation on the tables of the bundled weights.
# A candidate whose adjusted Rand index is higher by 0.1 should be e times as likely.
_SHARPNESS = 10.0
# What a weight pays for leaving its start, and how many times more if it does so for one sort of table.
_PULL, _PULL_OF_ONE_SORT = 5.0, 2.0
# With k given a table has few candidates to learn from, so those weights start from the ones for k open.
_PULL_WITH_K_GIVEN = 30.0


class Example(NamedTuple):
    """One table's candidates, with k open or given, and how good each really is."""

    table: str
    source: str  # tables of one source may share rows, so they are left out together
    evidence: Evidence
    indexes: np.ndarray  # each candidate's adjusted Rand index with the labels

    def winner(self, score: Score) -> int:
        return int(ranked(score, self.evidence)[0][0])


def fit_score(examples: Sequence[Example], start: Score | None) -> Score:
    """The weights under which each table's best candidates are the likeliest. With no start, from zeros."""
    weights = np.zeros((2, len(SORTS), len(SIGNS))) if start is None else start.weights.copy()
    for is_k_given in False, True:
        own = [each for each in examples if each.evidence.is_k_given == is_k_given and len(each.indexes) > 2]
        pull = _PULL
        if start is None and is_k_given:
            weights[1], pull = weights[0], _PULL_WITH_K_GIVEN
        if own:
            weights[int(is_k_given)] += _change(own, weights[int(is_k_given)], pull)
    return Score(weights.round(3))


def _change(examples: Sequence[Example], start: np.ndarray, pull: float) -> np.ndarray:
    """Softmax regression over each table's candidates, which is convex. The incumbents take no part."""
    tables = Counter(each.source for each in examples)
    counts = np.array([len(each.indexes) - 1 for each in examples])
    firsts = np.cumsum(counts) - counts
    # Many tables from one source say more than one does, but less than as many unrelated ones.
    says = np.array([tables[each.source] ** -0.5 for each in examples]).repeat(counts)
    sorts = np.array([SORTS.index(each.evidence.sort) for each in examples]).repeat(counts)
    signs = np.vstack([each.evidence.signs[:-1] - each.evidence.signs[:-1].mean(axis=0) for each in examples])
    head_starts = np.concatenate([each.evidence.head_starts[:-1] for each in examples])
    spreads = np.sqrt(np.average(signs**2, axis=0, weights=says / counts.repeat(counts)))
    spreads[spreads < 1e-6] = np.inf
    before, signs = head_starts + (signs * start[sorts]).sum(axis=1), signs / spreads
    is_of_sort = sorts[:, None] == np.arange(len(SORTS))

    def log_chances(scores: np.ndarray) -> np.ndarray:
        scores = scores - np.maximum.reduceat(scores, firsts).repeat(counts)
        return np.asarray(scores - np.log(np.add.reduceat(np.exp(scores), firsts)).repeat(counts))

    indexes = np.concatenate([each.indexes[:-1] for each in examples])
    wanted = says * np.exp(log_chances(head_starts + _SHARPNESS * indexes))
    # The first row of changes holds for every sort of table, and each further row for one.
    pulls = pull * np.array([1.0, *[_PULL_OF_ONE_SORT] * len(SORTS)])[:, None]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        changes = flat.reshape(len(pulls), -1)
        logs = log_chances(before + (signs @ (changes[0] + changes[1:]).T)[is_of_sort])
        slopes = (is_of_sort.T * (says * np.exp(logs) - wanted)) @ signs
        slopes = np.vstack([slopes.sum(axis=0), slopes]) + 2 * pulls * changes
        return (pulls * changes**2).sum() - wanted @ logs, slopes.ravel()

    found = minimize(loss, np.zeros(len(pulls) * len(SIGNS)), jac=True, method="L-BFGS-B", tol=1e-8)
    changes = found.x.reshape(len(pulls), -1)
    return np.asarray((changes[0] + changes[1:]) / spreads)


def scores_without(examples: Sequence[Example], start: Score | None) -> dict[str, Score]:
    """For each source, weights that were fitted on none of its tables."""
    sources = sorted({each.source for each in examples}, key=lambda name: (zlib.crc32(name.encode()), name))
    found: dict[str, Score] = {}
    for left_out in filter(None, (sources[fold::FOLDS] for fold in range(FOLDS))):
        others = [each for each in examples if each.source not in left_out]
        found |= dict.fromkeys(left_out, fit_score(others, start))
    return found
