"""(alpha, beta)-Lloyds++ as a scikit-learn estimator."""

import math
import os
import warnings
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, check_non_negative, check_random_state, validate_data

from lloydsctl.errors import InputError
from lloydsctl.method.axis import check_number
from lloydsctl.method.choices import PRECOMPUTED
from lloydsctl.method.features import Features, under_prefix
from lloydsctl.method.model import Model, fit_model
from lloydsctl.method.recipe import Recipe, with_changes
from lloydsctl.method.scales import SCALES
from lloydsctl.results.learned import best_parameters, learning_run
from lloydsctl.upgrades import admit_old_pickles, upgraded_estimator

if TYPE_CHECKING:
    from lloydsctl.api import Result

admit_old_pickles()


class LloydsPP(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Seeding by d**alpha sampling, then Lloyd steps under the l_beta objective.

    Parameters
    ----------
    n_clusters : int
    alpha : float
        0 is random seeding, 2 is k-means++ and infinity is farthest-first.
    beta : float
        From 1 to infinity. A medoid has the least sum of distances**beta to its cluster.
    trials : int
        Candidates drawn for each seed. The one that leaves the least squared distance is kept.
    restarts : int
        Runs from different draws. The one with the least l_beta objective is kept.
    centers : {"auto", "mean", "medoid"}
        "auto" takes means when beta is 2 and the metric is Euclidean. Medoids need n x n distances.
    scale : {"none", "unit", "standard"}
        Rows to length 1, or columns to mean 0 and variance 1, before anything else.
    metric : {"euclidean", "manhattan", "cosine", "precomputed"}
    seeding : str
        "power", "softmax", "mixture", or a name given to `register_seeding`.
    max_iter : int
    random_state : int, RandomState or None
        An integer gives the labels of `lloydsctl cluster --seed`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
    cluster_centers_ : ndarray of shape (n_clusters, n_features)
        In the units of X, except that with `scale="unit"` means are those of the scaled rows.
        There are fewer when X has fewer than `n_clusters` distinct points.
    medoid_indices_ : ndarray of shape (n_clusters,), or None with means
    n_iter_ : int
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        alpha: float = 2.0,
        beta: float = 2.0,
        trials: int = 1,
        restarts: int = 1,
        centers: str = "auto",
        scale: str = "none",
        metric: str = "euclidean",
        seeding: str = "power",
        max_iter: int = 100,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.beta = beta
        self.trials = trials
        self.restarts = restarts
        self.centers = centers
        self.scale = scale
        self.metric = metric
        self.seeding = seeding
        self.max_iter = max_iter
        self.random_state = random_state

    @classmethod
    def from_results(
        cls, results: "str | os.PathLike[str] | Result", n_clusters: int, **changes: Any
    ) -> "LloydsPP":
        """An unfitted estimator with the best parameters of a result folder, file or object."""
        if isinstance(results, str | os.PathLike):
            run = learning_run(Path(results))
            learned = best_parameters(run.command, run.config, run.summary)
        else:
            learned = results.parameters
        return cls(n_clusters, **with_changes(learned, changes))

    def fit(self, X: Any, y: Any = None) -> "LloydsPP":
        recipe = Recipe.of(self.get_params()).checked()
        check_number("n_clusters", self.n_clusters, 1, math.inf, whole=True)
        X = self._validated(X, reset=True)
        if len(X) < self.n_clusters:
            raise InputError(f"n_samples={len(X)} is fewer than n_clusters={self.n_clusters}")
        if recipe.metric == PRECOMPUTED:
            from lloydsctl.tables import check_distances

            X = check_distances("X", X)
        model, found = fit_model(Features(X), recipe, self.n_clusters, self._seed(), "X")
        if found.medoids is not None:
            self.cluster_centers_ = X[found.medoids]
        else:
            scale = under_prefix("scale", model.arrays)
            self.cluster_centers_ = SCALES[recipe.scale].undo(scale, found.centers.coordinates())
        self._settings, self._arrays = recipe.values(), model.arrays
        self._n_features_out = len(self.cluster_centers_)
        self.labels_, self.medoid_indices_, self.n_iter_ = found.labels, found.medoids, found.iterations
        if (distinct := np.count_nonzero(np.bincount(found.labels))) < self.n_clusters:
            message = (
                f"found only {distinct} of {self.n_clusters} clusters; X may have too few distinct points"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Each row's distance to each center, after `scale`."""
        return self._model().distances(self._validated(X, reset=False))

    def predict(self, X: Any) -> np.ndarray:
        """The nearest center of each row; the first, if several tie."""
        return self._model().predict(self._validated(X, reset=False))

    def _model(self) -> Model:
        check_is_fitted(self)
        return Model(Recipe.of(self._settings), self._arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_estimator(state, LloydsPP().get_params()))

    def _validated(self, X: Any, reset: bool) -> np.ndarray:
        X = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32])
        if self.metric == PRECOMPUTED:
            check_non_negative(X, "LloydsPP with precomputed distances")
        return X

    def _seed(self) -> int:
        generator = check_random_state(self.random_state)
        return int(
            self.random_state if isinstance(self.random_state, Integral) else generator.randint(2**31 - 1)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == PRECOMPUTED
        return tags
