"""Changes of space: the maps that are learned from labels, and the reduction to principal components."""

from functools import cached_property
from typing import Any

import numpy as np

from lloydsctl.features import Arrays, Features, Matrix, dense, from_arrays, is_sparse, to_arrays
from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.kernels.runtime.threads import row_blocks

# The most directions that are shrunk, and that tell classes apart.
_WITHIN_AXES, _BETWEEN_AXES = 400, 200
# No array of a map has more values than this, and a reduction is fitted on about as many.
_MOST_VALUES = 2**24
_WIDEST_SPARSE_TO_WHITEN = 2048
_KERNEL_ROWS = 3000


class Examples:
    """Scaled rows and their classes, numbered from 0. All maps and shrinkages share the work on them."""

    def __init__(self, values: Matrix, classes: np.ndarray, weights: np.ndarray) -> None:
        self.values, self.classes, self.weights = values, classes, weights
        self.most_axes = max(1, _MOST_VALUES // values.shape[1])

    @cached_property
    def within(self) -> Any:
        """The classes' means, and the directions in which rows of one class differ."""
        from lloydsctl.kernels.geometry.principal import principal_axes

        return principal_axes(self.values, min(_WITHIN_AXES, self.most_axes), self.weights, self.classes)

    def shrinking(self, shrinkage: float) -> np.ndarray:
        """The part to take off each direction. Those in which no class varies keep their length."""
        usual = shrinkage / self.values.shape[1]
        return 1 - np.sqrt(usual / ((1 - shrinkage) * self.within.shares + usual))

    @cached_property
    def kernel(self) -> tuple[Arrays, np.ndarray]:
        """The arrays that give a row's similarities to the examples, and the examples' own."""
        # The rows come in no order, so the first are a fair sample.
        rows = self.values[
            : min(_KERNEL_ROWS, self.values.shape[0] if is_sparse(self.values) else self.most_axes)
        ]
        origin = np.zeros(1) if is_sparse(rows) else rows.mean(axis=0, dtype=np.float64)
        moved = rows.astype(np.float64) if is_sparse(rows) else rows - origin
        factor = unit_factor(moved)
        arrays = {**to_arrays(moved * factor), "origin": origin, "factor": np.array(factor)}
        squares = _squares_to_examples(arrays, rows)
        arrays["width"] = np.array(_median_square(squares) / 2 if squares.any() else 1.0)
        return arrays, np.exp(np.divide(squares, -arrays["width"], out=squares), out=squares)


def _median_square(squares: np.ndarray) -> float:
    """The median over the pairs of rows that differ. `np.median` would take several times as long."""
    pairs = squares[squares > 0]
    pairs.partition(middle := len(pairs) // 2)
    return float(pairs[middle] if len(pairs) % 2 else (pairs[:middle].max() + pairs[middle]) / 2)


def _squares_to_examples(arrays: Arrays, values: Matrix) -> np.ndarray:
    from scipy import sparse

    from lloydsctl.kernels.geometry.placement import squares_by_products

    examples = from_arrays(arrays)
    moved = sparse.csr_array(values) if is_sparse(examples) else dense(values) - arrays["origin"]
    return squares_by_products(moved * float(arrays["factor"]), examples)


class Map:
    """A change of space that is learned from labels. This base class leaves the rows as they are."""

    phrase = ""
    shrinkages: tuple[float, ...] = ()  # those that `learn` tries, the likeliest first
    sees_class_means = False  # it learns where these very classes lie

    def suits(self, values: Matrix, classes: int) -> bool:
        """Whether the map of such rows, in so many classes, would fit in memory."""
        return True

    def fit(self, examples: Examples, shrinkage: float) -> Arrays:
        """The arrays for `apply`. A larger `shrinkage`, up to 1, keeps the map nearer to doing nothing."""
        return {}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        """The rows, mapped with the arrays that `fit` gave."""
        return values


class _Whiten(Map):
    phrase = "shrink the directions in which rows of one class differ"
    shrinkages = (0.5, 0.9, 0.1, 0.001)

    def suits(self, values: Matrix, classes: int) -> bool:
        """Whitened rows are dense and as wide as before, so very wide sparse ones would not fit."""
        return not is_sparse(values) or values.shape[1] <= _WIDEST_SPARSE_TO_WHITEN

    def fit(self, examples: Examples, shrinkage: float) -> Arrays:
        means, directions, _ = examples.within
        return {
            "origin": means.mean(axis=0),
            "directions": directions,
            "shrinking": examples.shrinking(shrinkage),
        }

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        moved, directions = dense(values) - arrays["origin"], arrays["directions"]
        moved -= (moved @ directions * arrays["shrinking"]) @ directions.T
        return moved


class _Discriminant(Map):
    phrase = "keep the directions that tell the classes apart"
    shrinkages = (0.1, 0.9, 0.5, 0.001)
    sees_class_means = True

    def suits(self, values: Matrix, classes: int) -> bool:
        return classes * values.shape[1] <= 4 * _MOST_VALUES

    def fit(self, examples: Examples, shrinkage: float) -> Arrays:
        from lloydsctl.kernels.geometry.principal import principal_axes

        whitening = _WHITEN.fit(examples, shrinkage)
        means = _WHITEN.apply(whitening, examples.within.means)
        between = principal_axes(
            means, min(_BETWEEN_AXES, examples.most_axes), np.ones(len(means))
        ).directions
        if not between.size:
            between = np.zeros((len(between), 1))
        # Whitening is symmetric, so it can act on the directions in place of the rows.
        projection = _WHITEN.apply({**whitening, "origin": np.zeros(1)}, between.T).T
        return {"origin": whitening["origin"], "projection": projection}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        return projected(values, arrays["origin"], arrays["projection"])


class _Kernel(Map):
    """Ridge regression of the classes on Gaussian similarities: a discriminant whose borders can bend."""

    phrase = "score each row by its likeness to the labelled rows of each class"
    shrinkages = (0.05, 0.5)
    sees_class_means = True

    def suits(self, values: Matrix, classes: int) -> bool:
        return classes <= _BETWEEN_AXES

    def fit(self, examples: Examples, shrinkage: float) -> Arrays:
        from scipy import linalg

        arrays, similarities = examples.kernel
        rows = len(similarities)
        targets = np.eye(examples.classes.max() + 1)[examples.classes[:rows]]
        weights = examples.weights[:rows] / examples.weights[:rows].mean()
        system = np.multiply(similarities, 1 - shrinkage, order="F")  # LAPACK takes this order with no copy.
        system[np.diag_indices(rows)] += shrinkage / weights
        factor = linalg.cho_factor(system, overwrite_a=True, check_finite=False)
        return {**arrays, "scores": linalg.cho_solve(factor, targets - targets.mean(axis=0))}

    def apply(self, arrays: Arrays, values: Matrix) -> Matrix:
        scores = np.empty((values.shape[0], arrays["scores"].shape[1]))
        for block in row_blocks(len(scores), len(arrays["scores"])):
            squares = _squares_to_examples(arrays, values[block])
            scores[block] = (
                np.exp(np.divide(squares, -arrays["width"], out=squares), out=squares) @ arrays["scores"]
            )
        return scores


def projected(values: Matrix, origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The rows' coordinates along the (features, axes) `directions`, measured from `origin`."""
    if is_sparse(values):
        return np.asarray(values @ directions - origin @ directions)
    result = np.empty((len(values), directions.shape[1]))
    for block in row_blocks(*values.shape):
        result[block] = (values[block] - origin) @ directions
    return result


_WHITEN = _Whiten()
MAPS = {"none": Map(), "whiten": _WHITEN, "discriminant": _Discriminant(), "kernel": _Kernel()}


def fit_reduction(data: Features, components: int) -> Arrays:
    """The mean and the leading directions. The rows come in no order, so the first are a fair sample."""
    from lloydsctl.kernels.geometry.principal import principal_axes

    rows, features = data.values.shape
    if not is_sparse(data.values):
        rows = max(_MOST_VALUES // features, 20 * components)
    means, directions, _ = principal_axes(data.values[:rows], components, data.row_weights[:rows])
    return {"origin": means[0], "directions": directions if directions.size else np.zeros((features, 1))}
