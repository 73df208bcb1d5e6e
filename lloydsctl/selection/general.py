"""`general`, the recipe for data with no labels, and settling the axes that a recipe leaves to the data."""

import math
from dataclasses import replace

import numpy as np

from lloydsctl.families.axis import AUTO
from lloydsctl.features import Features, Kind, dense, is_sparse
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS
from lloydsctl.pipeline.staging import Staging

GENERAL_NAME = "general"
GENERAL = {
    **dict.fromkeys(["scale", "components", "neighbors", "extra_vectors"], AUTO),
    "trials": 4,
    "restarts": 10,
}

# A table with more features than this is reduced to principal components.
_WIDE = 30
_COMPONENTS, _COMPONENTS_FOR_WORDS = 40, 100
# With more zeros than this and nothing negative, a table holds counts or ink.
MOSTLY_ZERO = 0.4
_MOST_CODES, _SHARE_OF_CODES, _SAMPLE_ROWS = 4, 0.2, 1000
_USUAL_CLUSTER_SIZE = 50
# Each doubling of the clusters' size shows finer groups, about one for every twelve clusters.
_CLUSTERS_PER_FINER_GROUP = 12
# An eigenvector whose eigenvalue is this many times the k-th runs across a cluster, not between two.
_MOST_ROUGHNESS = 2.0


def _scale(data: Features) -> str:
    values = data.values
    if data.having(Kind.WORD, Kind.VECTOR).all():
        return "none"
    if not data.having(Kind.NUMBER).all():
        # Between 0 and 1, numbers would count for little beside the categories.
        return "standard"
    entries = values.data if is_sparse(values) else values
    zeros = 1 - np.count_nonzero(entries) / math.prod(values.shape)
    if values.shape[1] > _WIDE and zeros > MOSTLY_ZERO and entries.min(initial=0) >= 0:
        return "root"
    return "range"


def _is_mixed(data: Features) -> bool:
    """Whether the table has categories and no text. A graph would fall into their combinations."""
    return bool(data.having(Kind.CATEGORY).any() and not data.having(Kind.WORD, Kind.VECTOR).any())


def _has_codes(data: Features) -> bool:
    """Whether many columns look like categories saved as numbers, which break a graph as others do."""
    if data.values.shape[1] > _WIDE:
        return False
    sample = np.sort(dense(data.values[:_SAMPLE_ROWS]), axis=0)
    levels = 1 + np.count_nonzero(np.diff(sample, axis=0), axis=0)
    return bool(((levels > 1) & (levels <= _MOST_CODES)).sum() > _SHARE_OF_CODES * (levels > 1).sum())


def components_for(data: Features) -> int:
    """The number of principal components that a wide table keeps."""
    return _COMPONENTS_FOR_WORDS if data.having(Kind.WORD).any() else _COMPONENTS


def with_space(recipe: Recipe, data: Features) -> Recipe:
    """The recipe with `scale: auto` and `components: auto` settled for these data."""
    if recipe.scale == AUTO:
        recipe = replace(recipe, scale=_scale(data))
    if recipe.components == AUTO:
        is_reduced = data.values.shape[1] > _WIDE and not _is_mixed(data)
        recipe = replace(recipe, components=components_for(data) if is_reduced else 0)
    return recipe


def with_neighbors(recipe: Recipe, staging: Staging, k: int) -> Recipe:
    """The recipe with `neighbors: auto` settled: the usual graph if it suits k clusters, or else none."""
    if recipe.neighbors != AUTO:
        return recipe
    # A cluster with fewer rows than neighbours would take them from other clusters.
    distinct = staging.distinct[0]
    is_unfit = distinct.values.shape[0] < USUAL_NEIGHBORS * k or _is_mixed(distinct) or _has_codes(distinct)
    return replace(recipe, neighbors=0 if is_unfit else USUAL_NEIGHBORS)


def settled(recipe: Recipe, staging: Staging, k: int) -> Recipe:
    """The recipe with a value for every axis. Extra vectors learned on small tasks grow with the data."""
    staging = staging.screened(recipe)
    recipe = with_neighbors(with_space(recipe, staging.data), staging, k)
    is_open = recipe.extra_vectors == AUTO
    if not (is_open or recipe.cluster_size):
        return recipe
    least = 0 if is_open else recipe.extra_vectors
    if not recipe.neighbors:
        return replace(recipe, extra_vectors=least, cluster_size=0)
    graph = staging.graph(recipe, recipe.neighbors, k).graph
    doublings = math.log2(max(1, graph.edges.shape[0] / k / (recipe.cluster_size or _USUAL_CLUSTER_SIZE)))
    most = (k > 2 if is_open else least) + round(doublings * k / _CLUSTERS_PER_FINER_GROUP)
    extra = least
    if most > least and graph.pieces[0] < k <= graph.edges.shape[0]:
        roughness = graph.roughness(k + most)
        extra = max(least, int(np.count_nonzero(roughness[k:] <= _MOST_ROUGHNESS * roughness[k - 1])))
    return replace(recipe, extra_vectors=extra, cluster_size=0)
