"""(alpha, beta)-Lloyds++ as a scikit-learn estimator."""

import math
import os
import warnings
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import (
    _check_sample_weight,
    check_is_fitted,
    check_non_negative,
    check_random_state,
    validate_data,
)

from lloydsctl.clustering.applying import all_cores, check_width, read_for
from lloydsctl.errors import InputError
from lloydsctl.method.axis import AUTO, check_number
from lloydsctl.method.center_rules import PRECOMPUTED
from lloydsctl.method.features import Features
from lloydsctl.method.model import Model, fit_model
from lloydsctl.method.recipe import Recipe, with_changes
from lloydsctl.method.user_units import centers_in_user_units, following
from lloydsctl.results.learned import find_learned
from lloydsctl.results.old_pickles import admit_old_pickles, upgraded_estimator
from lloydsctl.results.recipe_file import Learned

if TYPE_CHECKING:
    from lloydsctl.api.result import Result
    from lloydsctl.columns.encoders.encoder import TableEncoder

admit_old_pickles()


class LloydsPP(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BaseEstimator):
    """Seeding by d**alpha sampling, then Lloyd steps under the l_beta objective, after optional stages.

    Parameters
    ----------
    n_clusters : int or "auto"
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
    scale : {"none", "unit", "standard", "range", "root", "tfidf", "auto"}
        The first stage. Here and in the next stages, "auto" is what the recipe `general` would take.
    category_weight : float
        What the one-hot columns of a DataFrame's categories are multiplied by.
    components : int or "auto"
        Keep this many principal components, then scale the rows to length 1. 0 is off.
    neighbors : int or "auto"
        Cluster the leading eigenvectors of the graph of this many nearest neighbours. 0 is off.
    extra_vectors : int or "auto"
        Eigenvectors beyond `n_clusters`.
    metric : {"euclidean", "manhattan", "cosine", "precomputed"}
    seeding : str
        "power", "softmax", "mixture", or a name given to `register_seeding`.
    max_iter : int
    max_k : int
        The most clusters that "auto" tries.
    learned : dict or None
        What `learn` fitted on labels. `from_results` sets it.
    random_state : int, RandomState or None
        An integer gives the labels of `lloydsctl cluster --seed`.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
    n_clusters_ : int
        Less than `n_clusters` only when X has fewer distinct points.
    cluster_centers_ : ndarray of shape (n_clusters_, n_features)
        In the units of X, except that with `scale="unit"` alone means are those of the scaled rows.
    medoid_indices_ : ndarray of shape (n_clusters_,), or None with means
    inertia_ : float
        The weighted sum of squared distances to the centers, after the stages.
    n_iter_ : int
    """

    # Set by `from_results`: a DataFrame is then read as a table. It may hold the recipe's columns.
    _table_rules: dict[str, Any] | None = None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        alpha: float = 2.0,
        beta: float = 2.0,
        trials: int = 1,
        restarts: int = 1,
        centers: str = "auto",
        scale: str = "none",
        category_weight: float = 1.0,
        components: int | str = 0,
        neighbors: int | str = 0,
        extra_vectors: int | str = 0,
        metric: str = "euclidean",
        seeding: str = "power",
        max_iter: int = 100,
        max_k: int = 20,
        learned: dict[str, Any] | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.beta = beta
        self.trials = trials
        self.restarts = restarts
        self.centers = centers
        self.scale = scale
        self.category_weight = category_weight
        self.components = components
        self.neighbors = neighbors
        self.extra_vectors = extra_vectors
        self.metric = metric
        self.seeding = seeding
        self.max_iter = max_iter
        self.max_k = max_k
        self.learned = learned
        self.random_state = random_state

    @classmethod
    def from_results(
        cls, results: "str | os.PathLike[str] | Result", n_clusters: int | str = AUTO, **changes: Any
    ) -> "LloydsPP":
        """An unfitted estimator with the recipe of a folder, a file, a `Result` or "general"."""
        learned = (
            find_learned(results).as_recipe() if isinstance(results, str | os.PathLike) else results._recipe()
        )
        estimator = cls(n_clusters, **with_changes(learned.parameters(), changes))
        estimator._table_rules = {"columns": learned.columns, "is_about_seeding": learned.is_about_seeding}
        return estimator

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "LloydsPP":
        learned = Learned.of_parameters(dict(vars(self)))
        recipe = Recipe.of(learned.settings).checked()
        k: Any = None if isinstance(self.n_clusters, str) and self.n_clusters == AUTO else self.n_clusters
        check_number("n_clusters", 1 if k is None else k, 1, math.inf, whole=True)
        check_number("max_k", self.max_k, 2, 200, whole=True)
        data = self._features_to_fit(X, learned)
        check_width(learned, data.values.shape[1], "X")
        if data.values.shape[0] < (k or 1):
            raise InputError(f"n_samples={data.values.shape[0]} is fewer than n_clusters={k}")
        if recipe.metric == PRECOMPUTED:
            from lloydsctl.columns.distances import check_distances

            data = Features(check_distances("X", data.values))
        if (weights := _weights(sample_weight, data.values)) is not None:
            data = data._replace(weights=_weights(weights * data.row_weights, data.values))
        with all_cores():
            found = fit_model(data, recipe, k, self._seed(), learned.arrays, self.max_k)
        solution = found.solution
        self.cluster_centers_ = centers_in_user_units(found, data)
        self._settings = found.model.recipe.values()
        self._arrays = {**found.model.arrays, "fitted_centers": self.cluster_centers_.copy()}
        self.n_clusters_ = self._n_features_out = len(self.cluster_centers_)
        self.labels_, self.medoid_indices_, self.n_iter_ = (
            solution.labels,
            solution.medoids,
            solution.iterations,
        )
        self.inertia_ = _sum_of_squares(solution.to_center, data.weights)
        for caution in found.cautions(k):
            warnings.warn(caution, ConvergenceWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Each row's distance to each center, after the stages."""
        with all_cores():
            return self._model().distances(self._features(X))

    def predict(self, X: Any) -> np.ndarray:
        """The nearest center of each row; the first, if several tie."""
        with all_cores():
            return self._model().predict(self._features(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The opposite of the inertia of these rows."""
        with all_cores():
            _, to_center = self._model().nearest(self._features(X))
        return -_sum_of_squares(to_center, _weights(sample_weight, to_center))

    def _model(self) -> Model:
        check_is_fitted(self)
        model = Model(Recipe.of(self._settings), self._arrays)
        return following(model, self._arrays["fitted_centers"], np.asarray(self.cluster_centers_))

    def _features_to_fit(self, X: Any, learned: Learned) -> Features:
        rules, self._columns = self._table_rules, None
        if rules is None:
            return Features(self._validated(X, reset=True))
        learned = replace(learned, **rules)
        # Results that hold no columns have always taken a frame of numbers as it is.
        takes_as_it_is = learned.is_about_seeding and not learned.columns
        if not _is_frame(X) or self.metric == PRECOMPUTED or (takes_as_it_is and _holds_only_numbers(X)):
            return Features(self._validated(X, reset=True))
        from lloydsctl.columns.reader import read_frame

        table = read_for(learned, "the recipe", partial(read_frame, X))
        table.announce()
        # scikit-learn refuses names of several types.
        validate_data(self, X[:0].rename(columns=str) if table.has_header else X, skip_check_array=True)
        self._columns = table.encoder.to_state()
        if table.kept is None:
            return Features(table.features, table.kinds)
        # A row of totals has no say, but `labels_` needs an entry for it.
        return Features(self._features(X), table.kinds, table.kept.astype(np.float64))

    def _features(self, X: Any) -> Any:
        if self._columns is None:
            return self._validated(X, reset=False)
        from lloydsctl.columns.encoders.encoder import TableEncoder
        from lloydsctl.columns.reader import read_frame

        encoder = TableEncoder.from_state(*self._columns)
        frame = X if _is_frame(X) else self._as_frame(X, encoder)
        return read_frame(frame, encoder=encoder, keep_totals=True).features

    def _as_frame(self, X: Any, encoder: "TableEncoder") -> Any:
        """An array as wide as the fitted frame has that frame's order, which the recipe's may not be."""
        import pandas as pd

        frame = pd.DataFrame(X.toarray() if sparse.issparse(X) else X).infer_objects()
        if frame.shape[1] == self.n_features_in_:
            return frame.set_axis(getattr(self, "feature_names_in_", frame.columns), axis=1)
        if frame.shape[1] not in (len(encoder.columns), encoder.width):
            raise InputError(
                f"X has {frame.shape[1]} columns, and fitting had {self.n_features_in_}. "
                "Give a DataFrame, whose columns are matched by name."
            )
        return frame

    def _validated(self, X: Any, reset: bool) -> Any:
        formats = False if self.metric == PRECOMPUTED else "csr"
        X = validate_data(self, X, reset=reset, dtype=[np.float64, np.float32], accept_sparse=formats)
        if sparse.issparse(X):
            X = sparse.csr_array(X, copy=not X.has_canonical_format)
            X.sum_duplicates()
        if self.metric == PRECOMPUTED and not reset:
            # Distances found from dot products can be a rounding error below 0.
            check_non_negative(
                X + 1e-6 * np.median(X, axis=1, keepdims=True), "LloydsPP with precomputed distances"
            )
            X = np.maximum(X, 0)
        return X

    def _seed(self) -> int:
        generator = check_random_state(self.random_state)
        return int(
            self.random_state if isinstance(self.random_state, Integral) else generator.randint(2**31 - 1)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_estimator(state, LloydsPP().get_params()))

    def __sklearn_clone__(self) -> "LloydsPP":
        copy: LloydsPP = super().__sklearn_clone__()
        if self._table_rules is not None:
            copy._table_rules = self._table_rules
        return copy

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == PRECOMPUTED
        tags.input_tags.sparse = self.metric != PRECOMPUTED
        return tags


def _is_frame(X: Any) -> bool:
    return hasattr(X, "iloc") and hasattr(X, "columns")


def _holds_only_numbers(frame: Any) -> bool:
    return all(dtype.kind in "biuf" for dtype in frame.dtypes) and not frame.isna().any(axis=None)


def _weights(sample_weight: Any, rows: Any) -> np.ndarray | None:
    if sample_weight is None:
        return None
    weights = _check_sample_weight(sample_weight, rows, dtype=np.float64)
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight cannot be negative, and must contain at least one non-zero number")
    return np.asarray(weights)


def _sum_of_squares(to_center: np.ndarray, weights: np.ndarray | None) -> float:
    with np.errstate(over="ignore"):
        return float(np.square(to_center).sum() if weights is None else weights @ np.square(to_center))
