"""Learn a clustering algorithm from examples.

The names in `__all__` are the whole public API. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lloydsctl.api.clustering import Clustering, cluster, load
    from lloydsctl.api.experiments import compare, grid, intervals, plot, show, tune
    from lloydsctl.api.learning import learn
    from lloydsctl.api.result import Result
    from lloydsctl.errors import InputError, LloydsError
    from lloydsctl.estimator import LloydsPP
    from lloydsctl.experiments.plugins import (
        register_baseline,
        register_cost,
        register_dataset,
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
    "grid",
    "intervals",
    "learn",
    "load",
    "plot",
    "register_baseline",
    "register_cost",
    "register_dataset",
    "register_seeding",
    "show",
    "tune",
]

_MODULES = {
    **dict.fromkeys(["compare", "grid", "intervals", "plot", "show", "tune"], "api.experiments"),
    **dict.fromkeys(["Clustering", "cluster", "load"], "api.clustering"),
    "learn": "api.learning",
    "Result": "api.result",
    **dict.fromkeys(["InputError", "LloydsError"], "errors"),
    "LloydsPP": "estimator",
    **dict.fromkeys(
        ["register_baseline", "register_cost", "register_dataset", "register_seeding"], "experiments.plugins"
    ),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lloydsctl' has no attribute {name!r}")
    return getattr(import_module(f"lloydsctl.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
