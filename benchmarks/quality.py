"""`learn` and `general` against scikit-learn's pipelines, on tasks from a half that nothing was fitted on."""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from sklearn.cluster import HDBSCAN, AgglomerativeClustering, KMeans, SpectralClustering
from sklearn.decomposition import TruncatedSVD
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import silhouette_score
from sklearn.preprocessing import StandardScaler, normalize
from threadpoolctl import threadpool_limits

import lloydsctl
from benchmarks.common import print_machine, print_table
from benchmarks.domains import DESIGN, LEFT_OUT, TASK_ROWS_OF_A_CLASS, Domain, load_domain
from lloydsctl import LloydsPP
from lloydsctl.kernels.agreement import adjusted_rand_index, hamming_error

TASKS = 30
# "auto" alone would be an unfair peer: it does very badly on counts of rare words.
LDA_SHRINKAGES = "auto", 0.1, 0.5
CLUSTERERS: dict[str, Callable[[int, int], Any]] = {
    "KMeans": lambda k, seed: KMeans(k, n_init=10, random_state=seed),
    "Ward": lambda k, seed: AgglomerativeClustering(k),
    "spectral": lambda k, seed: SpectralClustering(k, affinity="nearest_neighbors", random_state=seed),
}


def learn_on(domain: Domain, out: Path | None, jobs: int | None = None) -> lloydsctl.Result:
    rows = domain.learned_on
    return lloydsctl.learn(
        points=domain.ours(rows),
        labels=domain.labels[rows],
        holdout=domain.holdout,
        k=domain.k,
        out=out,
        jobs=jobs,
    )


def _tune_alpha(domain: Domain) -> lloydsctl.Result:
    """The paper's family alone."""
    labels = domain.labels[domain.learned_on]
    size = min(TASK_ROWS_OF_A_CLASS, int(np.unique(labels, return_counts=True)[1].min()))
    config = {"dataset": {"k": domain.k, "points_per_cluster": size}, "algorithm": {"max_iter": 100}}
    return lloydsctl.tune(
        config, points=domain.points[domain.learned_on], labels=labels, instances=100, jobs=1
    )


def _discriminants(domain: Domain) -> dict[str, Callable[[Any], np.ndarray]]:
    points, labels = domain.points, domain.labels[domain.learned_on]
    if sparse.issparse(points):  # it takes no sparse rows, and so many columns would not fit
        points = TruncatedSVD(300, random_state=0).fit(points[domain.learned_on]).transform(points)
    spaces = {}
    for shrinkage in LDA_SHRINKAGES:
        lda = LinearDiscriminantAnalysis(solver="eigen", shrinkage=shrinkage)
        with suppress(np.linalg.LinAlgError):
            moved = lda.fit(points[domain.learned_on], labels).transform(points)
            spaces[f"LDA {shrinkage}"] = moved.__getitem__
    return spaces


def _spaces(domain: Domain) -> dict[str, Callable[[Any], np.ndarray]]:
    return {
        "raw": domain.theirs,
        "unit": lambda rows: normalize(domain.theirs(rows)),
        "standardised": lambda rows: StandardScaler().fit_transform(domain.theirs(rows)),
        **_discriminants(domain),
    }


def _errors(domain: Domain, sources: dict[str, Any]) -> pd.DataFrame:
    spaces, rows = _spaces(domain), []
    for seed, task in enumerate(domain.tasks(TASKS)):
        points = domain.theirs(task.rows)
        found = {"KMeans": KMeans(task.k, random_state=seed).fit_predict(points)}
        for name, source in sources.items():
            model = LloydsPP.from_results(source, task.k, random_state=seed)
            found[name] = model.fit_predict(points if name == "alpha alone" else domain.ours(task.rows))
        for space, transform in spaces.items():
            moved = transform(task.rows)
            found |= {
                f"{name}, {space}": make(task.k, seed).fit_predict(moved) for name, make in CLUSTERERS.items()
            }
        rows.append({name: 100 * hamming_error(labels, task.target) for name, labels in found.items()})
    return pd.DataFrame(rows)


def _choosing_k(domain: Domain, learned: lloydsctl.Result) -> pd.Series:
    rows = []
    for seed, task in enumerate(domain.tasks(TASKS, vary_k=True)):
        points, ours = domain.theirs(task.rows), domain.ours(task.rows)
        tried = [KMeans(k, random_state=seed).fit_predict(points) for k in range(2, min(21, len(points)))]
        found = {
            "told k": LloydsPP.from_results(learned, task.k, random_state=seed).fit_predict(ours),
            "choosing k": LloydsPP.from_results(learned, "auto", random_state=seed).fit_predict(ours),
            "KMeans with the silhouette": max(tried, key=lambda labels: silhouette_score(points, labels)),
            "HDBSCAN": HDBSCAN(copy=True).fit_predict(points),
        }
        rows.append({name: adjusted_rand_index(task.target, labels) for name, labels in found.items()})
    return pd.DataFrame(rows).mean()


def measure(name: str, options: argparse.Namespace) -> pd.Series:
    domain, started = load_domain(name), time.perf_counter()
    learned = learn_on(domain, options.out / name, options.jobs)
    seconds, best = time.perf_counter() - started, learned.summary["best"]
    with threadpool_limits(1):
        errors = _errors(
            domain, {"alpha alone": _tune_alpha(domain), "general": "general", "learned": learned}
        )
        of_k = _choosing_k(domain, learned) if domain.holdout == "classes" and name in DESIGN else {}
    means, peer = errors.mean(), errors.filter(like=", ").mean().idxmin()
    (low, high), against = (
        (100 * end for end in best["ci95"]),
        stats.ttest_rel(errors["learned"], errors["KMeans"]),
    )
    return pd.Series(
        {
            **means[["KMeans", "alpha alone", "general", "learned"]],
            "best peer": means[peer],
            "which": peer,
            "reported": f"{100 * best['test_cost']:.1f} ({low:.1f} to {min(high, 100):.1f})",
            "covers": low <= means["learned"] <= high,
            "worse than KMeans": against.statistic > 0 and against.pvalue < 0.05,
            "seconds": seconds,
            "recipe": learned.summary["recipe"],
            **dict(of_k),
        },
        name=name,
    )


def _print(found: pd.DataFrame, columns: list[str], digits: int) -> None:
    shown = found[columns].dropna().infer_objects()
    shown.loc["mean"] = shown.mean(numeric_only=True)
    cells = shown.map(lambda cell: f"{cell:.{digits}f}" if isinstance(cell, float) else cell).replace(
        "nan", ""
    )
    print_table(["domain", *columns], cells.itertuples())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("domains", nargs="*", default=[*DESIGN, *LEFT_OUT])
    parser.add_argument("--out", type=Path, default=Path("results/quality"), help="`learn` resumes from here")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    print_machine()
    warnings.simplefilter("ignore")
    rows = []
    for name in options.domains:
        rows.append(measure(name, options))
        print(
            f"{name}: {rows[-1]['learned']:.1f}% after {rows[-1]['seconds']:.0f} s. {rows[-1]['recipe']}",
            flush=True,
        )
    found = pd.DataFrame(rows)
    for part in (found[found.index.isin(names)] for names in (DESIGN, LEFT_OUT)):
        if len(part):
            _print(part, ["KMeans", "alpha alone", "best peer", "which", "general", "learned", "reported"], 1)
            print(f"The reported interval holds the error on {part['covers'].sum()} of {len(part)} domains.")
            print(f"Significantly worse than KMeans on {part['worse than KMeans'].sum()}.")
            print(f"Median time to learn: {part['seconds'].median():.0f} s.\n")
    if "told k" in found:
        _print(found, ["told k", "choosing k", "KMeans with the silhouette", "HDBSCAN"], 2)


if __name__ == "__main__":
    main()
