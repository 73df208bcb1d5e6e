"""The candidate recipes for each phase of the race, and which of two is the simpler."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any

from lloydsctl.config.schema import Config
from lloydsctl.families.center_rules import EUCLIDEAN
from lloydsctl.features import Kind, is_sparse
from lloydsctl.learning.examples import Labelled
from lloydsctl.pipeline.em import OWN, ROUND, SHARED
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.pipeline.stages.graph import USUAL_NEIGHBORS
from lloydsctl.pipeline.stages.maps import MAPS
from lloydsctl.pipeline.staging import BEFORE_MAP, MAP, STAGES
from lloydsctl.selection.general import GENERAL, with_space

# A "space" is where a recipe puts the rows before any reduction or graph: its scale, weights and map.
SPACE_AXES = [name for stage in [*BEFORE_MAP, MAP] for name in stage.axes]

# The values that are tried, the likeliest first. The names of checkpoints follow from them and their order.
_TRIED = {
    "scale": ["none", "unit", "standard", "range", "root", "tfidf"],
    "category_weight": [1.0, 0.3, 3.0],
    "map": ["none", "whiten", "discriminant", "kernel"],
    "components": [0, 12, 40],
    "neighbors": [0, 5, 10, 20],
    "extra_vectors": [0, 1, 2],
    "trials": [GENERAL["trials"]],
    "restarts": [GENERAL["restarts"]],
}
# These are tried only as variations of the winners, and not if a config narrows the search without them.
_VARIED = {"column_weights": ["none", "correlation"], "covariance": [ROUND, OWN, SHARED]}
_VARIED_SCALE = "robust"
# Among more features than this, the robust scale and column weights take long to try, and seldom help.
_MOST_TO_RESCALE = 200
# Early rounds only rank, and a few restarts do for that.
_EARLY_RESTARTS = 3


def has_map(recipe: Recipe) -> bool:
    """Whether the recipe has a map that is learned from labels."""
    return MAP.is_on(recipe)


def space_values(recipe: Recipe) -> tuple[Any, ...]:
    """The recipe's scale, weights and map, as a key that can be sorted."""
    return tuple(recipe.values(SPACE_AXES).values())


def complexity(recipe: Recipe) -> tuple[int, ...]:
    """A key that sorts first the recipe that is likelier to hold on new data."""
    return *recipe.caution(), has_map(recipe), MAPS[recipe.map].sees_class_means


class Candidates:
    """Makes the recipes of each phase, from the values that suit the data and that the config allows."""

    def __init__(self, config: Config, examples: Labelled) -> None:
        data = examples.data
        narrowed = {name: values for name, values in config.learn if name in AXES and values}
        self.are_narrowed = bool(narrowed)
        is_open = not narrowed and config.dataset.metric == EUCLIDEAN
        is_narrow = is_open and not is_sparse(data.values) and data.values.shape[1] <= _MOST_TO_RESCALE
        varies = {"column_weights": is_narrow, "covariance": is_open}
        varied = {name: values if varies[name] else values[:1] for name, values in _VARIED.items()}
        self._tried: dict[str, Any] = {**_TRIED, **varied, **narrowed}
        self._varies_scale = is_narrow and data.having(Kind.NUMBER).any()
        categories = data.having(Kind.CATEGORY)
        if categories.all() or not categories.any():
            self._tried["category_weight"] = [1.0]
        suited = [name for name in self._tried["map"] if MAPS[name].suits(data.values, examples.class_count)]
        if not suited:
            raise config.error(
                "learn.map", "none of these maps suits data this wide. Add `none` or `discriminant`."
            )
        self._tried["map"], self._features = suited, data.values.shape[1]
        given = {"seeding": config.algorithm.seeding, "metric": config.dataset.metric}
        self._usual_components = with_space(Recipe.of(GENERAL), data).components
        trials, restarts = self._tried["trials"][0], min(self._tried["restarts"][0], _EARLY_RESTARTS)
        given |= {name: self._tried[name][0] for name in _VARIED}
        self._base = Recipe.of({**given, "trials": trials, "restarts": restarts}).checked()

    def _shrinkages(self, name: str) -> list[float]:
        if not MAPS[name].shrinkages:
            return [self._base.shrinkage]
        return list(self._tried.get("shrinkage") or MAPS[name].shrinkages)

    def _preferred(self, axis: str, value: Any) -> Any:
        return value if value in self._tried[axis] else self._tried[axis][0]

    def _two_ways(self, spaces: Iterable[Recipe]) -> list[Recipe]:
        """Two recipes for each space: one with no further stage, and one with a usual graph."""
        endings = [
            {"components": 0, "neighbors": 0},
            {"components": self._usual_components, "neighbors": USUAL_NEIGHBORS, "extra_vectors": 1},
        ]
        allowed = [{name: self._preferred(name, value) for name, value in each.items()} for each in endings]
        return _distinct(replace(space, **ending) for space in spaces for ending in allowed)

    def spaces(self, maps_may_see_means: bool) -> list[Recipe]:
        """Every pair of a scale and a map, at the first category weight and shrinkage."""
        maps = [name for name in self._tried["map"] if maps_may_see_means or not MAPS[name].sees_class_means]
        base = replace(self._base, category_weight=self._tried["category_weight"][0])
        return self._two_ways(
            replace(base, scale=scale, map=name, shrinkage=self._shrinkages(name)[0])
            for scale, name in product(self._tried["scale"], maps or self._tried["map"])
        )

    def refined(self, spaces: Iterable[Recipe]) -> list[Recipe]:
        """These spaces at every category weight and shrinkage."""
        return self._two_ways(
            replace(space, category_weight=weight, shrinkage=shrinkage)
            for space in spaces
            for weight, shrinkage in product(self._tried["category_weight"], self._shrinkages(space.map))
        )

    def endings(self, spaces: Iterable[Recipe]) -> list[Recipe]:
        """These spaces with every reduction and graph."""
        # All counts of components that reach the number of features do the same, so one of them is tried.
        counts = {min(count, self._features): count for count in reversed(self._tried["components"])}
        return _distinct(
            replace(space, components=components, neighbors=neighbors, extra_vectors=extra)
            for space, components, neighbors, extra in product(
                spaces, sorted(counts.values()), self._tried["neighbors"], self._tried["extra_vectors"]
            )
        )

    def finalists(self, recipes: Iterable[Recipe]) -> list[Recipe]:
        """These recipes with their full trials and restarts."""
        return _distinct(
            replace(recipe, trials=trials, restarts=restarts)
            for recipe, trials, restarts in product(recipes, self._tried["trials"], self._tried["restarts"])
        )

    def variations(self, recipe: Recipe) -> list[Recipe]:
        """The recipe with the robust scale, with column weights, and with clusters that are not round."""
        recipe = replace(recipe, trials=self._base.trials, restarts=self._base.restarts)
        # EM steps often do in place of a graph, and then want the points as they are.
        bare = replace(
            recipe,
            components=self._preferred("components", self._usual_components),
            neighbors=self._preferred("neighbors", 0),
        )
        covariances = self._tried["covariance"][1:]
        found = [replace(recipe, column_weights=weights) for weights in self._tried["column_weights"][1:]]
        found += [replace(each, covariance=name) for each in (recipe, bare) for name in covariances]
        if self._varies_scale:
            found += [replace(each, scale=_VARIED_SCALE) for each in (recipe, bare)]
            found.append(replace(bare, scale=_VARIED_SCALE, covariance=OWN))
        return _distinct(found)


def _distinct(recipes: Iterable[Recipe]) -> list[Recipe]:
    """Each recipe once. With no graph, extra vectors make no difference."""
    plain = (each if each.neighbors else each.without(["extra_vectors"]) for each in recipes)
    return list(dict.fromkeys(plain))


def stage_by_stage(recipe: Recipe) -> dict[str, Recipe]:
    """The recipe with no stage, and then with one more of its stages each time, by that stage's name."""
    steps = {}
    for done in range(len(STAGES) + 1):
        if not done or STAGES[done - 1].is_on(recipe):
            later = [name for stage in STAGES[done:] for name in stage.axes]
            steps[STAGES[done - 1].name if done else "none"] = recipe.without([*later, "covariance"])
    if recipe.covariance != ROUND:
        steps["covariance"] = recipe
    return steps
