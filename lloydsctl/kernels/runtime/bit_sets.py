"""Sets of points, as words of bits."""

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import LANES, WORD


@inlined
def real_points(n: int, word: int) -> int:
    """The bits of a word that are not padding."""
    return -1 if n >= (word + 1) * WORD else (1 << (n - word * WORD)) - 1


if simd.IS_WIDE:

    @inlined
    def list_members(bits: int, word: int, members: np.ndarray, count: int) -> int:
        """Append the word's points to the first `count` members, and return the new count.

        Up to `WORD` entries beyond them may be overwritten.
        """
        simd.store(members, count, simd.convert(simd.set_bits(bits), np.uint32) + word * WORD)
        return count + simd.bit_count(bits)

    @inlined
    def list_few_members(bits: int, word: int, members: np.ndarray, count: int) -> int:
        """As `list_members`, and quicker where a word seldom has more than `LANES`."""
        if simd.bit_count(bits) > LANES:
            return list_members(bits, word, members, count)
        simd.store(
            members, count, simd.convert(simd.leading(simd.set_bits(bits), LANES), np.uint32) + word * WORD
        )
        return count + simd.bit_count(bits)

else:

    @inlined
    def list_members(bits: int, word: int, members: np.ndarray, count: int) -> int:
        while bits:
            members[np.uint64(count)] = word * WORD + simd.lowest_bit(bits)
            count += 1
            bits &= bits - 1
        return count

    list_few_members = list_members
