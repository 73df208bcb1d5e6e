"""The algorithms that a learned recipe is compared with, run by scikit-learn itself."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.cluster import HDBSCAN, AgglomerativeClustering, KMeans, SpectralClustering
from sklearn.metrics import pairwise_distances, silhouette_score
from sklearn.preprocessing import StandardScaler

from lloydsctl.kernels.geometry.scaling import unit_factor
from lloydsctl.method.features import Matrix, is_sparse

_SPECTRAL_NEIGHBORS = 10

Peer = Callable[[np.ndarray, int, int], np.ndarray]


def _kmeans(points: np.ndarray, k: int, seed: int, **settings: Any) -> np.ndarray:
    return np.asarray(KMeans(k, random_state=seed, **settings).fit_predict(points))


def _kmeans_restarts(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return _kmeans(StandardScaler().fit_transform(points), k, seed, n_init=10)


def _ward(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    return np.asarray(AgglomerativeClustering(k).fit_predict(points))


def _spectral(points: np.ndarray, k: int, seed: int) -> np.ndarray:
    neighbors = min(_SPECTRAL_NEIGHBORS, len(points) - 1)
    model = SpectralClustering(k, affinity="nearest_neighbors", n_neighbors=neighbors, random_state=seed)
    return np.asarray(model.fit_predict(points))


def _kmeans_silhouette(points: np.ndarray, max_k: int, seed: int) -> np.ndarray:
    distances = pairwise_distances(points)
    found = [_kmeans(points, k, seed) for k in range(2, min(max_k, len(points) - 1) + 1)]
    found = [labels for labels in found if np.ptp(labels)]
    alone = np.zeros(len(points), int)
    return max(
        found, key=lambda labels: silhouette_score(distances, labels, metric="precomputed"), default=alone
    )


def _hdbscan(points: np.ndarray, max_k: int, seed: int) -> np.ndarray:
    """The rows that it calls noise count as one more cluster."""
    return np.asarray(HDBSCAN(min(5, len(points)), copy=True).fit_predict(points)) + 1


TOLD_K: dict[str, Peer] = {
    "kmeans": _kmeans,
    "kmeans_restarts": _kmeans_restarts,
    "ward": _ward,
    "spectral": _spectral,
}
# These are given the most clusters to try.
CHOOSING_K: dict[str, Peer] = {"kmeans_silhouette": _kmeans_silhouette, "hdbscan": _hdbscan}


def run_peer(peer: Peer, values: Matrix, k: int, seed: int) -> np.ndarray:
    """On one small task. Ward takes no sparse rows, so every peer gets the columns that are in use."""
    points = values[:, np.unique(np.append(values.indices, 0))].toarray() if is_sparse(values) else values
    if len(points) <= 2 or (peer in TOLD_K.values() and len(points) <= k):
        return np.arange(len(points))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of graphs in pieces and of copies, which the cost shows
        return peer(points.astype(np.float64) * unit_factor(points), k, seed)
