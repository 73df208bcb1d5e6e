import numpy as np
import pytest
from scipy import stats

from lloydsctl.families.lloyds import Lloyds
from lloydsctl.features import Features
from lloydsctl.learning.evaluation import Overlap
from lloydsctl.learning.examples import labelled
from lloydsctl.learning.measuring import Measurer
from lloydsctl.learning.quantities import Conditions, CostsByK
from lloydsctl.learning.race import cost_by_reward, simplest_of_best, with_rule_for_k
from lloydsctl.learning.splits import Splitter
from lloydsctl.pipeline.recipe import K_RULES, KEvidence, Recipe


def splitter(sizes, by_classes, k=3, task_size=100):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    points = np.random.default_rng(0).normal(size=(len(labels), 2))
    return Splitter(labelled(Features(points), labels, "made up"), by_classes, k, task_size, 0)


@pytest.mark.parametrize("by_classes", [False, True])
@pytest.mark.parametrize("classes", [6, 7, 30, 2000])
def test_nothing_held_out_reaches_a_fit_or_a_choice(by_classes, classes):
    made = splitter([9] * classes, by_classes)

    def units(rows):
        return set(made.examples.classes[rows] if by_classes else rows)

    *tested, final = made.searches(4)
    assert (len(tested), final.test, len(final.whole.held)) == (
        1 if classes == 2000 else 3,
        None,
        9 * classes,
    )
    for search in [*tested, final]:
        for split in search.crossed:
            assert units(split.fitted).isdisjoint(units(split.held))
            assert all(set(task.rows) <= set(split.held) for task in made.tasks(split, range(3)))
    for search in tested:
        seen = np.concatenate(
            [search.test.fitted, search.whole.held, *(np.append(*each[1:]) for each in search.crossed)]
        )
        assert units(seen).isdisjoint(units(search.test.held))


def test_tasks_keep_the_proportions_and_a_class_of_one_row_is_named(caplog):
    made = splitter([600, 300, 100, 1], False)
    assert "'3'" in caplog.text
    [task] = made.tasks(made.searches(3)[0].test, range(1))
    assert np.bincount(task.target).tolist() == [60, 30, 10]


def test_the_interval_is_students_for_tasks_that_share_nothing():
    values = np.random.default_rng(0).normal(size=9)
    low, high = stats.ttest_1samp(values, 0).confidence_interval()
    assert Overlap(np.arange(27).reshape(9, 3)).margin(values) == pytest.approx((high - low) / 2)
    assert Overlap([np.arange(3)] * 9).margin(values) == np.inf


def test_the_interval_holds_for_tasks_that_share_rows():
    random, covered, naive = np.random.default_rng(0), 0, 0
    tasks = np.array([random.choice(60, 25, replace=False) for _ in range(40)])
    overlap = Overlap(tasks)
    for _ in range(400):
        costs = random.normal(size=60)[tasks].mean(axis=1)
        covered += abs(costs.mean()) <= overlap.margin(costs)
        naive += abs(costs.mean()) <= 2 * stats.sem(costs)
    assert naive / 400 < 0.5 < 0.92 < covered / 400 < 0.98


@pytest.mark.parametrize("rule", K_RULES)
@pytest.mark.parametrize("seed", range(5))
def test_the_cost_of_a_rule_for_k_is_exact(rule, seed):
    random = np.random.default_rng(seed)
    evidence, costs = KEvidence(np.arange(2.0, 12), *random.random((3, 10))), random.random(10)
    (base, slope), rewards = K_RULES[rule].line(evidence), random.uniform(0, K_RULES[rule].most_reward, 300)
    expected = [costs[np.argmax(base + reward * slope)] for reward in rewards]
    assert cost_by_reward(rule, CostsByK(evidence, costs)).at(rewards).tolist() == expected


@pytest.mark.parametrize(
    ("silhouette", "costs", "only_small_tasks", "direction"),
    [(0.0, [0, 1], False, -1), (0.0, [0, 1], True, 0), (0.5, [1, 0], False, 1), (0.5, [1, 0], True, 1)],
)
def test_tasks_of_few_classes_cannot_teach_a_rule_to_say_few(silhouette, costs, only_small_tasks, direction):
    evidence = KEvidence(*np.array([[2, 3], [silhouette, 0], [0.4, 0.5], [0, 0]]))
    measured = 5 * [CostsByK(evidence, np.array(costs, float))]
    tuned = with_rule_for_k(Recipe(), measured, only_small_tasks)
    assert tuned.k_rule == "balance"
    assert np.sign(tuned.k_reward - Recipe().k_reward) == direction


@pytest.mark.parametrize(
    ("classes", "by_classes", "expected"), [(12, True, True), (36, True, False), (4, False, False)]
)
def test_only_held_out_classes_can_be_too_few(classes, by_classes, expected):
    made = splitter([9] * classes, by_classes)
    splits = made.searches(3)[-1].crossed
    assert (
        Measurer(made, splits, Conditions(0, "hamming", 20, Lloyds(Recipe()))).has_only_small_tasks(splits)
        == expected
    )


def test_the_simpler_of_two_that_cannot_be_told_apart_wins():
    plain, graph, costs = Recipe(), Recipe(neighbors=5), np.tile([0.1, 0.3], 10)
    assert simplest_of_best({graph: costs[::-1] - 0.001, plain: costs}) == plain
    assert simplest_of_best({graph: costs - 0.001, plain: costs}) == graph


def test_copies_of_a_row_stay_on_one_side():
    rows = np.random.default_rng(0).normal(size=(40, 2)).repeat(3, axis=0)
    made = Splitter(labelled(Features(rows), np.arange(120) // 60, "made up"), False, 2, 50, 0)
    for split in made.searches(3)[-1].crossed:
        assert set(split.fitted // 3).isdisjoint(split.held // 3)


def test_tasks_differ_even_if_they_could_take_every_row():
    made = splitter([20] * 3, False)
    tasks = made.tasks(made.searches(3)[-1].whole, range(3))
    assert len({frozenset(task.rows) for task in tasks}) == 3


def test_weights_count_in_drawing_tasks_and_a_weight_of_0_leaves_a_row_out():
    weights = np.tile([0, 1, 99, 0, 1, 24], 100)
    made = Splitter(
        labelled(Features(weights[:, None], None, weights), np.arange(600) % 6 // 3, ""), False, 2, 50, 0
    )
    [task] = made.tasks(made.searches(3)[-1].whole, range(1))
    assert (len(made.examples.classes), np.bincount(task.target).tolist()) == (400, [40, 10])
    assert (made.examples.data.weights[task.rows] > 1).mean() > 0.8


def test_every_class_is_held_out_about_equally_often():
    made = splitter([9] * 24, True)
    held = [np.unique(made.examples.classes[split.held]) for split in made.searches(9)[-1].crossed]
    assert set(np.bincount(np.concatenate(held))) == {3}
