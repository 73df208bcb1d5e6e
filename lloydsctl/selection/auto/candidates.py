"""The candidates of `auto`: clusterings of a sample of the rows. The score's weights do not affect them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.families.axis import AUTO
from lloydsctl.families.family import Task
from lloydsctl.features import Features, Kind, dense, evenly_spaced, is_sparse, shuffled
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.em import OWN, ROUND, SHARED
from lloydsctl.pipeline.recipe import STAGE_AXES, Recipe
from lloydsctl.pipeline.run import after_em_steps, fit, runs_of
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS
from lloydsctl.pipeline.stages.screen import DROP, KEEP, related_features
from lloydsctl.pipeline.staging import Staging, space_of
from lloydsctl.selection.cluster_count import peak_between
from lloydsctl.selection.general import MOSTLY_ZERO, components_for, settled, with_space
from lloydsctl.selection.misleading import is_messy
from lloydsctl.selection.partitions import FAIR, best_overlaps, center_silhouette

# The sorts of table. Each has candidates and weights of its own.
SORTS = FLAT, ORDINARY, WIDE = "flat", "ordinary", "wide"
_MOST_FLAT, _MOST_ORDINARY, _MOST_WITH_CATEGORIES = 3, 30, 200

# A space is the stages before the graph, and an ending is what follows: a graph, EM steps, both or neither.
# A plan lists the axes of each space, with those of each ending that is tried in it.
_Plan = list[tuple[dict[str, Any], list[dict[str, Any]]]]
_MEANS: dict[str, Any] = {}
_GRAPH: dict[str, Any] = {"neighbors": USUAL_NEIGHBORS, "extra_vectors": AUTO}
_WITHOUT_GRAPH = [_MEANS, {"covariance": SHARED}, {"covariance": OWN}]
_ENDINGS = [*_WITHOUT_GRAPH, _GRAPH, {**_GRAPH, "covariance": OWN}]
_WITH_THIN_GRAPH = [*_ENDINGS, {"neighbors": 5}]
_ALL_ENDINGS = [*_WITH_THIN_GRAPH, {"neighbors": 5, "covariance": OWN}]
_WITH_UNRELATED = [_MEANS, {"covariance": OWN}, _GRAPH]
_MOSTLY_COUNTS = 0.75

# These lists and the plans were chosen on the tables of `make bench-auto`.
_USUAL_KS = [2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20]
_LAST_WITHOUT_GAPS = 8
_MANY_KS = [25, 31, 39, 49, 61, 76, 95, 120, 155, 200]
MOST_K = _MANY_KS[-1]
# More clusters than this are tried only on evidence, such as that at most this share of edges leaves them.
FEW_K, _CUT_OF_CLUSTERS = 15, 0.25
_SPARSE_KS = 2, 4, 7, 12
# Up to this k, if it is given, every ending is tried.
_MOST_GIVEN_FOR_ALL = 100
# In a wide table the silhouette creeps up with k, so this share of the best keeps the search going.
_NEAR_IF_WIDE = 0.95
# In other tables, many clusters are worth a larger sample only if their silhouette is this high.
_SILHOUETTE_FOR_MORE_ROWS = 0.45
_USUAL_ROWS, _MOST_ROWS = 1500, 4000
_ROWS_PER_CLUSTER, _LEAST_ROWS_PER_CLUSTER = 25, 4
_RESTARTS, _FEW_COMPONENTS = 10, 20
# Restarts on the sample, where many k are tried and where one is.
_SAMPLE_RESTARTS = 2, 5


class Candidate(NamedTuple):
    """One recipe's clustering of the sample."""

    recipe: Recipe  # checked; what it leaves to the data is settled anew on all rows
    k: int
    labels: np.ndarray
    space: Recipe  # only its stages before the graph


def _holds_counts(data: Features) -> bool:
    """Whether all values are counts, and most columns are mostly 0, as those of words in short texts are."""
    values = dense(data.values)
    are_whole = data.having(Kind.NUMBER).all() and values.min() >= 0 and (values == values.round()).all()
    is_count = (values.max(axis=0) > 1) & (np.mean(values == 0, axis=0) > MOSTLY_ZERO)
    return bool(are_whole and is_count.mean() > _MOSTLY_COUNTS)


def _for_narrow_table(sort: str, is_messy: bool, holds_counts: bool, is_one_small_k: bool) -> _Plan:
    """The plan for a flat or an ordinary table. A given k leaves time for more endings."""
    weighed = {"scale": "robust", "column_weights": "correlation"}
    if sort == FLAT:
        spaces = [{"scale": "clipped"}, {"scale": "robust"}, weighed if is_messy else {"scale": "none"}]
        return [(space, _WITH_THIN_GRAPH) for space in spaces]
    robust = [{"scale": "robust"}, {"scale": "clipped"}, weighed]
    others = [{"scale": "standard" if is_messy else "range"}, {"scale": "none"}]
    if holds_counts:
        # Rows of counts are compared by their proportions, and not by their totals.
        robust, others = (
            [{"scale": "unit"}, {"scale": "root"}, {"scale": "robust"}],
            [weighed, {"scale": "none"}],
        )
    if is_one_small_k:
        return [(space, _ALL_ENDINGS) for space in robust + others]
    return [(space, _ENDINGS) for space in robust] + [(space, _WITHOUT_GRAPH) for space in others]


def _for_wide_table(data: Features) -> _Plan:
    """The plan for a wide table. Its first space is `general`'s, but reduced even with categories."""
    usual = {"scale": AUTO, "components": components_for(data)}
    numbers = np.count_nonzero(data.having(Kind.NUMBER))
    # Words and counts keep their scale, since standardising them would make the rarest count the most.
    if not numbers or (is_sparse(data.values) and numbers > _MOST_WITH_CATEGORIES):
        others = [{**usual, "components": _FEW_COMPONENTS}]
    else:
        scales = "standard", "robust" if numbers <= _MOST_WITH_CATEGORIES else "none"
        others = [{**usual, "scale": scale} for scale in scales]
    return [(usual, _WITH_THIN_GRAPH), *((space, _ENDINGS) for space in others)]


class Sample:
    """Some rows of a table, and the candidate clusterings of them."""

    def __init__(
        self,
        data: Features,
        related: np.ndarray,
        rows: np.ndarray,
        fixed: Mapping[str, Any],
        seed: int,
        is_one_small_k: bool,
    ) -> None:
        """`related` holds the features that pass the screen, and `fixed` the axes that every candidate keeps.

        If just one small k is tried, there is time for more endings and restarts.
        """
        self._is_one_small_k = is_one_small_k
        self.rows, self.related, self.fixed, self._seed = rows, related, fixed, seed
        values = data.values[rows]
        is_narrow = values.shape[1] <= _MOST_WITH_CATEGORIES
        self.staging = Staging(data.with_rows(dense(values) if is_narrow else values), related=related)
        # Where some columns are unrelated, the plan is made for the others.
        self.screen = {"unrelated": DROP} if len(related) < values.shape[1] else {}
        self.data, self._work = self.staged(Recipe.of(self.screen)).data, Workspace()
        self._starts: dict[tuple[Recipe, int], np.ndarray] = {}
        self._stabilities: dict[tuple[Recipe, int], float] = {}

    def staged(self, recipe: Recipe) -> Staging:
        """The rows on their way through this recipe's stages."""
        return self.staging.screened(recipe)

    @cached_property
    def sort(self) -> str:
        """The sort of table, by its number of columns: one of SORTS."""
        values, is_category = self.data.values, self.data.having(Kind.CATEGORY)
        if values.shape[1] > _MOST_WITH_CATEGORIES or self.data.having(Kind.WORD).any():
            return WIDE
        # A column of categories counts once, as it would if it were saved as numbers.
        columns = np.count_nonzero(~is_category) + round(values[:, is_category].sum() / len(values))
        if columns <= _MOST_FLAT:
            return FLAT
        return ORDINARY if columns <= _MOST_ORDINARY or is_category.any() else WIDE

    @cached_property
    def is_messy(self) -> bool:
        """Whether categories, codes, filled gaps or wild cells would mislead all but the robust scales."""
        return self.sort != WIDE and not _holds_counts(self.data) and is_messy(self.data)

    @cached_property
    def variants(self) -> list[tuple[Recipe, dict[str, Any]]]:
        """The pairs of a space and an ending that are tried at each k."""
        if self.sort == WIDE:
            plan = _for_wide_table(self.data)
        else:
            plan = _for_narrow_table(self.sort, self.is_messy, _holds_counts(self.data), self._is_one_small_k)
        # An unrelated column can still be the one that has the groups.
        whole = [(plan[0][0], _WITH_UNRELATED)] if self.screen else []
        plan = [({**space, **self.screen}, endings) for space, endings in plan] + whole
        spaces = [(Recipe.of({**space, **self.fixed}), endings) for space, endings in plan]
        return [
            (space_of(with_space(space, self.staged(space).data)), ending)
            for space, endings in spaces
            for ending in endings
        ]

    @cached_property
    def spaces(self) -> list[Recipe]:
        """The distinct spaces. The first is the common space, in which all candidates are compared."""
        return list(dict.fromkeys(space for space, _ in self.variants))

    def points(self, space: Recipe) -> np.ndarray:
        """The rows after the space's stages, as a dense array."""
        return dense(self.staged(space).without_graph(space).values)

    def candidate(self, space: Recipe, ending: Mapping[str, Any], k: int) -> Candidate | None:
        """The sample clustered in this space with this ending, or None if fewer than k clusters remain."""
        # Among many clusters, only a steep choice of seeds reaches the last few.
        seeding = {"trials": 4} if k <= 8 else {"trials": 10} if k <= 20 else {"trials": 10, "alpha": 4.0}
        if "seeding" in self.fixed:
            seeding.pop("alpha", None)
        effort = {**seeding, "restarts": _RESTARTS}
        recipe = Recipe.of({**space.changed(), **effort, **ending, **self.fixed}).checked()
        recipe = with_space(recipe, self.staged(space).data)
        restarts = min(recipe.restarts, _SAMPLE_RESTARTS[self._is_one_small_k])
        start = replace(recipe, covariance=ROUND, restarts=restarts)
        if (start, k) not in self._starts:
            _, solution = fit(self.staging, settled(start, self.staging, k), k, self._seed, self._work)
            self._starts[start, k] = solution.labels
        labels = self._starts[start, k]
        if np.count_nonzero(np.bincount(labels)) < k:
            return None
        refined = after_em_steps(self.staging, recipe, labels)
        return None if refined is None else Candidate(recipe, k, refined, space)

    @cached_property
    def distinct_rows(self) -> np.ndarray:
        """One row for each point of the common space, since copies would inflate stability and agreement."""
        points = self.points(self.spaces[0])
        return np.sort(distinct_rows((points * unit_factor(points)).round(12))[0])

    def stability(self, space: Recipe, k: int) -> float:
        """The mean Jaccard index of k-means' clusters in this space with a refit on every other row.

        A graph would have to be built anew to be tested, so this stands for all the endings of the space.
        """
        if (space, k) not in self._stabilities:
            first, rows = self.candidate(space, _MEANS, k), self.distinct_rows[::2]
            self._stabilities[space, k] = 0.0
            if first and len(rows) > k:
                half, task = Staging(Features(self.points(space)[rows])), Task(k, self._seed + 1)
                again = replace(first.recipe.without(STAGE_AXES), restarts=1)
                labels = runs_of(half, again, task, self._work, one_run=True).solution().labels
                overlaps = best_overlaps(first.labels[rows], labels, np.ones(len(rows)), k)
                self._stabilities[space, k] = float(np.nan_to_num(overlaps).mean())
        return self._stabilities[space, k]

    def bears_out(self, k: int) -> bool:
        """Whether k clusters show in the common space: a refit finds them again, or few edges leave them."""
        space = self.spaces[0]
        if (found := self.candidate(space, _MEANS, k)) is None:
            return False
        staging = self.staged(space)
        graph = staging.graph(space, USUAL_NEIGHBORS)
        cuts = graph.graph.cuts(found.labels[staging.first_rows[graph.node_rows]])
        return bool(cuts.mean() <= _CUT_OF_CLUSTERS or self.stability(space, k) >= FAIR)

    def candidates(self, ks: Sequence[int]) -> list[Candidate]:
        """Every variant at each of these k. For many clusters, only the quick endings are tried."""
        # The largest k comes first, since its eigenvectors serve all the others.
        common, most_for_all = self.spaces[0], _MOST_GIVEN_FOR_ALL if len(ks) == 1 else _USUAL_KS[-1]
        found = {
            (candidate.recipe, candidate.k): candidate
            for k in sorted(ks, reverse=True)
            for space, ending in self.variants
            if k <= most_for_all or ending is _MEANS or (ending is _GRAPH and space == common)
            if (candidate := self.candidate(space, ending, k))
        }
        return list(found.values())

    @cached_property
    def most_clusters(self) -> int:
        """The most clusters that these rows can show. Copies and near-copies count once."""
        nodes = self.staged(self.spaces[0]).graph(self.spaces[0], USUAL_NEIGHBORS).graph.edges.shape[0]
        usual = min(nodes, _USUAL_KS[-1], max(2, len(self.rows) // 3))
        return int(max(usual, nodes // _LEAST_ROWS_PER_CLUSTER))

    def finest_k(self, least: int, most: int) -> tuple[int, float]:
        """The k from `least` to `most` at which k-means has its best silhouette, and that silhouette.

        Past 20, the search ends two steps after the last k that came near the best.
        """
        points = self.points(self.spaces[0])[self.distinct_rows]
        points = (points - points[0]) * unit_factor(points - points[0])

        @cache
        def silhouette_at(k: int) -> float:
            candidate = self.candidate(self.spaces[0], _MEANS, k)
            return center_silhouette(points, candidate.labels[self.distinct_rows]) if candidate else -1.0

        ks = [least, *(k for k in _USUAL_KS + _MANY_KS if least < k < most), most]
        best = near = 0
        for place, k in enumerate(ks):
            if silhouette_at(k) > silhouette_at(ks[best]) * (_NEAR_IF_WIDE if self.sort == WIDE else 1):
                best, near = max(best, place, key=lambda each: silhouette_at(ks[each])), place
            if k >= _USUAL_KS[-1] and place >= near + 2:
                break
        below, above = ks[max(best - 1, 0)], ks[min(best + 1, len(ks) - 1)]
        peak = peak_between(silhouette_at, below, ks[best], above)
        return peak, silhouette_at(peak)


def sample_and_ks(
    data: Features, least_k: int, most_k: int, named: np.ndarray, fixed: Mapping[str, Any], seed: int
) -> tuple[Sample, list[int]]:
    """A sample that holds the `named` rows and is large enough for its clusters, and the k to try on it."""
    related = np.arange(data.values.shape[1]) if fixed.get("unrelated") == KEEP else related_features(data)
    order = shuffled(data.values if len(related) == data.values.shape[1] else data.values[:, related])

    def sample_for(k: int) -> Sample:
        size = min(max(_USUAL_ROWS, _ROWS_PER_CLUSTER * k), max(_MOST_ROWS, 2 * k))
        rows = evenly_spaced(data.row_weights, size, order)
        others = rows[~np.isin(rows, named)][: max(size - len(named), size // 2)]
        return Sample(
            data, related, np.concatenate([named, others]), fixed, seed, least_k == most_k <= _USUAL_KS[-1]
        )

    def finest_of(sample: Sample, low: int) -> tuple[int, float, int]:
        top = max(least_k, min(most_k, sample.most_clusters))
        return *(sample.finest_k(low, top) if low < top else (top, 0.0)), top

    sample, ks = sample_for(least_k), _USUAL_KS + _MANY_KS
    if least_k == most_k:
        return sample, [least_k]
    finest, silhouette, top = finest_of(sample, max(least_k, _LAST_WITHOUT_GAPS))
    is_left_open = least_k == 2 and not len(named)
    if (
        is_left_open
        and top > FEW_K
        and not any(sample.bears_out(k) for k in {max(finest, FEW_K + 1), min(top, _USUAL_KS[-1])})
    ):
        return sample, sorted(k for k in {*ks, finest} if k <= FEW_K)
    if sample.sort == WIDE or silhouette > _SILHOUETTE_FOR_MORE_ROWS:
        larger = sample_for(finest)
        if len(larger.rows) > 1.3 * len(sample.rows):
            sample, (finest, _, top) = larger, finest_of(larger, max(least_k, finest // 2))
            # Each try now costs more, and where many clusters show, a few are unlikely.
            ks = [k for k in ks if k >= finest / 4 or k in _SPARSE_KS]
    reach = min(top, max(_USUAL_KS[-1], round(1.3 * finest)))
    if most_k - least_k < len(_USUAL_KS):
        ks = list(range(least_k, most_k + 1))
    return sample, sorted({least_k, finest, *(k for k in ks if least_k <= k <= reach)})
