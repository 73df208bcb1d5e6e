"""Small problems that only one phase of the search can solve."""

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl import LloydsPP
from lloydsctl.kernels.agreement import hamming_error
from lloydsctl.learning import candidates
from tests.learning.made_up import NARROW, noisy


def learned(rows, labels, free, **fixed):
    """The summary of a narrow search, in which the axes in `free` take all their usual values."""
    keys = {name: value for name, value in {**NARROW, "max_k": 2, **fixed}.items() if name not in free}
    return lloydsctl.learn({"learn": keys}, points=rows, labels=labels, jobs=1).summary


def test_noise_that_only_the_weakest_shrinkage_removes():
    rows = noisy([0, 1, 2])
    summary = learned(rows.iloc[:, :3], rows["kind"], ["shrinkage"], map="whiten")
    assert summary["best"]["shrinkage"] == 0.001
    assert summary["best"]["test_cost"] < 0.05


def test_a_category_that_only_a_lower_weight_silences():
    random, labels = np.random.default_rng(0), np.arange(120) % 2
    rows = pd.DataFrame(
        {"size": labels + random.normal(0, 0.05, 120), "shop": random.choice(["north", "south"], 120)}
    )
    summary = learned(rows, labels, [], map="none", restarts=10)
    assert summary["best"]["category_weight"] == 0.3
    assert summary["best"]["test_cost"] < 0.02 < 0.3 < summary["stages"]["none"]


def test_rings_that_only_the_sparsest_graph_keeps_apart():
    random, labels = np.random.default_rng(0), np.arange(900) % 2
    angles = random.uniform(0, 2 * np.pi, 900)
    rows = (1 + 0.45 * labels)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    summary = learned(rows, labels, ["neighbors"], map="none")
    assert summary["best"]["neighbors"] == 5
    assert summary["best"]["test_cost"] < 0.15 < 0.4 < summary["stages"]["none"]


def test_small_far_classes_that_only_a_high_alpha_seeds():
    """They lie in pairs, so Lloyd steps cannot make up for a missing seed."""
    labels = np.repeat(np.arange(5), [300, 9, 9, 9, 9])
    centers = np.array([[0, 0], [60, 7], [60, -7], [-60, 7], [-60, -7]])
    rows = centers[labels] + np.random.default_rng(0).normal(size=(len(labels), 2)) * 1.5
    summary = learned(rows, labels, [], map="none", trials=1, restarts=1)
    assert summary["best"]["alpha"] > 4
    assert summary["best"]["test_cost"] < 0.05 < 0.15 < summary["stages"]["none"]


def tight_and_wide(random, labels):
    return random.normal(size=(len(labels), 4)) * np.array([0.1, 1])[labels, None]


def wild_cells(random, labels):
    rows = 6.0 * labels[:, None] + random.normal(size=(len(labels), 4))
    rows[np.arange(0, len(rows), 15), np.arange(len(rows) // 15) % 4] *= 1e4
    return rows


def unrelated_flags(random, labels):
    signal = labels[:, None] + random.normal(0, 0.4, (len(labels), 4))
    return np.hstack([signal, 4.0 * random.integers(0, 2, (len(labels), 8))])


@pytest.mark.parametrize(
    ("make", "axis", "value"),
    [
        (tight_and_wide, "covariance", "own"),
        (wild_cells, "scale", "robust"),
        (unrelated_flags, "column_weights", "correlation"),
    ],
)
def test_problems_that_only_a_variation_solves(make, axis, value, monkeypatch):
    # A config that narrowed the search so would get no variations.
    for name, values in {"scale": ["range"], "map": ["none"], "components": [0], "neighbors": [0]}.items():
        monkeypatch.setitem(candidates._TRIED, name, values)
    random, labels = np.random.default_rng(0), np.arange(900) % 2
    found = lloydsctl.learn(
        {"learn": {"max_k": 2}}, points=make(random, labels), labels=labels, effort="quick", jobs=1
    )
    finalists = found.tables["learn"].query("phase == 'finalists'")
    assert found.summary["best"][axis] == value
    assert found.summary["best"]["test_cost"] < 0.1 < 0.25 < finalists["train_cost"].min()
    assert 2 * found.summary["best"]["train_cost"] < found.summary["stages"]["none"]
    assert (
        hamming_error(
            LloydsPP.from_results(found, 2, random_state=0).fit_predict(make(random, labels)), labels
        )
        < 0.1
    )


@pytest.mark.parametrize(
    ("listed", "expected"), [(None, "none"), (["none", "own"], "own"), ("shared", "shared")]
)
def test_a_narrowed_search_tries_only_the_variations_that_it_lists(listed, expected):
    labels = np.arange(300) % 2
    summary = learned(
        tight_and_wide(np.random.default_rng(0), labels), labels, [], map="none", covariance=listed
    )
    assert summary["best"]["covariance"] == expected
