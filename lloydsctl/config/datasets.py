"""The `dataset` section: one model for each kind."""

import math
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, ValidationInfo, create_model

from lloydsctl.config import values
from lloydsctl.config.constants import MAX_COPIES, MAX_GAUSSIAN_SIDE, MAX_MIXTURE_RATIO
from lloydsctl.config.values import Section, distinct, listed, one_of, real, show, whole
from lloydsctl.families.center_rules import EUCLIDEAN, METRICS
from lloydsctl.formats.column_rules import RULES, as_rules, parsed_rule
from lloydsctl.formats.options import MISSING_RULES, OPTIONS, ReadOptions, delimiter_character

if TYPE_CHECKING:
    from lloydsctl.system.user_code import UserFunction

WEIGHT_SUFFIXES = (".pt", ".pth", ".bin", ".safetensors")


def _absolute(value: Any, info: ValidationInfo) -> Path:
    typed = values.line_of_text(os.fspath(value) if isinstance(value, os.PathLike) else value)
    folder = info.context.folder_of(("dataset", info.field_name)) if info.context else Path()
    # The file's own links are not followed: a link's name often has the ending that its target lacks.
    return Path(os.path.abspath(folder / os.path.expanduser(typed)))


def _weights(value: Any, info: ValidationInfo) -> str:
    path = _absolute(value, info)
    return str(path if path.suffix.lower() in WEIGHT_SUFFIXES or os.path.isfile(path) else value)


def _model(value: Any, info: ValidationInfo) -> str:
    path = _absolute(value, info)
    return str(path if os.path.isdir(path) else value)


def _delimiter(value: Any) -> str:
    try:
        delimiter_character(value if isinstance(value, str) else "")
    except ValueError as error:
        raise ValueError(f"expected {error}, not {show(value)}") from None
    return str(value)


def _decimal_mark(value: Any) -> str:
    if value not in (".", ","):
        raise ValueError(f'expected "." or ",", not {show(value)}')
    return str(value)


def _encoding(value: Any) -> str:
    name = values.line_of_text(value)
    try:
        "a".encode(name)  # unlike codecs.lookup, this refuses base64 and its like
    except (LookupError, UnicodeError):
        raise ValueError(f"{show(name)} is not a known encoding: try utf-8, utf-16 or cp1252") from None
    return name


def _rules(key: str, value: Any) -> tuple[str, ...]:
    for rule in (rules := as_rules(key, value)):
        try:
            parsed_rule(key, rule)
        except ValueError as error:
            raise ValueError(f"expected {error}, not {show(rule)}") from None
    return rules


def _options(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"expected a mapping such as {{noise: 0.1}}, not {show(value)}")
    return {name: values.plain(item) for name, item in value.items() if item is not None}


Count = Annotated[int, whole(1)]
Flag = Annotated[bool, BeforeValidator(values.boolean)]
Text = Annotated[str, BeforeValidator(values.text)]
Location = Annotated[Path, BeforeValidator(_absolute)]
Column = Annotated[str | int, BeforeValidator(values.column)]
Columns = Annotated[tuple[Column, ...], BeforeValidator(listed), AfterValidator(distinct(allow_empty=True))]
Options = Annotated[dict[str, Any], BeforeValidator(_options)]
Labels = Annotated[tuple[Text, ...], BeforeValidator(listed), AfterValidator(distinct())]
# The types of the options for reading a table, by their metavars.
_OPTION_TYPES: dict[str, Any] = {
    "BOOL": Flag,
    "NAME": Text,
    "COLUMN": Column,
    "COLUMNS": Columns,
    "RULE": Annotated[str, one_of(MISSING_RULES)],
    "VALUE": Annotated[tuple[Text, ...], BeforeValidator(listed)],
}
# The options whose text has a check of its own.
_OPTION_CHECKS: Any = {
    "delimiter": _delimiter,
    "decimal": _decimal_mark,
    "encoding": _encoding,
    "encoder": _model,
}


class _Dataset(Section):
    kind: str
    metric: Annotated[str, one_of(METRICS)] = EUCLIDEAN


class SampledConfig(_Dataset):
    """An instance is `k` labels and `points_per_cluster` rows of each. None leaves it to the data."""

    k: Count | None = None
    points_per_cluster: Count | None = None
    replace: Flag = False
    proportions: Annotated[str, one_of(("equal", "data"))] = "equal"
    split: Annotated[str, one_of(("instances", "rows"))] = "instances"
    train_labels: Labels | None = None
    test_labels: Labels | None = None


class _Files(_Dataset):
    path: Location
    label: Column | None = None
    labels: Location | None = None
    ignore: Columns = ()


def _reading_key(key: str) -> Any:
    """The type and the default of the key for a field of `ReadOptions`."""
    kind: Any = _OPTION_TYPES.get(OPTIONS[key].metavar)
    default = getattr(ReadOptions, key)
    if key in _OPTION_CHECKS:
        kind = Annotated[str, BeforeValidator(_OPTION_CHECKS[key])]
    if key in RULES:
        kind = Annotated[tuple[str, ...], BeforeValidator(partial(_rules, key))]
    return kind | None if default is None else kind, default


if TYPE_CHECKING:

    class _ReadingKeys(_Files):
        def __getattr__(self, key: str) -> Any: ...
else:
    _ReadingKeys = create_model("ReadingKeys", __base__=_Files, **{key: _reading_key(key) for key in OPTIONS})


class FileConfig(_ReadingKeys):
    """The user's own tables, and how to read them. None means to detect."""


class GaussianGridConfig(SampledConfig):
    """The paper's unit Gaussians, on a grid of `side` x `side` with `stride` between them."""

    kind: Literal["gaussian_grid"] = "gaussian_grid"
    k: Count = 4
    points_per_cluster: Count = 120
    side: Annotated[int, whole(1, MAX_GAUSSIAN_SIDE)] = 3
    stride: Annotated[float, real(0, finite=True)] = 5.0


class GeneratedConfig(_Dataset):
    """A function makes each instance afresh, so there are no labels or rows to choose among."""

    k: Count = 4
    points_per_cluster: Count = 100


class MixtureConfig(GeneratedConfig):
    """Groups with a chosen separation, tails, spreads, sizes and share of outliers."""

    kind: Literal["mixture"] = "mixture"
    features: Count = 10
    separation: Annotated[float, real(0, most=MAX_MIXTURE_RATIO)] = 6.0
    tails: Annotated[float, real(0, above=True)] = math.inf
    spread_ratio: Annotated[float, real(1, most=MAX_MIXTURE_RATIO)] = 1.0
    size_ratio: Annotated[float, real(1, most=MAX_MIXTURE_RATIO)] = 1.0
    outliers: Annotated[float, real(0, most=1)] = 0.0


class RingsAndDisksConfig(GeneratedConfig):
    """Two circles and two disks in the plane."""

    kind: Literal["rings_and_disks"] = "rings_and_disks"
    k: Annotated[int, whole(4, 4)] = 4


class UsersDatasetConfig(GeneratedConfig):
    """`kind` is a name in `USERS_DATASETS`."""

    options: Options = {}  # noqa: RUF012


class DigitsConfig(SampledConfig):
    kind: Literal["digits"] = "digits"
    k: Count = 5
    points_per_cluster: Count = 100


class MnistConfig(SampledConfig):
    kind: Literal["mnist"] = "mnist"
    k: Count = 5
    points_per_cluster: Count = 100
    path: Location | None = None


class Cnae9Config(SampledConfig):
    kind: Literal["cnae9"] = "cnae9"
    k: Count = 4
    points_per_cluster: Count = 100


class Cifar10Config(SampledConfig):
    kind: Literal["cifar10"] = "cifar10"
    k: Count = 5
    points_per_cluster: Count = 100
    backbone: Text = "googlenet"
    layer: Text | None = None
    weights: Annotated[str, BeforeValidator(_weights)] | None = None
    copies: Annotated[int, whole(1, MAX_COPIES)] = 50
    images_per_class: Count | None = None
    path: Location | None = None


class TableConfig(SampledConfig, FileConfig):
    """The user's table, as a pool of rows to draw instances from."""

    kind: Literal["table"] = "table"


class InstancesConfig(FileConfig):
    """The user's own instances, each taken whole."""

    kind: Literal["instances"] = "instances"
    path: Location | None = None  # type: ignore[assignment]  # Python may pass the instances themselves.
    k: Count | None = None
    test_path: Location | None = None
    folds: Annotated[int, whole(2)] | None = None


class ArraysConfig(SampledConfig):
    """Data that the Python API holds in memory."""

    kind: Literal["arrays"] = "arrays"


DatasetConfig = (
    GaussianGridConfig
    | MixtureConfig
    | RingsAndDisksConfig
    | DigitsConfig
    | MnistConfig
    | Cnae9Config
    | Cifar10Config
    | TableConfig
    | InstancesConfig
    | ArraysConfig
    | UsersDatasetConfig
)

KINDS: dict[str, type[DatasetConfig]] = {
    model.model_fields["kind"].default: model
    for model in get_args(DatasetConfig)
    if model is not UsersDatasetConfig
}
# The functions that `register_dataset` was given, by kind.
USERS_DATASETS: dict[str, "UserFunction"] = {}
