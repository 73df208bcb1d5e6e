"""One clustering of new data, with given or learned parameters."""

import logging
import math
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lloydsctl.choices import CENTERS, METRICS, SCALES
from lloydsctl.config.limits import MAX_INSTANCE_BYTES, MAX_ITER, MAX_TRIALS
from lloydsctl.errors import InputError
from lloydsctl.kernels.footprint import instance_bytes
from lloydsctl.kernels.geometry.placement import Centers
from lloydsctl.kernels.geometry.scaling import Standardiser, apply_scale
from lloydsctl.kernels.geometry.space import Space
from lloydsctl.kernels.lloyd.coordinates import fit_means
from lloydsctl.kernels.problem import Problem, Search
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.kernels.seeding.families import FAMILIES
from lloydsctl.kernels.seeding.sampling import NO_SEED
from lloydsctl.kernels.warm_up import ensure_compiled

if TYPE_CHECKING:
    from lloydsctl.results.format import Provenance

log = logging.getLogger(__name__)

_CHOICES = {"centers": ("auto", *CENTERS), "scale": SCALES, "metric": METRICS, "seeding": FAMILIES}


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral if whole else Real)
        or not low <= float(value) <= high
    ):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {kind} from {low:g} to {high:g}, not {value!r}")


class Parameters(NamedTuple):
    alpha: Any = None
    beta: float = 2.0
    trials: int = 1
    centers: str = "auto"
    scale: str = "none"
    metric: str = "euclidean"
    seeding: str = "power"
    max_iter: int = 100

    def checked(self) -> "Parameters":
        """The same with every default settled. Raises InputError if they cannot be run."""
        for name, choices in _CHOICES.items():
            if not isinstance(value := getattr(self, name), str) or value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        largest = FAMILIES[self.seeding].alpha_max
        alpha = min(2.0, largest) if self.alpha is None else self.alpha
        check_number("alpha", alpha, 0, largest)
        check_number("beta", self.beta, 1, math.inf)
        check_number("trials", self.trials, 1, MAX_TRIALS, whole=True)
        check_number("max_iter", self.max_iter, 0, MAX_ITER, whole=True)
        has_means = self.beta == 2 and self.metric == "euclidean"
        if self.centers == "mean" and not has_means:
            raise InputError(
                f"means need beta 2 and the euclidean metric, not beta {self.beta:g} and {self.metric}. "
                "Set centers to medoid."
            )
        if self.metric == "precomputed" and self.scale != "none":
            raise InputError("precomputed distances cannot be scaled. Set scale to none.")
        centers = "mean" if has_means and self.centers != "medoid" else "medoid"
        return self._replace(alpha=alpha, centers=centers)


def best_parameters(command: str, config: dict[str, Any], summary: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Parameters` under which a run found its best cost."""
    best = summary["best"]
    return {
        **{name: float(best[name]) for name in ("alpha", "beta")},
        **{name: best[name] for name in ("trials", "scale")},
        "centers": config[command]["centers"],
        "metric": config["dataset"]["metric"],
        **{name: config["algorithm"][name] for name in ("seeding", "max_iter")},
    }


def with_changes(learned: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Learned means give way to a beta or a metric that rules them out."""
    frees_centers = learned.get("centers") == "mean" and changes.keys() & {"beta", "metric"}
    return {**learned, **({"centers": "auto"} if frees_centers else {}), **changes}


def learning_run(source: Path) -> "Provenance":
    """Of a result file, or of a folder's `tune` result, or else its `grid` result."""
    from lloydsctl.results.format import open_result

    if source.suffix.lower() in (".yaml", ".yml"):
        raise InputError(f"{source} is a config. Run `lloydsctl tune` on it, and give the results folder.")
    files = [source / "tune.parquet", source / "grid.parquet"] if source.is_dir() else [source]
    found = [path for path in files if path.is_file()]
    if not found:
        raise InputError(
            f"{source}: no tune or grid result is there. Run `lloydsctl tune` and give its folder."
        )
    provenance = open_result(found[0]).provenance
    if provenance.command not in ("tune", "grid"):
        raise InputError(
            f"{found[0]}: `{provenance.command}` learns no parameters. Give a tune or grid result."
        )
    log.info("Parameters from %s", found[0])
    return provenance


@dataclass(frozen=True)
class Clustering:
    labels: np.ndarray
    iterations: int
    scale: str
    standardiser: Standardiser | None
    centers: Centers
    medoids: np.ndarray | None

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """New points, scaled as the clustered ones were."""
        return self.standardiser.apply(points) if self.standardiser else apply_scale(points, self.scale)


def _check_size(name: str, points: np.ndarray, k: int) -> None:
    n, features = points.shape
    if (needed := instance_bytes(n, features, k, matrix=True)) > MAX_INSTANCE_BYTES:
        raise InputError(
            f"{name}: {n:,} points would need {needed / 1e9:,.0f} GB ({8 * n * n / 1e9:,.0f} GB for their "
            f"distances alone); the limit is {MAX_INSTANCE_BYTES / 2**30:.0f} GiB. Use fewer points, or set "
            "centers to mean, which needs no distance matrix with a built-in seeding family."
        )


def _fit_medoids(
    space: Space, seeds: np.ndarray, parameters: Parameters
) -> tuple[np.ndarray, np.ndarray, int]:
    """One step at a time, so as to count them."""
    problem = Problem(space, seeds.shape[1], Search("medoid", min(1, parameters.max_iter), "objective"))
    iterations = 0
    while True:
        outcome = problem.run(seeds, [parameters.beta], detailed=True)
        before, seeds = seeds, np.ascontiguousarray(outcome.medoids[:, 0])
        iterations += problem.search.max_iter
        if iterations == parameters.max_iter or np.array_equal(before, seeds):
            return outcome.labels[0, 0], seeds[seeds != NO_SEED], iterations


def cluster_points(points: np.ndarray, parameters: Parameters, draws: np.ndarray, name: str) -> Clustering:
    """`points` are finite, `parameters` checked, and `draws` (k, trials). `name` is for messages."""
    family, metric, k = FAMILIES[parameters.seeding], parameters.metric, len(draws)
    matrix = parameters.centers == "medoid" or family.code is None
    if matrix:
        _check_size(name, points, k)
    if metric == "precomputed":
        from lloydsctl.tables import check_distances

        points = check_distances(name, points)
    ensure_compiled()
    standardiser = Standardiser.fit(points) if parameters.scale == "standard" else None
    scaled = standardiser.apply(points) if standardiser else apply_scale(points, parameters.scale)
    space = Space(scaled, metric, Workspace(), matrix)
    seeds = Problem(space, k, Search(parameters.centers, 0)).seeds(family, [parameters.alpha], draws)
    if parameters.centers == "mean":
        fit = fit_means(space, seeds[0], parameters.max_iter)
        centers = Centers(metric, fit.centers, space.origin, space.exponent)
        return Clustering(fit.labels, fit.iterations, parameters.scale, standardiser, centers, None)
    labels, medoids, iterations = _fit_medoids(space, seeds, parameters)
    return Clustering(labels, iterations, parameters.scale, standardiser, Centers.at(space, medoids), medoids)
