from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from lloydsctl.figures.sheet import ALPHA, BETA
from tests.figures.made_up import (
    cost,
    drawn,
    legend,
    lines,
    note,
    panels,
    write_grid,
    write_intervals,
    write_sample,
    write_tune,
)

SMALL_GRID = {"alpha": {"start": 0, "stop": 8, "num": 9}, "beta": {"start": 1, "stop": 7, "num": 7}}
MANY = {"trials": [1, 4], "scale": ["none", "unit"]}


def tick_texts(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def test_heat_map_shows_percent_and_marks_the_best_and_kmeans_plus_plus(tmp_path):
    figure = drawn("parameter-study", write_grid(tmp_path, grid=SMALL_GRID))
    panel, bar = figure.axes
    expected = [100 * cost(np.arange(9), beta) + 0.5 for beta in range(1, 8)]
    assert_allclose(panel.collections[0].get_array(), expected)
    assert_allclose(lines(panel, "best on train"), [[[4, 3]]])
    assert_allclose(lines(panel, "k-means++"), [[[2, 2]]])
    assert (panel.get_xlabel(), panel.get_ylabel(), bar.get_ylabel()) == (ALPHA, BETA, "Hamming error (%)")
    assert note(panel) == f"best: {ALPHA} = 4, {BETA} = 3, test 23.0%"
    assert figure.get_figwidth() == 3.4


def test_uneven_unsorted_and_infinite_values_get_a_cell_each(tmp_path):
    write_grid(tmp_path, grid={"alpha": ["inf", 0, 4], "beta": [3, "inf", 1]})
    (panel,) = panels(drawn("parameter-study", tmp_path))
    assert tick_texts(panel.xaxis) == ["0", "4", "∞"]
    assert panel.get_xlabel() == f"{ALPHA} (not to scale)"
    assert panel.collections[0].get_array()[0, 2] == pytest.approx(100 * cost(np.inf, 1) + 0.5)
    assert_allclose(lines(panel, "k-means++"), [[[0.5, 0.5]]])


@pytest.mark.parametrize(
    "sections",
    [
        {"grid": {"alpha": [3, 4], "beta": [1, 3]}},
        {"grid": {"alpha": [0, "inf"], "beta": [1, 3]}},
        {"grid": {**SMALL_GRID, "trials": 2}},
        {"grid": {**SMALL_GRID, "scale": "unit"}},
        {"grid": SMALL_GRID, "algorithm": {"seeding": "softmax"}},
    ],
)
def test_kmeans_plus_plus_is_marked_only_where_it_lies(tmp_path, sections):
    assert legend(drawn("parameter-study", write_grid(tmp_path, **sections))) == ["best on train"]


@pytest.mark.parametrize(
    ("grid", "axis", "costs"),
    [
        ({"alpha": [4, 0, 2], "beta": 2}, ALPHA, [cost(0), cost(2), cost(4)]),
        ({"alpha": 2, "beta": [1, 3]}, BETA, [cost(2, 1), cost(2, 3)]),
        ({"alpha": 2, "beta": 2, "trials": [1, 2]}, "Trials", [cost(2), cost(2, trials=2)]),
        ({"alpha": "inf", "beta": 2}, ALPHA, [cost(np.inf)]),
    ],
)
def test_one_varying_parameter_gives_a_line(tmp_path, grid, axis, costs):
    (panel,) = drawn("parameter-study", write_grid(tmp_path, grid=grid)).axes
    assert panel.get_xlabel() == axis
    assert_allclose(lines(panel, "cost")[0][:, 1], 100 * np.array(costs) + 0.5)


def test_one_folder_shows_every_map_on_one_colour_scale(tmp_path):
    maps = panels(drawn("parameter-study", write_grid(tmp_path, grid=SMALL_GRID | MANY)))
    assert [note(panel) for panel in maps[1:3]] == ["scale: none, 4 trials", "scale: unit, 1 trial"]
    assert len({panel.collections[0].get_clim() for panel in maps}) == 1
    assert [len(lines(panel, "best on train")) for panel in maps] == [0, 0, 0, 1]
    assert [len(lines(panel, "k-means++")) for panel in maps] == [1, 0, 0, 0]


def test_too_many_trials_are_cut_to_the_best_and_it_is_said(tmp_path):
    figure = drawn("parameter-study", write_grid(tmp_path, grid={"beta": 2, "trials": list(range(1, 9))}))
    assert legend(figure)[:5] == [f"{trials} trials" for trials in range(4, 9)]
    assert "the best 5 of 8 values of trials" in figure.get_suptitle()


def test_a_row_shows_each_best_combination_and_what_differs(tmp_path, caplog):
    first = write_grid(tmp_path / "a", grid=SMALL_GRID | MANY)
    second = write_grid(tmp_path / "b", grid={"centers": "mean"}, algorithm={"cost": "ari"})
    left, right = panels(drawn("parameter-study", first, second))
    assert (left.get_title(), right.get_title()) == ("toy (a)", "toy (b)")
    assert note(left).startswith("cost: hamming, centers: medoid, at 4 trials, scale: unit")
    assert left.collections[0].get_array().min() == pytest.approx(100 * cost(4, 3, 4, "unit") + 0.5)
    assert right.get_ylabel().endswith("ARI")
    assert lines(right, "cost")[0][:, 1].max() < 1
    assert "differ in cost, centers" in caplog.text


def test_alpha_curves_mark_the_chosen_alpha_and_the_baselines(tmp_path):
    (panel,) = drawn("alpha-curves", write_tune(tmp_path)).axes
    alphas = np.arange(21)
    assert_allclose(lines(panel, "train")[0].T, [alphas, 100 * cost(alphas)])
    assert_allclose(lines(panel, "test")[0].T, [alphas, 100 * cost(alphas) + 1])
    marks = [lines(panel, label)[0][0] for label in ("chosen", "random", "k-means++", "greedy k-means++")]
    assert_allclose(marks, [[4, 24], [0, 31], [2, 26], [2, 22]])
    assert in_margin(panel) == {"farthest-first": 45}


def in_margin(panel):
    marks = [line for line in panel.lines if line.get_marker() != "None"]
    outside = [
        line for line in marks if line.get_transform().transform(line.get_xydata())[0, 0] > panel.bbox.x1
    ]
    return {line.get_label(): line.get_ydata()[0] for line in outside}


def test_baselines_of_another_family_have_no_place_on_the_alpha_axis(tmp_path):
    (panel,) = drawn("alpha-curves", write_tune(tmp_path, algorithm={"seeding": "softmax"})).axes
    assert len(in_margin(panel)) == 4


def test_many_curves_are_split_by_beta_and_scale(tmp_path):
    grid = drawn("alpha-curves", write_tune(tmp_path, tune={**MANY, "beta": [2, "inf"]})).axes
    assert note(grid[3]) == f"{BETA} = ∞, scale: unit"
    assert lines(grid[3], "train")[1][0, 1] == pytest.approx(100 * cost(0, np.inf, 4, "unit"))
    assert [len(lines(panel, "chosen")) for panel in grid] == [0, 1, 0, 0]


def test_breakpoints_are_the_best_combinations_per_instance(tmp_path):
    (panel,) = drawn("breakpoints", write_tune(tmp_path, tune=MANY)).axes
    heights, edges, _ = panel.patches[0].get_data()
    assert_allclose(heights, 4 * np.arange(20, 0, -1))
    assert_allclose(edges, np.arange(21))
    assert note(panel) == "4 trials, scale: unit, 200 instances"


def test_learning_curve(tmp_path):
    (panel,) = drawn("learning-curve", write_tune(tmp_path)).axes
    assert_allclose(lines(panel, "train"), [[[1, 5], [4, 15], [100, 20]]])
    assert_allclose(lines(panel, "test"), [[[1, 30], [4, 25], [100, 21]]])
    assert (panel.get_xscale(), tick_texts(panel.xaxis)) == ("log", ["1", "10", "100"])


def test_interval_growth_has_a_line_for_each_folder_and_titles_as_typed(tmp_path):
    first = write_intervals(tmp_path / "a", title="_from $1 to $^")
    second = write_intervals(tmp_path / "b", slope=3, with_replacement=[150])
    figure = drawn("interval-growth", first, second)
    (panel,) = figure.axes
    assert_allclose([line[:, 1] for line in lines(panel, "mean")], [[100, 200, 300], [150, 300, 450]])
    assert_allclose(lines(panel, "replaced"), [[[150, 450]]])
    assert legend(figure) == ["_from $1 to $^", "toy", "hollow: with replacement"]


def test_the_first_instances_are_drawn_by_label(tmp_path):
    instances = np.arange(48.0).reshape(6, 4, 2)
    figure = drawn("instances", write_sample(tmp_path, instances, labels=("_a", "$b$")))
    assert len(figure.axes) == 4
    assert_allclose(lines(figure.axes[3], "$b$"), [instances[3, 1::2]])
    assert legend(figure) == ["$b$", "_a"]


def test_more_dimensions_are_projected(tmp_path):
    flat = np.random.default_rng(0).normal(size=(8, 2))
    tilted = flat @ np.array([[0.6, 0, 0.8], [0, 1, 0]]) + 100
    figure = drawn("instances", write_sample(tmp_path, [tilted], labels=None))
    assert_allclose(pdist(figure.axes[0].lines[0].get_xydata()), pdist(flat))
    assert "PCA of 3 features" in note(figure.axes[0])
    assert legend(figure) == []


def test_distance_matrices_of_different_sizes_are_embedded(tmp_path):
    points = np.random.default_rng(0).normal(size=(6, 2))
    matrices = [cdist(points[:size], points[:size]) for size in (4, 6)]
    small, _ = drawn("instances", write_sample(tmp_path, matrices, labels=None, metric="precomputed")).axes
    assert_allclose(pdist(small.lines[0].get_xydata()), pdist(points[:4]))


def test_one_dimension_is_spread_by_point_number(tmp_path):
    (panel,) = drawn("instances", write_sample(tmp_path, [[[5.0], [7.0], [6.0]]])).axes
    assert_allclose(lines(panel, "a"), [[[5, 0], [6, 2]]])


def test_five_folders_wrap_and_no_heading_overlaps_or_leaves_the_page(tmp_path):
    title = "A data set with quite a long name"
    folders = [write_tune(tmp_path / str(index), title=title, tune=MANY) for index in range(5)]
    figure = drawn("alpha-curves", *folders)
    assert [panel.get_subplotspec().rowspan.start for panel in figure.axes] == [0, 0, 0, 0, 1]
    assert figure.get_figwidth() == 7
    texts = [text for panel in figure.axes for text in (panel.title, *panel.texts, panel.xaxis.label)]
    boxes = [artist.get_window_extent() for artist in [*texts, *figure.legends]]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
