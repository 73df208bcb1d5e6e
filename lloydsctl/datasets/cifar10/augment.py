"""Resizing, and the random rotations and crops."""

import numpy as np
import torch
from torch.nn import functional

SEED = 20180919  # its own, so that runs with any `seed` share the cached features
MAX_DEGREES = 15.0
CROP = 224 / 256  # of each side, as Krizhevsky, Sutskever and Hinton crop


def resize(images: torch.Tensor, side: int) -> torch.Tensor:
    shrinking = max(images.shape[2:]) > side
    return functional.interpolate(images, (side, side), mode="bilinear", antialias=shrinking)


def draws(positions: np.ndarray, copy_numbers: np.ndarray) -> np.ndarray:
    """(n, 3) in [-1, 1): angle and offsets. A generator for each copy keeps them independent of batching."""
    keys = zip(positions.tolist(), copy_numbers.tolist(), strict=True)
    return np.array([np.random.default_rng([SEED, *key]).uniform(-1, 1, 3) for key in keys])


def rotate_and_crop(images: torch.Tensor, drawn: np.ndarray) -> torch.Tensor:
    """Images (n, 3, height, width) to as many of that size. Corners are filled by reflection."""
    angle, shift_x, shift_y = images.new_tensor(drawn).T
    angle = torch.deg2rad(angle * MAX_DEGREES)
    cos, sin = CROP * angle.cos(), CROP * angle.sin()
    # Both axes run from -1 to 1, so without the aspect ratio an oblong image would be sheared.
    aspect = images.shape[2] / images.shape[3]
    to_source = [cos, -sin * aspect, (1 - CROP) * shift_x, sin / aspect, cos, (1 - CROP) * shift_y]
    matrices = torch.stack(to_source, dim=1).view(-1, 2, 3)
    grid = functional.affine_grid(matrices, list(images.shape), align_corners=False)
    return functional.grid_sample(images, grid, padding_mode="reflection", align_corners=False)
