"""Convolutions of size 1 and 3, for the features of CIFAR-10 on a CPU.

Size 3 uses Winograd's minimal filtering, as Lavin and Gray do: a tile of 7 x 7 outputs takes 81
multiplications for each pair of channels, where the definition takes 441.
Maps are float32, of shape (images, height, width, channels). Their sides must be multiples of `TILE`,
and their channels of `CHANNELS`.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime.jit import inlined, kernel
from lloydsctl.kernels.runtime.simd import full, load, maximum, multiply_add, prefetch, store
from lloydsctl.kernels.runtime.workspace import Workspace

TILE, CHANNELS = 7, 16
_PATCH = TILE + 2  # the side of the inputs that one tile reads
_PRODUCTS = _PATCH * _PATCH
# More would leave the cache, and fewer would not repay fetching the filters.
_TILES_AT_A_TIME = 48
# A product of polynomials is found from its values at these points and at infinity.
# Points near 1 round least.
_POINTS = np.array([0, 1, -1, 2, -2, 0.5, -0.5, 0.25])


def _evaluation(terms: int) -> np.ndarray:
    """The matrix that takes a polynomial's coefficients to its values at the points and at infinity."""
    return np.vstack([np.vander(_POINTS, terms, increasing=True), np.eye(terms)[-1]])


OF_FILTERS = np.kron(_evaluation(3), _evaluation(3)).astype(np.float32)
OF_INPUTS = np.ascontiguousarray(np.linalg.inv(_evaluation(_PATCH)).T, np.float32)
OF_PRODUCTS = np.ascontiguousarray(_evaluation(TILE).T, np.float32)


class Filters(NamedTuple):
    """A convolution's weights, as `packed` lays them out, and its bias."""

    matrices: np.ndarray  # (1 or _PRODUCTS, outputs / CHANNELS, inputs * CHANNELS)
    bias: np.ndarray


def packed(weights: np.ndarray, bias: np.ndarray) -> Filters:
    """Prepare the weights (outputs, inputs, size, size) of a convolution of size 1 or 3."""
    outputs, inputs, size, _ = weights.shape
    matrices = (
        weights.reshape(-1, CHANNELS, inputs, size * size).transpose(3, 0, 2, 1).reshape(size * size, -1)
    )
    matrices = OF_FILTERS @ matrices if size == 3 else np.ascontiguousarray(matrices, np.float32)
    return Filters(matrices.reshape(len(matrices), outputs // CHANNELS, -1), bias)


def convolve(
    maps: np.ndarray, filters: Filters, out: np.ndarray, first: int, work: Workspace, floor: float = 0.0
) -> None:
    """Write the convolution of `maps`, plus its bias, to `out[..., first:]`. A `floor` of 0 is ReLU."""
    images, height, width, channels = maps.shape
    if len(filters.matrices) == 1:
        rows, out_rows = maps.reshape(-1, channels), out.reshape(-1, out.shape[3])
        _multiply(rows, filters.matrices[0], filters.bias, floor, out_rows, first)
        return
    tiles_each, outputs = (height // TILE) * (width // TILE), len(filters.bias)
    step, zeros = max(1, _TILES_AT_A_TIME // tiles_each), np.zeros(outputs, np.float32)
    scratch = work.array("squares", (2, _PRODUCTS * CHANNELS), np.float32)
    for start in range(0, images, step):
        part = maps[start : start + step]
        products = work.array("products", (_PRODUCTS, len(part) * tiles_each, outputs), np.float32)
        _multiply_each(transformed(part, OF_INPUTS, "tiles", work), filters.matrices, zeros, products)
        _write_outputs(products, OF_PRODUCTS, filters.bias, floor, scratch, out[start : start + step], first)


def transformed(maps: np.ndarray, matrix: np.ndarray, name: str, work: Workspace) -> np.ndarray:
    """M P M' for the patch P around each tile, as (_PRODUCTS, tiles, channels) in the buffer of this name."""
    tiles = work.array(name, (_PRODUCTS, maps[..., 0].size // TILE**2, maps.shape[3]), np.float32)
    _transform_inputs(maps, matrix, work.array("squares", (2, _PRODUCTS * CHANNELS), np.float32), tiles)
    return tiles


@kernel
def _multiply(
    rows: np.ndarray, matrix: np.ndarray, bias: np.ndarray, floor: float, out: np.ndarray, first: int
) -> None:
    """`out[:, first:] = max(floor, rows @ matrix + bias)`. Six rows at a time fill AVX2's registers.

    Unlike BLAS, it repacks nothing, and a row's rounding does not depend on the other rows.
    """
    last, ahead = len(rows) - 1, np.uint64(matrix.size)
    for top in range(0, len(rows), 6):
        r0, r1, r2 = top, min(top + 1, last), min(top + 2, last)
        r3, r4, r5 = min(top + 3, last), min(top + 4, last), min(top + 5, last)
        for part in range(len(matrix)):
            s0 = s1 = s2 = s3 = s4 = s5 = load(bias, part * CHANNELS, CHANNELS)
            for step in range(np.uint64(rows.shape[1])):
                weights = load(matrix[part], step * np.uint64(CHANNELS), CHANNELS)
                # The next product's filters follow these, and come from far away.
                prefetch(matrix[part], step * np.uint64(CHANNELS) + ahead)
                s0 = multiply_add(weights, rows[r0, step], s0)
                s1 = multiply_add(weights, rows[r1, step], s1)
                s2 = multiply_add(weights, rows[r2, step], s2)
                s3 = multiply_add(weights, rows[r3, step], s3)
                s4 = multiply_add(weights, rows[r4, step], s4)
                s5 = multiply_add(weights, rows[r5, step], s5)
            for row, total in ((r0, s0), (r1, s1), (r2, s2), (r3, s3), (r4, s4), (r5, s5)):
                store(out[row], first + part * CHANNELS, maximum(floor, total))


@kernel
def _multiply_each(tiles: np.ndarray, matrices: np.ndarray, zeros: np.ndarray, products: np.ndarray) -> None:
    for place in range(_PRODUCTS):
        _multiply(tiles[place], matrices[place], zeros, -np.inf, products[place], 0)


@inlined
def _multiply_transposed(
    matrix: np.ndarray, rows: int, square: np.ndarray, columns: int, out: np.ndarray
) -> None:
    """`out = (matrix @ square).T`, where each entry is a vector of channels. Twice over, that is M S M'."""
    for column in range(columns):
        for row in range(rows):
            total = full(0, np.float32, CHANNELS)
            for step in range(_PATCH):
                entry = load(square, (step * _PATCH + column) * CHANNELS, CHANNELS)
                total = multiply_add(entry, matrix[row, step], total)
            store(out, (column * _PATCH + row) * CHANNELS, total)


@kernel
def _transform_inputs(maps: np.ndarray, matrix: np.ndarray, scratch: np.ndarray, tiles: np.ndarray) -> None:
    images, height, width, channels = maps.shape
    square, half, tile = scratch[0], scratch[1], 0
    for image in range(images):
        for top in range(-1, height - 1, TILE):
            for left in range(-1, width - 1, TILE):
                for channel in range(0, channels, CHANNELS):
                    for place in range(_PRODUCTS):
                        y, x = top + place // _PATCH, left + place % _PATCH
                        entry = full(0, np.float32, CHANNELS)
                        if 0 <= y < height and 0 <= x < width:
                            entry = load(maps[image, y, x], channel, CHANNELS)
                        store(square, place * CHANNELS, entry)
                    _multiply_transposed(matrix, _PATCH, square, _PATCH, half)
                    _multiply_transposed(matrix, _PATCH, half, _PATCH, square)
                    for place in range(_PRODUCTS):
                        store(tiles[place, tile], channel, load(square, place * CHANNELS, CHANNELS))
                tile += 1


@kernel
def _write_outputs(
    products: np.ndarray,
    matrix: np.ndarray,
    bias: np.ndarray,
    floor: float,
    scratch: np.ndarray,
    maps: np.ndarray,
    first: int,
) -> None:
    images, height, width, _ = maps.shape
    square, half, tile = scratch[0], scratch[1], 0
    for image in range(images):
        for top in range(0, height, TILE):
            for left in range(0, width, TILE):
                for channel in range(0, len(bias), CHANNELS):
                    for place in range(_PRODUCTS):
                        store(square, place * CHANNELS, load(products[place, tile], channel, CHANNELS))
                    _multiply_transposed(matrix, TILE, square, _PATCH, half)
                    _multiply_transposed(matrix, TILE, half, TILE, square)
                    offset = load(bias, channel, CHANNELS)
                    for y in range(TILE):
                        for x in range(TILE):
                            entry = load(square, (y * _PATCH + x) * CHANNELS, CHANNELS) + offset
                            store(maps[image, top + y, left + x], first + channel, maximum(floor, entry))
                tile += 1
