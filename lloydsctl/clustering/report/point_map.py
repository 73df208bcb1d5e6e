"""A sample of the rows, laid out on a plane."""

from typing import NamedTuple

import numpy as np
from sklearn.manifold import TSNE
from sklearn.metrics import pairwise_distances
from threadpoolctl import threadpool_limits

from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.report.charts import Tick, axis
from lloydsctl.clustering.report.profiles import Profiles
from lloydsctl.columns.decision import Role
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.features import dense, is_sparse
from lloydsctl.method.numbering import before_graph

_POINTS, _LEAST_EACH = 1200, 8
# With fewer distinct points, t-SNE has no neighbourhoods to keep.
_LEAST_FOR_TSNE, _PERPLEXITY, _STEPS = 40, 30, 500
# In percent of the map's width and height: the room that a label needs, and the free border.
_LABEL, _BORDER = np.array([5.5, 5.0]), 4


class PointMap(NamedTuple):
    """Places are in percent, from the top left."""

    method: str
    points: list[np.ndarray]  # of each group
    labels: list[np.ndarray]  # of each cluster
    axes: list[tuple[str, list[Tick]]]  # across, then up; none if they have no meaning


def point_map(found: ClusteredTable, profiles: Profiles) -> PointMap:
    table, sample = found.table, profiles.everything
    if len(sample.rows) > _POINTS:
        sample = sample.thinned(np.maximum(_LEAST_EACH, (_POINTS * sample.shares).astype(int)))
    values, columns, axes = table.features[sample.rows], table.encoder.columns, []
    is_precomputed = found.model.recipe.metric == PRECOMPUTED
    if (
        values.shape[1] <= 2
        and not is_precomputed
        and all(each.role in (Role.NUMBER, Role.VECTOR) for each in columns)
    ):
        method, places = "columns", np.empty((len(sample.rows), 2))
        for j, own in enumerate(dense(values).T):
            places[:, j], ticks = axis(own, columns[min(j, len(columns) - 1)].unit, upward=j == 1)
            axes.append((table.feature_names[j], ticks))
        if len(axes) == 1:
            lanes = sample.groups + np.random.default_rng(0).uniform(0.2, 0.8, len(places))
            method, places[:, 1] = "column", 100 * lanes / len(sample.counts)
    else:
        # Sums in the order of the threads' arrival would move the points from one run to the next.
        with threadpool_limits(1):
            distances = dense(values[:, sample.rows]) if is_precomputed else _distances(found, values)
            method, places = _laid_out(distances)
        places = places - (places.min(axis=0) + places.max(axis=0)) / 2
        places = 50 + (50 - _BORDER) * places / np.maximum(places.max(axis=0), 1e-6 * places.max() or 1)
    points = [places[sample.groups == group] for group in range(len(sample.counts))]
    return PointMap(method, points, _label_places(points[: len(profiles.clusters)]), axes)


def _distances(found: ClusteredTable, values: np.ndarray) -> np.ndarray:
    points, metric = before_graph(found.model, values), found.model.recipe.metric
    if not is_sparse(points) and metric != "cosine":
        points = points / 2 - np.median(points / 2, axis=0)
    return np.asarray(pairwise_distances(points / (abs(points).max() or 1.0), metric=metric))


def _laid_out(distances: np.ndarray) -> tuple[str, np.ndarray]:
    """Copies of a row share a place."""
    distances = distances / (distances.max() or 1.0)
    typical = np.median(distances[distances > 0]) if distances.any() else 1.0
    firsts, copies = np.unique((distances <= 1e-6 * typical).argmax(axis=1), return_inverse=True)
    distances = np.minimum(distances[np.ix_(firsts, firsts)] / typical, 1e6)
    # Classical scaling, which also gives t-SNE a start that involves no chance.
    products = distances**2 - (distances**2).mean(axis=0)
    products -= products.mean(axis=1, keepdims=True)
    axes, places = principal_axes(products, 2, np.ones(len(firsts))), np.zeros((len(firsts), 2))
    places[:, : len(axes.shares)] = axes.directions * axes.shares**0.25
    if len(firsts) < _LEAST_FOR_TSNE:
        return "scaling", places[copies]
    perplexity = min(_PERPLEXITY, len(firsts) / 4)
    start = 1e-4 * places / places.std()
    tsne = TSNE(metric="precomputed", init=start, perplexity=perplexity, max_iter=_STEPS, random_state=0)
    return "t-SNE", tsne.fit_transform(distances)[copies].astype(np.float64)


def _label_places(points: list[np.ndarray]) -> list[np.ndarray]:
    """Where each cluster is densest, or as near as earlier labels allow. One that is small stays visible."""
    steps = np.linspace(-3, 3, 25)
    moves = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    taken: list[np.ndarray] = []
    for own in points:
        between = np.sort(np.linalg.norm(own[:, None] - own, axis=2), axis=1)[:, : len(own) // 2 + 1]
        densest = between.sum(axis=1).argmin()
        is_small = between[densest, -1] < _LABEL[1] / 2
        places = np.clip(own[densest] + (moves - [0, 0.7 * is_small]) * _LABEL, 3, 97)
        costs = np.linalg.norm(moves, axis=1)
        for other in taken:
            costs += 20 * np.prod(np.maximum(0, 1 - np.abs(places - other) / _LABEL), axis=1)
        taken.append(places[costs.argmin()])
    return taken
