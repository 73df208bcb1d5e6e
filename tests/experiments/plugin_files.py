"""A plugin that registers one of everything, with a module of its own beside it."""

import sys
from pathlib import Path

from tests.cli.driver import configure

HELPER = """
import functools, os

@functools.cache
def power():
    return 4

def note_caller(folder):
    open(os.path.join(folder, f"caller-{os.getpid()}"), "a").close()
"""

PLUGIN = """
import dataclasses, os
import numpy as np
from scipy.optimize import linear_sum_assignment
import lloydsctl, mine_helper

FOLDER = os.getcwd()

@dataclasses.dataclass
class Noise:
    scale: float = 1.0

def rods(rng, k, points_per_cluster, gap=2.0, noise=Noise()):
    labels = np.repeat(np.arange(k), points_per_cluster)
    return gap * labels[:, None] + noise.scale * rng.normal(size=(len(labels), 2)), labels

def hamming(labels, target, points):
    mine_helper.note_caller(FOLDER)
    overlap = np.zeros((labels.max() + 1, target.max() + 1), int)
    np.add.at(overlap, (labels, target), 1)
    return (len(labels) - overlap[linear_sum_assignment(overlap, maximize=True)].sum()) / len(labels)

def dice(points, k, seed):
    if k == 5:
        raise RuntimeError("five is too many", (each for each in points))
    np.random.seed(seed)
    return np.random.randint(k, size=len(points))

lloydsctl.register_dataset("rods", rods)
lloydsctl.register_cost("my_hamming", hamming)
lloydsctl.register_baseline("dice", dice)
lloydsctl.register_seeding("lifted", lambda d, alpha: 1 + alpha * d ** mine_helper.power())
"""


def write_plugin():
    """Write `mine.py`, and a `my.yaml` that uses all that it registers."""
    sys.modules.pop("mine_helper", None)
    Path("mine_helper.py").write_text(HELPER)
    Path("mine.py").write_text(PLUGIN)
    configure(
        dataset={"kind": "rods", "k": 3, "points_per_cluster": 4},
        algorithm={"cost": "my_hamming", "baselines": ["dice"], "seeding": "lifted"},
        grid={"alpha": [0, 2]},
    )


def callers():
    """The processes in which the plugin's cost has run."""
    return {int(path.name.removeprefix("caller-")) for path in Path().glob("caller-*")}


DBSCAN_PLUGIN = """
from sklearn.cluster import DBSCAN

import lloydsctl


def dbscan(points, k, seed, alpha, min_samples=5):
    return DBSCAN(eps=alpha, min_samples=min_samples).fit_predict(points)


lloydsctl.register_family("dbscan", dbscan, alpha=(0.1, 3))
"""
