"""What a network needs: the `vision` extra, and weights, which are read without running anything in them."""

import os
import re
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lloydsctl.datasets.download import PublicFile, fetch
from lloydsctl.errors import InputError, LloydsError, install_hint
from lloydsctl.system.hugging_face import hub_file

INCEPTION_SMALL = "inception_small"
BUNDLED_WEIGHTS = Path(__file__).with_name(f"{INCEPTION_SMALL}.safetensors")
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
HUB_FILES = ("model.safetensors", "pytorch_model.bin")
FILE_ENDINGS = (".safetensors", ".pth", ".pt", ".bin", ".ckpt")
SAFE_TORCH = (2, 10)


def require_vision(*more_modules: str) -> None:
    """Check without importing: that takes seconds, and a run on cached features can do without."""
    for module in ("torch", "torchvision", *more_modules):
        if find_spec(module) is None:
            raise InputError(
                f"this cifar10 data set needs {module}, which is not installed: {install_hint('vision')}"
            )


def import_vision() -> None:
    """Import torchvision, or raise an error that says how to get a working one."""
    require_vision()
    try:
        import_module("torchvision")
    except (ImportError, OSError, RuntimeError) as error:
        raise LloydsError(
            f"torchvision is installed but does not load ({error}). "
            "Install releases of torch and torchvision that were built for each other."
        ) from error


def find_weights(backbone: str, weights: str | None) -> Path | None:
    """The file behind `dataset.weights`, a path or a Hugging Face name. None stands for torchvision's own."""
    if weights is None:
        return BUNDLED_WEIGHTS if backbone == INCEPTION_SMALL else None
    if os.path.isfile(weights):
        return Path(weights)
    # A mistyped path should not be sent to the hub.
    if weights.endswith(FILE_ENDINGS) or not HUB_NAME.fullmatch(weights):
        raise InputError(
            f"dataset.weights: {weights} is neither a file "
            "nor a Hugging Face name such as timm/resnet18.a1_in1k"
        )
    require_vision("huggingface_hub")
    cure = f"Get its {HUB_FILES[0]} some other way, and set dataset.weights to that file."
    if (file := hub_file(weights, HUB_FILES, cure)) is None:
        raise InputError(f"dataset.weights: the Hugging Face model {weights} has no {' or '.join(HUB_FILES)}")
    return file


def published_weights(data_dir: Path, url: str) -> Path:
    """torchvision's weights. Its own download prints to standard output and has no timeout."""
    import torch

    name = url.rpartition("/")[2]
    # torchvision ends each file's name with the first digits of its SHA-256.
    checksum = f"sha256:{Path(name).stem.rpartition('-')[2]}"
    torchs_copy = Path(torch.hub.get_dir(), "checkpoints", name)
    return fetch(data_dir, PublicFile(f"weights/{name}", checksum, (url,)), [(torchs_copy, checksum)])


def read_weights(file: Path) -> dict[str, Any]:
    """Tensors by name, from a safetensors file or a saved state dict."""
    import torch

    require_vision("safetensors")
    from safetensors import SafetensorError
    from safetensors.torch import load_file

    with suppress(SafetensorError, OSError):
        return load_file(file)
    problem = (
        f"{file} is not a file of weights: it must be in safetensors format, "
        "or written by torch.save(model.state_dict(), ...). Pickled models are never loaded."
    )
    # The extra's bound does not bind a torch that was installed by other means.
    if tuple(map(int, re.findall(r"\d+", torch.__version__)[:2])) < SAFE_TORCH:
        raise InputError(
            f"{file} is not in safetensors format, and torch {torch.__version__} cannot load it safely. "
            f"Install torch {SAFE_TORCH[0]}.{SAFE_TORCH[1]} or later, "
            "or set dataset.weights to a .safetensors file."
        )
    try:
        state = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # a damaged file can fail in any way
        raise InputError(problem) from error
    if isinstance(state, dict):
        state = state.get("state_dict", state)
    if not isinstance(state, dict) or not all(
        isinstance(name, str) and torch.is_tensor(value) for name, value in state.items()
    ):
        raise InputError(problem)
    return state
