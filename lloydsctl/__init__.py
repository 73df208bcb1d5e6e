"""Learn a clustering algorithm from examples.

The names in `__all__` are the whole public API. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lloydsctl.api.clustering import Clustering, cluster, load
    from lloydsctl.api.experiments import grid, tune
    from lloydsctl.api.learning import learn
    from lloydsctl.api.result import Result
    from lloydsctl.errors import InputError, LloydsError
    from lloydsctl.estimator import LloydsPP
    from lloydsctl.kernels.seeding.families import register_seeding

__version__ = "0.1.0"
__all__ = [
    "Clustering",
    "InputError",
    "LloydsError",
    "LloydsPP",
    "Result",
    "cluster",
    "grid",
    "learn",
    "load",
    "register_seeding",
    "tune",
]

_MODULES = {
    **dict.fromkeys(["grid", "tune"], "api.experiments"),
    **dict.fromkeys(["Clustering", "cluster", "load"], "api.clustering"),
    "learn": "api.learning",
    "Result": "api.result",
    **dict.fromkeys(["InputError", "LloydsError"], "errors"),
    "LloydsPP": "estimator",
    "register_seeding": "kernels.seeding.families",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'lloydsctl' has no attribute {name!r}")
    return getattr(import_module(f"lloydsctl.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
