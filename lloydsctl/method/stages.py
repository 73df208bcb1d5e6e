"""The stages that move the points before Lloyds++ runs, in their order."""

from collections.abc import Callable
from typing import NamedTuple

from lloydsctl.method.features import Arrays, Features, Matrix, under_prefix, with_prefix
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.scales import SCALES


class Stage(NamedTuple):
    name: str
    is_on: Callable[[Recipe], bool]
    fit: Callable[[Recipe, Features, int], Arrays]  # also given k
    apply: Callable[[Recipe, Arrays, Matrix], Matrix]


STAGES = [
    Stage(
        "scale",
        lambda recipe: True,
        lambda recipe, data, k: SCALES[recipe.scale].fit(data),
        lambda recipe, arrays, values: SCALES[recipe.scale].apply(arrays, values),
    ),
]


def fit_stages(recipe: Recipe, data: Features, k: int) -> tuple[Matrix, Arrays]:
    """The points that Lloyds++ is to cluster, and the arrays that take other rows there."""
    arrays: Arrays = {}
    for stage in STAGES:
        if stage.is_on(recipe):
            own = stage.fit(recipe, data, k)
            data = data._replace(values=stage.apply(recipe, own, data.values))
            arrays |= with_prefix(stage.name, own)
    return data.values, arrays


def apply_stages(recipe: Recipe, arrays: Arrays, values: Matrix) -> Matrix:
    for stage in STAGES:
        if stage.is_on(recipe):
            values = stage.apply(recipe, under_prefix(stage.name, arrays), values)
    return values
