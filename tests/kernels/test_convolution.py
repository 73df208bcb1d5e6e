import numpy as np
import pytest

from lloydsctl.kernels.convolution import convolve, packed
from lloydsctl.kernels.runtime.workspace import Workspace


def by_definition(maps, weights, bias):
    margin = weights.shape[2] // 2
    padded = np.pad(maps.astype(float), [(0, 0), (margin, margin), (margin, margin), (0, 0)])
    patches = np.lib.stride_tricks.sliding_window_view(padded, weights.shape[2:], axis=(1, 2))
    return np.maximum(np.einsum("nyxcij,kcij->nyxk", patches, weights) + bias, 0)


@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("shape", [(1, 7, 7, 16), (2, 14, 21, 32), (5, 7, 14, 48)])
def test_a_convolution_equals_its_definition(shape, size):
    rng = np.random.default_rng(shape)
    maps, weights = rng.normal(size=shape).astype(np.float32), rng.normal(size=(32, shape[3], size, size))
    bias, out = rng.normal(size=32).astype(np.float32), np.full((*shape[:3], 64), -1, np.float32)
    convolve(maps, packed(weights.astype(np.float32), bias), out, 16, Workspace())
    expected = by_definition(maps, weights, bias)
    assert np.abs(out[..., 16:48] - expected).max() < 1e-3 * expected.max()
    assert (np.delete(out, range(16, 48), axis=3) == -1).all()
