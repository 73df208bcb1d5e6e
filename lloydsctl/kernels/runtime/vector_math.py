"""`exp` and `log` on vectors, as polynomials: the C library's take one number at a time."""

import math

import numpy as np

from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import Vec, convert, maximum, multiply_add, reinterpret, where

LN2 = math.log(2)
# ln 2 in two parts, the first with few enough bits that whole multiples of it are exact.
_LN2_HIGH = 2977044471 / 2**32
_LN2_LOW = 1.9082149292705877e-10
# Adding these leaves a number's nearest integer in the low bits of the float.
_ROUNDER_64, _ROUNDER_32 = 1.5 * 2**52, 1.5 * 2**23
# Below this, exp gives 0: well clear of subnormal numbers, which are slow.
_EXP_FLOOR = -600.0

_EXP_SERIES = tuple(1 / math.factorial(order) for order in range(12, -1, -1))
_EXP2_SERIES = tuple(LN2**order / math.factorial(order) for order in range(6, -1, -1))
_ATANH_SERIES = tuple(2 / order for order in range(21, 0, -2))
_LOG2_SERIES = tuple(term / LN2 for term in _ATANH_SERIES[-4:])
_ROOT_HALF_32 = int(np.float32(0.5**0.5).view(np.int32))


@inlined
def _polynomial(x: Vec, coefficients: tuple[float, ...]) -> Vec:
    value = multiply_add(x, coefficients[0], coefficients[1])
    for index in range(2, len(coefficients)):
        value = multiply_add(value, x, coefficients[index])
    return value


@inlined
def exp(x: Vec) -> Vec:
    """e**x for float64 values up to 700, to a few units in the last place. exp(0) is exactly 1."""
    clipped = maximum(x, _EXP_FLOOR)
    shifted = multiply_add(clipped, 1 / LN2, _ROUNDER_64)
    twos = shifted - _ROUNDER_64
    rest = multiply_add(twos, -_LN2_LOW, multiply_add(twos, -_LN2_HIGH, clipped))
    series = _polynomial(rest, _EXP_SERIES)
    return where(
        x > _EXP_FLOOR,
        reinterpret(reinterpret(series, np.int64) + (reinterpret(shifted, np.int64) << 52), np.float64),
        0.0,
    )


@inlined
def log_ratio(x: Vec, base: float) -> Vec:
    """ln(x / base) for positive float64 values, accurate even when x is very close to base."""
    bits = reinterpret(x, np.int64)
    twos = (bits - np.float64(base).view(np.int64) + 2**51) >> 52
    near_base = reinterpret(bits - (twos << 52), np.float64)
    # ln(a / b) = 2 atanh((a - b) / (a + b)), and here that argument is at most 0.2.
    argument = (near_base - base) / (near_base + base)
    series = _polynomial(argument * argument, _ATANH_SERIES)
    return multiply_add(convert(convert(twos, np.int32), np.float64), LN2, argument * series)


@inlined
def exp2_float32(x: Vec) -> Vec:
    """2**x for float32 values between -120 and 120, to a relative 4e-7."""
    shifted = x + _ROUNDER_32
    rest = x - (shifted - _ROUNDER_32)
    series = _polynomial(rest, _EXP2_SERIES)
    return reinterpret(reinterpret(series, np.int32) + (reinterpret(shifted, np.int32) << 23), np.float32)


@inlined
def log2_float32(x: Vec) -> Vec:
    """The base-2 logarithm of positive normal float32 values, to 1e-7 beyond the result's rounding."""
    bits = reinterpret(x, np.int32)
    twos = (bits - _ROOT_HALF_32) >> 23
    near_one = reinterpret(bits - (twos << 23), np.float32)
    argument = (near_one - 1.0) / (near_one + 1.0)
    series = _polynomial(argument * argument, _LOG2_SERIES)
    return multiply_add(argument, series, convert(twos, np.float32))
