from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lloydsctl.kernels import steps
from lloydsctl.kernels.steps import Extent, Steps, lowest_piece


def lowest(functions, start=0.0, stop=20.0):
    count, largest = sum(len(each.starts) for each in functions), max(each.values.max() for each in functions)
    return lowest_piece(lambda: functions, Extent(start, stop, len(functions), count, largest))


def plain_lowest(functions, stop):
    edges = np.unique(np.concatenate([each.starts for each in functions]))
    sums = [sum(map(Fraction, values)) for values in zip(*(f.at(edges) for f in functions), strict=True)]
    threshold = min(sums) * (1 + Fraction(1, 10**9))
    low = [total <= threshold for total in sums] + [False]
    ends = [*edges, stop]
    pieces = [(first, low.index(False, first)) for first in range(len(edges)) if low[first]]
    first, end = max(pieces, key=lambda piece: round((ends[piece[1]] - ends[piece[0]]) / stop, 12))
    return ends[first], ends[end], float(sums[first] / len(functions))


def random_functions(seed, count, start, stop, shared_breakpoints, levels):
    rng, functions = np.random.default_rng(seed), []
    for _ in range(count):
        places = rng.random(rng.integers(0, 60)) ** 3
        places = np.floor(places * 30) / 30 if shared_breakpoints else places
        starts = np.unique(np.append(start + (stop - start) * places, start))
        functions.append(Steps(starts, rng.integers(0, levels, len(starts)) / 480))
    return functions


@settings(max_examples=120)
@given(
    st.integers(0, 10**6),
    st.integers(1, 12),
    st.sampled_from([(0.0, 20.0), (0.0, 1e-3), (3.5, 4.0), (1.0, 1e6)]),
    st.booleans(),
    st.sampled_from([1, 2, 4, 400]),
    st.sampled_from([3, 2**23]),
)
def test_the_lowest_piece_is_that_of_the_exact_sum(seed, count, span, shared, levels, sorted_at_once):
    functions = random_functions(seed, count, *span, shared, levels)
    with mock.patch.multiple(steps, JUMPS_SORTED_AT_ONCE=sorted_at_once, _STEPS_IN_A_BATCH=50):
        piece = lowest(functions, *span)
        assert piece == lowest(functions[::-1], *span)
    start, stop, mean = plain_lowest(functions, span[1])
    assert (piece.start, piece.stop) == (start, stop)
    assert piece.mean == pytest.approx(mean, rel=1e-12)


def test_a_piece_one_float_wide_is_found():
    narrow = Steps(np.array([0, 7, np.nextafter(7, 8)]), np.array([0.5, 0.25, 0.5]))
    piece = lowest([narrow, Steps(np.array([0.0, 10]), np.array([0.5, 0.4]))])
    assert (piece.start, piece.stop, piece.mean) == (7, np.nextafter(7, 8), 0.375)
    assert narrow.at(piece.midpoint) == 0.25


def test_the_midpoint_of_a_piece_is_never_its_end():
    start = np.nextafter(7, 8)
    assert steps.Piece(start, np.nextafter(start, 8), 0).midpoint == start


def test_the_widest_of_equal_pieces_wins_and_jumps_that_cancel_do_not_end_it():
    first = Steps(np.array([0.0, 2, 4, 6, 10]), np.array([0.9, 0.1, 0.2, 0.9, 0.2]))
    second = Steps(np.array([0.0, 4]), np.array([0.2, 0.1]))
    assert lowest([first, second]).midpoint == 15
    assert lowest([first, second], stop=13.0).midpoint == 4


@pytest.mark.parametrize("factor", [2.0**-900, 2.0**900])
def test_the_size_of_the_values_does_not_matter(factor):
    functions = random_functions(0, 5, 0.0, 20.0, False, 400)
    assert (
        lowest([Steps(each.starts, each.values * factor) for each in functions])[:2] == lowest(functions)[:2]
    )
