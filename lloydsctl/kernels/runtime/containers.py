"""Containers for compiled code: sets of points as bits, and a hash table that numbers rows of integers.

A bit set is a row of int64 words, in which point i is bit i % 64 of word i // 64.
"""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import LANES, WORD
from lloydsctl.kernels.runtime.workspace import Workspace

ABSENT = -1
_MIXER = 0x2545F4914F6CDD1D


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


class RowTable(NamedTuple):
    """A hash table that gives each distinct row of integers a number, counting from 0."""

    keys: np.ndarray  # the row that each number stands for
    slots: np.ndarray
    used: np.ndarray  # (1,): how many numbers are given out


def new_numbering(work: Workspace, name: str, capacity: int, length: int) -> RowTable:
    """A table for rows of `length`. Empty it before its first use, and before it exceeds `capacity` rows."""
    return RowTable(
        work.array(f"{name}_keys", (capacity, length), np.int64),
        work.array(f"{name}_slots", 2 << capacity.bit_length(), np.int32),
        np.zeros(1, np.int64),
    )


@inlined
def empty(table: RowTable) -> None:
    """Remove every row from the table."""
    for slot in range(len(table.slots)):
        table.slots[slot] = ABSENT
    table.used[0] = 0


@inlined
def number_of(table: RowTable, key: np.ndarray) -> tuple[int, bool]:
    """The row's number, and whether the row is new."""
    code = 0
    for index in range(len(key)):
        # Each word is mixed on its own, so that none waits for another.
        mixed = (key[index] ^ (key[index] >> 31)) * (_MIXER * (2 * index + 1))
        code += mixed ^ (mixed >> 32)
    code *= _MIXER
    slot = (code >> 32) & (len(table.slots) - 1)
    while table.slots[slot] != ABSENT:
        known, difference = table.keys[table.slots[slot]], 0
        for index in range(len(key)):
            difference |= known[index] ^ key[index]
        if difference == 0:
            return int(table.slots[slot]), False
        slot = (slot + 1) & (len(table.slots) - 1)
    number = table.slots[slot] = table.used[0]
    table.used[0] += 1
    for index in range(len(key)):
        table.keys[number, index] = key[index]
    return number, True
