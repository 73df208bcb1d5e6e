"""One instance replayed: how its clusters came about, its mistakes, and its cost at every alpha."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lloydsctl.config.loading import load_config
from lloydsctl.datasets import DatasetLoader, Held
from lloydsctl.datasets.base import at_instance
from lloydsctl.experiments.base import ALGORITHM_AXES, POINT_AXES
from lloydsctl.experiments.grid import Grid
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.kernels.runtime.threads import one_blas_thread
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.steps import Steps

log = logging.getLogger(__name__)

# A family that has no exact search is tried at this many alphas.
_SAMPLED_ALPHAS = 401


class ReplayedInstance:
    """One cell of `grid` on one instance. Of a key that lists several values, it takes the first."""

    def __init__(
        self,
        source: str | Path | Mapping[str, Any],
        index: int,
        data_dir: Path,
        *,
        alpha: Any = None,
        beta: Any = None,
        overrides: Sequence[str] = (),
        seed: int | None = None,
        held: Held = None,
    ) -> None:
        # As keys of the config, alpha and beta are read and checked like those in a file.
        flags = {"grid.alpha": alpha, "grid.beta": beta}
        self.config = config = load_config(source, overrides=overrides, seed=seed, flags=flags)
        grid = Grid(config, DatasetLoader(data_dir, held).load(config))
        axes = [*POINT_AXES, *ALGORITHM_AXES]
        for name in axes:
            if len(values := getattr(config.grid, name)) > 1:
                log.info(
                    "Of grid.%s, this takes %s. For another, add --set grid.%s=%s",
                    name,
                    values[0],
                    name,
                    values[1],
                )
        self._family, self._settings_of, given = grid.family, grid.settings_of, {"alpha": alpha, "beta": beta}
        values = {
            name: parameter.default if given[name] is None else getattr(config.grid, name)[0]
            for name, parameter in grid.family.parameters.items()
        }
        self.recipe = recipe = replace(config.grid.combinations(grid.base, axes)[0], **values)
        self.index, self._split = index, grid.dataset.split_name(index)
        with at_instance(index), one_blas_thread:
            self._instance = grid.dataset.instance(config.seed, index)
            self._runs = grid.runs_on(self._instance, index, recipe, Workspace())
            self.cost, self._replay = self._runs.cost(recipe), self._runs.replay(recipe)
            self.labels = self._runs.refined(self._replay.labels)

    def summary(self) -> dict[str, Any]:
        """What `show --json` prints."""
        target, wrong = self._instance.target, self._wrong_rows()
        return {
            "instance": self.index,
            "split": self._split,
            **self._settings_of(self.recipe, self.config.grid.axes),
            "cost": self.cost,
            "seeds": None if self._replay.seeds is None else self._replay.seeds.tolist(),
            "labels": self.labels.tolist(),
            "target": None if target is None else target.tolist(),
            "wrong": None if wrong is None else wrong.tolist(),
        }

    def _wrong_rows(self) -> np.ndarray | None:
        """The rows outside the best one-to-one matching of clusters and classes, as in the Hamming error."""
        if (target := self._instance.target) is None:
            return None
        overlap = np.zeros((self.labels.max() + 1, target.max() + 1), np.int64)
        np.add.at(overlap, (self.labels, target), 1)
        is_matched = np.zeros(overlap.shape, bool)
        is_matched[linear_sum_assignment(overlap, maximize=True)] = True
        return np.flatnonzero(~is_matched[self.labels, target])

    def _curve(self) -> tuple[Steps, float]:
        """The cost against alpha, and the alpha at which it ends."""
        recipe, (start, stop) = self.recipe, self._family.parameters["alpha"].span
        stop = max(stop, recipe.alpha) if recipe.alpha < math.inf else stop
        if self._family.why_not_exact():
            alphas = np.union1d(np.linspace(start, stop, _SAMPLED_ALPHAS), [recipe.alpha])
            return Steps(alphas, self._runs.costs([(recipe, alphas.tolist())], [recipe.beta])[:, 0]), stop
        pieces = self._runs.pieces(recipe, (start, stop), self.config.tune.tolerance, [recipe.beta])
        return Steps(pieces.starts, pieces.costs[:, 0]), stop

    def draw(self, path: Path) -> None:
        """Write the figure to a .png, .pdf or .svg file."""
        from lloydsctl.figures import replay
        from lloydsctl.figures.plane import in_the_plane
        from lloydsctl.figures.rendering import save_figure

        with at_instance(self.index), one_blas_thread:
            curve, stop = self._curve()
        plane = in_the_plane(self._runs.points.values, self.recipe.metric == PRECOMPUTED)
        scene = replay.Scene(
            config=self.config.resolved(),
            instance=self.index,
            settings={
                **self.recipe.values(self._family.parameters),
                **self.recipe.changed([*POINT_AXES, *ALGORITHM_AXES]),
            },
            cost=self.cost,
            plane=plane,
            labels=self.labels,
            wrong=self._wrong_rows(),
            # The plane is linear, so the place of a mean is the mean of its points' places.
            paths=[
                np.array([plane.points[rows].mean(axis=0) for rows in path]) for path in self._replay.paths
            ],
            tree=self._replay.tree,
            curve=curve,
            alpha_stop=stop,
            is_exact=not self._family.why_not_exact(),
        )
        save_figure(lambda: replay.draw(scene), [path])
