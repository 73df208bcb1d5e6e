"""The report's charts, its small pictures, and its map of the rows."""

import base64
import io
from itertools import count
from typing import NamedTuple

import numpy as np
from matplotlib.image import imsave
from sklearn.manifold import TSNE
from sklearn.metrics import pairwise_distances
from threadpoolctl import threadpool_limits

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.report.profiles import Profiles
from lloydsctl.clustering.report.text import quantity
from lloydsctl.clustering.report.traits import Block, image_side, in_use, standard_differences
from lloydsctl.columns.decision import Role
from lloydsctl.columns.table import Table
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import dense, is_sparse
from lloydsctl.kernels.geometry.principal import principal_axes
from lloydsctl.pipeline.numbering import before_graph
from lloydsctl.selection.cluster_count import KChoice

# Okabe and Ito's colours for the colour-blind, but for the yellow, which is lost on white.
COLORS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#33383f", "#56b4e9", "#d55e00"
_OUTLINES = (
    "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "M0-3.8L3.6 2.7H-3.6z",
    "M-2.7-2.7h5.4v5.4h-5.4z",
    "M0-3.8L3.8 0L0 3.8L-3.8 0z",
    "M0 3.8L3.6-2.7H-3.6z",
    "M3.8 0L-2.7 3.6V-3.6z",
)
_STROKES = "M-3.6 0h7.2M0-3.6v7.2", "M-3-3l6 6M-3 3l6-6", "M0 0V-4M0 0L3.4 2.4M0 0L-3.4 2.4"
# A path, and whether it is filled. With 15 of them and 7 colours, no two of 105 clusters look alike.
SHAPES = [*((path, True) for path in _OUTLINES), *((path, False) for path in _STROKES + _OUTLINES)]
_BORDER, _MOST_TICKS = 5, 5
_CLOSE = 0.05  # of the range of the scores

# Pictures
_MOST_PIXELS, _STRIP = 48, 200
FULL_COLOR = 2.0  # standard deviations

# The map
_POINTS, _LEAST_EACH = 1200, 8
# With fewer distinct points, t-SNE has no neighbourhoods to keep.
_LEAST_FOR_TSNE, _PERPLEXITY, _STEPS = 40, 30, 500
# In percent of the map's width and height: the room that a label needs, and the free border.
_LABEL, _MAP_BORDER = np.array([5.5, 5.0]), 4


def styles(places: list[np.ndarray]) -> list[int]:
    """A number for each cluster that picks its colour and shape. Those of one colour lie far apart."""
    free = list(range(len(places)))
    taken: list[int] = []
    for place in places:
        room = np.full(len(COLORS), np.inf)
        for style, other in zip(taken, places, strict=False):
            room[style % len(COLORS)] = min(room[style % len(COLORS)], np.linalg.norm(place - other))
        taken.append(free.pop(int(room[np.array(free) % len(COLORS)].argmax())))
    return taken


class Tick(NamedTuple):
    """A mark on an axis. Its place is in percent."""

    place: float
    text: str


def _axis(values: np.ndarray, unit: str = "", upward: bool = False) -> tuple[np.ndarray, list[Tick]]:
    """The values' places, and ticks at round numbers."""
    least, most = float(values.min()), float(values.max())
    half = most / 2 - least / 2

    def place(value: np.ndarray) -> np.ndarray:
        share = (value / 2 - least / 2) / half if half else np.full(len(value), 0.5)
        return np.asarray(_BORDER + (100 - 2 * _BORDER) * (1 - share if upward else share))

    marks, step = np.array([least]), 0.0
    if half > 1e-300:
        power = 10.0 ** np.floor(np.log10(half / _MOST_TICKS * 2))
        step = next(each * power for each in (1, 2, 5, 10) if half / _MOST_TICKS * 2 <= each * power)
        marks = step * (np.ceil(least / step) + np.arange(_MOST_TICKS + 1))
        marks = np.unique(marks[marks <= most])
    ticks = [Tick(at, quantity(mark, 20 * step, unit)) for at, mark in zip(place(marks), marks, strict=True)]
    return place(values), ticks


class KChart(NamedTuple):
    """The chart of the score of each k."""

    points: list[tuple[int, float, float]]  # k and its place
    across: list[Tick]
    up: list[Tick]
    close: list[int]  # the values of k that score nearly as well as the best


def k_chart(choice: KChoice) -> KChart:
    """Lay out the chart of the scores that chose k."""
    ks, across = choice.ks.tolist(), _axis(choice.ks)[0]
    heights, up = _axis(choice.scores, upward=True)
    span = range(ks[0], ks[-1] + 1)
    step = next(each for each in count(1) if len(span) <= 12 * each and (each < 3 or each % 5 == 0))
    ticks = [Tick(at, str(k)) for k, at in zip(span, _axis(np.array(span))[0], strict=True) if k % step == 0]
    close = choice.ks[choice.scores >= choice.scores.max() - _CLOSE * np.ptp(choice.scores)].tolist()
    return KChart(list(zip(ks, across, heights, strict=True)), ticks, up, close)


class Pictures(NamedTuple):
    """One cluster's pictures of one block, as `data:` URLs."""

    name: str
    difference: str  # from the other rows
    mean: str = ""  # only of images
    typical: tuple[str, ...] = ()


def _png(values: np.ndarray, colors: str, least: float, most: float) -> str:
    file = io.BytesIO()
    imsave(file, values, least, most, colors, "png", metadata={"Software": ""})
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _image(pixels: np.ndarray, side: int) -> np.ndarray:
    step = -(-side // _MOST_PIXELS)
    return pixels.reshape(side, side)[::step, ::step]


def _strip(differences: np.ndarray) -> np.ndarray:
    """Where entries must share a stripe, the one that differs most shows."""
    parts = np.array_split(differences, min(_STRIP, len(differences)))
    return np.array([[part[np.abs(part).argmax()] for part in parts]])


def pictures_of(block: Block, table: Table, profiles: Profiles) -> list[Pictures]:
    """Each cluster's pictures of a block: images if it holds pixels, and otherwise a strip of differences."""
    sample = profiles.sample
    values = table.features[sample.rows]
    features = in_use(values, block.features)
    values = values[:, features]
    side = image_side(values) if len(features) == len(block.features) else 0
    if not side:
        strips = map(_strip, standard_differences(values, sample)[: len(profiles.clusters)])
        return [Pictures(block.name, _png(each, "RdBu_r", -FULL_COLOR, FULL_COLOR)) for each in strips]
    inside, outside = sample.means(values)
    differences = inside - outside
    shades, largest = (values.min(), values.max()), np.abs(differences).max() or 1.0
    return [
        Pictures(
            block.name,
            _png(_image(differences[group], side), "RdBu_r", -largest, largest),
            _png(_image(inside[group], side), "gray", *shades),
            tuple(
                _png(_image(row, side), "gray", *shades)
                for row in dense(table.features[list(cluster.typical)][:, features])
            ),
        )
        for group, cluster in enumerate(profiles.clusters)
    ]


class PointMap(NamedTuple):
    """A sample of the rows on a plane. Places are in percent, from the top left."""

    method: str
    points: list[np.ndarray]  # of each group
    labels: list[np.ndarray]  # of each cluster
    axes: list[tuple[str, list[Tick]]]  # across, then up; none if they have no meaning


def point_map(found: ClusteredTable, profiles: Profiles) -> PointMap:
    """Lay out a sample of the rows: by their one or two columns of numbers, or else by their distances."""
    table, sample = found.table, profiles.everything
    if len(sample.rows) > _POINTS:
        sample = sample.thinned(np.maximum(_LEAST_EACH, (_POINTS * sample.shares).astype(int)))
    values, columns, axes = table.features[sample.rows], table.encoder.columns, []
    is_precomputed = found.model.recipe.metric == PRECOMPUTED
    are_numbers = not is_precomputed and all(each.role in (Role.NUMBER, Role.VECTOR) for each in columns)
    if are_numbers and values.shape[1] <= 2:
        method, places = "columns", np.empty((len(sample.rows), 2))
        for j, own in enumerate(dense(values).T):
            places[:, j], ticks = _axis(own, columns[min(j, len(columns) - 1)].unit, upward=j == 1)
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
        places = 50 + (50 - _MAP_BORDER) * places / np.maximum(places.max(axis=0), 1e-6 * places.max() or 1)
    points = [places[sample.groups == group] for group in range(len(sample.counts))]
    return PointMap(method, points, _label_places(points[: len(profiles.clusters)]), axes)


def _distances(found: ClusteredTable, values: np.ndarray) -> np.ndarray:
    points, metric = before_graph(found.model, values), found.model.recipe.metric
    if not is_sparse(points) and metric != "cosine":
        points = points / 2 - np.median(points / 2, axis=0)
    return np.asarray(pairwise_distances(points / (abs(points).max() or 1.0), metric=metric))


def _laid_out(distances: np.ndarray) -> tuple[str, np.ndarray]:
    """The method's name, and places on a plane that follow the distances. Copies of a row share a place."""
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
    """A place for each cluster's number: where it is densest, or as near as earlier numbers allow.

    A small cluster's number goes above it, so as not to hide it.
    """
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
