"""A loaded config: every key typed, every default filled in."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from lloydsctl.choices import CENTERS, SCALES
from lloydsctl.config import limits
from lloydsctl.config.datasets import DatasetConfig, Text
from lloydsctl.config.origins import Origins
from lloydsctl.config.values import Section, distinct, folder_name, listed, one_of, real, whole
from lloydsctl.errors import InputError
from lloydsctl.kernels.seeding.families import FAMILIES

COSTS = ("hamming", "ari", "objective")

_LISTED, _DISTINCT = BeforeValidator(listed), AfterValidator(distinct())

Alphas = Annotated[tuple[Annotated[float, real(0)], ...], _LISTED, _DISTINCT]
Betas = Annotated[tuple[Annotated[float, real(1)], ...], _LISTED, _DISTINCT]
Trials = Annotated[tuple[Annotated[int, whole(1, limits.MAX_TRIALS)], ...], _LISTED, _DISTINCT]
Scales = Annotated[tuple[Annotated[str, one_of(SCALES)], ...], _LISTED, _DISTINCT]
Sizes = Annotated[tuple[Annotated[int, whole(1)], ...], _LISTED, _DISTINCT]
Centers = Annotated[str, one_of(CENTERS)]
# At least two: one to train on and one to test on.
Instances = Annotated[int, whole(2, limits.MAX_INSTANCES)]


class AlphaRange(Section):
    start: Annotated[float, real(0, finite=True)]
    stop: Annotated[float, real(0, finite=True)]


class AlphaSteps(AlphaRange):
    num: Annotated[int, whole(1, limits.MAX_GRID_CELLS)]


class BetaSteps(Section):
    start: Annotated[float, real(1, finite=True)]
    stop: Annotated[float, real(1, finite=True)]
    num: Annotated[int, whole(1, limits.MAX_GRID_CELLS)]


class SizeSteps(Section):
    start: Annotated[int, whole(1)]
    stop: Annotated[int, whole(1)]
    num: Annotated[int, whole(1, limits.MAX_SIZES)]


class AlgorithmConfig(Section):
    # The live registry, so that a family registered after this import counts too.
    seeding: Annotated[str, one_of(FAMILIES)] = "power"
    max_iter: Annotated[int, whole(0, limits.MAX_ITER)] = 3
    cost: Annotated[str, one_of(COSTS)] = "hamming"
    p: Annotated[float, real(1)] = 2.0


class GridConfig(Section):
    instances: Instances | None
    alpha: Alphas
    beta: Betas
    centers: Centers = "medoid"
    trials: Trials = (1,)
    scale: Scales = ("none",)


class TuneConfig(Section):
    instances: Instances | None
    alpha: AlphaRange
    beta: Betas = (2.0,)
    centers: Centers = "mean"
    trials: Trials = (1,)
    scale: Scales = ("none",)
    tolerance: Annotated[float, real(0, finite=True, above=True)] = 1e-9


class IntervalsConfig(Section):
    instances: Instances | None
    sizes: Sizes


class Config(Section):
    """Made by `load_config`, which also checks the keys against each other."""

    name: Annotated[str, BeforeValidator(folder_name)]
    title: Text
    seed: Annotated[int, whole(0)] = 0
    dataset: Annotated[DatasetConfig, Field(discriminator="kind")]
    algorithm: AlgorithmConfig
    grid: GridConfig
    tune: TuneConfig
    intervals: IntervalsConfig

    _origins: Origins = PrivateAttr(default_factory=Origins)

    def error(self, key: str, message: str) -> InputError:
        """An error that points to where `key`, such as "dataset.k", was written."""
        return self._origins.error(tuple(key.split(".")) if key else (), message)

    def resolved(self) -> dict[str, Any]:
        """Strict JSON that `load_config` turns back into an equal config."""
        return _to_json(self)


def _to_json(value: Any) -> Any:
    if isinstance(value, Section):
        return {name: _to_json(item) for name, item in value}
    if isinstance(value, tuple):
        return [_to_json(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return "inf" if value == math.inf else value
