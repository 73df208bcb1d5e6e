"""Learn a clustering algorithm from examples.

The names in `__all__` are the whole public API. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lloydsctl.api.clustering import Clustering, cluster
    from lloydsctl.api.experiments import grid, intervals, sample, show, tune
    from lloydsctl.api.learning import learn
    from lloydsctl.api.result import Result
    from lloydsctl.api.stored import compare, figure, load, plot
    from lloydsctl.errors import InputError, LloydsError
    from lloydsctl.estimator import LloydsPP
    from lloydsctl.experiments.plugins import (
        register_baseline,
        register_cost,
        register_dataset,
        register_family,
        register_seeding,
    )

__version__ = "0.1.0"
__all__ = [
    "Clustering",
    "InputError",
    "LloydsError",
    "LloydsPP",
    "Result",
    "cluster",
    "compare",
    "figure",
    "grid",
    "intervals",
    "learn",
    "load",
    "plot",
    "register_baseline",
    "register_cost",
    "register_dataset",
    "register_family",
    "register_seeding",
    "sample",
    "show",
    "tune",
]

_MODULES = {
    "errors": "InputError LloydsError",
    "estimator": "LloydsPP",
    "api.clustering": "Clustering cluster",
    "api.experiments": "grid intervals sample show tune",
    "api.stored": "compare figure load plot",
    "api.learning": "learn",
    "api.result": "Result",
    "experiments.plugins": " ".join(name for name in __all__ if name.startswith("register_")),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"lloydsctl.{module}"), name)
    raise AttributeError(f"module 'lloydsctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
