"""The measures of a clustering that `auto`'s score adds up. None of them needs labels."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from lloydsctl.features import Kind, dense
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.pipeline.em import ROUND
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.graph import FAR_RATIO, USUAL_NEIGHBORS
from lloydsctl.pipeline.stages.robust import sorted_columns
from lloydsctl.pipeline.stages.screen import KEEP
from lloydsctl.selection.auto.candidates import FEW_K, Candidate, Sample
from lloydsctl.selection.cluster_count import MAX_K
from lloydsctl.selection.partitions import Partitions

Measures = dict[str, np.ndarray]  # a value for each candidate

# The measures and their constants were chosen on the tables of `make bench-auto`.
_DENSITY_AXES = 10
# Added to a cut before its logarithm is taken: smaller cuts are all as good as none.
_TINY_CUT = 0.003
# A cluster of fewer rows is too tiny to count, unless the table is small.
_FEW_ROWS = 6
# A cluster is a group of its own if less than this share of its edges leaves it, and a far one at this.
_GROUP_CUT, _FAR_CUT = 0.05, 0.01
# Cutting one Gaussian into clusters gains about this much.
_GAIN_OF_NO_GROUPS = -0.15
# A column with more distinct values than this is continuous. Clusters split it if they explain this share of
# the variance of its ranks.
_MOST_STEPS, _EXPLAINED_BY_A_SPLIT = 12, 0.4

_SEPARATION = ["silhouette", "low silhouette", "variance explained", "modularity", "mean cut", "worst cut"]
_DESCRIPTION = ["gain of one shape", "gain of own shapes", "gain by features", "best feature", "its part"]
# These are the keys of weights.json. "soft steps" says whether a candidate has EM steps.
MEASURES_OF_FORMAT_1 = [
    *("ln k", "ln k squared", "over 20", "balance", "smallest share", "fewest rows", "graph", "soft steps"),
    *("agreement", "unanimity", "persistence", "agreement with general"),
    *("hidden group", "hidden rows", "clean ln k"),
    *("relative silhouette", "top silhouette", "top gain"),
    *(f"own {name}" for name in _SEPARATION),
    *(f"common {name}" for name in _SEPARATION + _DESCRIPTION),
]
MEASURES = [
    *MEASURES_OF_FORMAT_1,
    *("stability", "unstable ln k", "ln k where many show"),
    *("unrelated columns", "only groups"),
]


class _View:
    """Some clusterings as they look in one space."""

    def __init__(self, sample: Sample, space: Recipe, parts: Partitions) -> None:
        points = sample.points(space)
        points = points - points[0]
        points *= unit_factor(points)
        points -= points.mean(axis=0)
        self._points, self._parts = points / (np.sqrt(points.var(axis=0).sum()) or 1.0), parts
        staging = sample.staged(space)
        self._graph, self._row_of = staging.graph(space, USUAL_NEIGHBORS), staging.first_rows

    @cached_property
    def centers(self) -> np.ndarray:
        return self._parts.means(self._points)

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each cluster's edges in the neighbour graph, and of those that leave it."""
        edges, parts = self._graph.graph.edges.tocoo(), self._parts
        rows, once = self._row_of[self._graph.node_rows], edges.row < edges.col
        first, second, weights = rows[edges.row[once]], rows[edges.col[once]], edges.data[once]
        labels = np.ascontiguousarray(parts.labels.T, np.int16)
        crossing, owner = np.divmod(np.flatnonzero(labels[first] != labels[second]), labels.shape[1])
        leaving = sum(
            np.bincount(parts.clusters[owner, end[crossing]], weights[crossing], len(parts.sizes))
            for end in (first, second)
        )
        degrees = np.bincount(rows[edges.row], edges.data, parts.n)
        return np.maximum(parts.means(degrees[:, None])[:, 0] * parts.sizes, 1e-9), np.asarray(leaving)

    @cached_property
    def cuts(self) -> np.ndarray:
        """The share of each cluster's edges that leaves it."""
        return np.asarray(self._edges[1] / self._edges[0])

    def separation(self) -> Measures:
        """How well the clusters stand apart, by distances and by neighbours."""
        parts, widths, (volumes, leaving) = self._parts, self._parts.silhouettes(self._points), self._edges
        total = parts.each(volumes)
        return {
            "silhouette": widths.mean(axis=1),
            "low silhouette": np.quantile(widths, 0.1, axis=1),
            "variance explained": parts.each(parts.sizes * (self.centers**2).sum(axis=1)) / parts.n,
            "modularity": 1 - parts.each(leaving) / total - parts.each(volumes**2) / total**2,
            "mean cut": np.log(parts.each(self.cuts) / parts.ks + _TINY_CUT),
            "worst cut": np.log(parts.each(self.cuts, np.maximum) + _TINY_CUT),
        }

    def description(self) -> Measures:
        """How much shorter the clusters make a description of the rows, and of single features."""
        parts, n = self._parts, self._parts.n
        variances = self._points.var(axis=0) + 1e-12
        explained = np.minimum(parts.each(parts.sizes[:, None] * self.centers**2) / n / variances, 1)
        points = self._points @ principal_axes(self._points, _DENSITY_AXES, np.ones(n)).directions
        axes, sizes = points.shape[1], parts.sizes[:, None, None]
        means, total = parts.means(points), points.T @ points / n
        products = parts.means((points[:, :, None] * points[:, None]).reshape(n, -1))
        own = products.reshape(len(means), axes, axes) - means[:, :, None] * means[:, None]
        shared = parts.each(sizes * own) / n
        own = (sizes * own + axes * shared[parts.owners]) / (sizes + axes)

        def volume(covariances: np.ndarray) -> np.ndarray:
            return np.asarray(np.linalg.slogdet(covariances + np.diag(0.01 * total.diagonal() + 1e-5))[1] / 2)

        gain = volume(total) - parts.entropies
        parameters = parts.ks * axes * (axes + 3) / 2
        return {
            "gain of one shape": np.arcsinh(gain - volume(shared)),
            "gain of own shapes": np.arcsinh(gain - (parts.each(parts.sizes * volume(own)) + parameters) / n),
            "gain by features": np.arcsinh(-np.log(1.02 - explained).sum(axis=1) / 2 - parts.entropies),
            "best feature": explained.max(axis=1),
            "its part": (explained * variances).max(axis=1) / np.maximum(explained @ variances, 1e-9),
        }


class Evidence(NamedTuple):
    """All that is known of the candidates before any weight is applied. The last one is the incumbent."""

    is_k_given: bool
    sort: str  # of the table
    ks: np.ndarray
    measures: np.ndarray  # (candidates, MEASURES)
    agreements: np.ndarray  # the adjusted Rand index of each pair
    is_barred: np.ndarray  # it has a tiny cluster, or joins a far group to another
    is_slow: np.ndarray  # its fit needs a graph of all the rows

    @property
    def head_starts(self) -> np.ndarray:
        """A log-prior for each candidate, which makes each k equally likely however many it has."""
        return np.asarray(-np.log(np.bincount(self.ks)[self.ks]))


def _hidden_groups(parts: Partitions, is_group: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of a cluster that `is_group` marks and a larger one that holds nine tenths of it.

    Returns the groups, their holders, and the ratios of their sizes.
    """
    groups = np.flatnonzero(is_group & (parts.sizes >= _FEW_ROWS) & (parts.sizes <= parts.n / 2))
    sizes = parts.sizes[groups, None]
    place, holder = np.nonzero(
        (parts.overlaps[groups] >= 0.9 * sizes) & (parts.sizes >= 1.1 * sizes + _FEW_ROWS)
    )
    return groups[place], holder, parts.sizes[groups[place]] / parts.sizes[holder]


def _highest(count: int, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of `count` places, the highest of its values, or 0."""
    highest = np.zeros(count)
    np.maximum.at(highest, places, values)
    return highest


def _joins_far_group(parts: Partitions, common: _View) -> np.ndarray:
    """Whether a cluster holds a group that is much farther off than two touching clusters are apart."""
    is_apart = common.cuts < _FAR_CUT
    group, holder, share = _hidden_groups(parts, is_apart)
    # The holder's center lies between those of the group and of its other rows.
    gaps = np.linalg.norm(common.centers[group] - common.centers[holder], axis=1) / (1 - share)
    widest, found = _highest(len(parts.ks), parts.owners[holder], gaps), np.zeros(len(parts.ks), bool)
    for owner in np.flatnonzero(widest):
        if len(centers := common.centers[(parts.owners == owner) & ~is_apart]) > 1:
            found[owner] = widest[owner] > FAR_RATIO * pdist(centers).min()
    return found


def _of_sizes(parts: Partitions) -> Measures:
    smallest, logs = parts.each(parts.sizes, np.minimum), np.log(parts.ks)
    return {
        "ln k": logs,
        "ln k squared": logs**2,
        "over 20": parts.ks > 20,
        "balance": parts.entropies - logs,
        "smallest share": np.log(smallest * parts.ks / parts.n + 0.01),
        "fewest rows": np.minimum(np.log1p(smallest), 3),
    }


def _agreements(parts: Partitions, distinct: np.ndarray) -> np.ndarray:
    """The adjusted Rand index of each pair on the `distinct` rows, unless those are too few to tell."""
    if not _FEW_ROWS * parts.ks.max() <= len(distinct) < parts.n:
        return parts.agreements
    return Partitions(
        np.array([np.unique(each[distinct], return_inverse=True)[1] for each in parts.labels])
    ).agreements


def _of_agreement(ks: np.ndarray, agreements: np.ndarray, candidates: list[Candidate]) -> Measures:
    """How far other recipes find the same clusters: at this k, and at the k that suits each of them best."""
    rivals = (ks[:, None] == ks) & ~np.eye(len(ks), dtype=bool)
    agreement = (agreements * rivals).sum(axis=1) / np.maximum(rivals.sum(axis=1), 1)
    names = [(each.space, each.recipe.neighbors, each.recipe.covariance) for each in candidates[:-1]]
    summed, counted = np.zeros((2, len(ks)))
    for name in dict.fromkeys(names):
        is_variant = np.array([*(each == name for each in names), False])
        has_a_say = ~is_variant & (ks <= ks[is_variant].max())
        summed += has_a_say * agreements[:, is_variant].max(axis=1)
        counted += has_a_say
    return {"agreement": agreement, "unanimity": agreement**4, "persistence": summed / np.maximum(counted, 1)}


def _of_hidden_groups(parts: Partitions, cuts: np.ndarray) -> Measures:
    """How clear a group another candidate finds within one of these clusters."""
    group, holder, share = _hidden_groups(parts, cuts < _GROUP_CUT)
    clearness = np.log((_GROUP_CUT + _TINY_CUT) / (cuts[group] + _TINY_CUT))
    even = _highest(len(cuts), holder, clearness * 2 * np.minimum(share, 1 - share))
    return {
        "hidden group": parts.each(_highest(len(cuts), holder, clearness) * parts.sizes) / parts.n,
        "hidden rows": parts.each(even, np.maximum),
        "clean ln k": np.exp(-parts.each(cuts, np.maximum) / _FAR_CUT) * np.log(parts.ks),
    }


def _beside_the_best(common: Measures, is_allowed: np.ndarray) -> Measures:
    """The silhouette and the gain, relative to the best allowed candidate. A slight lead can matter."""
    is_allowed = is_allowed | (not is_allowed.any())
    silhouette, gain = common["silhouette"], np.sinh(common["gain of one shape"])
    relative = np.clip(silhouette / max(silhouette[is_allowed].max(), 0.02), 0, 1)
    return {
        "relative silhouette": relative,
        "top silhouette": relative**10,
        "top gain": np.exp(10 * np.minimum(0, gain - gain[is_allowed].max())),
    }


def _of_unrelated(
    sample: Sample, parts: Partitions, recipes: list[Recipe], common: Measures, own: Measures
) -> Measures:
    """Whether a candidate keeps the unrelated columns, and whether it finds the table's only groups in one.

    It does so if it cuts a column of amounts cleanly, while the related columns are just one Gaussian.
    """
    keeps = np.array([bool(sample.screen) and recipe.unrelated == KEEP for recipe in recipes])
    splits_amount = np.zeros(len(keeps), bool)
    for feature, cells, _ in sorted_columns(sample.staging.data, Kind.NUMBER) if keeps.any() else ():
        if feature not in sample.related and len(np.unique(cells)) > _MOST_STEPS:
            values = dense(sample.staging.data.values[:, [feature]])
            ranks = np.unique(values, return_inverse=True)[1].reshape(-1, 1)
            means = parts.means((ranks - ranks.mean()) / ranks.std())[:, 0]
            splits_amount |= parts.each(parts.sizes * means**2) / parts.n > _EXPLAINED_BY_A_SPLIT
    lacks_groups = np.clip(common["gain of own shapes"][~keeps].max() / _GAIN_OF_NO_GROUPS, 0, 1)
    is_clean = np.exp(-(np.exp(own["worst cut"]) - _TINY_CUT) / (2 * _FAR_CUT))
    return {"unrelated columns": keeps, "only groups": keeps * splits_amount * is_clean * lacks_groups}


def evidence_on(sample: Sample, candidates: list[Candidate], is_k_given: bool) -> Evidence:
    """Measure these candidates of the sample. The last one is the incumbent."""
    if len(candidates) == 1:
        no, ks, table = np.zeros(1, bool), np.array([candidates[0].k]), np.zeros((1, len(MEASURES)))
        return Evidence(is_k_given, sample.sort, ks, table, np.ones((1, 1)), no, no)
    parts = Partitions(np.array([each.labels for each in candidates]))
    agreements = _agreements(parts, sample.distinct_rows)
    recipes = [each.recipe for each in candidates]
    view = _View(sample, sample.spaces[0], parts)
    separation, cuts = view.separation(), view.cuts.copy()
    common, own = separation | view.description(), {name: each.copy() for name, each in separation.items()}
    for space in sample.spaces[1:]:
        if (uses := np.array([each.space == space for each in candidates])).any():
            own_view = _View(sample, space, Partitions(parts.labels[uses]))
            cuts[uses[parts.owners]] = own_view.cuts
            for name, each in own_view.separation().items():
                own[name][uses] = each
    has_tiny_cluster = parts.each(parts.sizes, np.minimum) < np.minimum(_FEW_ROWS, parts.n / parts.ks / 4)
    is_barred = _joins_far_group(parts, view) | (has_tiny_cluster & (not is_k_given))
    has_graph = np.array([recipe.neighbors != 0 for recipe in recipes])
    has_em = np.array([recipe.covariance != ROUND for recipe in recipes])
    stability = np.array([sample.stability(each.space, each.k) for each in candidates])
    # With k given the incumbent need not be `general`. At its limit, `general` had no say on k.
    trusts_general = not (is_k_given or sample.is_messy) and parts.ks[-1] < MAX_K
    measures = {
        **_of_sizes(parts),
        **_of_agreement(parts.ks, agreements, candidates),
        **_of_hidden_groups(parts, cuts),
        **_beside_the_best(common, ~is_barred),
        **{f"own {name}": each for name, each in own.items()},
        **{f"common {name}": each for name, each in common.items()},
        "graph": has_graph,
        "soft steps": has_em,
        "agreement with general": agreements[-1] * trusts_general,
        "stability": stability,
        "unstable ln k": (1 - stability) * np.log(parts.ks),
        "ln k where many show": np.log(parts.ks) * (parts.ks[:-1].max() > FEW_K),
        **_of_unrelated(sample, parts, recipes, common, own),
    }
    table = np.column_stack([measures[name] for name in MEASURES])
    is_slow = has_graph & ~has_em
    return Evidence(is_k_given, sample.sort, parts.ks, table, parts.agreements, is_barred, is_slow)
