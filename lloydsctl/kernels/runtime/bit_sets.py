"""Sets of points, as words of bits."""

import numpy as np

from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import WORD, lowest_bit


@inlined
def real_points(n: int, word: int) -> int:
    """The bits of a word that are not padding."""
    return -1 if n >= (word + 1) * WORD else (1 << (n - word * WORD)) - 1


@inlined
def list_members(bits: int, word: int, members: np.ndarray, count: int) -> int:
    """Append the word's points to the first `count` members, and return the new count."""
    while bits:
        members[np.uint64(count)] = word * WORD + lowest_bit(bits)
        count += 1
        bits &= bits - 1
    return count
