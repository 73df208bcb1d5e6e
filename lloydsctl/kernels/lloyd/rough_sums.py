"""Sums of distances**beta from candidates to a cluster, in float32, to rule candidates out."""

from typing import NamedTuple

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.runtime import simd
from lloydsctl.kernels.runtime.jit import inlined
from lloydsctl.kernels.runtime.simd import LANES, WORD, Vec, load, store, where
from lloydsctl.kernels.runtime.vector_math import LN2, exp2_float32, log_ratio

# Powers are clipped to 2**-CLIP and 2**CLIP.
CLIP = 100.0
# Candidates that are summed side by side.
GROUP = 4


class Powers(NamedTuple):
    """Filled in as needed. Bit z of a row's zones stands for its words z, z + 64, and so on."""

    matrix: np.ndarray
    unit: float  # the distance that counts as 1
    logs: np.ndarray  # (n, width) float32
    values: np.ndarray  # likewise, at the present beta
    log_zones: np.ndarray
    value_zones: np.ndarray  # to be cleared whenever beta changes
    blocks: np.ndarray  # (2, width / LANES): where the present cluster has members, and which they are


def new_powers(space: Space, unit: float) -> Powers:
    work, matrix = space.work, space.matrix
    return Powers(
        matrix,
        unit,
        work.array("logs", matrix.shape, np.float32),
        work.array("powers", matrix.shape, np.float32),
        np.zeros(space.n, np.int64),
        work.array("value_zones", space.n, np.int64),
        work.array("blocks", (2, space.width // LANES), np.int64),
    )


@inlined
def _raise_row(powers: Powers, candidate: int, zones: int, beta: float) -> None:
    logs, values = powers.logs[candidate], powers.values[candidate]
    needs_logs = zones & ~powers.log_zones[candidate]
    powers.log_zones[candidate] |= zones
    powers.value_zones[candidate] |= zones
    while zones:
        zone = simd.lowest_bit(zones)
        zones &= zones - 1
        for first in range(zone * WORD, len(logs), WORD * WORD):
            if needs_logs >> zone & 1:
                for start in range(first, first + WORD, LANES):
                    distance = load(powers.matrix[candidate], start, LANES)
                    value = where(distance > 0.0, log_ratio(distance, powers.unit) * (1 / LN2), -np.inf)
                    store(logs, start, simd.convert(value, np.float32))
            exponent = simd.minimum(simd.maximum(load(logs, first, WORD) * beta, -CLIP), CLIP)
            store(values, first, exp2_float32(exponent))


@inlined
def list_blocks(powers: Powers, cluster: np.ndarray) -> tuple[int, int]:
    """Get ready to sum over this cluster. Returns its number of blocks, and its zones."""
    count, zones = 0, np.int64(0)
    for word in range(len(cluster)):
        zones |= np.int64(cluster[word] != 0) << (word & (WORD - 1))
        for offset in range(0, WORD, LANES):
            bits = cluster[word] >> offset & (2**LANES - 1)
            powers.blocks[0, count], powers.blocks[1, count] = word * WORD + offset, bits
            count += bits != 0
    return count, int(zones)


@inlined
def _ready_row(powers: Powers, candidate: int, zones: int, beta: float) -> None:
    missing = zones & ~powers.value_zones[np.uint64(candidate)]
    if missing != 0:
        _raise_row(powers, candidate, missing, beta)


@inlined
def _add(summed: Vec, row: np.ndarray, start: int, inside: Vec) -> Vec:
    return where(inside, summed + load(row, start, LANES), summed)


@inlined
def sum_one(powers: Powers, blocks: int, zones: int, candidate: int, beta: float) -> float:
    _ready_row(powers, candidate, zones, beta)
    row, summed = powers.values[candidate], simd.full(0.0, np.float32, LANES)
    for block in range(blocks):
        summed += where(
            simd.to_mask(powers.blocks[1, block], LANES), load(row, powers.blocks[0, block], LANES), 0.0
        )
    return simd.total(summed)


@inlined
def sum_many(
    powers: Powers, blocks: int, zones: int, candidates: np.ndarray, beta: float, sums: np.ndarray
) -> None:
    """The number of candidates is a multiple of `GROUP`."""
    for first in range(0, len(candidates), GROUP):
        for index in range(first, first + GROUP):
            _ready_row(powers, np.int64(candidates[index]), zones, beta)
        a, b = powers.values[np.uint32(candidates[first])], powers.values[np.uint32(candidates[first + 1])]
        c, d = (
            powers.values[np.uint32(candidates[first + 2])],
            powers.values[np.uint32(candidates[first + 3])],
        )
        sum_a = sum_b = sum_c = sum_d = simd.full(0.0, np.float32, LANES)
        for block in range(blocks):
            start, inside = powers.blocks[0, block], simd.to_mask(powers.blocks[1, block], LANES)
            sum_a, sum_b = _add(sum_a, a, start, inside), _add(sum_b, b, start, inside)
            sum_c, sum_d = _add(sum_c, c, start, inside), _add(sum_d, d, start, inside)
        sums[first], sums[first + 1] = simd.total(sum_a), simd.total(sum_b)
        sums[first + 2], sums[first + 3] = simd.total(sum_c), simd.total(sum_d)
