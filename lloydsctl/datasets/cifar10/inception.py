"""The small Inception network for CIFAR-10, with the layers and names of MXNet's example.

The paper takes its points from "layer in4d" of an Inception network. docs/cifar10.md says why we
infer that it was this one.
"""

import threading
from collections import OrderedDict
from typing import Any

import torch
from torch import nn
from torch.nn.utils import fuse_conv_bn_eval

from lloydsctl.kernels.convolution import convolve, packed
from lloydsctl.kernels.runtime.workspace import Workspace

IMAGE_SIDE, CROP_SIDE = 32, 28
# Of each colour over CIFAR-10's training images, on a scale from 0 to 1.
MEAN, STD = (0.4914, 0.4822, 0.4465), (0.2470, 0.2435, 0.2616)


class Convolution(nn.Module):
    """A convolution, batch normalisation and ReLU. With a stride of 1, the map keeps its size."""

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, size, stride, padding=size // 2, bias=False)
        self.norm: Any = nn.BatchNorm2d(outputs)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return self.norm(self.conv(maps)).relu_()


class Mixed(nn.Module):
    """A 1 x 1 and a 3 x 3 convolution, side by side."""

    def __init__(self, inputs: int, outputs_1x1: int, outputs_3x3: int) -> None:
        super().__init__()
        self.conv1x1 = Convolution(inputs, outputs_1x1, 1)
        self.conv3x3 = Convolution(inputs, outputs_3x3, 3)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return torch.cat([self.conv1x1(maps), self.conv3x3(maps)], dim=1)


class Downsample(nn.Module):
    """A 3 x 3 convolution and a 3 x 3 max pool, side by side. Both halve the map's height and width."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.conv3x3 = Convolution(inputs, outputs, 3, stride=2)
        self.pool = nn.MaxPool2d(3, stride=2, padding=1)

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        return torch.cat([self.conv3x3(maps), self.pool(maps)], dim=1)


def inception_small(num_classes: int = 10) -> nn.Sequential:
    """The untrained network, from normalised images (n, 3, 28, 28) to class scores (n, num_classes)."""
    layers = OrderedDict(
        conv1=Convolution(3, 96, 3),
        in3a=Mixed(96, 32, 32),
        in3b=Mixed(64, 32, 48),
        in3c=Downsample(80, 80),
        in4a=Mixed(160, 112, 48),
        in4b=Mixed(160, 96, 64),
        in4c=Mixed(160, 80, 80),
        in4d=Mixed(160, 48, 96),
        in4e=Downsample(144, 96),
        in5a=Mixed(240, 176, 160),
        in5b=Mixed(336, 176, 160),
        avgpool=nn.AdaptiveAvgPool2d(1),
        flatten=nn.Flatten(),
        fc=nn.Linear(336, num_classes),
    )
    return nn.Sequential(layers)


class _CompiledMixed(nn.Module):
    """A folded `Mixed` for the CPU. It gives the same maps, but for rounding, in under half the time."""

    def __init__(self, block: Mixed, own: threading.local) -> None:
        """`own` keeps each thread's work buffers."""
        super().__init__()
        branches: list[Any] = [block.conv1x1.conv, block.conv3x3.conv]
        self._small, self._large = (packed(each.weight.numpy(), each.bias.numpy()) for each in branches)
        self._own = own

    def forward(self, maps: torch.Tensor) -> torch.Tensor:
        pixels, split = maps.permute(0, 2, 3, 1).contiguous(), len(self._small.bias)
        out = pixels.new_empty(*pixels.shape[:3], split + len(self._large.bias))
        work = vars(self._own).setdefault("work", Workspace())
        convolve(pixels.numpy(), self._small, out.numpy(), 0, work)
        convolve(pixels.numpy(), self._large, out.numpy(), split, work)
        return out.permute(0, 3, 1, 2)


def speed_up(model: nn.Module, layer: str, is_on_cpu: bool) -> None:
    """Make a trained network quick, in place, without changing what `layer` gives.

    Each batch normalisation is folded into its convolution, but for those inside the block of `layer`.
    """
    own = threading.local()
    for name, block in model.named_children():
        if layer.startswith(f"{name}."):
            continue
        for part in list(block.modules()):
            if isinstance(part, Convolution):
                part.conv, part.norm = fuse_conv_bn_eval(part.conv, part.norm), nn.Identity()
        if is_on_cpu and isinstance(block, Mixed):
            setattr(model, name, _CompiledMixed(block.requires_grad_(False), own))
