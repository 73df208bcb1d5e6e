"""The search of `auto`: from a table to its ranked candidates, and the winner fitted on all rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lloydsctl.errors import InputError
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import Recipe, with_changes
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection.auto.candidates import MOST_K, Candidate, sample_and_ks
from lloydsctl.selection.auto.measures import MEASURES, Evidence, evidence_on
from lloydsctl.selection.auto.score import Score, bundled_score, ranked
from lloydsctl.selection.cluster_count import MAX_K, KChoice, choose_k, shows_clusters
from lloydsctl.selection.fitting import Fitted, fit_model
from lloydsctl.selection.general import settled
from lloydsctl.selection.partitions import STABLE

# Checkpoints hold this. Raise it, and fit the weights again, whenever a candidate or a measure changes.
SEARCH_VERSION = 4
_RULE = "the adjusted Rand index that the learned score expects"
# A runner-up is worth naming if it agrees no more than this with every candidate that is named before it.
_DIFFERENT, _RUNNERS_UP = 0.8, 3
# The winner's restarts are as many as would take this many rows in all.
_ROWS_OF_ALL_RESTARTS = 500_000
# The fit on all rows has missed the clusters that were judged if it agrees with them less than this.
# The first holds where the sample is the whole table.
_FAITHFUL, _FAITHFUL_TO_A_SAMPLE = 0.95, 0.8
# Many clusters are tried in steps of a quarter, so beyond this share of the limit there was no further step.
_NEAR_THE_LIMIT = 0.75
# Clusters that keep all but this share of their edges are not in doubt.
_CLEAN_CUT = 0.05
_MOST_ATTEMPTS, _CELLS_OF_ALL_ATTEMPTS = 8, 10**6


class Survey:
    """The candidates for one table, and the evidence on them. The score's weights affect neither."""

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
        """Cluster a sample into k, or into `least_k` to `max_k` if k is None.

        `incumbent` is the recipe that wins unless another is clearly better, and `fixed` holds the axes that
        every candidate keeps. The sample begins with `rows`.
        """
        fixed = fixed or {}
        if fixed.get("metric") == PRECOMPUTED:
            raise InputError(
                "auto compares ways to scale the columns, and precomputed distances have none. Name a recipe."
            )
        self.data, self.k, self.seed, self.max_k = data, k, seed, max_k or MOST_K
        span = (k, k) if k else (least_k, max(least_k, self.max_k))
        self.sample, ks = sample_and_ks(data, *span, np.asarray(rows, np.intp), fixed, seed)
        self.candidates = self.sample.candidates(ks) if 1 < ks[0] <= MOST_K else []
        self._is_whole = np.count_nonzero(data.row_weights) <= len(self.sample.rows)
        self._incumbent_fit: Fitted | None = None
        incumbent = Recipe.of(with_changes(incumbent.values(), {**self.sample.screen, **fixed})).checked()
        self.candidates.append(self._incumbent(incumbent, least_k))
        self.evidence: Evidence = evidence_on(self.sample, self.candidates, is_k_given=bool(k))

    def _incumbent(self, recipe: Recipe, least_k: int) -> Candidate:
        """The incumbent as a candidate.

        A recipe with one restart and no graph is fitted on all rows, since a fit on the sample could differ.
        """
        data, sample, k = self.data, self.sample, self.k
        if k is None:
            counted = data if data.row_weights.all() else data.take(np.flatnonzero(data.row_weights))
            k = choose_k(Staging(counted), recipe, min(MAX_K, self.max_k), self.seed).ranking[0]
            k = max(k, least_k) if least_k > 2 else k
        if self._is_whole or not self.candidates or (recipe.restarts == 1 and not recipe.neighbors):
            self._incumbent_fit = fit_model(data, recipe, k, self.seed)
            labels = self._incumbent_fit.solution.labels[sample.rows]
        else:
            labels = fit_model(sample.data, recipe.without(["unrelated"]), k, self.seed).solution.labels
        return Candidate(recipe, k, np.unique(labels, return_inverse=True)[1], sample.spaces[0])

    def fit(self, place: int, name: str = "X") -> Fitted:
        """The candidate at `place`, fitted on all rows by an ordinary recipe.

        If the clusters are not those that were judged on the sample, other draws are tried, and the closest
        fit is returned.
        """
        judged, rows = self.candidates[place], self.sample.rows
        if place == len(self.candidates) - 1:
            return self._incumbent_fit or fit_model(self.data, judged.recipe, judged.k, self.seed, name=name)
        enough, best = _FAITHFUL if self._is_whole else _FAITHFUL_TO_A_SAMPLE, None
        for recipe in self._attempts(judged.recipe):
            found = fit_model(self.data, recipe, judged.k, self.seed, name=name)
            agreement = adjusted_rand_index(found.solution.labels[rows], judged.labels)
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
        return [recipe] + [replace(recipe, restarts=1, trials=recipe.trials + 1 + n) for n in range(more)]


class Search:
    """The candidates for one table, ranked by a score.

    `candidates` has the winner first, with recipes that are settled on the sample. Their labels are those of
    the table's `rows`. `scores` holds the logarithm of each one's chance of being the best.
    """

    def __init__(self, survey: Survey, score: Score, least_share: float = 0) -> None:
        """A candidate with a cluster under `least_share` of the rows is barred, if any does better."""
        self._survey, self.rows = survey, survey.sample.rows
        smallest = np.array([np.bincount(each.labels).min() for each in survey.candidates])
        is_small = smallest < min(least_share * len(self.rows), smallest.max())
        # What the user asks for goes before the other reasons to bar a candidate.
        is_barred = is_small | survey.evidence.is_barred
        self._evidence = survey.evidence._replace(is_barred=is_small if is_barred.all() else is_barred)
        self._order, scores, expected = ranked(score, self._evidence)
        self._is_small = is_small[self._order]
        self.scores, self._expected = scores[self._order], expected[self._order]
        in_order, staging = [survey.candidates[place] for place in self._order], survey.sample.staging
        self.candidates = [each._replace(recipe=settled(each.recipe, staging, each.k)) for each in in_order]

    def runners_up(self) -> list[Candidate]:
        """A few of the best candidates that split the rows unlike the winner and unlike each other."""
        agreements = self._evidence.agreements[np.ix_(self._order, self._order)]
        named, allowed = [0], np.flatnonzero(~self._evidence.is_barred[self._order]).tolist()
        for rank in allowed:
            if len(named) <= _RUNNERS_UP and agreements[rank, named].max() <= _DIFFERENT:
                named.append(rank)
        return [self.candidates[rank] for rank in named[1:]]

    def fit(self, name: str = "X") -> Fitted:
        """The winner, fitted on all rows. `name` is what a message calls them."""
        found = self._survey.fit(self._order[0], name)
        return found._replace(choice=None if self._survey.k else self.choice())

    @cached_property
    def has_clusters(self) -> bool:
        """Whether the rows, in the winner's space, are more grouped than evenly spread rows would be."""
        sample, (_, k, _, space) = self._survey.sample, self.candidates[0]
        graph = sample.staged(space).graph(space, USUAL_NEIGHBORS).graph
        silhouette = self._evidence.measures[self._order[0], MEASURES.index("own silhouette")]
        most = min(MAX_K, sample.most_clusters)
        return k > 1 and shows_clusters(sample.points(space), graph, most, silhouette, bool(space.components))

    @property
    def may_be_unstable(self) -> bool:
        """Whether the quick measures leave a doubt that a refit would find the winner's clusters."""
        measures = dict(zip(MEASURES, self._evidence.measures[self._order[0]], strict=True))
        return bool(measures["stability"] < STABLE and np.exp(measures["own mean cut"]) > _CLEAN_CUT)

    def choice(self) -> KChoice:
        """Each k with the expected index of its highest-ranked candidate."""
        k, most = self.candidates[0].k, self._survey.max_k
        ks, ranks = np.unique([each.k for each in self.candidates], return_index=True)
        # A candidate that is barred, or that gave way to the incumbent, must not seem to have won.
        scores = np.minimum(self._expected[ranks], self._expected[0] - 1e-6 * (ks != k))
        is_at_limit = k == most or k > max(MAX_K, _NEAR_THE_LIMIT * most)
        return KChoice(ks, scores, _RULE, self.has_clusters, is_at_limit).among(~self._is_small[ranks])


def search(
    data: Features,
    k: int | None,
    seed: int,
    incumbent: Recipe,
    fixed: Mapping[str, Any] | None = None,
    max_k: int | None = None,
    score: Score | None = None,
    min_k: int = 2,
    least_share: float = 0,
) -> Search:
    """Find a table's candidates, as `Survey` does, and rank them by `score` or else by the bundled one."""
    survey = Survey(data, k, seed, incumbent, fixed, max_k, least_k=min_k)
    return Search(survey, score or bundled_score(), least_share)
