"""Compile the kernels that most commands need before the work starts, so that the wait comes in one piece.

The others, such as the exact search over beta, are compiled when they are first called.
"""

import threading

import numpy as np

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import LocalSearch, Problem
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES

_lock = threading.Lock()
_ready = threading.Event()


def _use_common_kernels() -> None:
    counts, draws, work = np.eye(3, 32), np.full((2, 1), 0.5), Workspace()
    for points, centers in (counts, "medoid"), (counts / 3, "mean"):
        problem = Problem(Space(points, "euclidean", work), 2, LocalSearch(centers, 1), np.arange(3))
        problem.leaves(FAMILIES["power"], 0.0, 1.0, draws, 1e-9)
        problem.run(problem.seeds(FAMILIES["power"], [2.0], draws), [2.0])


def ensure_compiled() -> None:
    with _lock:
        if not _ready.is_set():
            _use_common_kernels()
            _ready.set()
