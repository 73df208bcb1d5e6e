"""The stages in their order, and the sharing of work between recipes that begin alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from lloydsctl.features import Arrays, Features, Kind, Matrix, under_prefix, with_prefix
from lloydsctl.kernels.geometry.scaling import times_columns, unit_rows
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.pipeline.em import EMSteps
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.pipeline.stages import graph
from lloydsctl.pipeline.stages.maps import MAPS, fit_reduction, projected
from lloydsctl.pipeline.stages.scales import SCALES, fit_column_weights
from lloydsctl.pipeline.stages.screen import related_features


class Stage(NamedTuple):
    """A step that moves the points. It is on when its first axis is not at its default."""

    name: str
    axes: tuple[str, ...]
    fit: Callable[[Recipe, Features], Arrays] | None  # None if it takes labels
    apply: Callable[[Recipe, Arrays, Matrix], Matrix]

    def is_on(self, recipe: Recipe) -> bool:
        """Whether the recipe uses this stage."""
        return bool(getattr(recipe, self.axes[0]) != AXES[self.axes[0]].default)


# It changes the features themselves, so `Staging.screened` fits it apart.
SCREEN = Stage("screen", ("unrelated",), None, lambda recipe, arrays, values: values[:, arrays["kept"]])
# A learned map holds only in the space where it was fitted, so these are then fitted along with it.
BEFORE_MAP = [
    Stage(
        "scale",
        ("scale",),
        lambda recipe, data: SCALES[recipe.scale].fit(data),
        lambda recipe, arrays, values: SCALES[recipe.scale].apply(arrays, values),
    ),
    Stage(
        "columns",
        ("column_weights",),
        lambda recipe, data: fit_column_weights(data),
        lambda recipe, arrays, values: times_columns(values, arrays["factors"]),
    ),
    Stage(
        "categories",
        ("category_weight",),
        lambda recipe, data: {"factors": np.where(data.having(Kind.CATEGORY), recipe.category_weight, 1.0)},
        lambda recipe, arrays, values: times_columns(values, arrays["factors"]),
    ),
]
MAP = Stage(
    "map", ("map", "shrinkage"), None, lambda recipe, arrays, values: MAPS[recipe.map].apply(arrays, values)
)
_REDUCTION = Stage(
    "reduction",
    ("components",),
    lambda recipe, data: fit_reduction(data, recipe.components),
    lambda recipe, arrays, values: unit_rows(projected(values, arrays["origin"], arrays["directions"])),
)
# It depends on k, so `Staging` fits it apart.
GRAPH = Stage(
    "graph",
    ("neighbors", "extra_vectors"),
    None,
    lambda recipe, arrays, values: graph.apply(arrays, values, recipe.neighbors, recipe.metric),
)
BEFORE_GRAPH = [SCREEN, *BEFORE_MAP, MAP, _REDUCTION]
STAGES = [*BEFORE_GRAPH, GRAPH]
AXES_BEFORE_GRAPH = [name for stage in BEFORE_GRAPH for name in stage.axes]
# Recipes with the same key leave the same points before the graph.
_key = attrgetter(*AXES_BEFORE_GRAPH)


class Staged(NamedTuple):
    """Rows after some stages, with the fitted arrays of those stages."""

    values: Matrix
    arrays: Arrays  # what takes other rows to the same place


class Staging:
    """One set of rows on its way through the stages of any number of recipes.

    A recipe's rows come from the staging that `screened` gives for it.
    """

    def __init__(
        self,
        data: Features,
        learned: Arrays | None = None,
        vectors: int = 0,
        related: np.ndarray | None = None,
    ) -> None:
        """`learned` holds a map's arrays. If they are known, `vectors` is the most eigenvectors needed, and
        `related` holds the features that pass the screen."""
        self._related, self._screen_arrays = related, Arrays()
        self.data, self.learned, self._vectors = data, learned or {}, vectors
        self._known: dict[Any, Any] = {}
        # The arrays of the stages that have been fitted on all rows, and on the distinct ones.
        self._on_rows: dict[Any, Arrays] = {}
        self._on_distinct: dict[Any, Arrays] = {}

    def screened(self, recipe: Recipe) -> "Staging":
        """The staging of the features that the recipe keeps."""
        return self._of_related if SCREEN.is_on(recipe) and not self._screen_arrays else self

    @cached_property
    def _of_related(self) -> "Staging":
        kept = related_features(self.data) if self._related is None else self._related
        staging = Staging(self.data.only(kept), self.learned, self._vectors)
        staging._screen_arrays = with_prefix(SCREEN.name, {"kept": kept})
        return staging

    @cached_property
    def distinct(self) -> tuple[Features, np.ndarray]:
        """The distinct rows, weighted by their copies, and each row's place among them.

        Their order depends on their values alone, so that of the file cannot pass for structure.
        """
        first, inverse = distinct_rows(self.data.values)
        weights = np.bincount(inverse, self.data.row_weights)
        return self.data.with_rows(self.data.values[first], weights), inverse

    @cached_property
    def first_rows(self) -> np.ndarray:
        """A row of the data for each of the distinct rows."""
        rows = np.empty(self.distinct[0].values.shape[0], np.intp)
        rows[self.distinct[1]] = np.arange(len(self.distinct[1]))
        return rows

    def points(self, recipe: Recipe, k: int, apart: np.ndarray | None = None) -> Staged:
        """A point for each row, after all stages: what the algorithm is to cluster into k.

        `apart` marks nodes of the graph that get an axis of their own.
        """
        if not any(stage.is_on(recipe) for stage in (MAP, _REDUCTION, GRAPH)):
            values, arrays = run_stages(BEFORE_MAP, recipe, self.data, fitted=self._on_rows)
            return Staged(values, self._screen_arrays | arrays)
        values, arrays = self.before_graph(recipe)
        if GRAPH.is_on(recipe):
            own, values = self.graph(recipe, recipe.neighbors, k).fit(k, recipe.extra_vectors, apart)
            arrays = arrays | with_prefix(GRAPH.name, own)
        return Staged(values[self.distinct[1]], arrays)

    def without_graph(self, recipe: Recipe) -> Staged:
        """A point for each row, after every stage but the graph. EM steps work on these."""
        return self.points(replace(recipe, neighbors=0), 1)

    def em_steps(self, recipe: Recipe) -> EMSteps:
        """These rows, prepared for EM steps in the space before the graph."""
        key = _key(recipe), EMSteps
        if key not in self._known:
            self._known[key] = EMSteps(self.without_graph(recipe).values, self.data.weights)
        found: EMSteps = self._known[key]
        return found

    def before_graph(self, recipe: Recipe) -> Staged:
        """A point for each distinct row, after every stage but the graph."""
        key = _key(recipe)
        if key not in self._known:
            learned = self.learned if MAP.is_on(recipe) else None
            stages = [*BEFORE_MAP, MAP, _REDUCTION]
            values, arrays = run_stages(stages, recipe, self.distinct[0], learned, self._on_distinct)
            self._known[key] = values, self._screen_arrays | arrays
        return Staged(*self._known[key])

    def graph(self, recipe: Recipe, neighbors: int, k: int = 1) -> graph.RowGraph:
        """The neighbour graph of the distinct rows, for k clusters."""
        key = _key(recipe), recipe.metric
        if key not in self._known:
            values, has_words = self.before_graph(recipe).values, bool(self.data.having(Kind.WORD).any())
            # A stage can take distinct rows to one point.
            are_distinct = values is self.distinct[0].values
            self._known[key] = graph.Nodes(values, recipe.metric, are_distinct, has_words)
        nodes = self._known[key].for_clusters(k)
        if (nodes, neighbors) not in self._known:
            self._known[nodes, neighbors] = graph.RowGraph(nodes, neighbors, self._vectors)
        found: graph.RowGraph = self._known[nodes, neighbors]
        return found


def space_of(recipe: Recipe) -> Recipe:
    """The recipe with only its stages before the graph."""
    return Recipe(**recipe.values(AXES_BEFORE_GRAPH))


def run_stages(
    stages: list[Stage],
    recipe: Recipe,
    data: Features,
    learned: Arrays | None = None,
    fitted: dict[Any, Arrays] | None = None,
) -> Staged:
    """Fit and apply the stages. `fitted` keeps their arrays for other recipes on these very data."""
    arrays: Arrays = {}
    fitted, so_far = {} if fitted is None else fitted, list[Any]()
    for stage in stages:
        if stage.is_on(recipe):
            so_far += recipe.values(stage.axes).items()
            if stage.fit is None or (learned is not None and stage in BEFORE_MAP):
                own = under_prefix(stage.name, learned or {})
            else:
                key = learned is None, *so_far
                own = fitted[key] = fitted.get(key) or stage.fit(recipe, data)
            data = data._replace(values=stage.apply(recipe, own, data.values))
            arrays |= with_prefix(stage.name, own)
    return Staged(data.values, arrays)


def apply_stages(recipe: Recipe, arrays: Arrays, values: Matrix, stages: list[Stage] = STAGES) -> Matrix:
    """Take new rows through those of the `stages` that the recipe has on, with their fitted `arrays`."""
    for stage in stages:
        if stage.is_on(recipe):
            # An absurd row may overflow. It must not bring a NaN to the next stage.
            with np.errstate(over="ignore", invalid="ignore"):
                values = stage.apply(recipe, under_prefix(stage.name, arrays), values)
            np.nan_to_num(values if isinstance(values, np.ndarray) else values.data, copy=False)
    return values
