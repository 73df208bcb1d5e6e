"""The rules of the search and of its test, with made-up costs in place of clusterings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from lloydsctl import InputError
from lloydsctl.config.loading import load_config
from lloydsctl.families.lloyds import Lloyds
from lloydsctl.features import Features, Kind
from lloydsctl.kernels.steps import Steps
from lloydsctl.learning.candidates import Candidates, has_map, space_values, stage_by_stage
from lloydsctl.learning.evaluation import evaluate
from lloydsctl.learning.examples import labelled
from lloydsctl.learning.measuring import FINAL_ROWS, Measurer
from lloydsctl.learning.quantities import Conditions, CostByAlpha, CostByK, CostsByK
from lloydsctl.learning.race import EFFORTS, Race
from lloydsctl.learning.rounds import Phase, Round
from lloydsctl.learning.splits import plan
from lloydsctl.pipeline.recipe import KEvidence, Recipe

QUICK, NORMAL = EFFORTS["quick"], EFFORTS["normal"]
BY_ALPHA = Steps(np.array([0.0, 7, 8]), np.array([1.0, 0, 1]))
# The usual reward chooses k = 2, and a higher one the right k.
BY_K = CostsByK(KEvidence(*np.array([[2, 3], [0.5, 0], [0.4, 0.5], [0, 0]])), np.array([1.0, 0]))


def given(classes=3, data=None, **keys):
    data = data or Features(np.random.default_rng(0).normal(size=(30 * classes, 50)))
    config = load_config({"dataset": {"kind": "arrays"}, "learn": keys})
    return config, labelled(data, np.arange(data.values.shape[0]) % classes, "made up")


class Run:
    """A whole search and its test. `cost(recipe, phase, split, task)` gives each cost with k told."""

    def __init__(self, cost, classes=3, effort=QUICK, **keys):
        config, examples = given(classes, **keys)
        self.splitter, searches = plan(config, examples, effort.class_splits)
        self.jobs, self._cost = {phase: [] for phase in Phase}, cost
        splits = [each for rows in searches for each in (rows.whole, *rows.crossed, rows.test) if each]
        measurer = Measurer(self.splitter, splits, Conditions(0, "hamming", 20, Lloyds(Recipe())))
        *self.tested, self.final = Race(searches, measurer, self._round, effort).run(
            Candidates(config, examples)
        )
        self.evaluation = evaluate(self.tested, measurer, self._round, effort)

    def _round(self, phase):
        made = Round(phase, None, Path("nowhere", "learn"))

        def values(jobs, suffix):
            self.jobs[phase] += jobs
            return {
                job._replace(subjects=(subject,)): [
                    self._value(job, subject, phase, task) for task in job.tasks
                ]
                for job in jobs
                for subject in job.subjects
            }

        made._values = values
        return made

    def _value(self, job, subject, phase, task):
        if not isinstance(subject, Recipe):
            return 0.5
        known = {CostByAlpha: BY_ALPHA, CostByK: BY_K}.get(type(job.quantity))
        return known or self._cost(subject, phase, job.split, task)

    def tried(self, phase):
        return [each.recipe for each in self.final.standings if each.phase == phase.label]


def level(recipe, phase, split, task):
    return 0.2


def test_with_equal_costs_the_plainest_recipe_wins_and_is_finished():
    best = Run(level).final.best
    assert best.k_reward > Recipe().k_reward
    finish = {"trials": 4, "restarts": 10, "centers": "mean", "alpha": 7.5, "cluster_size": 26}
    assert best == Recipe(**finish, k_reward=best.k_reward)


def test_of_equal_maps_the_one_that_knows_no_class_wins():
    run = Run(lambda recipe, *_: 0.1 if has_map(recipe) else 0.2, map=["none", "kernel", "whiten"])
    assert run.final.best.map == "whiten"


def test_maps_are_judged_only_on_crossed_splits_and_no_phase_reuses_a_task():
    run = Run(lambda recipe, *_: 0.1 + 0.05 * (recipe.scale != "robust") + 0.05 * (not has_map(recipe)))
    crossed = {split.key for each in (*run.tested, run.final) for split in each.rows.crossed}
    numbers = [
        {task for job in jobs for task in job.tasks}
        for phase, jobs in run.jobs.items()
        if phase is not Phase.AUTO
    ]
    assert all(numbers)
    assert sum(map(len, numbers)) == len(set().union(*numbers))
    for job in (job for phase in Phase if phase not in (Phase.TEST, Phase.AUTO) for job in run.jobs[phase]):
        assert job.split in crossed or not any(map(has_map, job.subjects))


def test_a_map_meets_the_best_without_on_the_same_tasks():
    """The crossed tasks are the easier ones here, and must not be held against the others."""
    run = Run(lambda recipe, phase, split, task: 0.3 - 0.2 * (len(split) > 1) + 0.01 * has_map(recipe))
    assert not has_map(run.final.best)


def test_recipes_with_no_map_are_ranked_on_tasks_of_full_size():
    def cost(recipe, phase, split, task):
        on_whole, on_crossed = {5: (0.1, 0.2), 20: (0.2, 0.1)}.get(recipe.neighbors, (0.3, 0.3))
        return 0.4 if has_map(recipe) else on_crossed if len(split) > 1 else on_whole

    assert Run(cost, components=0, extra_vectors=0).final.best.neighbors == 5


@pytest.mark.parametrize(("holdout", "is_lowered"), [("rows", True), ("classes", False)])
def test_a_few_held_out_classes_cannot_lower_the_reward_for_k(holdout, is_lowered, monkeypatch):
    evidence = BY_K.evidence._replace(silhouette=np.zeros(2))
    monkeypatch.setitem(globals(), "BY_K", CostsByK(evidence, np.array([0.0, 1])))
    best = Run(level, classes=8, holdout=holdout, map="none").final.best
    assert (best.k_reward < Recipe().k_reward) == is_lowered


def tasks_by_scale(run):
    spaces = (each for each in run.final.standings if each.phase == "spaces" and not each.crossed)
    return {each.recipe.scale: each.tasks for each in spaces}


def test_only_a_recipe_that_is_clearly_behind_misses_the_second_pass():
    def cost(recipe, phase, split, task):
        return {"root": 0.3, "tfidf": 0.7 if task % 4 == 0 else 0.15}.get(recipe.scale, 0.2)

    run = Run(cost, effort=NORMAL)
    assert tasks_by_scale(run) == {
        "none": 16,
        "unit": 16,
        "standard": 16,
        "range": 16,
        "root": 8,
        "tfidf": 16,
    }
    second = [job for job in run.jobs[Phase.SPACES] if job.tasks.start > Phase.SPACES.first_task]
    assert {each.scale for job in second for each in job.subjects} == tasks_by_scale(run).keys() - {"root"}


def test_the_first_pass_keeps_as_many_spaces_as_go_on():
    order = ["none", "unit", "standard", "range", "root", "tfidf"]
    run = Run(
        lambda recipe, *_: 0.1 * order.index(recipe.scale) if recipe.scale in order else 1, effort=NORMAL
    )
    assert list(tasks_by_scale(run).values()) == [16, 16, 16, 8, 8, 8]


def test_a_loser_of_the_first_pass_cannot_lead_by_missing_harder_tasks():
    def cost(recipe, phase, split, task):
        return 0.1 * (recipe.scale == "root") + 0.5 * (task % 1000 >= 8)

    assert "root" not in {each.scale for each in Run(cost, effort=NORMAL).tried(Phase.SHRINKAGE)}


def test_values_that_a_config_lists_all_get_every_task():
    scales = ["none", "unit", "standard", "root"]
    run = Run(lambda recipe, *_: 0.2 + 0.1 * (recipe.scale == "root"), effort=NORMAL, scale=scales)
    assert tasks_by_scale(run) == dict.fromkeys(scales, 16)


def test_only_the_best_finalist_with_no_map_runs_on_the_maps_tasks():
    run = Run(lambda recipe, *_: 0.2 - 0.1 * (recipe.neighbors == 5 and recipe.extra_vectors == 1))
    rivals = [each.recipe for each in run.final.standings if each.phase == "finalists" and each.crossed]
    assert [(each.neighbors, each.extra_vectors) for each in rivals if not has_map(each)] == [(5, 1)]


def test_a_space_that_starts_second_can_win():
    def cost(recipe, *_):
        if (recipe.scale, recipe.map, recipe.shrinkage) == ("root", "whiten", 0.001):
            return 0.01
        return {"unit": 0.1, "root": 0.2}.get(recipe.scale, 0.3) + 0.3 * (recipe.map != "whiten")

    run = Run(cost)
    assert space_values(run.final.best) == space_values(Recipe(scale="root", map="whiten", shrinkage=0.001))
    assert len({space_values(each) for each in run.tried(Phase.ENDINGS)}) == 2
    assert {each.restarts for each in run.tried(Phase.ENDINGS)} == {3}


def test_the_finalists_can_overturn_the_ranking():
    def cost(recipe, phase, *_):
        return 0.3 - {5: 0.2, 20: 0.25 if phase is Phase.FINALISTS else 0.1}.get(recipe.neighbors, 0)

    assert Run(cost, map="none", components=0, extra_vectors=0).final.best.neighbors == 20


def test_with_two_classes_to_split_no_map_may_learn_where_they_lie():
    run = Run(level, classes=4, holdout="classes")
    assert {each.recipe.map for contest in run.tested for each in contest.standings} == {"none", "whiten"}
    assert "kernel" in {each.map for each in run.tried(Phase.SPACES)}


@pytest.mark.parametrize(
    ("first", "second", "wins"),
    [(0.05, 0.05, True), (0.05, 0.015, False), (0.15, -0.01, False), (-0.01, 0.1, False)],
)
def test_a_variation_must_win_twice_and_clearly_the_second_time(first, second, wins):
    def cost(recipe, phase, split, task):
        gain = (second + 0.05 * (-1) ** task) if phase is Phase.PLAY_OFF else first
        is_other = recipe.covariance == "own" or recipe.scale == "robust" or recipe.column_weights != "none"
        return 0.3 if is_other else 0.2 - gain * (recipe.covariance == "shared")

    assert (Run(cost).final.best.covariance == "shared") == wins


@pytest.mark.parametrize(("mapped", "varied"), [(0.0, set()), (0.05, {True}), (0.15, {True, False})])
def test_only_recipes_within_reach_are_varied(mapped, varied):
    run = Run(lambda recipe, *_: mapped if has_map(recipe) else 0.2)
    assert set(map(has_map, run.tried(Phase.VARIATIONS))) == varied


def test_each_search_is_tested_with_its_own_recipe_on_its_own_unseen_rows():
    scales = ["unit", "range", "root", "tfidf"]

    def cost(recipe, phase, split, task):
        search = split[1] if phase is Phase.TEST else split[0] - 1
        return 0.0 if recipe.scale == scales[search] else 0.25

    run = Run(cost)
    told, choosing, beside_auto = run.evaluation
    assert [each.best.scale for each in (*run.tested, run.final)] == scales
    assert {job.split for job in run.jobs[Phase.TEST]} == {each.rows.test.key for each in run.tested}
    assert {job.fitted_rows for job in run.jobs[Phase.TEST] if isinstance(job.subjects[0], Recipe)} == {
        FINAL_ROWS
    }
    differences = {name: each["difference"] for name, each in told.baselines(run.splitter).items()}
    assert (differences["ward"], differences["general"], len(told.tasks)) == (-0.5, -0.25, 24)
    assert told.interval(run.splitter) == [0, 3 / 90]
    assert differences["auto"] == -0.5
    assert [task.rows.tolist() for task in beside_auto.tasks] == [
        task.rows.tolist() for task in choosing.tasks[::2]
    ]
    ks = [task.k for task in choosing.tasks]
    assert (choosing.cost, set(ks)) == (0, {2, 3})
    assert choosing.baselines(run.splitter)["told_k"]["test_cost"] == ks.count(2) / len(ks)


@pytest.mark.parametrize(("categories", "weights"), [(0, {1}), (2, {1, 0.3, 3}), (4, {1})])
def test_categories_are_weighed_only_beside_something_else(categories, weights):
    kinds = np.where(np.arange(4) < categories, Kind.CATEGORY, Kind.NUMBER)
    candidates = Candidates(*given(data=Features(np.ones((9, 4)), kinds)))
    assert {each.category_weight for each in candidates.refined([Recipe()])} == weights
    assert {each.components for each in candidates.endings([Recipe()])} == {0, 12}
    assert any(each.scale == "robust" for each in candidates.variations(Recipe())) == (categories < 4)


def test_wide_sparse_rows_are_never_made_dense():
    data = Features(sparse.csr_array(sparse.eye(9, 5000)))
    candidates = Candidates(*given(data=data))
    assert "whiten" not in {each.map for each in candidates.spaces(True)}
    assert "robust" not in {each.scale for each in candidates.variations(Recipe())}
    with pytest.raises(InputError, match="none of these maps suits"):
        Candidates(*given(data=data, map="whiten"))


@pytest.mark.parametrize(("features", "axes"), [(200, {"scale", "column_weights"}), (201, set())])
def test_wide_rows_get_no_new_scale_or_weights(features, axes):
    found = Candidates(*given(data=Features(np.ones((9, features))))).variations(Recipe())
    assert {name for each in found for name in each.changed(["scale", "column_weights"])} == axes


def test_the_stages_are_switched_on_in_their_order():
    recipe = Recipe(scale="unit", neighbors=5, covariance="own")
    assert stage_by_stage(recipe) == {
        "none": Recipe(),
        "scale": Recipe(scale="unit"),
        "graph": replace(recipe, covariance="none"),
        "covariance": recipe,
    }
