"""One instance replayed: its seeds, its Lloyd steps, its mistakes, and its cost at every alpha."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lloydsctl.config.loading import load_config
from lloydsctl.config.sections import DEFAULT_ALPHA_STOP
from lloydsctl.datasets import DatasetLoader
from lloydsctl.datasets.base import SPLITS, at_instance, split_of
from lloydsctl.datasets.class_draws import LoadedRows
from lloydsctl.experiments.base import POINT_AXES, SEED_AXES
from lloydsctl.experiments.grid import Grid
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.kernels.runtime.threads import one_blas_thread
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.steps import Steps
from lloydsctl.pipeline.recipe import AXES

log = logging.getLogger(__name__)

# A family that is not monotone has no exact curve, and is tried at this many alphas.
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
        arrays: LoadedRows | None = None,
    ) -> None:
        # As keys of the config, alpha and beta are read and checked like those in a file.
        flags = {"grid.alpha": alpha, "grid.beta": beta}
        self.config = config = load_config(source, overrides=overrides, seed=seed, flags=flags)
        grid = Grid(config, DatasetLoader(data_dir, arrays).load(config))
        grid.memory()
        axes = [*POINT_AXES, *SEED_AXES]
        for name in axes:
            if len(values := getattr(config.grid, name)) > 1:
                log.info(
                    "Of grid.%s, this takes %s. For another, add --set grid.%s=%s",
                    name,
                    values[0],
                    name,
                    values[1],
                )
        self.recipe = recipe = replace(
            config.grid.combinations(grid.base, axes)[0],
            alpha=min(AXES["alpha"].default, grid.family.alpha_max)
            if alpha is None
            else config.grid.alpha[0],
            beta=AXES["beta"].default if beta is None else config.grid.beta[0],
        )
        self.index = index
        with at_instance(index), one_blas_thread:
            self._instance = grid.dataset.instance(config.seed, index)
            self._fit = grid.fit_of(self._instance, index, recipe, Workspace())
            self.cost: float = self._fit.costs([(recipe, [recipe.alpha])], [recipe.beta]).item()
            self.seeds, self._steps = self._fit.replay(recipe)
            self.labels = grid.final_labels(self._instance, recipe, self._steps[-1][0])

    def summary(self) -> dict[str, Any]:
        target, wrong = self._instance.target, self._wrong_rows()
        return {
            "instance": self.index,
            "split": SPLITS[split_of(self.index)],
            **self.recipe.values(self.config.grid.axes),
            "cost": self.cost,
            "seeds": self.seeds.tolist(),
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
        """The cost against alpha from 0, and the alpha at which it ends."""
        recipe, family = self.recipe, self._fit.rule
        stop = min(family.alpha_max, max(DEFAULT_ALPHA_STOP, recipe.alpha if recipe.alpha < math.inf else 0))
        if not family.monotone:
            alphas = np.union1d(np.linspace(0, stop, _SAMPLED_ALPHAS), [recipe.alpha])
            return Steps(alphas, self._fit.costs([(recipe, alphas.tolist())], [recipe.beta])[:, 0]), stop
        pieces = self._fit.pieces(recipe, (0.0, stop), self.config.tune.tolerance, [recipe.beta], False)
        return Steps(pieces.starts, pieces.costs[:, 0]), stop

    def _paths(self, plane: np.ndarray) -> list[np.ndarray]:
        """Each center's places in the plane. The plane is linear, so a mean's place is the mean of places."""
        paths = [[plane[seed]] for seed in self.seeds]
        for step, (_, medoids) in enumerate(self._steps):
            for center, path in enumerate(paths):
                if medoids is not None:
                    path.append(plane[medoids[center]])
                elif (members := self._steps[step - 1][0] == center).any():
                    path.append(plane[members].mean(axis=0))
        return [np.array(path) for path in paths]

    def draw(self, path: Path) -> None:
        from lloydsctl.figures import replay
        from lloydsctl.figures.plane import in_the_plane
        from lloydsctl.figures.rendering import save_figure

        with at_instance(self.index), one_blas_thread:
            curve, stop = self._curve()
        plane = in_the_plane(self._fit.points.values, self.recipe.metric == PRECOMPUTED)
        scene = replay.Scene(
            config=self.config.resolved(),
            instance=self.index,
            settings={
                **self.recipe.values(["alpha", "beta"]),
                **self.recipe.changed([*POINT_AXES, *SEED_AXES]),
            },
            cost=self.cost,
            plane=plane,
            labels=self.labels,
            wrong=self._wrong_rows(),
            paths=self._paths(plane.points),
            curve=curve,
            alpha_stop=stop,
            is_exact=self._fit.rule.monotone,
        )
        save_figure(lambda: replay.draw(scene), [path])
