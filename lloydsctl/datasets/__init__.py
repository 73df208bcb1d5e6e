"""Data sets, which all give instances by index. Each loader imports only what its own kind needs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import Dataset
from lloydsctl.datasets.class_draws import check_sampling, sample_from
from lloydsctl.datasets.gaussian_grid import GaussianGrid


def _digits(config: Config, data_dir: Path) -> Dataset:
    from sklearn.datasets import load_digits

    points, labels = load_digits(return_X_y=True)
    return sample_from(config, points.astype("uint8"), labels)


def _mnist(config: Config, data_dir: Path) -> Dataset:
    from lloydsctl.datasets.mnist import load_mnist

    return sample_from(config, *load_mnist(data_dir, dict(config.dataset)["path"]))


def _cnae9(config: Config, data_dir: Path) -> Dataset:
    from lloydsctl.datasets.cnae9 import load_cnae9

    return sample_from(config, *load_cnae9(data_dir))


def _cifar10(config: Config, data_dir: Path) -> Dataset:
    from lloydsctl.datasets import cifar10

    keys: dict[str, Any] = dict(config.dataset)
    images = {key: keys[key] for key in ("copies", "images_per_class", "path")}
    network = {key: keys[key] for key in ("backbone", "layer", "weights")}
    # A missing extra or a bad k is refused before the download and the hours of extraction.
    cifar10.check_backbone(**network, copies=keys["copies"])
    check_sampling(config, cifar10.load_labels(data_dir, **images))
    return sample_from(config, *cifar10.load_cifar10(data_dir, **images, **network))


def _table(config: Config, data_dir: Path) -> Dataset:
    from lloydsctl.datasets.table import load_table

    return load_table(config)


def _instances(config: Config, data_dir: Path) -> Dataset:
    from lloydsctl.datasets.instances import GivenInstances

    return GivenInstances(config)


LOADERS: dict[str, Callable[[Config, Path], Dataset]] = {
    "gaussian_grid": lambda config, data_dir: GaussianGrid(config),
    "digits": _digits,
    "mnist": _mnist,
    "cnae9": _cnae9,
    "cifar10": _cifar10,
    "table": _table,
    "instances": _instances,
}


def load_dataset(config: Config, data_dir: Path) -> Dataset:
    if config.dataset.kind not in LOADERS:
        raise config.error("dataset.kind", "arrays come from Python: pass them as `points` and `labels`.")
    return LOADERS[config.dataset.kind](config, data_dir)
