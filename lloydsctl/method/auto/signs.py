"""The signs of a good clustering: what the score sees of each candidate. None of them needs labels."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.method.auto.candidates import NEIGHBORS, Sample, Trial
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.soft_steps import ROUND

_SILHOUETTE_ROWS, _DENSITY_AXES = 400, 10
# Added to a cut before its logarithm is taken: smaller cuts are all as good as none.
_TINY_CUT = 0.003
# A cluster of fewer rows is a handful of strays, unless the table is small.
HANDFUL = 6

_SEPARATION = "silhouette", "low silhouette", "variance explained", "modularity", "mean cut", "worst cut"
_DESCRIPTION = (
    "gain of one shape",
    "gain of own shapes",
    "gain by features",
    "best feature",
    "one feature's part",
)
SIGNS = [
    *("ln k", "ln k squared", "balance", "smallest share", "fewest rows", "agreement", "persistence"),
    *("hidden group", "hidden mean", "hidden rows", "hidden even", "graph", "soft steps"),
    *(f"own {name}" for name in _SEPARATION),
    *(f"common {name}" for name in _SEPARATION + _DESCRIPTION),
]


class Partitions:
    """Several clusterings of the same rows. Their clusters are numbered in one run, first to last."""

    def __init__(self, labels: np.ndarray) -> None:
        """`labels` is (clusterings, rows), and leaves no number out."""
        self.labels, self.ks, self.n = labels, labels.max(axis=1).astype(int) + 1, labels.shape[1]
        self.starts = np.cumsum(self.ks) - self.ks
        self.clusters = labels + self.starts[:, None]
        self.owners = np.repeat(np.arange(len(labels)), self.ks)
        self.sizes = np.bincount(self.clusters.ravel()).astype(np.float64)
        self.members = np.zeros((len(self.sizes), self.n), np.float32)
        self.members[self.clusters, np.arange(self.n)] = 1

    def each(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """One value for each clustering, from the values of its clusters."""
        return np.asarray(combine.reduceat(values, self.starts, axis=0))

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.members @ values.astype(np.float32) / self.sizes[:, None])

    @cached_property
    def entropies(self) -> np.ndarray:
        return self.each(self.sizes / self.n * np.log(self.n / self.sizes))

    @cached_property
    def overlaps(self) -> np.ndarray:
        """The number of rows that each pair of clusters has in common."""
        return np.asarray(self.members @ self.members.T)

    @cached_property
    def agreements(self) -> np.ndarray:
        """The adjusted Rand index of each pair of clusterings."""
        squares = np.add.reduceat(np.square(self.overlaps), self.starts, axis=1).astype(np.float64)
        pairs = self.each(squares) - self.n
        own = pairs.diagonal()
        chance = np.outer(own, own) / max(1, self.n * (self.n - 1))
        room = (own[:, None] + own) / 2 - chance
        return np.asarray(np.divide(pairs - chance, room, out=np.ones_like(room), where=room > 0))


class View:
    """Some clusterings as they look in one space."""

    def __init__(self, sample: Sample, space: Recipe, parts: Partitions) -> None:
        points = sample.points(space)
        points = points - points[0]
        points *= unit_factor(points)
        points -= points.mean(axis=0)
        self._points, self._parts = points / (np.sqrt(points.var(axis=0).sum()) or 1.0), parts
        self._graph, self._row_of = sample.staging.graph(space, NEIGHBORS), sample.staging.first_rows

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

    def _widths(self) -> np.ndarray:
        """The silhouettes of the first rows, which come in no order: (clusterings, rows)."""
        parts, rows = self._parts, np.arange(min(self._parts.n, _SILHOUETTE_ROWS))
        rows = rows * parts.n // len(rows)
        distances = np.sqrt(squares_by_products(self._points, self._points[rows]), dtype=np.float32)
        means = parts.members @ distances / parts.sizes[:, None].astype(np.float32)
        own = parts.clusters[:, rows], np.arange(len(rows))
        sizes = parts.sizes[own[0]]
        inside = means[own] * sizes / np.maximum(sizes - 1, 1)
        means[own] = 1e9
        outside = parts.each(means, np.minimum)
        return np.asarray((sizes > 1) * (outside - inside) / np.maximum(np.maximum(inside, outside), 1e-12))

    def separation(self) -> dict[str, np.ndarray]:
        """How well the clusters stand apart, by distances and by neighbours."""
        parts, widths, (volumes, leaving) = self._parts, self._widths(), self._edges
        total = parts.each(volumes)
        return {
            "silhouette": widths.mean(axis=1),
            "low silhouette": np.quantile(widths, 0.1, axis=1),
            "variance explained": parts.each(parts.sizes * (self.centers**2).sum(axis=1)) / parts.n,
            "modularity": 1 - parts.each(leaving) / total - parts.each(volumes**2) / total**2,
            "mean cut": np.log(parts.each(self.cuts) / parts.ks + _TINY_CUT),
            "worst cut": np.log(parts.each(self.cuts, np.maximum) + _TINY_CUT),
        }

    def description(self) -> dict[str, np.ndarray]:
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
            "one feature's part": (explained * variances).max(axis=1)
            / np.maximum(explained @ variances, 1e-9),
        }


class Evidence(NamedTuple):
    """All that is known of the candidates before any weight is applied."""

    is_k_given: bool
    sort: str  # of the table
    is_rough: bool  # the table has what misleads the incumbent's scale
    ks: np.ndarray
    signs: np.ndarray  # (candidates, SIGNS). The last candidate is the incumbent.
    agreements: np.ndarray  # the adjusted Rand index of each pair
    is_barred: np.ndarray  # it has a cluster of strays, or joins a far group to another
    is_slow: np.ndarray  # its fit on all rows needs their graph

    @property
    def head_starts(self) -> np.ndarray:
        """What makes each k as likely as any other before the signs count, however many candidates it has."""
        return np.asarray(-np.log(np.bincount(self.ks)[self.ks]))


def _hidden_groups(parts: Partitions, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of one of `groups` and a cluster that holds it and more than a handful of other rows."""
    sizes = parts.sizes[groups, None]
    holds = (parts.overlaps[groups] >= 0.9 * sizes) & (parts.sizes >= 1.1 * sizes + HANDFUL)
    group, holder = np.nonzero(holds)
    return groups[group], holder


def _joins_far_group(parts: Partitions, common: View) -> np.ndarray:
    is_apart = common.cuts < 0.01
    group, holder = _hidden_groups(
        parts, np.flatnonzero(is_apart & (parts.sizes >= HANDFUL) & (parts.sizes < parts.n / 2))
    )
    # The holder's center lies between those of the group and of its other rows.
    share = parts.sizes[group] / parts.sizes[holder]
    gaps = np.linalg.norm(common.centers[group] - common.centers[holder], axis=1) / (1 - share)
    widest = np.zeros(len(parts.ks))
    np.maximum.at(widest, parts.owners[holder], gaps)
    found = np.zeros(len(parts.ks), bool)
    for owner in np.flatnonzero(widest):
        centers = common.centers[(parts.owners == owner) & ~is_apart]
        if len(centers) > 1:
            squares = squares_by_products(centers, centers)[np.triu_indices(len(centers), 1)]
            found[owner] = widest[owner] > FAR * np.sqrt(squares.min())
    return found


FAR = 2.0


def weigh_up(sample: Sample, trials: list[Trial], is_k_given: bool) -> Evidence:
    parts = Partitions(np.array([trial.labels for trial in trials]))
    common, ks, agreements = View(sample, sample.spaces[0], parts), parts.ks, parts.agreements
    signs = {f"common {name}": each for name, each in (common.separation() | common.description()).items()}
    own_signs = {name: each.copy() for name, each in common.separation().items()}
    own_cuts = common.cuts.copy()
    for space in sample.spaces[1:]:
        if (uses := np.array([trial.space == space for trial in trials])).any():
            view = View(sample, space, Partitions(parts.labels[uses]))
            own_cuts[uses[parts.owners]] = view.cuts
            for name, each in view.separation().items():
                own_signs[name][uses] = each
    signs |= {f"own {name}": each for name, each in own_signs.items()}

    rivals = (ks[:, None] == ks) & ~np.eye(len(ks), dtype=bool)
    kinds = [(trial.space, trial.recipe.neighbors, trial.recipe.covariance) for trial in trials]
    families = [[kind == each for each in kinds] for kind in dict.fromkeys(kinds)]
    smallest = parts.each(parts.sizes, np.minimum)

    groups = np.flatnonzero((own_cuts < 0.05) & (parts.sizes >= HANDFUL) & (parts.sizes <= parts.n / 2))
    group, holder = _hidden_groups(parts, groups)
    hidden, hidden_rows = np.zeros(len(parts.sizes)), np.zeros(len(parts.sizes))
    np.maximum.at(hidden, holder, np.log(0.053 / (own_cuts[group] + _TINY_CUT)))
    share = parts.sizes[group] / parts.sizes[holder]
    np.maximum.at(
        hidden_rows,
        holder,
        np.log(0.053 / (np.maximum(own_cuts[group], common.cuts[group].clip(0, 0.05)) + _TINY_CUT))
        * 2
        * np.minimum(share, 1 - share),
    )
    signs |= {
        "ln k": np.log(ks),
        "ln k squared": np.log(ks) ** 2,
        "balance": parts.entropies - np.log(ks),
        "smallest share": np.log(smallest * ks / parts.n + 0.01),
        "fewest rows": np.minimum(np.log1p(smallest), 3),
        "agreement": (agreements * rivals).sum(axis=1) / np.maximum(rivals.sum(axis=1), 1),
        "persistence": np.mean([agreements[:, family].max(axis=1) for family in families], axis=0),
        "hidden group": parts.each(hidden, np.maximum),
        "hidden mean": parts.each(hidden * parts.sizes) / parts.n,
        "hidden rows": parts.each(hidden_rows * parts.sizes) / parts.n,
        "hidden even": parts.each(hidden_rows, np.maximum),
        "graph": np.array([trial.recipe.neighbors != 0 for trial in trials], float),
        "soft steps": np.array([trial.recipe.covariance != ROUND for trial in trials], float),
    }
    has_strays = smallest < np.minimum(HANDFUL, parts.n / ks / 4)
    is_barred = _joins_far_group(parts, common) | (has_strays & (not is_k_given))
    is_slow = np.array([trial.recipe.neighbors != 0 and trial.recipe.covariance == ROUND for trial in trials])
    table = np.column_stack([signs[name] for name in SIGNS])
    return Evidence(is_k_given, sample.sort, sample.is_rough, ks, table, agreements, is_barred, is_slow)
