"""The optional `vision` dependencies."""

from importlib import import_module
from importlib.util import find_spec

from lloydsctl.errors import InputError, LloydsError, install_hint


def require_vision(*more_modules: str) -> None:
    """Check without importing: that takes seconds, and a run on cached features can do without."""
    for module in ("torch", "torchvision", *more_modules):
        if find_spec(module) is None:
            raise InputError(
                f"this cifar10 data set needs {module}, which is not installed: {install_hint('vision')}"
            )


def import_vision() -> None:
    require_vision()
    try:
        import_module("torchvision")
    except (ImportError, OSError, RuntimeError) as error:
        raise LloydsError(
            f"torchvision is installed but does not load ({error}). "
            "Install releases of torch and torchvision that were built for each other."
        ) from error
