"""Algorithms from outside the family that `grid`, `tune` and `learn` compare with.

Most are peers: functions from points to labels. scikit-learn takes a second to import, so it is imported
only when a peer runs.
"""

import threading
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from lloydsctl.families import BUILT_IN
from lloydsctl.families.family import LLOYDS
from lloydsctl.features import Matrix, is_sparse
from lloydsctl.kernels.geometry.scaling import unit_factor

_SPECTRAL_NEIGHBORS = 10


# From points, k and a seed to a label for each point.
Peer = Callable[[np.ndarray, int, int], np.ndarray]


def _kmeans(points: np.ndarray, k: int, seed: int, **settings: Any) -> np.ndarray:
    from sklearn.cluster import KMeans

    return np.asarray(KMeans(k, random_state=seed, **settings).fit_predict(points))


def _kmeans_restarts(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    from sklearn.preprocessing import StandardScaler

    return _kmeans(StandardScaler().fit_transform(points), k, seed, n_init=10)


def _ward(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    from sklearn.cluster import AgglomerativeClustering

    return np.asarray(AgglomerativeClustering(k).fit_predict(points))


def _spectral(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    from sklearn.cluster import SpectralClustering

    neighbors = min(_SPECTRAL_NEIGHBORS, len(points) - 1)
    model = SpectralClustering(k, affinity="nearest_neighbors", n_neighbors=neighbors, random_state=seed)
    return np.asarray(model.fit_predict(points))


def _gaussian_mixture(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    """With full covariances. scikit-learn adds 1e-6 to their diagonals, which suits features of spread 1."""
    from sklearn.mixture import GaussianMixture

    offsets = points - np.median(points, axis=0)
    spread = np.median(np.sqrt((offsets**2).mean(axis=1))) or 1.0
    floor = 1e-6
    while True:
        try:
            return np.asarray(
                GaussianMixture(k, reg_covar=floor, random_state=seed).fit_predict(offsets / spread)
            )
        except ValueError:
            # Beside a far outlier, the floor is lost in rounding, and a covariance is singular.
            if (floor := floor * 1e4) > 1e100:
                raise


def _kmeans_silhouette(points: np.ndarray, max_k: int, seed: int) -> np.ndarray:
    from sklearn.metrics import pairwise_distances, silhouette_score

    distances = pairwise_distances(points)
    found = [_kmeans(points, k, seed) for k in range(2, min(max_k, len(points) - 1) + 1)]
    found = [labels for labels in found if np.ptp(labels)]
    alone = np.zeros(len(points), int)
    return max(
        found, key=lambda labels: silhouette_score(distances, labels, metric="precomputed"), default=alone
    )


def _hdbscan(points: np.ndarray, max_k: int, seed: int) -> np.ndarray:
    """The rows that it calls noise count as one more cluster."""
    from sklearn.cluster import HDBSCAN

    return np.asarray(HDBSCAN(min(5, len(points)), copy=True).fit_predict(points)) + 1


TOLD_K: dict[str, Peer] = {
    "kmeans": _kmeans,
    "kmeans_restarts": _kmeans_restarts,
    "ward": _ward,
    "spectral": _spectral,
}
# In place of k, these are given the most clusters to try.
CHOOSING_K: dict[str, Peer] = {"kmeans_silhouette": _kmeans_silhouette, "hdbscan": _hdbscan}


class Outside(NamedTuple):
    """A baseline that runs only if `algorithm.baselines` lists it."""

    name: str
    label: str
    fit: Peer | None
    is_users: bool = False
    settings: Mapping[str, Any] = {}  # without `fit`: those of the algorithm of our own that it is


# k-means++ seeds, and then swaps at beta 1 until none helps.
_PAM = {
    "family": LLOYDS,
    "seeding": "power",
    "alpha": 2.0,
    "beta": 1.0,
    "max_iter": 0,
    "centers": "medoid",
    "swaps": 100_000,
}


OUTSIDE = {
    each.name: each
    for each in (
        Outside("kmeans", "KMeans", _kmeans),
        Outside("kmeans_restarts", "KMeans, 10 restarts", _kmeans_restarts),
        Outside("ward", "Ward", _ward),
        Outside("spectral", "spectral", _spectral),
        Outside("gaussian_mixture", "Gaussian mixture", _gaussian_mixture),
        Outside("pam", "PAM", None, settings=_PAM),
    )
}
OF_FAMILIES = {each.name: each.label for family in BUILT_IN.values() for each in family.baselines}


def baseline_label(name: str) -> str:
    """How a figure names a baseline. One that is not registered here keeps its name."""
    return OUTSIDE[name].label if name in OUTSIDE else OF_FAMILIES.get(name, name)


# The filters of warnings belong to the whole process, so only one thread at a time may change them.
_FILTERS = threading.Lock()


@cache
def _openmp() -> ThreadpoolController:
    """scikit-learn's threads, which can be found only once it is imported."""
    import sklearn.cluster  # noqa: F401

    return ThreadpoolController().select(user_api="openmp")


def run_peer(peer: Peer, values: Matrix, k: int, seed: int) -> np.ndarray:
    """The labels that one of scikit-learn's peers gives to a small task, on one thread.

    Ward takes no sparse rows, so every peer gets a dense table of the columns that are in use.
    """
    points = values[:, np.unique(np.append(values.indices, 0))].toarray() if is_sparse(values) else values
    if len(points) <= 2 or (peer not in CHOOSING_K.values() and len(points) <= k):
        return np.arange(len(points))
    with _FILTERS, _openmp().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are of graphs in pieces and of copies, which the cost shows.
        return peer(points.astype(np.float64) * unit_factor(points), k, seed)
