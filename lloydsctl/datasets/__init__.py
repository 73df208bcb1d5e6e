"""Data sets, which all give instances by index. Each loader imports only what its own kind needs."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from lloydsctl.config.datasets import SampledConfig, UsersDatasetConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import Dataset
from lloydsctl.datasets.class_draws import LoadedRows, check_sampling
from lloydsctl.datasets.generated import GaussianGrid, MixtureDataset, RingsAndDisks, UsersDataset
from lloydsctl.families.costs import COSTS

if TYPE_CHECKING:
    from lloydsctl.datasets.instances import HeldInstances

T = TypeVar("T")
# Data that came from Python: the rows of `kind: arrays`, or the instances of `kind: instances`.
Held: TypeAlias = "LoadedRows | HeldInstances | None"


def _digits(config: Config, data_dir: Path) -> LoadedRows:
    from sklearn.datasets import load_digits

    points, labels = load_digits(return_X_y=True)
    return LoadedRows.of(points.astype("uint8"), labels)


def _mnist(config: Config, data_dir: Path) -> LoadedRows:
    from lloydsctl.datasets.published import load_mnist

    return LoadedRows.of(*load_mnist(data_dir, dict(config.dataset)["path"]))


def _cnae9(config: Config, data_dir: Path) -> LoadedRows:
    from lloydsctl.datasets.published import load_cnae9

    return LoadedRows.of(*load_cnae9(data_dir))


def _cifar10(config: Config, data_dir: Path) -> LoadedRows:
    from lloydsctl.datasets import cifar10

    keys: dict[str, Any] = dict(config.dataset)
    images = {key: keys[key] for key in ("copies", "images_per_class", "path")}
    network = {key: keys[key] for key in ("backbone", "layer", "weights")}
    # A missing extra or a bad k is refused before the download and the hours of extraction.
    cifar10.check_backbone(**network, copies=keys["copies"])
    check_sampling(config, cifar10.load_labels(data_dir, **images))
    return LoadedRows.of(*cifar10.load_cifar10(data_dir, **images, **network))


def _table(config: Config, data_dir: Path) -> LoadedRows:
    from lloydsctl.datasets.table import load_table

    return load_table(config)


def _instances(config: Config, held: Held) -> Dataset:
    from lloydsctl.datasets.instances import GivenInstances

    return GivenInstances(config, None if isinstance(held, LoadedRows) else held)


# Kinds whose instances are drawn from rows of data, and kinds that generate whole instances.
_ROWS: dict[str, Callable[[Config, Path], LoadedRows]] = {
    "digits": _digits,
    "mnist": _mnist,
    "cnae9": _cnae9,
    "cifar10": _cifar10,
    "table": _table,
}
_WHOLE: dict[str, Callable[[Config], Dataset]] = {
    "gaussian_grid": GaussianGrid,
    "mixture": MixtureDataset,
    "rings_and_disks": RingsAndDisks,
}
_SAMPLING_KEYS = SampledConfig.model_fields.keys() - {"kind"}


class DatasetLoader:
    """Gives the data sets of many configs, such as a sweep's, and loads the data that they share once."""

    def __init__(self, data_dir: Path, held: Held = None) -> None:
        self._data_dir, self._held = data_dir, held
        self._loaded: dict[str, Any] = {}

    def load(self, config: Config) -> Dataset:
        """The data set that the config describes, downloaded first if need be."""
        keys, kind = dict(config.dataset), config.dataset.kind
        if self._held and kind not in ("arrays", "instances"):
            raise config.error("dataset.kind", f"`data` and `test_data` need kind: instances, not {kind}.")
        if isinstance(config.dataset, UsersDatasetConfig):
            return UsersDataset(config)
        # A table in which no label is found is refused only if the cost needs one.
        needs_labels = ("label" in keys and keys["label"] is None) and COSTS[
            config.algorithm.cost
        ].needs_labels
        if kind == "instances":
            return self._once([keys, needs_labels], lambda: _instances(config, self._held))
        if kind in _WHOLE:
            return self._once([keys, needs_labels], lambda: _WHOLE[kind](config))
        if kind in _ROWS:
            source = {name: value for name, value in keys.items() if name not in _SAMPLING_KEYS}
            rows = self._once([source, needs_labels], lambda: _ROWS[kind](config, self._data_dir))
        elif not isinstance(self._held, LoadedRows):
            raise config.error("dataset.kind", "arrays come from Python: pass them as `points` and `labels`.")
        else:
            rows = self._held
        return self._once([keys, needs_labels, config.seed], lambda: rows.sampled(config))

    def _once(self, described: object, load: Callable[[], T]) -> T:
        if (key := repr(described)) not in self._loaded:
            self._loaded[key] = load()
        loaded: T = self._loaded[key]
        return loaded


def load_dataset(config: Config, data_dir: Path) -> Dataset:
    """The data set of one config. Public data are kept in `data_dir`."""
    return DatasetLoader(data_dir).load(config)
