"""The smoothed choice, the range of the best, and the warning at the end of a range."""

import re
import shlex

import numpy as np
import pytest

import lloydsctl
from lloydsctl.experiments.resampling import Blocks, block_size, lowest_place
from lloydsctl.results.summaries import range_texts, reported_best
from tests.cli.driver import configure, contents, result

PLACES = np.linspace(0, 1, 401)


def blocks_of(curves):
    return Blocks.of(curves, np.arange(len(curves)), [block_size(len(curves))])[0]


def noisy(truth, count, seed, noise=0.1):
    return truth + noise * np.random.default_rng(seed).standard_normal((count, len(truth)))


def test_blocks_hold_the_first_instances_and_average_repeats():
    curves = np.arange(150.0)[:, None]
    singles, pairs, fours = Blocks.of([*curves, curves[9]], np.append(np.arange(150), 1), [1, 2, 4])
    assert singles.sums[:, 0].tolist() == [0, 5, *range(2, 64)]
    assert (pairs.sums[-1, 0], len(pairs.counts)) == (126 + 127, 64)
    assert fours.counts.tolist() == [4] * 37 + [2]
    assert fours.mean[0] == pytest.approx((curves.sum() + 4) / 150)
    assert [block_size(count) for count in (1, 64, 65, 128, 129)] == [1, 1, 2, 2, 4]


def test_a_tie_goes_to_the_middle_of_the_longest_stretch():
    assert lowest_place(np.array([-1, 3, -1, -1, -1, 2, -1, -1])) == 3


def test_smoothing_removes_noise_and_keeps_a_dip_that_all_instances_share():
    bowl, misses = (PLACES - 0.3) ** 2, []
    for seed in range(10):
        blocks = blocks_of(noisy(bowl, 20, seed))
        misses.append([bowl[blocks.smoothed_choice()], bowl[lowest_place(blocks.mean)]])
    smoothed, lowest = np.mean(misses, axis=0)
    assert smoothed < lowest / 2
    with_dip = bowl - 0.6 * (np.abs(PLACES - 0.8) < 0.004)
    assert PLACES[blocks_of(noisy(with_dip, 20, 0)).smoothed_choice()] == pytest.approx(0.8, abs=0.004)


def test_the_range_of_a_parabolas_vertex_is_students_interval():
    vertices = 0.5 + 0.05 * np.random.default_rng(0).standard_normal(5)
    ((low, high),) = blocks_of((PLACES - vertices[:, None]) ** 2).range_of_best(PLACES[:, None])
    margin = 2.776 * vertices.std(ddof=1) / np.sqrt(5)
    assert (low + high) / 2 == pytest.approx(vertices.mean(), abs=0.15 * margin)
    assert (high - low) / 2 == pytest.approx(margin, rel=0.1)


def test_the_range_takes_in_all_ties_and_one_instance_rules_nothing_out():
    floor = np.maximum(np.abs(PLACES - 0.5), 0.25)
    assert blocks_of([floor] * 3).range_of_best(PLACES[:, None]).tolist() == [[0.25, 0.75]]
    assert blocks_of([floor]).range_of_best(PLACES[:, None]).tolist() == [[0, 1]]


def test_the_smoothed_choice_becomes_the_best_on_request_with_no_new_work(cli, measured):
    lowest = cli.json("tune", "my.yaml", "--instances", 40)
    measured.clear()
    chosen = cli.json("tune", "my.yaml", "--instances", 40, "--set", "tune.choice=smoothed")
    smoothed, (low, high) = lowest["smoothed"], lowest["best_range"]
    assert (measured, chosen["smoothed"]) == ([], smoothed)
    assert chosen["best"]["alpha"] == smoothed["alpha"] != lowest["best"]["alpha"]
    assert (
        chosen["best"]["test_cost"] == smoothed["test_cost"] == result("learning-curve")["test_cost"].iloc[-1]
    )
    assert smoothed["difference"] == pytest.approx(smoothed["test_cost"] - lowest["best"]["test_cost"])
    assert smoothed["ci95"][0] < smoothed["difference"] < smoothed["ci95"][1]
    assert 0 <= low <= min(smoothed["alpha"], lowest["best"]["alpha"]) <= smoothed["alpha"] <= high <= 20
    curve = result("tune").set_index("alpha")["test_cost"]
    assert curve[smoothed["alpha"]] == pytest.approx(smoothed["test_cost"])
    assert lloydsctl.load("results/my").parameters["alpha"] == smoothed["alpha"]


def test_the_learning_curve_has_the_mean_and_spread_over_orders(cli):
    cli.ok("tune", "my.yaml", "--instances", 300)
    rows, curve = result("learning-curve"), result("tune")["test_cost"]
    assert rows["train_instances"].tolist() == [1, 2, 4, 8, 16, 32, 64, 150]
    assert rows["test_mean"].between(curve.min() - 0.01, curve.max() + 0.01).all()
    assert (rows["test_spread"][:-1] > 0).all()
    assert rows.iloc[-1][["test_mean", "test_spread"]].tolist() == [rows["test_cost"].iloc[-1], 0]


def test_a_grids_range_is_that_of_the_best_combination(cli):
    configure(dataset={"stride": 50}, grid={"alpha": [0, 30, 40], "trials": [1, 64], "instances": 60})
    assert cli.json("grid", "my.yaml", "--set=grid.trials=1")["best_range"] == {
        "alpha": [30, 40],
        "beta": [1, 2],
    }
    assert cli.json("grid", "my.yaml")["best_range"]["alpha"] == [0, 40]
    assert (
        cli.json("grid", "rings_and_disks", "--instances=2", "--set=grid.alpha=0")["best_range"]["beta"]
        is None
    )


@pytest.mark.parametrize(
    ("value", "ends", "printed"),
    [
        (3.38141, [1.23, 8.71], (3, "1 to 9")),
        (2.0, [2.0, 2.0], (2, "2")),
        (0.136328, [0.1125, 0.1575], (0.14, "0.11 to 0.16")),
    ],
)
def test_no_more_digits_are_printed_than_the_range_supports(value, ends, printed):
    summary = {"best": {"alpha": value}, "smoothed": {"alpha": value}, "best_range": ends}
    assert (reported_best(summary)["alpha"], range_texts(summary)["alpha"]) == printed


@pytest.mark.parametrize(
    ("command", "narrow", "cure"),
    [
        ("tune", "tune.alpha.stop=1.5", "tune.alpha.stop=3"),
        ("grid", "grid.alpha=[0, 1]", "grid.alpha=[0, 1, 2]"),
        ("grid", "grid.alpha={start: 0, stop: 0.4, num: 9}", "grid.alpha={start: 0, stop: 0.8, num: 9}"),
    ],
)
def test_a_best_at_the_end_of_a_falling_range_gets_a_cure_that_lowers_the_cost(cli, command, narrow, cure):
    configure(dataset={"stride": 9})
    (warning,) = cli.ok(command, "my.yaml", "--instances=400", "--set", narrow).warnings
    before = contents()[command][1]["best"]["train_cost"]
    assert shlex.split(re.search("--set .*", warning)[0]) == ["--set", cure]
    assert cli.json(command, "my.yaml", "--instances=400", "--set", cure)["best"]["train_cost"] < before


@pytest.mark.parametrize("setting", ["tune.alpha={start: 30, stop: 60}", "algorithm.seeding=mixture"])
def test_a_flat_end_or_the_familys_own_limit_gets_no_warning(cli, setting):
    configure(dataset={"stride": 9}, grid={"alpha": 0})
    assert not cli.ok("tune", "my.yaml", "--instances=400", "--set", setting).warnings
