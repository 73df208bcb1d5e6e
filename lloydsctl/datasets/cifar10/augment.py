"""Resizing, and the random rotations and crops."""

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

SEED = 20180919  # its own, so that runs with any `seed` share the cached features
MAX_DEGREES = 15.0
CROP = 224 / 256  # of each side, as Krizhevsky, Sutskever and Hinton crop


def resize(images: torch.Tensor, side: int) -> torch.Tensor:
    """Images (n, 3, height, width) as squares of this side."""
    shrinking = max(images.shape[2:]) > side
    return functional.interpolate(images, (side, side), mode="bilinear", antialias=shrinking)


def draws(positions: np.ndarray, copy_numbers: np.ndarray) -> np.ndarray:
    """(n, 3) in [-1, 1): angle and offsets. A generator for each copy keeps them independent of batching."""
    keys = zip(positions.tolist(), copy_numbers.tolist(), strict=True)
    return np.array([np.random.default_rng([SEED, *key]).uniform(-1, 1, 3) for key in keys])


def hashed_draws(positions: np.ndarray, copy_numbers: np.ndarray) -> np.ndarray:
    """As `draws`, but other numbers, from the SplitMix64 hash. A generator a copy would hold a GPU back."""
    keys = (positions.astype(np.uint64) << np.uint64(32)) + copy_numbers.astype(np.uint64) * np.uint64(3)
    codes = (keys[:, None] + np.arange(SEED, SEED + 3, dtype=np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        codes = (codes ^ (codes >> np.uint64(shift))) * np.uint64(factor)
    return (codes >> np.uint64(11)) / 2.0**52 - 1


def rotate_and_crop(images: torch.Tensor, drawn: np.ndarray, side: int | None = None) -> torch.Tensor:
    """Turn and crop images (n, 3, height, width) as `drawn` (n, 3) says. Reflection fills the corners.

    The crops have `side` pixels each way, or else are scaled back up to the images' size.
    """
    angle, shift_x, shift_y = images.new_tensor(drawn).T
    angle = torch.deg2rad(angle * MAX_DEGREES)
    cos, sin = CROP * angle.cos(), CROP * angle.sin()
    # Both axes run from -1 to 1, so without the aspect ratio an oblong image would be sheared.
    aspect = images.shape[2] / images.shape[3]
    to_source = [cos, -sin * aspect, (1 - CROP) * shift_x, sin / aspect, cos, (1 - CROP) * shift_y]
    matrices = torch.stack(to_source, dim=1).view(-1, 2, 3)
    size = images.shape[2:] if side is None else (side, side)
    grid = functional.affine_grid(matrices, [len(images), 3, *size], align_corners=False)
    return functional.grid_sample(images, grid, padding_mode="reflection", align_corners=False)


def normalise(images: torch.Tensor, mean: Sequence[float], std: Sequence[float]) -> torch.Tensor:
    """Standardise each colour of images (n, 3, height, width), and lay them out for fast convolutions."""
    means, deviations = (images.new_tensor(values).view(3, 1, 1) for values in (mean, std))
    return ((images - means) / deviations).contiguous(memory_format=torch.channels_last)
