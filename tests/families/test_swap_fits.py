"""Swaps in the searches and in a single fit, and the ways into a run: a cost of the labels, and a replay."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from lloydsctl import InputError
from lloydsctl.families import family_of
from lloydsctl.families.draws import restart_draws
from lloydsctl.families.family import Task
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.fitting import fit_model
from tests import reference
from tests.cases import WORK

POINTS, TARGET = np.random.default_rng(0).normal(size=(32, 3)), np.arange(32) % 3
TASK = Task(3, seed=5, target=TARGET, cost="hamming")
either_rule = pytest.mark.parametrize("centers", ["medoid", "mean"])


def expected_labels(recipe, alpha, beta):
    draws = restart_draws(5, 0, 3, recipe.trials, recipe.restarts)
    return reference.lloyds(
        POINTS, draws, alpha, beta, recipe.centers, recipe.max_iter, "power", recipe.swaps
    )[0]


def opened(recipe, task=TASK):
    return family_of(recipe).runs(Features(POINTS), recipe, task, WORK)


@either_rule
@pytest.mark.parametrize(("max_iter", "restarts"), [(0, 1), (2, 1), (2, 3)])
def test_every_cell_has_the_cost_of_the_reference(centers, max_iter, restarts):
    base, alphas, betas = Recipe(centers=centers, max_iter=max_iter), [0, 4], [6, 1, np.inf]
    recipes = [replace(base, swaps=1, restarts=restarts), replace(base, swaps=50), base]
    assert opened(base).costs([(recipe, alphas) for recipe in recipes], betas).tolist() == [
        [hamming_error(expected_labels(recipe, alpha, beta), TARGET) for beta in betas]
        for recipe in recipes
        for alpha in alphas
    ]


@either_rule
def test_the_search_over_alpha_stays_exact(centers):
    recipe = Recipe(centers=centers, max_iter=1, swaps=1, restarts=2)
    starts, costs, _ = opened(recipe).pieces(recipe, (0, 6), 1e-9, [1, 3], seeds=False)
    middles = starts + np.diff(starts, append=6) / 2
    assert len(np.unique(costs)) > 2
    assert np.array_equal(costs, opened(recipe).costs([(recipe, middles)], [1, 3]))


def test_a_range_of_beta_is_refused():
    recipe = Recipe(centers="medoid", swaps=1)
    with pytest.raises(ValueError, match="range of beta"):
        opened(recipe).beta_pieces(recipe, (1, 3), 1e-9, seeds=False)


@either_rule
@pytest.mark.parametrize("beta", [1, 4, np.inf])
def test_a_single_fit_equals_the_reference_for_dense_sparse_and_weighted_rows(centers, beta):
    recipe = Recipe(centers=centers, beta=beta, swaps=2, restarts=2).checked()
    for values in POINTS, sparse.csr_array(POINTS):
        labels = fit_model(Features(values), recipe, 3, 5).solution.labels
        assert np.array_equal(labels, expected_labels(recipe, 2, beta))
    weights = np.arange(32) % 5 ** np.sign(POINTS[:, 0] + 1).clip(0).astype(int) + 1
    weighed = fit_model(Features(POINTS, None, weights.astype(float)), recipe, 3, 5).solution.labels
    copied = fit_model(Features(POINTS.repeat(weights, axis=0)), recipe, 3, 5).solution.labels
    assert np.array_equal(weighed.repeat(weights), copied)


def test_swaps_on_too_many_rows_name_the_cure():
    with pytest.raises(InputError, match="`swaps: 0`, which needs no distance matrix"):
        fit_model(Features(np.arange(50_000.0)[:, None]), Recipe(swaps=1).checked(), 3, 0)


def test_a_cost_of_the_labels_serves_every_search():
    recipe = Recipe(centers="medoid", max_iter=2, restarts=2)
    swapping = replace(recipe, swaps=1)

    def searches(fit):
        yield fit.costs([(swapping, [0, 2]), (recipe, [1])], [1, 3])
        yield fit.pieces(swapping, (0, 3), 1e-9, [1, 3], seeds=False).costs
        yield fit.beta_pieces(recipe, (1, 9), 1e-9, seeds=False).costs

    scored = opened(recipe, Task(3, 5, score=lambda labels: hamming_error(labels, TARGET)))
    for ours, expected in zip(searches(scored), searches(opened(recipe)), strict=True):
        assert np.array_equal(ours, expected)


@either_rule
@pytest.mark.parametrize("swaps", [0, 1])
def test_a_replay_ends_with_the_labels_of_its_cell(centers, swaps):
    recipe = Recipe(centers=centers, max_iter=20, restarts=3, swaps=swaps)
    labels, seeds, paths, _ = opened(recipe).replay(recipe)
    distances = reference.distance_matrix(POINTS)
    assert [path[1].item() for path in paths] == reference.swaps(distances, seeds.tolist(), 2, swaps)
    assert np.array_equal(labels, expected_labels(recipe, 2, 2))
    assert max(map(len, paths)) < 20
