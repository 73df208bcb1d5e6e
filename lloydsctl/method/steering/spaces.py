"""What the labelled rows say of all others, within one of the spaces that the candidates use."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.special import softmax

from lloydsctl.kernels.geometry.placement import squares_by_products
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.graph.neighbors import Index
from lloydsctl.kernels.graph.spectrum import Graph, other_nodes
from lloydsctl.method.features import Matrix, dense, is_sparse
from lloydsctl.method.recipe import Recipe
from lloydsctl.method.soft_steps import OWN, SHARED, SoftSteps

NEIGHBORS = 10
# The constants below were set on the tables of `make bench-labels`, where halving or doubling them
# changes little. A label spreads along the graph for this many steps, and fades a little with each.
_STEPS, _FADING = 30, 0.97
_GAUSSIAN_RIDGE, _LINEAR_RIDGE = 0.1, 0.2
# These turn a regression's scores, and a mixture's squared distances, into cautious probabilities.
_SHARPNESS, _SOFTENING = 5.0, 4.0


class LabelSpace:
    """The sample after one recipe's stages. All that depends only on which rows have labels is done once."""

    def __init__(self, recipe: Recipe, points: Matrix, labelled: np.ndarray) -> None:
        self.recipe, self._labelled = recipe, labelled
        self._points = points = points * unit_factor(points)
        self._soft_steps = SoftSteps(points)
        count = min(NEIGHBORS, points.shape[0] - 1)
        self._edges = Graph(points, other_nodes(Index(points, False), count)).edges
        self._reach = self._spread()
        mean = np.asarray(points.mean(axis=0))
        points = points if is_sparse(points) else points - mean
        mean = mean if is_sparse(points) else 0 * mean
        along = points @ mean
        products = dense(points @ points[labelled].T) - along[:, None] - along[labelled] + mean @ mean
        variance = float(squares_by_products(points, mean[None]).mean()) or 1.0
        self._kernels = [
            (np.exp(-squares_by_products(points, points[labelled]) / variance), _GAUSSIAN_RIDGE),
            (1 + products / variance, _LINEAR_RIDGE),
        ]

    def _spread(self) -> np.ndarray:
        """(rows, labelled rows): how much of each label reaches each other row along the graph."""
        scale = np.maximum(self._edges.sum(axis=1), 1e-9) ** -0.5
        step = sparse.csr_array(self._edges * scale * (_FADING * scale[:, None]), dtype=np.float32)
        own = self._labelled, np.arange(len(self._labelled))
        amounts = np.zeros((step.shape[0], len(self._labelled)), np.float32)
        reach = amounts.copy()
        amounts[own] = 1
        for _ in range(_STEPS):
            amounts = step @ amounts
            reach += amounts
        reach[own] = 0
        return reach

    def guesses(self, shown: np.ndarray, targets: np.ndarray) -> Iterator[np.ndarray]:
        """Each learner's (rows, classes) probabilities. That of a labelled row is found without its label.

        `shown` picks among the labelled rows, and `targets` holds their classes as rows of 0 and 1.
        """
        reached = self._reach[:, shown] @ targets + 1e-9
        yield reached / reached.sum(axis=1, keepdims=True)
        rows, usual = self._labelled[shown], targets.mean(axis=0)
        for kernel, ridge in self._kernels:
            inverse = linalg.inv(kernel[np.ix_(rows, shown)] + ridge * np.eye(len(rows)), check_finite=False)
            coefficients = inverse @ (targets - usual)
            scores = kernel[:, shown] @ coefficients + usual
            scores[rows] = targets - coefficients / inverse.diagonal()[:, None]
            yield softmax(_SHARPNESS * scores, axis=1)

    def mixtures(self, start: np.ndarray, held: np.ndarray, groups: int) -> Iterator[np.ndarray]:
        """(rows, groups) probabilities after soft Lloyd steps in which the `held` rows stay where they are.

        The groups of the held rows come first, and each has a row in `start`.
        """
        present, start = np.unique(start, return_inverse=True)
        for covariance in SHARED, OWN:
            found = self._soft_steps.run(start, covariance, held)
            distances = found.shapes.distances(self._points, self._soft_steps.centers(found))
            shares = np.zeros((len(start), groups))
            shares[:, present] = softmax(-np.square(distances) / _SOFTENING, axis=1)
            yield shares

    def smoothness(self, labels: np.ndarray) -> float:
        """The share of the graph's weight that joins rows of one cluster."""
        edges = self._edges.tocoo()
        return float(edges.data @ (labels[edges.row] == labels[edges.col]) / (edges.data.sum() or 1))
