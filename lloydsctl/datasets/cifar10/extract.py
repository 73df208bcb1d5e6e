"""From row numbers to rows: choose the images, make their copies and run the network."""

import numpy as np
import torch

from lloydsctl.datasets.cifar10 import augment
from lloydsctl.datasets.cifar10.cache import Extractor
from lloydsctl.datasets.cifar10.images import Images
from lloydsctl.datasets.cifar10.network import Network
from lloydsctl.errors import InputError

CPU = torch.device("cpu")
CPU_BATCH = 8  # a batch of 32 measured a quarter slower
GPU_BATCH = 64
PIXEL_BATCH = 256


def pixel_extractor(images: Images, copies: int) -> Extractor:
    def compute(rows: range) -> np.ndarray:
        pixels = (_copies(images, copies, rows, None, CPU) * 255).round().to(torch.uint8)
        return pixels.permute(0, 2, 3, 1).reshape(len(rows), -1).numpy()

    return Extractor(compute, PIXEL_BATCH, "CPU")


def feature_extractor(images: Images, copies: int, network: Network) -> Extractor:
    # Apple's GPUs lack some of the resampling operations.
    resampling_device = network.device if network.device.type == "cuda" else CPU

    def compute(rows: range) -> np.ndarray:
        features = network.features(_copies(images, copies, rows, network.side, resampling_device))
        if not features.isfinite().all():
            raise InputError(f"dataset.weights: layer {network.layer} gives NaN or inf with these weights")
        return features.cpu().numpy()

    if network.device == CPU:
        return Extractor(compute, CPU_BATCH, "CPU")
    return Extractor(compute, GPU_BATCH, "GPU")


def _copies(images: Images, copies: int, rows: range, side: int | None, device: torch.device) -> torch.Tensor:
    """(rows, 3, side, side) in [0, 1]. Without a side, the images keep their size."""
    chosen, copy_numbers = np.divmod(np.asarray(rows), copies)
    batch = torch.from_numpy(images.pixels[chosen]).to(device).permute(0, 3, 1, 2) / 255
    if side is not None:
        # Before the rotation, which at 32 pixels would blur the picture.
        batch = augment.resize(batch, side)
    if copies == 1:
        return batch
    return augment.rotate_and_crop(batch, augment.draws(images.positions[chosen], copy_numbers))
