"""Unit Gaussians on a square grid. Label i is at row i // side and column i % side."""

import math
from collections.abc import Mapping

import numpy as np

from lloydsctl.config.datasets import GaussianGridConfig
from lloydsctl.config.schema import Config
from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.datasets.class_draws import Sampled
from lloydsctl.datasets.plan import ENDLESS, Plan, labels_of


class GaussianGrid(Sampled):
    def __init__(self, config: Config) -> None:
        assert isinstance(config.dataset, GaussianGridConfig)
        self.side, self.stride = config.dataset.side, config.dataset.stride
        if not math.isfinite(2 * self.stride * self.side):
            raise config.error("dataset.stride", "the grid is too wide for a 64-bit float. Lower stride.")
        labels = labels_of(config, list(map(str, range(self.side**2))))
        plan = Plan(config, [dict.fromkeys(names, ENDLESS) for names in labels])
        super().__init__(plan, 2, fingerprint_of(f"gaussian_grid {self.side} {self.stride}"))

    def _points(self, split: int, counts: Mapping[str, int], generator: np.random.Generator) -> np.ndarray:
        centers = self.stride * np.array([divmod(int(label), self.side) for label in counts], np.float64)
        means = np.repeat(centers, list(counts.values()), axis=0)
        return means + generator.standard_normal(means.shape)
