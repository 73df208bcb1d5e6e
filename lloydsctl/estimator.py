"""(alpha, beta)-Lloyds++ as a scikit-learn estimator."""

import os
import warnings
from contextlib import AbstractContextManager
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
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

from lloydsctl.clustering.choosing import fit_chosen, read_for
from lloydsctl.clustering.cluster_options import cluster_count, whole_number
from lloydsctl.columns.checks import check_magnitude
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import read_frame
from lloydsctl.errors import InputError
from lloydsctl.experiments.plugins import load_installed_plugins
from lloydsctl.families.axis import AUTO
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Features
from lloydsctl.formats.arrow import simplified
from lloydsctl.formats.frame_types import is_frame, is_pandas
from lloydsctl.pipeline.model import Model, centers_in_user_units, following
from lloydsctl.pipeline.recipe import AXES, Recipe, with_changes
from lloydsctl.results.old_pickles import admit_old_pickles, upgraded_estimator
from lloydsctl.results.recipe_sources import columns_parameter, find_recipe, with_columns_parameter
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.auto.candidates import MOST_K
from lloydsctl.system.machine import all_cores

if TYPE_CHECKING:
    from lloydsctl.api.result import Result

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
    swaps : int
        Before the Lloyd steps, up to this many times, replace a center by the point that lowers the sum
        of distances**beta the most. It needs n x n distances. With swaps, means take any beta.
    centers : {"auto", "mean", "medoid"}
        "auto" takes means when beta is 2 and the metric is Euclidean. Medoids need n x n distances.
    unrelated : {"keep", "drop"}
        "drop" leaves out the columns that depend on none of the rest.
    scale : {"none", "unit", "standard", "range", "robust", "clipped", "root", "tfidf", "auto"}
        Here and in the next stages, "auto" is what the recipe `general` would take.
    category_weight : float
        What the one-hot columns of a DataFrame's categories are multiplied by.
    column_weights : {"none", "correlation"}
        "correlation" weighs each column by how much of the others it explains.
    components : int or "auto"
        Keep this many principal components, then scale the rows to length 1. 0 is off.
    neighbors : int or "auto"
        Cluster the leading eigenvectors of the graph of this many nearest neighbours. 0 is off.
    extra_vectors : int or "auto"
        Eigenvectors beyond `n_clusters`.
    covariance : {"none", "shared", "own"}
        End with EM steps, in which the clusters share a covariance or have their own.
    metric : {"euclidean", "manhattan", "cosine", "precomputed"}
    seeding : str
        "power", "softmax", "mixture", or a name given to `register_seeding`.
    max_iter : int
    max_k : int
        The most clusters that "auto" tries.
    learned : dict or None
        What `learn` fitted on labels: a map, or the weights of "auto". `from_results` sets it.
    columns : None, "detect" or dict
        How a DataFrame is read. None takes one of numbers as it is, and reads one that holds words as a
        table, whose columns get roles. "detect" reads any as a table. A dict holds the columns that a
        recipe was learned on; `from_results` sets it.
    random_state : int, RandomState or None
        An integer gives the labels of `lloydsctl cluster --seed`.
    n_jobs : int or None
        Cores to use, or -1 for all. None takes all that OMP_NUM_THREADS and threadpoolctl allow.
        The labels are the same for any number.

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

    Examples
    --------
    >>> from lloydsctl import LloydsPP
    >>> model = LloydsPP(2, alpha=4, random_state=0).fit([[0, 0], [0, 1], [9, 9], [9, 8]])
    >>> model.predict([[1, 1], [8, 8]]).tolist() == model.labels_[[0, 2]].tolist()
    True
    """

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        alpha: float = 2.0,
        beta: float = 2.0,
        trials: int = 1,
        restarts: int = 1,
        swaps: int = 0,
        centers: str = "auto",
        unrelated: str = "keep",
        scale: str = "none",
        category_weight: float = 1.0,
        column_weights: str = "none",
        components: int | str = 0,
        neighbors: int | str = 0,
        extra_vectors: int | str = 0,
        covariance: str = "none",
        metric: str = "euclidean",
        seeding: str = "power",
        max_iter: int = 100,
        max_k: int = 20,
        learned: dict[str, Any] | None = None,
        columns: str | dict[str, Any] | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.alpha = alpha
        self.beta = beta
        self.trials = trials
        self.restarts = restarts
        self.swaps = swaps
        self.centers = centers
        self.unrelated = unrelated
        self.scale = scale
        self.category_weight = category_weight
        self.column_weights = column_weights
        self.components = components
        self.neighbors = neighbors
        self.extra_vectors = extra_vectors
        self.covariance = covariance
        self.metric = metric
        self.seeding = seeding
        self.max_iter = max_iter
        self.max_k = max_k
        self.learned = learned
        self.columns = columns
        self.random_state = random_state
        self.n_jobs = n_jobs

    @classmethod
    def from_results(
        cls, results: "str | os.PathLike[str] | Result", n_clusters: int | str = AUTO, **changes: Any
    ) -> "LloydsPP":
        """An unfitted estimator with the recipe of a folder, a file, a `Result`, "general" or "auto".

        `changes` are parameters that beat the recipe's own. Under "auto", they fix their axes.
        """
        recipe = find_recipe(results) if isinstance(results, str | os.PathLike) else results._saved_recipe()
        recipe.require_lloyds("LloydsPP", "Give these results to `lloydsctl.cluster`, as `params`.")
        parameters = {**recipe.parameters(), "columns": columns_parameter(recipe)}
        if recipe.score:
            fixed = {name: value for name, value in changes.items() if name in AXES}
            parameters |= {**recipe.changed(fixed).parameters(), "max_k": MOST_K}
        return cls(n_clusters, **with_changes(parameters, changes))

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "LloydsPP":
        """X is an array, a sparse matrix, a pandas, Polars or Arrow table, or a table's path."""
        # A fit that fails must not leave the clusters of an earlier one beside the new data's columns.
        self.__dict__.pop("labels_", None)
        recipe = SavedRecipe.of_parameters(self.get_params(deep=False))
        load_installed_plugins()
        Recipe.of(recipe.settings).checked()
        k = cluster_count("n_clusters", self.n_clusters)
        max_k = whole_number("max_k", self.max_k, 2, MOST_K)
        X = _rereadable(X)
        with self._cores():
            data, is_plain = self._features_to_fit(X, with_columns_parameter(recipe, self.columns))
        if data.values.shape[0] < (k or 1):
            raise InputError(f"n_samples={data.values.shape[0]} is fewer than n_clusters={k}")
        if (weights := _weights(sample_weight, data.values)) is not None:
            data = data._replace(weights=_weights(weights * data.row_weights, data.values))
            is_plain = False
        with self._cores():
            job, found, _ = fit_chosen(data, "X", recipe, k, self._seed(), max_k, is_plain)
        solution = found.solution
        self.cluster_centers_ = centers_in_user_units(found.model, found.solution, job.data)
        self._settings = found.model.recipe.values()
        self._arrays = {**found.model.arrays, "fitted_centers": self.cluster_centers_.copy()}
        self.n_clusters_ = self._n_features_out = len(self.cluster_centers_)
        self.labels_, self.medoid_indices_ = solution.labels, solution.medoids
        self.n_iter_ = solution.iterations
        self.inertia_ = _sum_of_squares(solution.to_center, data.weights)
        for caution in found.cautions(k):
            warnings.warn(str(caution), ConvergenceWarning, stacklevel=2)
        return self

    def fit_transform(self, X: Any, y: Any = None, **keywords: Any) -> np.ndarray:
        """`fit`, and then `transform` of the same rows."""
        return super().fit_transform(_rereadable(X), y, **keywords)

    def transform(self, X: Any) -> np.ndarray:
        """Each row's distance to each center, after the stages."""
        with self._cores():
            return self._model().distances(self._features(X))

    def predict(self, X: Any) -> np.ndarray:
        """The nearest center of each row; the first, if several tie."""
        with self._cores():
            return self._model().predict(self._features(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The opposite of the inertia of these rows."""
        with self._cores():
            _, to_center = self._model().nearest(self._features(X))
        return -_sum_of_squares(to_center, _weights(sample_weight, to_center))

    def _cores(self) -> AbstractContextManager[None]:
        if self.n_jobs is not None and not whole_number("n_jobs", self.n_jobs, -(2**31)):
            raise InputError("n_jobs cannot be 0. Give a count, -1 for all cores, or None.")
        return all_cores(self.n_jobs)

    def _model(self) -> Model:
        check_is_fitted(self)
        model = Model(Recipe.of(self._settings), self._arrays)
        return following(model, self._arrays["fitted_centers"], np.asarray(self.cluster_centers_))

    def _is_read_as_table(self, X: Any, recipe: SavedRecipe) -> bool:
        if isinstance(X, str | os.PathLike):
            return True
        if not is_frame(X) or self.metric == PRECOMPUTED:
            return False
        if self.columns is None:
            return _needs_roles(X)
        # The results of `grid` and `tune` on arrays say nothing of columns.
        return bool(recipe.columns) or not recipe.suits_any_data or not _holds_only_numbers(X)

    def _features_to_fit(self, X: Any, recipe: SavedRecipe) -> tuple[Features, bool]:
        """The features, and whether they are nothing but plain numbers."""
        self._columns = None
        if not self._is_read_as_table(X, recipe):
            X = self._validated(X, reset=True)
            if recipe.score:
                check_magnitude("X", X)
            return Features(X), not sparse.issparse(X)
        table = read_for(recipe, "the recipe", partial(read_frame, X, drop_blank=recipe.score is not None))
        if recipe.score:
            check_magnitude("X", table.features, table.encoder)
        table.announce()
        self._columns, self.n_features_in_ = table.encoder.to_state(), table.cells.width
        self.__dict__.pop("feature_names_in_", None)
        if table.has_header:
            names = list(map(str, X.columns)) if is_pandas(X) else table.cells.names
            self.feature_names_in_ = np.array(names, object)
        if table.kept is None:
            return table.data.with_rows(table.features), table.is_plain
        # A row of totals or of gaps has no say, but `labels_` needs an entry for it.
        return table.data.with_rows(self._features(X), table.kept.astype(np.float64)), table.is_plain

    def _features(self, X: Any) -> Any:
        if self._columns is None:
            return self._validated(X, reset=False)
        encoder = TableEncoder.from_state(*self._columns)
        source = X if is_frame(X) or isinstance(X, str | os.PathLike) else self._as_frame(X, encoder)
        return read_frame(source, encoder=encoder, keep_totals=True).features

    def _as_frame(self, X: Any, encoder: TableEncoder) -> Any:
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
        if is_frame(X):
            X, names = _as_pandas(X), list(getattr(self, "feature_names_in_", ()))
            if not reset and names and X.columns.is_unique and set(names) <= set(X.columns):
                X = X[names]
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
        state, generator = self.random_state, check_random_state(self.random_state)
        return int(state if isinstance(state, Integral) else generator.randint(2**31 - 1))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgraded_estimator(state, LloydsPP().get_params()))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == PRECOMPUTED
        tags.input_tags.sparse = self.metric != PRECOMPUTED
        return tags


def _rereadable(X: Any) -> Any:
    """X itself, or all rows of a stream, which gives them only once."""
    return X.read_all() if isinstance(X, pa.RecordBatchReader) else X


def _as_pandas(frame: Any) -> Any:
    if is_pandas(frame):
        return frame
    table = pa.RecordBatchReader.from_stream(frame).read_all()
    for j, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        # Arrow fails to convert some of Polars' lists and categories. A list only has to show as no number.
        if pa.types.is_nested(field.type):
            table = table.set_column(j, field.name, pa.repeat("nested", len(table)))
        elif pa.types.is_dictionary(field.type):
            table = table.set_column(j, field.name, simplified(column.combine_chunks()))
    return table.to_pandas()


def _needs_roles(frame: Any) -> bool:
    """Whether scikit-learn would fail to turn the frame into numbers."""
    frame = _as_pandas(frame)
    kinds = {dtype.kind for dtype in frame.dtypes}
    if len(kinds) > 1 and kinds & {"M", "m"}:  # dates or durations, beside columns of another kind
        return True
    try:
        frame.select_dtypes(exclude=["number", "bool"]).to_numpy(np.float64)
    except (TypeError, ValueError):
        return True
    return False


def _holds_only_numbers(frame: Any) -> bool:
    frame = _as_pandas(frame)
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
