"""The figures of sweeps, overlays, and the error bands."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.cli.driver import cli, metadata, result  # noqa: F401
from tests.figures.made_up import BASELINES, cost, drawn, legend, lines, note, texts, write_grid, write_tune

# ruff: noqa: F811


def band_at(collection, x):
    corners = collection.get_paths()[0].vertices
    return sorted(set(corners[corners[:, 0] == x, 1]))


def test_a_sweep_of_two_keys_has_a_line_for_each_value_of_the_second(cli):
    cli.ok("tune", "my.yaml", "--sweep", "dataset.k=4,2,3", "--sweep", "algorithm.max_iter=0,3")
    rows = result("sweep").sort_values(["algorithm.max_iter", "dataset.k"])
    best, folder = rows.query("method == 'best'"), Path("results/my")
    for name, column, factor in (
        ("cost", "test_cost", 100),
        ("parameters", "alpha", 1),
        ("intervals", "mean_intervals", 1),
    ):
        figure = drawn(f"sweep-{name}", folder)
        expected = np.column_stack([best["dataset.k"], factor * best[column]])
        assert_allclose(np.concatenate(lines(figure.axes[0], "line")), expected)
        assert legend(figure)[:2] == ["algorithm.max_iter = 0", "algorithm.max_iter = 3"]
    second = drawn("sweep-baselines", folder).axes[1]
    random = rows.query("method == 'random' and `algorithm.max_iter` == 3")
    assert_allclose(lines(second, "line")[1][:, 1], 100 * random["test_cost"])
    mean, error = 100 * random.iloc[-1][["test_cost", "stderr"]]
    assert_allclose(band_at(second.collections[1], 4), [mean - error, mean + error])
    assert len(lines(drawn("alpha-curves", folder, overlay=True).axes[0], "curve")) == 6


def test_infinity_and_words_get_a_place_and_only_figures_with_data_are_drawn(cli):
    cli.ok(
        "grid",
        "heavy_tails",
        "--set",
        "sweep={dataset.tails: [inf, 2]}",
        "--set",
        "algorithm.baselines=",
        "--set",
        "grid={alpha: [0, inf], beta: 2}",
        "--instances",
        4,
    )
    outcome = cli.ok("plot", "results/heavy_tails")
    assert ([Path(path).stem for path in outcome.out.split()], outcome.warnings) == (
        ["sweep-cost", "sweep-parameters"],
        [],
    )
    panel = drawn("sweep-cost", Path("results/heavy_tails")).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["2", "∞"]
    assert len(lines(panel, "line")) == 5
    assert "with a mean_intervals" in cli.refused("plot", "results/heavy_tails", "--only", "sweep-intervals")
    cli.ok("intervals", "my.yaml", "--sweep", "algorithm.seeding=softmax,power")
    panel = drawn("sweep-intervals", Path("results/my")).axes[0]
    assert [label.get_text() for label in panel.get_xticklabels()] == ["softmax", "power"]


@pytest.mark.parametrize(
    ("sizes", "labels"), [("2,10,100", ["2", "10", "100"]), ("1,59,60", ["1", "10"])], ids=["apart", "close"]
)
def test_a_logarithmic_axis_has_plain_numbers(cli, sizes, labels):
    cli.ok("grid", "my.yaml", "--instances", 2, "--sweep", f"dataset.points_per_cluster={sizes}")
    (panel,) = drawn("sweep-cost", Path("results/my")).axes
    low, high = panel.get_xlim()
    shown = [each.get_text() for each in panel.get_xticklabels() if low <= each.get_position()[0] <= high]
    assert (panel.get_xscale(), shown) == ("log", labels)


def test_the_band_of_a_curve_is_the_standard_error_at_each_alpha(cli):
    cli.ok("tune", "my.yaml", "--keep-instances", "--instances", 12)
    panel, leaves = drawn("alpha-curves", Path("results/my")).axes[0], result("tune-instances")
    for band, split in zip(panel.collections, ("train", "test"), strict=True):
        costs = 100 * leaves.query(f"split == {split!r} and alpha_lo <= 1 < alpha_hi")["cost"]
        assert_allclose(band_at(band, 1), [costs.mean() - stats.sem(costs), costs.mean() + stats.sem(costs)])
    summary = metadata("tune")["summary"]
    assert result("learning-curve")["test_stderr"].iloc[-1] == pytest.approx(summary["stderr"]["best"])


def test_a_far_baseline_is_named_and_does_not_flatten_the_curves(tmp_path, monkeypatch):
    monkeypatch.setitem(BASELINES["random"], "test_cost", 0.9)
    (panel,) = drawn("alpha-curves", write_tune(tmp_path)).axes
    assert "off the scale:, random 90.0%" in note(panel)
    assert panel.get_ylim()[1] < 50


@pytest.mark.parametrize(("name", "write"), [("alpha-curves", write_tune), ("parameter-study", write_grid)])
def test_an_overlay_has_each_runs_test_curve_at_its_best_settings(tmp_path, name, write):
    grid = {"alpha": list(range(21)), "beta": 2}
    folders = [
        write(tmp_path / "a", grid=grid, title="A"),
        write(tmp_path / "b", grid=grid | {"trials": [1, 4]}, tune={"trials": [1, 4]}, title="B"),
    ]
    figure = drawn(name, *folders, overlay=True)
    (panel,) = figure.axes
    assert_allclose(
        [line[:, 1] for line in lines(panel, "curve")],
        [100 * cost(np.arange(21), 2, trials) + 1 for trials in (1, 4)],
    )
    assert legend(figure)[:2] == ["A", "B"]


def test_overlays_have_files_of_their_own_and_need_one_cost(cli):
    folders = [
        write_tune(Path(name), algorithm={"cost": kind})
        for name, kind in (("a", "ari"), ("b", "ari"), ("c", "hamming"))
    ]
    for name, label in ("breakpoints", "Breakpoints per unit of"), ("learning-curve", "Training instances"):
        assert label in " ".join(texts(drawn(name, *folders[:2], overlay=True)))
    written = cli.ok("plot", *folders[:2], "--overlay", "--format", "svg").out.split()
    assert [Path(path).stem for path in written] == [
        "alpha-curves-overlay",
        "breakpoints-overlay",
        "learning-curve-overlay",
    ]
    assert "cannot share a pair of axes" in cli.refused("plot", *folders, "--overlay")
    assert "no curves to overlay" in cli.refused("plot", "a", "--overlay", "--only", "instances")
