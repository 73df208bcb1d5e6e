"""Each vector operation against NumPy."""

import numba
import numpy as np
import pytest

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.simd import load, store

compile_now = numba.njit(_nrt=False)
RNG = np.random.default_rng(0)


@compile_now
def on_floats(a, b, out):
    x, y = load(a, 0, 8), load(b, 0, 8)
    store(out[0], 0, (x + y) * (x - y) / y)
    store(out[1], 0, 3 - x * 0.5)
    store(out[2], 0, simd.minimum(x, y))
    store(out[3], 0, simd.maximum(x, 0.25))
    store(out[4], 0, simd.sqrt(simd.absolute(x)))
    store(out[5], 0, simd.where(x < y, x, -1.0))
    store(out[6], 0, simd.multiply_add(x, 2.0, y))
    store(out[7], 0, simd.where(simd.to_mask(0b10000011, 8), x, y))
    compared = simd.to_bits(x < y), simd.to_bits(x <= y), simd.to_bits(x == y), simd.to_bits(x >= y)
    return simd.total(x), simd.least(x), simd.greatest(x), compared


def as_bits(mask):
    return sum(1 << int(lane) for lane in np.flatnonzero(mask))


def test_floats():
    x, y = RNG.normal(size=(2, 8))
    y[3], y[5], out = x[3], np.nan, np.empty((8, 8))
    total, least, greatest, compared = on_floats(x, y, out)
    expected = [(x + y) * (x - y) / y, 3 - x * 0.5, np.minimum(x, y), np.maximum(x, 0.25), np.sqrt(abs(x))]
    expected += [np.where(x < y, x, -1), 2 * x + y, np.where(np.isin(range(8), [0, 1, 7]), x, y)]
    np.testing.assert_array_equal(out, expected)
    quarters = x[:4] + x[4:]
    assert total == (quarters[0] + quarters[2]) + (quarters[1] + quarters[3])
    assert (least, greatest) == (x.min(), x.max())
    assert compared == tuple(map(as_bits, [x < y, x <= y, x == y, x >= y]))


@compile_now
def on_integers(a, b, out):
    x, y = load(a, 0, 64), load(b, 0, 64)
    store(out[0], 0, (x + y) * x - 3)
    store(out[1], 0, (x & y) | (x ^ 5))
    store(out[2], 0, (x >> 3) + (y << 2))
    store(out[3], 0, simd.minimum(x, y))
    return simd.to_bits(x > y), simd.least(x)


@pytest.mark.parametrize("dtype", [np.uint16, np.int32])
def test_integers_wrap_and_know_their_sign(dtype):
    x, y = RNG.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, (2, 64), dtype)
    out = np.empty((4, 64), dtype)
    bits, least = on_integers(x, y, out)
    assert np.array_equal(out, [(x + y) * x - 3, (x & y) | (x ^ 5), (x >> 3) + (y << 2), np.minimum(x, y)])
    assert (bits % 2**64, least) == (as_bits(x > y), x.min())


@compile_now
def between_types(floats, small, pairs, out):
    store(out[0], 0, simd.convert(simd.convert(load(floats, 0, 8), np.int32), np.int64))
    store(out[1], 0, simd.convert(load(small, 0, 8), np.int64))
    store(out[2], 0, simd.reinterpret(load(floats, 0, 8), np.int64))
    store(out[3], 0, simd.bit_counts(load(out[2], 0, 8)))
    store(out[4], 0, simd.convert(simd.pair_products(load(pairs, 0, 8), load(pairs, 8, 8)), np.int64))
    store(out[5], 0, simd.positions(5, 8) + simd.full(2, np.int64, 8))
    simd.prefetch(small, 10**9)
    bytes_as_pairs = simd.convert(simd.reinterpret(load(small, 0, 8), np.uint16), np.int64)
    store(out[7], 0, simd.interleave(bytes_as_pairs, simd.positions(0, 4)))
    store(out[6], 3, simd.full(1, np.int64, 4))
    return simd.bit_count(-2), simd.lowest_bit(40), simd.local_floats(4)[3]


def test_conversions_and_bits():
    floats, small = 9 * RNG.normal(size=8), np.array([0, 1, 2, 127, 128, 200, 254, 255], np.uint8)
    halves, out = RNG.integers(-30000, 30000, (2, 8, 2), np.int16), np.zeros((8, 8), np.int64)
    assert between_types(floats, small, halves.view(np.int32).ravel(), out) == (63, 3, 0.0)
    assert out.tolist() == [
        np.trunc(floats).tolist(),
        small.tolist(),
        floats.view(np.int64).tolist(),
        [int(bits).bit_count() for bits in floats.view(np.uint64)],
        (halves[0].astype(int) * halves[1]).sum(axis=1).tolist(),
        list(range(7, 15)),
        [0, 0, 0, 1, 1, 1, 1, 0],
        np.column_stack([small.view(np.uint16), range(4)]).ravel().tolist(),
    ]


def test_strided_rows_and_mixed_types_do_not_compile():
    with pytest.raises(numba.TypingError):
        compile_now(lambda row: simd.total(load(row, 0, 4)))(np.zeros(8)[::2])
    with pytest.raises(numba.TypingError):
        compile_now(lambda a, b: store(a, 0, load(b, 0, 4)))(np.zeros(4), np.zeros(4, np.float32))
