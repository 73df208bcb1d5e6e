"""Compile every kernel in one go, so that the wait comes once and is announced."""

import logging
import pickle
import threading
from contextlib import suppress

import numpy as np
from numba.core import event

from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.jit import CACHE_FOLDER, KERNELS
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES

log = logging.getLogger(__name__)

_lock = threading.Lock()
_ready = threading.Event()


def _use_every_kernel() -> None:
    counts, draws, work = np.eye(3, 32), np.full((2, 1), 0.5), Workspace()
    for points, centers, matrix in (
        (counts, "medoid", True),
        (counts / 3, "mean", True),
        (counts, "mean", False),
    ):
        problem = Problem(Space(points, "euclidean", work, matrix), 2, Search(centers, 1), np.arange(3))
        problem.leaves(FAMILIES["power"], 0.0, 1.0, draws, 1e-9)
        problem.run(problem.seeds(FAMILIES["power"], [2.0], draws), [2.0])


class _Announcer(event.Listener):
    """Only numba knows whether its cache suits this install, Python and processor."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced:
            log.info("Compiling the kernels for this machine. That takes about half a minute, once.")
        self.announced = True

    def on_end(self, ended: event.Event) -> None:
        pass


def _compile_afresh() -> None:
    for damaged in CACHE_FOLDER.glob("*/*.nb?") if CACHE_FOLDER else ():
        with suppress(OSError):
            damaged.unlink()
    try:
        _use_every_kernel()
    except OSError as error:
        log.warning("cannot keep the compiled kernels in %s: %s", CACHE_FOLDER, error.strerror)
        for kernel in KERNELS:
            kernel._cache.disable()
        _use_every_kernel()


def ensure_compiled() -> None:
    with _lock:
        if _ready.is_set():
            return
        with event.install_listener("numba:compile", _Announcer()):
            try:
                _use_every_kernel()
            except (EOFError, pickle.UnpicklingError, OSError):
                # A power cut can leave numba's files cut short.
                _compile_afresh()
        _ready.set()
