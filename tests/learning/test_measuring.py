"""A job shares work between its recipes, and must give what each recipe gives alone."""

from dataclasses import replace

import numpy as np
import pytest

from lloydsctl.families.lloyds import Lloyds
from lloydsctl.features import Features
from lloydsctl.kernels.agreement import hamming_error, rand_distance
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.learning import measuring
from lloydsctl.learning.candidates import has_map
from lloydsctl.learning.command import _fitted
from lloydsctl.learning.examples import labelled
from lloydsctl.learning.measuring import Job, MapFitter, Measurer
from lloydsctl.learning.quantities import AutoCost, Conditions, CostByAlpha, RecipeCost
from lloydsctl.learning.splits import Splitter
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.selection.auto.search import search
from lloydsctl.selection.fitting import fit_model
from lloydsctl.selection.general import GENERAL

CLASSES = np.arange(240) % 4
EXAMPLES = labelled(
    Features(1.5 * np.eye(4, 6)[CLASSES] + np.random.default_rng(0).normal(size=(240, 6))), CLASSES, "made up"
)
SPLITTER = Splitter(EXAMPLES, False, 4, 60, 0)
SPLITS = SPLITTER.searches(3)[-1].crossed
PLAIN = Recipe(centers="mean")
ENDINGS = [
    {"components": 2},
    {"components": 12},
    {"components": 40},
    {"components": 40, "restarts": 6},
    {"components": 40, "covariance": "own", "restarts": 3},
    {"neighbors": 5},
    {"neighbors": 5, "extra_vectors": 2},
    {"neighbors": 5, "covariance": "shared"},
]


def new_measurer():
    return Measurer(SPLITTER, SPLITS, Conditions(0, "hamming", 20, Lloyds(Recipe())))


def measured(measurer, job):
    return [value for [value] in job.unpack(measurer.measure(0, Workspace(), [job]))]


def cost_alone(recipe, split, fitted_rows):
    """As `cluster` would fit it. Task 0 has the draws that a single fit has."""
    [task] = SPLITTER.tasks(split, range(1))
    arrays = MapFitter(EXAMPLES, split.fitted, fitted_rows).arrays(recipe) if has_map(recipe) else None
    found = fit_model(EXAMPLES.data.take(task.rows), recipe, task.k, 0, arrays)
    return hamming_error(found.solution.labels, task.target)


def test_each_cost_is_that_of_a_fit_of_its_own():
    spaces = [{}, {"map": "discriminant"}, {"map": "kernel"}, {"map": "kernel", "shrinkage": 0.01}]
    recipes = tuple(replace(PLAIN, **space, **ending) for ending in ENDINGS for space in spaces)
    measurer = new_measurer()
    for split, rows in (SPLITS[0], 1500), (SPLITS[1], 1500), (SPLITS[1], 40), (SPLITS[0], 1500):
        found = measured(measurer, Job(RecipeCost(), split.key, range(1), recipes, rows))
        assert found == pytest.approx([cost_alone(recipe, split, rows) for recipe in recipes])


def test_the_cost_by_alpha_includes_the_em_steps():
    recipe = replace(PLAIN, covariance="own", restarts=2)
    [steps] = measured(new_measurer(), Job(CostByAlpha(), SPLITS[0].key, range(1), (recipe,), 1500))
    alphas = np.linspace(0.1, 9.9, 12)
    assert len(set(steps.at(alphas))) > 1
    assert steps.at(alphas) == pytest.approx(
        [cost_alone(replace(recipe, alpha=a), SPLITS[0], 0) for a in alphas]
    )


@pytest.mark.usefixtures("with_auto")
@pytest.mark.parametrize(("chooses_k", "cost"), [(False, hamming_error), (True, rand_distance)])
def test_auto_is_told_k_or_chooses_it(chooses_k, cost):
    job = Job(AutoCost(chooses_k), SPLITS[0].key, range(1), ("auto",), 0)
    [task] = new_measurer().tasks(job)
    found = search(
        EXAMPLES.data.take(task.rows),
        None if chooses_k else task.k,
        0,
        Recipe.of(GENERAL).checked(),
        max_k=20,
    )
    assert measured(new_measurer(), job) == [cost(found.fit().solution.labels, task.target)]


def test_the_maps_that_were_used_last_are_kept(monkeypatch):
    monkeypatch.setattr(measuring, "_BYTES_OF_KEPT_MAPS", 160)
    maps, fitted = measuring._RecentMaps(), []
    for key in "abacab":
        maps.get(key, lambda key=key: fitted.append(key) or {"array": np.zeros(10)})
    assert "".join(fitted) == "abcb"


def test_the_saved_map_is_fitted_on_all_rows(monkeypatch):
    monkeypatch.setattr(measuring, "RACING_ROWS", 50)
    assert len(_fitted(replace(PLAIN, map="kernel"), EXAMPLES, 0).map_arrays["map.scores"]) == 240
