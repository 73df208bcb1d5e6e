"""Labelled rows on which the right recipe is known, and settings that keep `learn` short."""

from pathlib import Path

import numpy as np
import pandas as pd

NARROW = {
    "effort": "quick",
    "max_k": 4,
    "scale": "none",
    "components": 0,
    "neighbors": 0,
    "restarts": 2,
    "shrinkage": 0.0001,
}
FLAGS = [f"--set=learn.{name}={value}" for name, value in NARROW.items()]
LEARN = ("learn", "labelled.csv", *FLAGS)


def noisy(classes, rows=30, seed=0):
    """Two columns tell the classes apart, and a third drowns them."""
    random, labels = np.random.default_rng(seed), np.repeat(classes, rows)
    centers = 8.0 * np.column_stack([labels % 3, labels // 3, 0 * labels])
    points = centers + random.normal(size=centers.shape) * [1, 1, 80]
    return pd.DataFrame(points.round(3), columns=["a", "b", "noise"]).assign(kind=labels)


def write_labelled(classes=(0, 1, 2)):
    noisy(classes).rename(columns={"kind": "label"}).to_csv("labelled.csv", index=False)


def recipe_bytes(folder="results/labelled"):
    return Path(folder, "recipe.npz").read_bytes()
