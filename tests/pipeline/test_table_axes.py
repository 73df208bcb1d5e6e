"""The robust scale, column weights and EM steps follow their references, and do what they are for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lloydsctl import LloydsPP
from lloydsctl.columns.reader import read_table
from lloydsctl.families import family_of
from lloydsctl.families.family import Task
from lloydsctl.features import Features, Kind, shuffled
from lloydsctl.kernels.agreement import adjusted_rand_index, hamming_error
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.em import FREE, EMSteps
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.pipeline.staging import Staging
from lloydsctl.selection import fitting
from lloydsctl.selection.fitting import fit_model
from tests import reference_stages
from tests.cli.driver import configure, result, sampled
from tests.pipeline.test_stages import FORMS, SEEDS, assert_same_distances, staged, with_zeros

COVARIANCES = pytest.mark.parametrize("covariance", ["shared", "own"])
RECIPES = [
    {"scale": "robust", "column_weights": "correlation"},
    {"covariance": "shared"},
    {"scale": "robust", "covariance": "own", "neighbors": 8},
]


def messy_table(seed, n=80):
    """Tails to either side, a wild cell, a flag, a code and a constant."""
    random = np.random.default_rng(seed)
    normal = random.normal(size=(3, n))
    normal[0, 5] = 1000
    codes = 5 * random.integers(2, size=n) + 0.5, random.integers(3, size=n), np.zeros(n)
    return np.column_stack([normal[0], np.exp(2 * normal[1]), -np.exp(normal[2]), *codes])


def cigars(seed=0, n=300):
    """Two long groups side by side, which round clusters cut across."""
    random, groups = np.random.default_rng(seed), np.arange(n) % 2
    return random.normal(size=(n, 2)) * [3, 0.4] + np.outer(groups, [6, 3]), groups


@FORMS
@pytest.mark.parametrize("scale", ["robust", "clipped"])
@settings(max_examples=6)
@given(seed=SEEDS)
def test_the_robust_scales(form, scale, seed):
    points = messy_table(seed)
    expected = reference_stages.robust(points, bends=scale == "robust")
    assert_same_distances(staged(form(points), scale=scale), expected)


def test_a_small_far_group_keeps_its_distance_and_a_few_wild_cells_do_not():
    bulk = np.random.default_rng(0).normal(size=(500, 1))
    for count, least, most in (5, 3, 3), (10, 4.5, 6):
        points = np.vstack([bulk, 50 + bulk[:count]])
        found = staged(points, scale="clipped")
        assert least <= found[-1, 0] <= most
        assert_same_distances(found, reference_stages.robust(points, bends=False))


@pytest.mark.parametrize("decimals", [1, 15])
@pytest.mark.parametrize("seed", range(3))
def test_a_gap_that_was_filled_with_the_mean_takes_the_cell_of_the_nearest_row(decimals, seed):
    points = np.random.default_rng(seed).normal(size=(97, 3))
    points[:, 1] = points[:, 1].round(decimals)
    points[:14, 1] = np.nan
    found = Staging(read_table(points).data).points(Recipe(scale="robust"), 3).values
    assert_same_distances(found, reference_stages.robust(points))


def test_a_common_value_at_the_mean_is_no_gap():
    points = np.random.default_rng(0).normal(size=(97, 3))
    points[:30, 1] = 0
    assert_same_distances(staged(points, scale="robust"), reference_stages.robust(points))


def test_an_answer_that_equals_the_mean_is_no_gap():
    points = np.column_stack([np.repeat([1.0, 2, 3, 4, 5], [5, 5, 40, 5, 5]), np.arange(60)])
    assert_same_distances(staged(points, scale="robust"), reference_stages.robust(points))


@pytest.mark.parametrize("weights", ["none", "correlation"])
def test_a_flag_counts_as_it_would_as_words(weights):
    points, flag = cigars()
    flag[:100] = 0
    as_words = Features(np.column_stack([points, flag, 1 - flag]), np.array([0, 0, *[Kind.CATEGORY] * 2]))
    expected = Staging(as_words).points(Recipe(scale="robust", column_weights=weights), 2).values
    found = staged(np.column_stack([points, 7 * flag]), scale="robust", column_weights=weights)
    assert_same_distances(found, expected)


@FORMS
@settings(max_examples=10)
@given(seed=SEEDS)
def test_column_weights(form, seed):
    points = with_zeros(seed, 40, 5)
    points[:, 1] += points[:, 0]
    assert_same_distances(
        staged(form(points), column_weights="correlation"), reference_stages.weighed(points)
    )


@FORMS
@COVARIANCES
@settings(max_examples=10)
@given(seed=SEEDS, holds=st.booleans())
def test_em_steps(form, covariance, seed, holds):
    random, groups = np.random.default_rng(seed), np.arange(120) % 3
    points = (random.normal(size=(120, 4)) + 2 * np.eye(3, 4)[groups]) @ random.normal(size=(4, 4))
    start = np.where(random.random(120) < 0.3, random.integers(3, size=120), groups)
    held = np.where(np.arange(120) < 9, np.arange(120) // 3, FREE) if holds else None
    found = EMSteps(form(points)).run(start, covariance, held)
    assert (found.labels == reference_stages.after_em_steps(points, start, covariance, held)).all()


@COVARIANCES
@pytest.mark.parametrize("em_rows", [20_000, 150])
def test_em_steps_find_long_clusters_and_predict_agrees(covariance, em_rows, monkeypatch):
    monkeypatch.setattr(fitting, "_EM_ROWS", em_rows)
    (points, groups), (later, later_groups) = cigars(), cigars(1)
    assert adjusted_rand_index(LloydsPP(2, random_state=0).fit_predict(points), groups) < 0.7
    found = LloydsPP(2, covariance=covariance, random_state=0).fit(points)
    assert adjusted_rand_index(found.labels_, groups) > 0.98
    assert (found.predict(points) == found.labels_).all()
    assert (found.transform(later).argmin(axis=1) == found.predict(later)).all()
    assert adjusted_rand_index(found.predict(later), later_groups) > 0.98
    found.cluster_centers_ = found.cluster_centers_[::-1]
    assert (found.predict(points) == 1 - found.labels_).all()


@pytest.mark.parametrize("command", ["grid", "tune"])
def test_they_are_axes_of_grid_and_tune(cli, command):
    axes = {"scale": "robust", "column_weights": "correlation", "covariance": ["none", "own"], "instances": 2}
    configure(dataset={"points_per_cluster": 12}, **{command: {**axes, "centers": "mean", "beta": 2}})
    cli.ok("sample", "my.yaml")
    cli.ok(command, "my.yaml", "--keep-instances")
    rows, instances = result(f"{command}-instances"), sampled()
    assert set(rows["covariance"]) == {"none", "own"}
    for row in rows.iloc[:: max(1, len(rows) // 12)].itertuples():
        points, target, _ = instances[row.instance]
        alpha = row.alpha if command == "grid" else (row.alpha_lo + row.alpha_hi) / 2
        recipe = Recipe(alpha, scale="robust", column_weights="correlation", max_iter=3).checked()
        points = Staging(Features(points)).points(recipe, 3).values
        task = Task(3, 0, row.instance)
        labels = family_of(recipe).runs(Features(points), recipe, task, Workspace()).labels(recipe)
        labels = reference_stages.after_em_steps(points, labels, "own") if row.covariance == "own" else labels
        assert row.cost == pytest.approx(hamming_error(labels, target))


def test_em_steps_that_would_lose_a_cluster_give_way():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    recipe = Recipe(neighbors=5, covariance="shared").checked()
    found = fit_model(Features(np.vstack([3 * ring, ring[::2]])), recipe, 2, 0)
    assert found.model.recipe.covariance == "none"
    assert sorted(np.bincount(found.solution.labels)) == [100, 200]


@pytest.mark.parametrize("recipe", RECIPES, ids=str)
def test_a_whole_weight_acts_as_that_many_copies(recipe):
    points, weights = messy_table(0), np.random.default_rng(0).integers(1, 4, 80)
    weighted = LloydsPP(3, **recipe, random_state=0).fit(points, sample_weight=weights)
    repeated = LloydsPP(3, **recipe, random_state=0).fit(points.repeat(weights, axis=0))
    np.testing.assert_allclose(weighted.transform(points), repeated.transform(points), rtol=1e-6)


@pytest.mark.parametrize("size", [2.0**-400, 2.0**400])
@pytest.mark.parametrize("recipe", RECIPES, ids=str)
def test_neither_the_size_of_the_numbers_nor_an_absurd_row_matters(recipe, size):
    points, _ = cigars()
    expected, found = (LloydsPP(2, **recipe, random_state=0).fit(each) for each in (points, points * size))
    later = np.vstack([points * size, [1e308, -1e308]])
    assert (found.predict(later)[:-1] == expected.labels_).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("recipe", RECIPES, ids=str)
@pytest.mark.parametrize("points", [np.zeros((5, 2)), np.eye(2), np.arange(3.0)[:, None]])
@pytest.mark.parametrize("k", [1, 2, "auto"])
def test_a_tiny_task(recipe, points, k):
    found = LloydsPP(k, **recipe, random_state=0).fit(points)
    assert (found.predict(points) == found.labels_).all()
    assert k == "auto" or found.n_clusters_ == min(k, len(np.unique(points, axis=0)))


@FORMS
def test_the_shuffle_depends_on_no_order(form):
    random = np.random.default_rng(0)
    points = np.hstack([np.eye(7)[random.integers(7, size=90)], random.integers(3, size=(90, 2))])
    rows, columns = random.permutation(90), random.permutation(9)
    found = points[rows][shuffled(form(points[rows][:, columns]))]
    assert (found == points[shuffled(points)]).all()
    assert (found != points).any()


def test_a_recipe_holds_plain_values():
    kinds = {int: np.int16, float: np.float32, str: np.str_}
    recipe = Recipe(**{name: kinds[axis.kind](axis.default) for name, axis in AXES.items()})
    assert {name: type(value) for name, value in recipe.values(AXES).items()} == {
        name: axis.kind for name, axis in AXES.items()
    }
