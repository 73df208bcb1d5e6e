"""The small rules of adding up, each on a few numbers worked by hand."""

import math

import numpy as np
import pytest

from lloydsctl.experiments.base import entry_name
from lloydsctl.experiments.grid import _best_cell
from lloydsctl.experiments.statistics import InstanceValues, Moments, Verdict, generalization_bound, lift
from lloydsctl.experiments.sweep import _swept_column
from lloydsctl.pipeline.recipe import Recipe


def moments(*rows):
    found = Moments()
    for row in rows:
        found.add(np.array([row], float))
    return found


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e9, 1), (0, 1e200)])
def test_moments_neither_cancel_nor_overflow(offset, unit):
    found = moments(*(offset + unit * np.array([1, 3, 8])))
    assert (found.mean.item(), found.stderr.item()) == pytest.approx(
        (offset + 4 * unit, (13 / 3) ** 0.5 * unit)
    )
    assert found.margin95.item() == pytest.approx(4.302653 * found.stderr.item())


def test_one_row_says_nothing_of_the_spread_and_two_do():
    assert moments(5).stderr.item() == moments(5).margin95.item() == math.inf
    assert (moments(5, 7).stderr.item(), moments(5, 7).margin95.item()) == pytest.approx((1, 12.7062))
    assert moments(5, 5).stderr.item() == 0


@pytest.mark.parametrize(
    ("origins", "count"), [([None] * 3, 3), ([0, 1, 2], 3), ([0, 1, 0], 2), ([4, 4, 4], 1)]
)
def test_repeats_of_an_instance_count_once(origins, count):
    values = InstanceValues()
    for value, origin in enumerate(origins):
        values.add(np.array([float(value)]), origin)
    assert (values.independent().count, values.mean.item()) == (count, 1)


def test_only_negative_costs_are_lifted_and_then_above_zero():
    assert (lift(3), lift(0), lift(-3)) == (0, 0, 6)


def test_a_difference_counts_only_if_its_interval_leaves_out_zero():
    intervals = {"a": [-2, -0.1], "b": [-1, 0], "c": [0, 1], "d": [0.1, 2], "e": ["-inf", "inf"]}
    verdict = Verdict.of({name: {"ci95": ends} for name, ends in intervals.items()})
    assert verdict == (["a"], ["b", "c", "e"], ["d"])


def test_the_bound_is_the_documented_formula():
    expected = 1.5 * (2 * math.sqrt(2 * math.log(900) / 50) + 3 * math.sqrt(math.log(80) / 100))
    assert generalization_bound(1.5, 900, 50) == pytest.approx(expected)
    assert generalization_bound(None, 900, 50) is None


@pytest.mark.parametrize(
    ("costs", "best"),
    [
        ([3, 1, 2, 2, 2, 2], 1),
        ([1, 2, 1, 1, 1, 2], 3),
        ([1, 1, 2, 1, 1, 2], 0),
        ([2, 2, 1, 1, 1, 1], 3),
        ([-1, 0, -2, -2, -2, 0], 3),
    ],
)
def test_tied_cells_go_to_the_middle_of_the_longest_stretch_of_alphas(costs, best):
    assert _best_cell([Recipe(alpha=alpha) for alpha in range(6)], np.array(costs, float)) == best


def test_tied_cells_go_to_more_trials_and_then_to_fewer_stages():
    recipes = [Recipe(alpha=0), Recipe(alpha=1), Recipe(trials=4, scale="unit"), Recipe(trials=4)]
    assert _best_cell(recipes, np.ones(4)) == 3
    assert _best_cell(recipes, np.array([1.0, 1, 1, 2])) == 2


def test_an_entry_names_a_later_axis_only_when_it_is_in_use():
    axes = ["trials", "swaps", "beta"]
    assert entry_name("cost", Recipe(beta=1.5), axes) == "cost_1_1_5"
    assert entry_name("cost", Recipe(trials=4, swaps=9), axes) == "cost_4_2_0_swaps=9"


@pytest.mark.parametrize(
    ("values", "column"),
    [
        ([1, 2], [1, 2]),
        ([1, 2.5], [1.0, 2.5]),
        ([True, "a", 3], ["true", "a", "3"]),
        ([10**30, 1], [str(10**30), "1"]),
    ],
)
def test_a_swept_column_has_one_type(values, column):
    found = _swept_column(values).to_pylist()
    assert (found, type(found[0])) == (column, type(column[0]))
