"""Small problems that only one phase of the search can solve."""

import numpy as np
import pandas as pd

import lloydsctl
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
