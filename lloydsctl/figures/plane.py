"""An instance's points brought into the plane."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from lloydsctl.features import Matrix

# Past this ratio of width to height, true proportions would show only a line.
MOST_STRETCH = 10


class Plane(NamedTuple):
    """Two coordinates for each point, with the names of the axes."""

    points: np.ndarray  # (n, 2)
    axis_names: tuple[str, str]
    notes: list[str]  # how the points were brought into the plane
    shares_units: bool = True  # whether both axes measure the same thing

    def label(self, panel: Axes) -> None:
        """Name a panel's axes, and give them true proportions where that shows the points well."""
        panel.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        spans = np.ptp(self.points, axis=0)
        if self.shares_units and spans.max() <= MOST_STRETCH * spans.min():
            panel.set_aspect("equal", adjustable="datalim")


def in_the_plane(values: Matrix, are_distances: bool, row_numbers: np.ndarray | None = None) -> Plane:
    """Two coordinates for each row. With one feature, the second is the row's number."""
    rows, features = values.shape
    if not isinstance(values, np.ndarray):
        values = (values[:, np.union1d(values.indices, [0, 1])] if features > 2 else values).toarray()
    values = np.asarray(values, np.float64)
    if are_distances:
        return Plane(_classical_scaling(values), ("MDS 1", "MDS 2"), ["classical scaling of the distances"])
    if features > 2:
        return Plane(_principal_components(values), ("PC 1", "PC 2"), [f"PCA of {features:,} features"])
    if features == 2:
        return Plane(values, ("x0", "x1"), [])
    numbers = np.arange(rows) if row_numbers is None else row_numbers
    return Plane(np.column_stack([values[:, 0], numbers]), ("x0", "Point number"), [], shares_units=False)


def _principal_components(features: np.ndarray) -> np.ndarray:
    centered = features - features.mean(axis=0)
    unit = np.abs(centered).max() or 1.0
    centered /= unit
    if len(centered) <= centered.shape[1]:
        return unit * _leading_plane(centered @ centered.T)
    return unit * _with_fixed_signs(centered @ np.linalg.eigh(centered.T @ centered)[1][:, [-1, -2]])


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    """For Euclidean distances, this gives the principal components of the points behind them."""
    unit = distances.max() or 1.0
    squares = (distances / unit) ** 2
    gram = (squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares - squares.mean()) / 2
    return unit * _leading_plane(gram)


def _leading_plane(gram: np.ndarray) -> np.ndarray:
    """The (n, 2) points whose inner products are nearest to `gram`."""
    if len(gram) < 2:
        return np.zeros((len(gram), 2))
    variances, vectors = np.linalg.eigh(gram)
    return _with_fixed_signs(vectors[:, [-1, -2]] * np.sqrt(variances[[-1, -2]].clip(min=0)))


def _with_fixed_signs(points: np.ndarray) -> np.ndarray:
    """An eigenvector's sign is up to the LAPACK build, and the picture must be the same everywhere."""
    return np.asarray(points * np.sign(points[np.abs(points).argmax(axis=0), [0, 1]]))
