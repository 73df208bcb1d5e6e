"""The search of `auto`: from a table to its ranked candidates, and the winner fitted on all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import Recipe, with_changes
from lloydsctl.pipeline.staging import Staging, space_of
from lloydsctl.selection.auto.candidates import MOST_K, NEIGHBORS, Trial, sample_and_ks
from lloydsctl.selection.auto.measures import SIGNS, Evidence, weigh_up
from lloydsctl.selection.auto.score import Score, bundled_score, ranked
from lloydsctl.selection.cluster_count import MAX_K, KChoice, choose_k, shows_clusters
from lloydsctl.selection.fitting import Fitted, fit_model
from lloydsctl.selection.general import settled

# Checkpoints hold this. Raise it, and fit the weights again, whenever a candidate or a sign changes.
SEARCH_VERSION = 2
_RULE = "the adjusted Rand index that the learned score expects"
# A runner-up is worth naming if it agrees no more than this with every candidate that is named before it.
_DIFFERENT = 0.8
# The winner's restarts are as many as would take this many rows in all.
_ROWS_OF_ALL_RESTARTS = 500_000
# The fit on all rows has missed the clusters that were judged if it agrees with them less than this.
_FAITHFUL, _FAITHFUL_TO_A_SAMPLE = 0.95, 0.8
_MOST_ATTEMPTS, _CELLS_OF_ALL_ATTEMPTS = 8, 10**6


class Candidate(NamedTuple):
    recipe: Recipe  # checked, and settled on the sample
    k: int
    labels: np.ndarray  # of the sample's rows
    score: float  # the logarithm of its chance of being the best
    expected: float  # its adjusted Rand index with the others, each weighed by that chance
    place: int  # among the trials


class Survey:
    """The candidates for one table and their signs: all of a search that the score's weights do not touch."""

    def __init__(
        self,
        data: Features,
        k: int | None,
        seed: int,
        incumbent: Recipe,
        fixed: Mapping[str, Any] | None = None,
        max_k: int | None = None,
        rows: Sequence[int] | np.ndarray = (),
        least_k: int = 2,
    ) -> None:
        """The arguments are those of `search`."""
        fixed = fixed or {}
        if fixed.get("metric") == PRECOMPUTED:
            raise InputError(
                "auto compares ways to scale the columns, and precomputed distances have none. Name a recipe."
            )
        self.data, self.k, self.seed, self.max_k = data, k, seed, max_k or MOST_K
        span = (k, k) if k else (least_k, max(least_k, self.max_k))
        self.sample, ks = sample_and_ks(data, *span, np.asarray(rows, np.intp), fixed, seed)
        self.trials = self.sample.trials(ks) if 1 < ks[0] <= MOST_K else []
        self._is_whole = np.count_nonzero(data.row_weights) <= len(self.sample.rows)
        self._incumbent_fit: Fitted | None = None
        incumbent = Recipe.of(with_changes(incumbent.values(), fixed)).checked()
        self.trials.append(self._incumbent(incumbent, least_k))
        self.evidence: Evidence = weigh_up(self.sample, self.trials, is_k_given=bool(k))

    def _incumbent(self, recipe: Recipe, least_k: int) -> Trial:
        """The incumbent's trial. A single quick run is made on all rows, since luck decides so much of it."""
        data, sample, k = self.data, self.sample, self.k
        if k is None:
            counted = data if data.row_weights.all() else data.take(np.flatnonzero(data.row_weights))
            k = choose_k(Staging(counted), recipe, min(MAX_K, self.max_k), self.seed).ranking[0]
            k = max(k, least_k) if least_k > 2 else k
        if self._is_whole or not self.trials or (recipe.restarts == 1 and not recipe.neighbors):
            self._incumbent_fit = fit_model(data, recipe, k, self.seed)
            labels = self._incumbent_fit.solution.labels[sample.rows]
        else:
            labels = fit_model(sample.data, recipe, k, self.seed).solution.labels
        return Trial(recipe, k, np.unique(labels, return_inverse=True)[1], sample.spaces[0])

    def fit(self, place: int, name: str = "X") -> Fitted:
        """One of the trials, fitted on all rows as its flags would be.

        Other draws can end in other clusters than those that were judged. It then tries again.
        """
        trial, rows = self.trials[place], self.sample.rows
        if place == len(self.trials) - 1:
            return self._incumbent_fit or fit_model(self.data, trial.recipe, trial.k, self.seed, name=name)
        enough, best = _FAITHFUL if self._is_whole else _FAITHFUL_TO_A_SAMPLE, None
        for recipe in self._attempts(trial.recipe):
            found = fit_model(self.data, recipe, trial.k, self.seed, name=name)
            agreement = adjusted_rand_index(found.solution.labels[rows], trial.labels)
            best = (agreement, found) if best is None or agreement > best[0] else best
            if agreement >= enough:
                break
        assert best is not None
        return best[1]

    def _attempts(self, recipe: Recipe) -> list[Recipe]:
        """Recipes that differ only in their draws, which another number of trials changes."""
        rows, features = self.data.values.shape
        # A graph of more rows finds better clusters than the sample's did, so it need not find the same.
        if self.sample.fixed.keys() & {"trials", "restarts"} or (recipe.neighbors and not self._is_whole):
            return [recipe]
        if recipe.covariance == ROUND:
            recipe = replace(recipe, restarts=max(1, min(recipe.restarts, _ROWS_OF_ALL_RESTARTS // rows)))
        more = max(1, min(_MOST_ATTEMPTS, _CELLS_OF_ALL_ATTEMPTS // (rows * features)))
        return [
            recipe,
            *(replace(recipe, restarts=1, trials=recipe.trials + 1 + each) for each in range(more)),
        ]


class Search:
    """The candidates for one table, the winner first."""

    def __init__(self, survey: Survey, score: Score) -> None:
        self._survey, self.rows = survey, survey.sample.rows
        order, scores, expected = ranked(score, survey.evidence)
        staging = survey.sample.staging
        self.candidates = [
            Candidate(
                settled(trial.recipe, staging, trial.k),
                trial.k,
                trial.labels,
                scores[place],
                expected[place],
                place,
            )
            for place in order.tolist()
            for trial in [survey.trials[place]]
        ]

    def points(self, candidate: Candidate) -> np.ndarray:
        """The sample's rows after the candidate's stages, but for its graph."""
        return self._survey.sample.points(space_of(candidate.recipe))

    def runners_up(self, count: int = 3) -> list[Candidate]:
        """The best candidates that split the rows unlike the winner and unlike each other."""
        named, evidence = self.candidates[:1], self._survey.evidence
        for candidate in self.candidates[1:]:
            is_new = (
                evidence.agreements[candidate.place, [each.place for each in named]] <= _DIFFERENT
            ).all()
            if is_new and len(named) <= count and not evidence.is_barred[candidate.place]:
                named.append(candidate)
        return named[1:]

    def fit(self, name: str = "X", candidate: Candidate | None = None) -> Fitted:
        """The winner, or another candidate, fitted on all rows. `name` is what a message calls them."""
        candidate = candidate or self.candidates[0]
        found = self._survey.fit(candidate.place, name)
        return found._replace(choice=None if self._survey.k else self._choice(candidate))

    def _choice(self, chosen: Candidate) -> KChoice:
        survey, best = self._survey, {each.k: each.expected for each in reversed(self.candidates)}
        # A candidate that is barred, or that gave way to the incumbent, must not seem to have won.
        best = {k: min(expected, chosen.expected - 1e-6) for k, expected in best.items()} | {
            chosen.k: chosen.expected
        }
        ks, space = sorted(best), survey.trials[chosen.place].space
        graph = survey.sample.staging.graph(space, NEIGHBORS).graph
        silhouette = survey.evidence.signs[chosen.place, SIGNS.index("own silhouette")]
        has_clusters = chosen.k > 1 and shows_clusters(
            survey.sample.points(space), graph, min(MAX_K, ks[-1]), silhouette, bool(space.components)
        )
        is_at_limit = chosen.k == survey.max_k
        return KChoice(np.array(ks), np.array([best[k] for k in ks]), _RULE, has_clusters, is_at_limit)


def search(
    data: Features,
    k: int | None,
    seed: int,
    incumbent: Recipe,
    fixed: Mapping[str, Any] | None = None,
    max_k: int | None = None,
    score: Score | None = None,
    rows: Sequence[int] | np.ndarray = (),
    least_k: int = 2,
) -> Search:
    """Rank the candidates for k clusters, or for `least_k` to `max_k` of them if k is None.

    `incumbent` is the recipe that wins unless another is clearly better, and `fixed` holds the axes that
    every candidate keeps. The sample begins with `rows`. With no `score`, the bundled one serves.
    """
    return Search(Survey(data, k, seed, incumbent, fixed, max_k, rows, least_k), score or bundled_score())
