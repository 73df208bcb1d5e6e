"""Experiment configs: loading, checking and their typed form."""

from lloydsctl.config.bundled import bundled_configs
from lloydsctl.config.datasets import (
    ArraysConfig,
    Cifar10Config,
    Cnae9Config,
    DatasetConfig,
    DigitsConfig,
    FileConfig,
    GaussianGridConfig,
    InstancesConfig,
    MnistConfig,
    SampledConfig,
    TableConfig,
)
from lloydsctl.config.loading import load_config
from lloydsctl.config.schema import (
    AlgorithmConfig,
    AlphaRange,
    Config,
    GridConfig,
    IntervalsConfig,
    TuneConfig,
)

__all__ = [
    "AlgorithmConfig",
    "AlphaRange",
    "ArraysConfig",
    "Cifar10Config",
    "Cnae9Config",
    "Config",
    "DatasetConfig",
    "DigitsConfig",
    "FileConfig",
    "GaussianGridConfig",
    "GridConfig",
    "InstancesConfig",
    "IntervalsConfig",
    "MnistConfig",
    "SampledConfig",
    "TableConfig",
    "TuneConfig",
    "bundled_configs",
    "load_config",
]
