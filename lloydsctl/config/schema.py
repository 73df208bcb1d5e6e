"""A loaded config: every key typed, every default filled in."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PrivateAttr, create_model

from lloydsctl.config import constants
from lloydsctl.config.constants import CHOICES, EFFORT_NAMES, FIRST_CONFIG_KEYS, HOLDOUTS, LOWEST
from lloydsctl.config.datasets import Column, DatasetConfig, Options, Text
from lloydsctl.config.values import (
    PLUGIN_HINT,
    Origins,
    Section,
    distinct,
    folder_name,
    listed,
    one_of,
    real,
    whole,
)
from lloydsctl.errors import InputError
from lloydsctl.families import family_of
from lloydsctl.families.axis import Axis
from lloydsctl.families.baselines import OUTSIDE
from lloydsctl.families.center_rules import CENTER_RULES, MEAN, MEDOID
from lloydsctl.families.costs import COSTS, HAMMING
from lloydsctl.families.family import Family
from lloydsctl.pipeline.recipe import AXES, SEARCHED, Recipe

_LISTED, _DISTINCT = BeforeValidator(listed), AfterValidator(distinct())


def _one(axis: Axis) -> Any:
    if axis.kind is str:
        return Annotated[str, one_of(axis.choices)]
    if axis.kind is int:
        return Annotated[int, whole(int(axis.least), int(min(axis.most, constants.MAX_INTEGER)))]
    return Annotated[float, real(-math.inf if axis.name in ("alpha", "beta") else axis.least, most=axis.most)]


def _one_or_more(axis: Axis) -> Any:
    return Annotated[tuple[_one(axis), ...], _LISTED, _DISTINCT]  # type: ignore[misc]


Sizes = Annotated[tuple[Annotated[int, whole(1)], ...], _LISTED, _DISTINCT]
Centers = Annotated[str, one_of(CENTER_RULES)]
# At least two: one to train on and one to test on.
Instances = Annotated[int, whole(2, constants.MAX_INSTANCES)]


class Range(Section):
    """The values of alpha or beta that `tune` searches. Their limits are the family's."""

    start: Annotated[float, real(-math.inf, finite=True)]
    stop: Annotated[float, real(-math.inf, finite=True)]


class Steps(Range):
    """`num` evenly spaced values, with both ends."""

    num: Annotated[int, whole(1, constants.MAX_GRID_CELLS)]


class SizeSteps(Section):
    """`num` evenly spaced sizes of an instance, with both ends."""

    start: Annotated[int, whole(1)]
    stop: Annotated[int, whole(1)]
    num: Annotated[int, whole(1, constants.MAX_SIZES)]


class AlgorithmConfig(Section):
    """The choices are the live registries, so that what is registered after this import counts too."""

    seeding: Annotated[str, one_of(AXES["seeding"].choices, PLUGIN_HINT)] = AXES["seeding"].default
    max_iter: _one(AXES["max_iter"]) = 3  # type: ignore[valid-type]
    cost: Annotated[str, one_of(COSTS, PLUGIN_HINT)] = HAMMING.name
    p: Annotated[float, real(1)] = 2.0
    baselines: Annotated[
        tuple[Annotated[str, one_of(OUTSIDE, PLUGIN_HINT)], ...],
        _LISTED,
        AfterValidator(distinct(allow_empty=True)),
    ] = ()
    family: Annotated[str, one_of(AXES["family"].choices, PLUGIN_HINT)] = AXES["family"].default
    linkage: _one(AXES["linkage"]) = AXES["linkage"].default  # type: ignore[valid-type]
    pruning: _one(AXES["pruning"]) = AXES["pruning"].default  # type: ignore[valid-type]
    options: Options = {}  # noqa: RUF012

    def search_space(self) -> Family:
        """The family of algorithms that these keys name."""
        return family_of(Recipe.of(dict(self)))


class SearchConfig(Section):
    """What `grid` and `tune` share. Each searched axis of the recipe is a key that holds a tuple."""

    instances: Instances | None
    centers: Centers

    if TYPE_CHECKING:

        def __getattr__(self, axis: str) -> Any: ...

    @property
    def axes(self) -> list[str]:
        """The searched axes that results have a column for."""
        return [name for name in _written_keys(self) if name in SEARCHED]

    @property
    def exact(self) -> str:
        """In `tune`, the axis that is a range, and is searched exactly."""
        return "beta" if isinstance(self.beta, Range) else "alpha"

    def combinations(self, base: Recipe, axes: Sequence[str]) -> list[Recipe]:
        """`base` with every combination of these axes' values. The last axis changes fastest."""
        chosen = product(*(getattr(self, name) for name in axes))
        return [replace(base, **dict(zip(axes, values, strict=True))) for values in chosen]


def _search_section(name: str, **own: Any) -> Any:
    axes = {name: (_one_or_more(AXES[name]), (AXES[name].default,)) for name in SEARCHED}
    fields: dict[str, Any] = axes | own
    return create_model(name, __base__=SearchConfig, __module__=__name__, **fields)


if TYPE_CHECKING:
    GridConfig = SearchConfig
    TuneConfig = SearchConfig
    BetaTuneConfig = SearchConfig
else:
    GridConfig = _search_section("GridConfig", centers=(Centers, MEDOID.name))
    TuneConfig = _search_section(
        "TuneConfig",
        alpha=(Range, ...),
        centers=(Centers, MEAN.name),
        tolerance=(Annotated[float, real(0, finite=True, above=True)], 1e-9),
        choice=(Annotated[str, one_of(CHOICES)], LOWEST),
    )
    BetaTuneConfig = create_model(
        "BetaTuneConfig",
        __base__=TuneConfig,
        __module__=__name__,
        alpha=(_one_or_more(AXES["alpha"]), ...),
        beta=(Range, ...),
        centers=(Centers, MEDOID.name),
    )


class _LearnKeys(Section):
    """Each axis that `learn` searches is a key too. Given values, it tries no others."""

    holdout: Annotated[str, one_of(HOLDOUTS)] = "rows"
    group: Column | None = None
    k: Annotated[int, whole(2)] | None = None
    task_size: Annotated[int, whole(4)] | None = None
    effort: Annotated[str, one_of(EFFORT_NAMES)] = "normal"
    max_k: Annotated[int, whole(2, 200)] = 20


if TYPE_CHECKING:
    LearnConfig = _LearnKeys
else:
    LearnConfig = create_model(
        "LearnConfig",
        __base__=_LearnKeys,
        __module__=__name__,
        **{
            name: (_one_or_more(axis) | None, None)
            for name, axis in AXES.items()
            if (axis.moves_points or axis.more_is_safer) and name != "unrelated"
        },
    )


class IntervalsConfig(Section):
    """The `intervals` section: this many instances of each size."""

    instances: Instances | None
    sizes: Sizes


class Config(Section):
    """Made by `load_config`, which also checks the keys against each other."""

    name: Annotated[str, BeforeValidator(folder_name)]
    title: Text
    seed: Annotated[int, whole(0)] = 0
    dataset: DatasetConfig
    algorithm: AlgorithmConfig
    grid: GridConfig
    tune: TuneConfig
    intervals: IntervalsConfig
    learn: LearnConfig = LearnConfig.model_construct()

    _origins: Origins = PrivateAttr(default_factory=Origins)

    def error(self, key: str, message: str) -> InputError:
        """An error that points to where `key`, such as "dataset.k", was written."""
        return self._origins.error(tuple(key.split(".")) if key else (), message)

    @property
    def family(self) -> Family:
        """The family of algorithms that the config's experiments search."""
        return self.algorithm.search_space()

    def recipe(self, centers: str) -> Recipe:
        """The recipe that holds the config's fixed axes. The searched ones are at their defaults."""
        return Recipe.of({**dict(self.algorithm), "metric": self.dataset.metric, "centers": centers})

    def resolved(self) -> dict[str, Any]:
        """Strict JSON that `load_config` turns back into an equal config. Other families' keys are null."""
        resolved, unused = _to_json(self), set(self.family.unused)
        for section in resolved["algorithm"], resolved["grid"], resolved["tune"]:
            section.update(dict.fromkeys(section.keys() & unused))
        return resolved


def _written_keys(section: Section) -> list[str]:
    known = type(section).model_fields
    return [name for name, value in section if name in FIRST_CONFIG_KEYS or value != known[name].default]


def _to_json(value: Any) -> Any:
    if isinstance(value, Section):
        return {name: _to_json(getattr(value, name)) for name in _written_keys(value)}
    if isinstance(value, dict):
        return {name: _to_json(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [_to_json(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return str(value) if value in (math.inf, -math.inf) else value
