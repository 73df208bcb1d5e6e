"""Defaults and checks that depend on other keys. A default gives way; only written values conflict."""

import math
from typing import Any

import numpy as np

from lloydsctl.config import constants
from lloydsctl.config.datasets import (
    KINDS,
    USERS_DATASETS,
    DatasetConfig,
    FileConfig,
    GaussianGridConfig,
    InstancesConfig,
    SampledConfig,
    UsersDatasetConfig,
)
from lloydsctl.config.document import Document
from lloydsctl.config.schema import (
    AlgorithmConfig,
    BetaTuneConfig,
    GridConfig,
    IntervalsConfig,
    Range,
    SearchConfig,
    SizeSteps,
    Steps,
    TuneConfig,
)
from lloydsctl.config.values import PLUGIN_HINT, Key, Section, choose, show
from lloydsctl.errors import InputError
from lloydsctl.families import BUILT_IN
from lloydsctl.families.center_rules import MEAN, MEDOID, PRECOMPUTED
from lloydsctl.families.costs import COSTS
from lloydsctl.families.family import LLOYDS, Algorithm, Family
from lloydsctl.families.lloyds import Lloyds
from lloydsctl.pipeline.recipe import AXES, STAGE_AXES

DEFAULT_INSTANCES = 2000
DEFAULT_ALPHA_NUM = 50
DEFAULT_BETA_NUM = 25
DEFAULT_SIZES = {"start": 50, "stop": 1000, "num": 20}


def parse_dataset(document: Document, *, in_memory: bool) -> DatasetConfig:
    """The checked `dataset` section. `in_memory` allows `kind: arrays`, which only Python can fill."""
    kind = _kind(document, in_memory)
    model: type[DatasetConfig] = UsersDatasetConfig if kind in USERS_DATASETS else KINDS[kind]
    dataset = document.parse("dataset", model, kind=kind)
    if dataset.metric == PRECOMPUTED and kind != "instances":
        message = f"precomputed needs kind: instances, not {kind}. Use euclidean, manhattan or cosine"
        raise document.error("dataset.metric", message)
    if isinstance(dataset, FileConfig):
        _check_reading(document, dataset)
    if isinstance(dataset, InstancesConfig):
        _check_instances(document, dataset, in_memory)
    if isinstance(dataset, SampledConfig):
        dataset = dataset.model_copy(update={"k": _fitting_k(document, dataset)})
    if document.get("dataset.backbone") == "pixels" and document.get("dataset.copies") is None:
        dataset = dataset.model_copy(update={"copies": 1})
    return dataset


def _kind(document: Document, in_memory: bool) -> str:
    kinds = [kind for kind in (*KINDS, *USERS_DATASETS) if kind != "arrays"]
    section, kind = document.get("dataset"), document.get("dataset.kind")
    if not isinstance(section, dict):
        problem = "this section is required" if section is None else f"{show(section)} is not a mapping"
        example = section if section in kinds else "digits"
        raise document.error("dataset", f"{problem}: write, for example, `dataset: {{kind: {example}}}`")
    if kind is None:
        document.section("dataset", dict.fromkeys(name for m in KINDS.values() for name in m.model_fields))
        raise document.error("dataset.kind", f"this key is required. Choose from: {', '.join(kinds)}")
    if isinstance(kind, str) and kind == "arrays":
        if in_memory:
            return "arrays"
        message = "arrays is for data passed from Python. For a file, .npy and .npz too, use kind: table"
        raise document.error("dataset.kind", message)
    try:
        return choose(kind, kinds, PLUGIN_HINT)
    except ValueError as error:
        raise document.error("dataset.kind", str(error)) from None


def _check_reading(document: Document, dataset: FileConfig) -> None:
    if dataset.label is not None and dataset.labels is not None:
        message = f"names a file of labels, but label names the column {show(dataset.label)}: keep one"
        raise document.error("dataset.labels", message)


def _check_instances(document: Document, dataset: InstancesConfig, in_memory: bool) -> None:
    if dataset.path is None and not in_memory:
        raise document.error("dataset.path", "this key is required: add it")
    if dataset.test_path and dataset.test_path == dataset.path:
        raise document.error("dataset.test_path", "this is `path` itself. Name other instances, or set folds")
    if dataset.test_path and dataset.labels:
        message = "one file of labels cannot serve both paths. Give each a column, and name it with `label`"
        raise document.error("dataset.labels", message)


def _fitting_k(document: Document, dataset: SampledConfig) -> int | None:
    """`k`, checked against the labels that are known without the data. A default is lowered to fit."""
    lists = {"train_labels": dataset.train_labels, "test_labels": dataset.test_labels}
    counts = {key: len(labels) for key, labels in lists.items() if labels is not None}
    if isinstance(dataset, GaussianGridConfig):
        counts["side"] = dataset.side**2
        for key, labels in lists.items():
            _check_grid_labels(document, key, labels or (), counts["side"])
    if dataset.k is None:
        return None
    if document.get("dataset.k") is None:
        return min([dataset.k, *counts.values()])
    for key, count in counts.items():
        if count < dataset.k:
            message = f"k is {dataset.k}, but {key} gives only {count} label(s): lower k, or "
            if key == "side":
                raise document.error("dataset.k", message + "raise side")
            raise document.error(f"dataset.{key}", message + "list more, as in [a, b, c]")
    return dataset.k


def _check_grid_labels(document: Document, key: str, labels: tuple[str, ...], count: int) -> None:
    known = set(map(str, range(count))) if labels else set()
    for label in labels:
        if label not in known:
            raise document.error(f"dataset.{key}", f"{show(label)} is not a label: use 0 to {count - 1}")


def parse_algorithm(document: Document) -> AlgorithmConfig:
    """The checked `algorithm` section."""
    algorithm = document.parse("algorithm", AlgorithmConfig)
    _check_unused(document, "algorithm", algorithm, algorithm.search_space())
    return algorithm


def _check_unused(document: Document, key: str, section: Section, family: Family) -> None:
    for name, field in type(section).model_fields.items():
        if name in family.unused and getattr(section, name) != field.default:
            raise _of_another_family(document, f"{key}.{name}", family)


def _of_another_family(document: Document, key: str, family: Family) -> InputError:
    name = key.partition(".")[2]
    owner = next((each.name for each in BUILT_IN.values() if name in each.axes), None)
    whose = f"the family {owner}" if owner else "a plugin's family"
    message = f"this key is for {whose}, and algorithm.family is {family.name}"
    return document.error(key, f"{message}. Remove it, or add --set {key}=")


def parse_grid(document: Document, dataset: DatasetConfig, algorithm: AlgorithmConfig) -> GridConfig:
    """The checked `grid` section, with its ranges written out as values."""
    family = algorithm.search_space()
    alpha = _expand(
        document, "grid.alpha", Steps, {**_default_span(family, "alpha"), "num": DEFAULT_ALPHA_NUM}
    )
    beta_steps = {**_default_span(family, "beta"), "num": DEFAULT_BETA_NUM}
    beta = _expand(document, "grid.beta", Steps, beta_steps)
    if "beta" in family.unused:
        beta = AXES["beta"].default if beta == np.linspace(**beta_steps).tolist() else beta
    elif document.get("grid.beta") is None and document.get("grid.centers") == MEAN.name:
        beta = MEAN.only_beta
    grid = document.parse("grid", GridConfig, _default_instances(dataset), alpha=alpha, beta=beta)
    _check_family(document, "grid", grid, algorithm)
    _check_count(document, "grid", grid, grid.axes, constants.MAX_GRID_CELLS)
    _check_centers(document, "grid", grid, dataset)
    _check_stages(document, "grid", grid, dataset, algorithm)
    return grid


def parse_tune(document: Document, dataset: DatasetConfig, algorithm: AlgorithmConfig) -> TuneConfig:
    """The checked `tune` section. It searches beta if that is a range, and otherwise alpha."""
    over_beta = isinstance(document.get("tune.beta"), dict)
    tune = (_tune_over_beta if over_beta else _tune_over_alpha)(document, dataset, algorithm)
    listed = [name for name in tune.axes if name != tune.exact]
    _check_count(document, "tune", tune, listed, constants.MAX_TUNE_COMBINATIONS)
    _check_stages(document, "tune", tune, dataset, algorithm)
    return tune


def _tune_over_alpha(document: Document, dataset: DatasetConfig, algorithm: AlgorithmConfig) -> TuneConfig:
    written = document.get("tune.alpha")
    if not isinstance(written, dict | None):
        message = f"expected a range to search, such as {{start: 0, stop: 20}}, not {show(written)}"
        cure = "To try single values, use grid, or search beta with `beta: {start: 1, stop: 10}`"
        raise document.error("tune.alpha", f"{message}. {cure}")
    family = algorithm.search_space()
    alpha = _range(document, "tune.alpha", _default_span(family, "alpha"))
    defaults = {name: each.default for name, each in family.parameters.items()}
    tune = document.parse("tune", TuneConfig, _default_instances(dataset) | defaults, alpha=alpha)
    _check_family(document, "tune", tune, algorithm)
    if "centers" in family.unused:
        return tune
    if document.get("tune.centers") is None and not all(
        MEAN.allows(beta, dataset.metric) for beta in tune.beta
    ):
        tune = tune.model_copy(update={"centers": MEDOID.name})
    _check_centers(document, "tune", tune, dataset)
    return tune


def _tune_over_beta(document: Document, dataset: DatasetConfig, algorithm: AlgorithmConfig) -> TuneConfig:
    if (family := algorithm.search_space()).name != LLOYDS:
        if "beta" in family.unused:
            raise _of_another_family(document, "tune.beta", family)
        raise document.error("tune.beta", f"only alpha is searched exactly in {family.name}. List the betas")
    beta = _range(document, "tune.beta", _default_span(family, "beta"))
    alpha = family.parameters["alpha"].default
    if isinstance(document.get("tune.alpha"), dict):
        raise document.error(
            "tune.beta",
            "alpha and beta are both ranges, and tune searches one at a time. "
            f"Give values for the other, as in `alpha: [0, {show(alpha)}]` or `beta: [1, 2]`",
        )
    tune = document.parse("tune", BetaTuneConfig, {**_default_instances(dataset), "alpha": alpha}, beta=beta)
    _check_family(document, "tune", tune, algorithm)
    if any(tune.swaps):
        message = "a range of beta cannot be searched exactly with swaps"
        raise document.error("tune.beta", f"{message}. Give a list, as in `beta: [1, 2, 4]`, or set swaps: 0")
    if tune.centers != MEDOID.name:
        message = f"{tune.centers} needs beta 2, not a range. Set centers: {MEDOID.name}, or beta: 2"
        raise document.error("tune.centers", message)
    return tune


def parse_intervals(document: Document, dataset: DatasetConfig) -> IntervalsConfig:
    """The checked `intervals` section. Default sizes below k are left out."""
    k = dataset.k or 1
    sizes = _expand(document, "intervals.sizes", SizeSteps, DEFAULT_SIZES)
    written = document.get("intervals.sizes")
    if written is None or (isinstance(written, dict) and written.get("start") is None):
        sizes = [size for size in sizes if size >= k] or [k]
    intervals = document.parse("intervals", IntervalsConfig, _default_instances(dataset), sizes=sizes)
    _check_count(document, "intervals", intervals, ["sizes"], constants.MAX_SIZES)
    if min(intervals.sizes) < k:
        message = f"{min(intervals.sizes)} points cannot make k = {k} clusters: use sizes of {k} or more"
        raise document.error("intervals.sizes", message)
    return intervals


def _default_instances(dataset: DatasetConfig) -> dict[str, int | None]:
    return {"instances": None if dataset.kind == "instances" else DEFAULT_INSTANCES}


def _default_span(family: Family, parameter: str) -> dict[str, Any]:
    """A parameter that the family lacks has the default of Lloyds++, which a config may still hold."""
    start, stop = {**Lloyds(Algorithm()).parameters, **family.parameters}[parameter].span
    return {"start": start, "stop": stop}


def _expand(document: Document, key: str, model: type[Steps | SizeSteps], default: dict[str, Any]) -> Any:
    """The values of a range, whose missing keys come from `default`. A list or one value passes through."""
    written = document.get(key)
    if not isinstance(written, dict | None):
        return written
    steps = document.parse(key, model, default)
    values = np.linspace(float(steps.start), float(steps.stop), steps.num).tolist()
    if model is SizeSteps:
        values = [round(value) for value in values]
    if len(set(values)) < steps.num:
        span = f"from {show(steps.start)} to {show(steps.stop)}"
        raise document.error(key, f"{steps.num} values {span} would repeat: lower num, or widen the range")
    return values


def _range(document: Document, key: str, default: dict[str, Any]) -> Any:
    span = document.parse(key, Range, default)
    if span.start >= span.stop:
        message = f"start is {show(span.start)} and stop is {show(span.stop)}: put start below stop"
        raise document.error(key, message)
    return span


def _check_family(document: Document, key: str, section: SearchConfig, algorithm: AlgorithmConfig) -> None:
    """Refuse the keys of other families, and an alpha or a beta beyond this family's limits."""
    family = algorithm.search_space()
    _check_unused(document, key, section, family)
    limiting = f"seeding: {algorithm.seeding}" if "seeding" in family.axes else f"family: {family.name}"
    for name, (least, most, _, _) in family.parameters.items():
        given, written = getattr(section, name), document.get(f"{key}.{name}")
        values = [given.start, given.stop] if isinstance(given, Range) else list(given)
        for place, value in enumerate(values):
            if least <= value <= most:
                continue
            at: Key = (key, name, place) if isinstance(written, list) else (key, name)
            at += ("stop" if place else "start",) * isinstance(written, dict)
            if value < least:
                raise document.origins.error(
                    at, f"{show(min(values))} is too small: use {show(least)} or more"
                )
            message = f"{show(max(values))} is too large for {limiting}. Use {show(most)} or less"
            raise document.origins.error(at, message)


def _check_count(document: Document, key: str, section: object, axes: list[str], limit: int) -> None:
    lengths = {axis: len(getattr(section, axis)) for axis in axes}
    if (count := math.prod(lengths.values())) > limit:
        factors = " x ".join(f"{length:,} {axis}" for axis, length in lengths.items())
        message = f"{factors} make {count:,} combinations, and the limit is {limit:,}: use fewer values"
        raise document.error(f"{key}.{max(lengths, key=lengths.__getitem__)}", message)


def _check_centers(document: Document, key: str, section: SearchConfig, dataset: DatasetConfig) -> None:
    if section.centers != MEAN.name:
        return
    others = [beta for beta in section.beta if beta != MEAN.only_beta]
    if others and not all(section.swaps):
        message = f"centers: mean needs beta 2, not {show(others[0])}, unless every run has swaps"
        raise document.error(f"{key}.beta", f"{message}. Set beta: 2, centers: medoid, or swaps above 0")
    if dataset.metric != MEAN.only_metric:
        message = f"mean needs dataset.metric euclidean, not {dataset.metric}. Set centers: medoid"
        raise document.error(f"{key}.centers", message)


def _check_stages(
    document: Document, key: str, section: SearchConfig, dataset: DatasetConfig, algorithm: AlgorithmConfig
) -> None:
    for name in (name for name in section.axes if name in STAGE_AXES):
        values, default = getattr(section, name), AXES[name].default
        if dataset.metric == PRECOMPUTED and values != (default,):
            other = next(value for value in values if value != default)
            message = f"{other} needs points, but the metric is precomputed: use {name}: {default}"
            raise document.error(f"{key}.{name}", message)
        if COSTS[algorithm.cost].in_points_units and name == "covariance" and values != (default,):
            message = f"EM steps have no {algorithm.cost}: use covariance: {default}, or a cost on labels"
            raise document.error(f"{key}.{name}", message)
        if COSTS[algorithm.cost].in_points_units and len(values) > 1:
            listed = ", ".join(map(str, values))
            message = f"cost: {algorithm.cost} cannot be compared across {name} {listed}: keep one"
            raise document.error(f"{key}.{name}", message)
