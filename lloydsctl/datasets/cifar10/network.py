"""A classifier, ours or torchvision's, run as far as one of its layers."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torchvision import models

from lloydsctl.datasets.cifar10 import augment, inception
from lloydsctl.datasets.cifar10.weights import INCEPTION_SMALL, published_weights, read_weights
from lloydsctl.errors import InputError

# torchvision turns `transform_input` on only when it loads the weights itself.
INCEPTION_OPTIONS = {"transform_input": True, "aux_logits": False, "init_weights": False}
OPTIONS = {"googlenet": INCEPTION_OPTIONS, "inception_v3": INCEPTION_OPTIONS}
TRAINING_ONLY_HEADS = ("aux1.", "aux2.", "AuxLogits.")
OLD_DENSENET_NAME = re.compile(r"(denselayer\d+\.(?:norm|conv))\.(\d)")


class _LayerReached(Exception):
    """Carries a layer's output out of `forward`, which skips the layers after it."""


@dataclass(frozen=True)
class Network:
    """A trained model on its device, the layer to stop at, and the input that it expects."""

    model: torch.nn.Module
    layer: str
    device: torch.device
    side: int  # of the square images that it was trained on
    mean: Sequence[float]
    std: Sequence[float]
    crop_side: int | None = None  # if it takes crops at the images' own scale, and not scaled back up

    def __post_init__(self) -> None:
        def stop(module: torch.nn.Module, inputs: Any, output: Any) -> None:
            raise _LayerReached(output)

        # The model's own forward runs, because chaining its layers would skip what happens between them.
        self.model.get_submodule(self.layer).register_forward_hook(stop)

    def features(self, images: torch.Tensor) -> torch.Tensor:
        """(n, 3, side, side) in [0, 1] to (n, channels): the layer's output, averaged over space."""
        output = self._layer_output(augment.normalise(images.to(self.device), self.mean, self.std))
        if not torch.is_tensor(output) or output.ndim not in (2, 3, 4) or len(output) != len(images):
            raise InputError(f"dataset.layer: {self.layer} gives no features. {_main_layers(self.model)}")
        return _average_over_space(output)

    def _layer_output(self, images: torch.Tensor) -> Any:
        with torch.inference_mode():
            try:
                self.model(images)
            except _LayerReached as reached:
                return reached.args[0]
        return None


def load_network(data_dir: Path, backbone: str, layer: str, weights: Path | None) -> Network:
    """The network, with the file's weights or else those that torchvision publishes for ImageNet."""
    _check_backbone(backbone)
    model, device = _untrained(backbone), best_device()
    _check_layer(model, backbone, layer)
    if backbone == INCEPTION_SMALL and weights:
        model = _with_weights(model, backbone, weights).eval()
        inception.speed_up(model, layer, is_on_cpu=device.type == "cpu")
        model = model.to(device, memory_format=torch.channels_last)
        sizes = {"side": inception.IMAGE_SIDE, "crop_side": inception.CROP_SIDE}
        return Network(model, layer, device, mean=inception.MEAN, std=inception.STD, **sizes)
    # Not DEFAULT where it can be avoided: that may change from one release to the next.
    choices = models.get_model_weights(backbone)
    published = getattr(choices, "IMAGENET1K_V1", choices.DEFAULT)
    model = _with_weights(model, backbone, weights or published_weights(data_dir, published.url))
    inputs = published.transforms()
    return Network(model.eval().to(device), layer, device, inputs.crop_size[0], inputs.mean, inputs.std)


def _untrained(backbone: str, **options: int) -> torch.nn.Module:
    if backbone == INCEPTION_SMALL:
        return inception.inception_small(**options)
    return models.get_model(backbone, **options, **OPTIONS.get(backbone, {}))


def best_device() -> torch.device:
    """A CUDA or Apple GPU if torch finds one, or else the CPU."""
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def _average_over_space(output: torch.Tensor) -> torch.Tensor:
    if output.ndim == 2:
        return output
    if output.ndim == 3:  # a transformer's (n, tokens, channels)
        return output.mean(dim=1)
    # Maps are square, which tells Swin's (n, side, side, channels) from (n, channels, side, side).
    return output.mean(dim=(2, 3) if output.shape[2] == output.shape[3] else (1, 2))


def _check_backbone(backbone: str) -> None:
    known = ["pixels", INCEPTION_SMALL, *models.list_models(module=models)]
    if backbone not in known:
        raise InputError(
            f"dataset.backbone: {backbone!r} is unknown.{_suggestion(backbone, known)} "
            f"Use {INCEPTION_SMALL}, pixels, or one of torchvision's classifiers, such as resnet18."
        )


def _check_layer(model: torch.nn.Module, backbone: str, layer: str) -> None:
    known = [name for name, _ in model.named_modules() if name]
    if layer not in known:
        raise InputError(
            f"dataset.layer: {backbone} has no layer {layer!r}.{_suggestion(layer, known)} "
            f"{_main_layers(model)}"
        )


def _suggestion(name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _main_layers(model: torch.nn.Module) -> str:
    return f"The main layers are {', '.join(name for name, _ in model.named_children())}."


def _with_weights(model: torch.nn.Module, backbone: str, file: Path) -> torch.nn.Module:
    state = read_weights(file)
    # In place, because the dict carries the version marks by which layers convert older files.
    for name in list(state):
        tensor = state.pop(name)
        if not name.startswith(TRAINING_ONLY_HEADS):
            state[OLD_DENSENET_NAME.sub(r"\1\2", name)] = tensor
    # A fine-tuned network has its own number of classes, which its last tensor tells.
    last_name, last = list(model.state_dict().items())[-1]
    if last_name in state and state[last_name].ndim and len(state[last_name]) != len(last):
        model = _untrained(backbone, num_classes=len(state[last_name]))
    if mismatch := _load_or_explain(model, state):
        raise InputError(
            f"dataset.weights: {file} does not fit the backbone {backbone}: {mismatch}. "
            "Set dataset.backbone to the network that it was made for."
        )
    return model


def _load_or_explain(model: torch.nn.Module, state: dict[str, torch.Tensor]) -> str | None:
    """One mismatch, if there is any. torch's own message lists hundreds."""
    try:
        missing, unexpected = model.load_state_dict(state, strict=False)
    except (RuntimeError, ValueError) as error:
        return str(error).splitlines()[-1].strip("\t .")
    if missing:
        return f"it lacks {missing[0]}"
    return f"its {unexpected[0]} belongs to no layer" if unexpected else None
