"""The clusterings of a sample among which `auto` chooses. No weight of the score has a say in them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import group_means
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.method.axis import AUTO
from lloydsctl.method.cluster_count import peak_between
from lloydsctl.method.features import Features, Kind, dense, is_sparse
from lloydsctl.method.general import settled, with_space
from lloydsctl.method.misleading import is_rough
from lloydsctl.method.model import lloyds_on
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.samples import evenly_spaced, shuffled
from lloydsctl.method.soft_steps import OWN, ROUND, SHARED
from lloydsctl.method.stages.pipeline import Staging, space_of

# The sorts of table. Each has candidates and weights of its own.
SORTS = FLAT, ORDINARY, WIDE = "flat", "ordinary", "wide"
_MOST_FLAT, _MOST_ORDINARY, _MOST_WITH_CATEGORIES = 3, 30, 200

NEIGHBORS = 10
_GRAPH = {"neighbors": NEIGHBORS, "extra_vectors": AUTO}
_ENDINGS: list[dict[str, Any]] = [
    {},
    _GRAPH,
    {"covariance": SHARED},
    {"covariance": OWN},
    {**_GRAPH, "covariance": OWN},
]
_THIN_GRAPH = {"neighbors": 5}

_USUAL_KS = [2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20]
_MANY_KS = [25, 31, 39, 49, 61, 76, 95, 120, 155, 200]
MOST_K = _MANY_KS[-1]
_USUAL_ROWS, _MOST_ROWS = 1500, 4000
_ROWS_PER_CLUSTER, _LEAST_ROWS_PER_CLUSTER = 25, 4
_RESTARTS, _SAMPLE_RESTARTS = 10, 2


class Trial(NamedTuple):
    """One recipe's clustering of the sample."""

    recipe: Recipe  # checked; what it leaves to the data is settled anew on all rows
    k: int
    labels: np.ndarray
    space: Recipe  # only its stages before the graph


class Sample:
    """Rows of a table in an order of their own, so that the order of the file changes no candidate."""

    def __init__(self, data: Features, rows: np.ndarray, fixed: Mapping[str, Any], seed: int) -> None:
        """`fixed` holds the axes that every candidate must keep."""
        self.rows, self.fixed, self._seed = rows, fixed, seed
        values = data.values[rows]
        is_narrow = values.shape[1] <= _MOST_WITH_CATEGORIES
        self.data = Features(dense(values) if is_narrow else values, data.kinds)
        self.staging, self._work = Staging(self.data), Workspace()
        self._starts: dict[tuple[Recipe, int], np.ndarray] = {}

    @cached_property
    def sort(self) -> str:
        values, is_category = self.data.values, self.data.having(Kind.CATEGORY)
        if values.shape[1] > _MOST_WITH_CATEGORIES or self.data.having(Kind.WORD).any():
            return WIDE
        # A column of categories counts once, as it would if it were saved as numbers.
        columns = np.count_nonzero(~is_category) + round(values[:, is_category].sum() / len(values))
        if columns <= _MOST_FLAT:
            return FLAT
        return ORDINARY if columns <= _MOST_ORDINARY or is_category.any() else WIDE

    @cached_property
    def is_rough(self) -> bool:
        """Whether categories, codes, filled gaps or wild cells would mislead all but the robust scales."""
        return self.sort != WIDE and is_rough(self.data)

    @cached_property
    def spaces(self) -> list[Recipe]:
        """The ways to place the rows. The first is the common space, in which all candidates are compared."""
        spaces: list[dict[str, Any]]
        if self.sort == WIDE:
            components = with_space(Recipe(components=AUTO), self.data._replace(kinds=None)).components
            components = with_space(Recipe(components=AUTO), self.data).components or components
            scales = [AUTO]
            if self.data.having(Kind.NUMBER).any() and (
                not is_sparse(self.data.values) or self.data.having(Kind.WORD).any()
            ):
                is_narrow = self.data.having(Kind.NUMBER).sum() <= _MOST_WITH_CATEGORIES
                scales += ["standard", "robust" if is_narrow else "none"]
            spaces = [{"scale": scale, "components": components} for scale in scales]
            spaces += [{"scale": AUTO, "components": 20}] * (len(spaces) == 1)
        else:
            spaces = [{"scale": "robust"}, {"scale": "clipped"}]
            if self.sort == ORDINARY or self.is_rough:
                spaces.append({"scale": "robust", "column_weights": "correlation"})
            if not self.is_rough:
                spaces.append({"scale": "none" if self.sort == FLAT else "range"})
        recipes = (with_space(Recipe.of({**space, **self.fixed}), self.data) for space in spaces)
        return list(dict.fromkeys(space_of(recipe) for recipe in recipes))

    def points(self, space: Recipe) -> np.ndarray:
        return dense(self.staging.without_graph(space).values)

    def trial(self, space: Recipe, ending: Mapping[str, Any], k: int) -> Trial | None:
        """None if the recipe leaves fewer than k clusters."""
        # Among many clusters, only a steep choice of seeds reaches the last few.
        seeding = {"trials": 4} if k <= 8 else {"trials": 10} if k <= 20 else {"trials": 10, "alpha": 4.0}
        if "seeding" in self.fixed:
            seeding.pop("alpha", None)
        effort = {**seeding, "restarts": _RESTARTS}
        recipe = Recipe.of({**space.changed(), **effort, **ending, **self.fixed}).checked()
        recipe = with_space(recipe, self.data)
        start = replace(recipe, covariance=ROUND, restarts=min(recipe.restarts, _SAMPLE_RESTARTS))
        if (start, k) not in self._starts:
            found = lloyds_on(self.staging, settled(start, self.staging, k), k, self._seed, self._work)
            self._starts[start, k] = found.solution.labels
        labels = self._starts[start, k]
        if np.count_nonzero(np.bincount(labels)) < k:
            return None
        if recipe.covariance != ROUND:
            mixture = self.staging.soft_steps(recipe).run(labels, recipe.covariance)
            if not mixture.is_whole:
                return None
            labels = mixture.labels
        return Trial(recipe, k, labels, space)

    def trials(self, ks: Sequence[int]) -> list[Trial]:
        """Every candidate. Where k is open, those with many clusters get only the quick endings."""
        # The largest k comes first, since its eigenvectors serve all the others.
        found = {
            (trial.recipe, trial.k): trial
            for k in sorted(ks, reverse=True)
            for space, ending in self._families(is_quick=k > _USUAL_KS[-1] and len(ks) > 1)
            if (trial := self.trial(space, ending, k))
        }
        return list(found.values())

    def _families(self, is_quick: bool) -> Iterator[tuple[Recipe, dict[str, Any]]]:
        for place, space in enumerate(self.spaces):
            endings = _ENDINGS + [_THIN_GRAPH] * (self.sort == FLAT or (self.sort == WIDE and place == 0))
            yield from ((space, ending) for ending in (_ENDINGS[: 1 + (place == 0)] if is_quick else endings))

    @cached_property
    def most_clusters(self) -> int:
        """The most that these rows can show. Copies and near-copies count once."""
        nodes = self.staging.graph(self.spaces[0], NEIGHBORS).graph.edges.shape[0]
        return int(
            max(
                min(nodes, _USUAL_KS[-1], len(self.rows) // 3),
                nodes // _LEAST_ROWS_PER_CLUSTER,
                min(2, nodes),
            )
        )

    def finest_k(self, least: int, most: int) -> int:
        """The k from `least` to `most` at which round clusters stand apart best, seen from below."""
        points = self.points(self.spaces[0])
        points = (points - points[0]) * unit_factor(points - points[0])

        @cache
        def apartness(k: int) -> float:
            trial = self.trial(self.spaces[0], {}, k)
            return _center_silhouette(points, trial.labels) if trial else -1.0

        rungs = [least, *(k for k in _USUAL_KS + _MANY_KS if least < k < most), most]
        best = 0
        for place, k in enumerate(rungs):
            best = place if apartness(k) > apartness(rungs[best]) else best
            if k >= _USUAL_KS[-1] and place >= best + 2:
                break
        return peak_between(
            apartness, rungs[max(best - 1, 0)], rungs[best], rungs[min(best + 1, len(rungs) - 1)]
        )


def _center_silhouette(points: np.ndarray, labels: np.ndarray) -> float:
    """The silhouette from the centers alone. A row's own center is taken as if the row were not there."""
    squares = squares_by_products(points, group_means(points, labels, np.ones(len(points))))
    own, sizes = (np.arange(len(points)), labels), np.bincount(labels)[labels]
    inside = np.sqrt(squares[own]) * sizes / np.maximum(sizes - 1, 1)
    squares[own] = np.inf
    outside = np.sqrt(squares.min(axis=1))
    return float(np.mean((sizes > 1) * (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-300)))


def sample_and_ks(
    data: Features, least_k: int, most_k: int, named: np.ndarray, fixed: Mapping[str, Any], seed: int
) -> tuple[Sample, list[int]]:
    """A sample that holds the `named` rows and is large enough for its clusters, and the k to try on it."""
    order = shuffled(data.values)

    def sample_for(k: int) -> Sample:
        size = min(max(_USUAL_ROWS, _ROWS_PER_CLUSTER * k), max(_MOST_ROWS, 2 * k))
        rows = evenly_spaced(data.row_weights, size, order)
        others = rows[~np.isin(rows, named)][: max(size - len(named), size // 2)]
        return Sample(data, np.concatenate([named, others]), fixed, seed)

    sample = sample_for(least_k)
    if least_k == most_k:
        return sample, [least_k]
    low, top = max(least_k, 8), max(least_k, min(most_k, sample.most_clusters))
    finest = sample.finest_k(low, top) if low < top else top
    ks = _USUAL_KS + _MANY_KS
    if finest * _ROWS_PER_CLUSTER > len(sample.rows) and len((larger := sample_for(finest)).rows) > 1.3 * len(
        sample.rows
    ):
        sample, top = larger, max(least_k, min(most_k, larger.most_clusters))
        finest = sample.finest_k(max(low, finest // 2), top)
        # Few clusters are now unlikely, and each try costs more.
        ks = [2, 4, 7, 12, *ks[ks.index(20) :]]
    reach = min(top, max(_USUAL_KS[-1], round(1.3 * finest)))
    return sample, sorted({least_k, finest, *(k for k in ks if least_k <= k <= reach)})
