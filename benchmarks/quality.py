"""`learn`, `general` and `auto` against scikit-learn, on tasks from a half that `learn` never saw."""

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
    """The best member of the paper's family, which has no stages."""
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


def _errors(domain: Domain, sources: dict[str, Any], with_peers: bool) -> pd.DataFrame:
    """Each method's Hamming error on each task, in percent. A peer's name is its clusterer and its space."""
    spaces, rows = _spaces(domain) if with_peers else {}, []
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


def _choosing_k(domain: Domain, learned: lloydsctl.Result, skipped: list[str]) -> pd.Series:
    """Each method's mean adjusted Rand index on tasks with various numbers of classes."""
    rows = []
    for seed, task in enumerate(domain.tasks(TASKS, vary_k=True)):
        points, ours = domain.theirs(task.rows), domain.ours(task.rows)
        found = {
            "told k": LloydsPP.from_results(learned, task.k, random_state=seed).fit_predict(ours),
            "choosing k": LloydsPP.from_results(learned, "auto", random_state=seed).fit_predict(ours),
        }
        if "auto" not in skipped:
            found["auto choosing k"] = LloydsPP.from_results("auto", "auto", random_state=seed).fit_predict(
                ours
            )
        if "peers" not in skipped:
            tried = [KMeans(k, random_state=seed).fit_predict(points) for k in range(2, min(21, len(points)))]
            found["KMeans with the silhouette"] = max(tried, key=lambda each: silhouette_score(points, each))
            found["HDBSCAN"] = HDBSCAN(copy=True).fit_predict(points)
        rows.append({name: adjusted_rand_index(task.target, labels) for name, labels in found.items()})
    return pd.DataFrame(rows).mean()


def measure(name: str, options: argparse.Namespace) -> pd.Series:
    """One domain's row of every table."""
    domain, started = load_domain(name), time.perf_counter()
    learned = learn_on(domain, options.out / name, options.jobs)
    seconds, best = time.perf_counter() - started, learned.summary["best"]
    sources: dict[str, Any] = {"general": "general", "auto": "auto", "learned": learned}
    sources = {method: source for method, source in sources.items() if method not in options.skip}
    with threadpool_limits(1):
        if with_peers := "peers" not in options.skip:
            sources["alpha alone"] = _tune_alpha(domain)
        errors = _errors(domain, sources, with_peers)
        has_other_classes = domain.holdout == "classes" and name in DESIGN
        of_k = _choosing_k(domain, learned, options.skip) if has_other_classes else {}
    means, peers = errors.mean(), errors.filter(like=", ").mean()
    low, high = (100 * end for end in best["ci95"])
    against = stats.ttest_rel(errors["learned"], errors["KMeans"])
    return pd.Series(
        {
            **means[["KMeans", *sources]],
            **({"best peer": peers.min(), "which": peers.idxmin()} if with_peers else {}),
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
    columns = [name for name in columns if name in found]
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
    parser.add_argument(
        "--skip", nargs="+", default=[], choices=["peers", "auto"], help="columns to leave out"
    )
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
            _print(
                part,
                ["KMeans", "alpha alone", "best peer", "which", "general", "auto", "learned", "reported"],
                1,
            )
            print(f"The reported interval holds the error on {part['covers'].sum()} of {len(part)} domains.")
            print(f"Significantly worse than KMeans on {part['worse than KMeans'].sum()}.")
            print(f"Median time to learn: {part['seconds'].median():.0f} s.\n")
    if "told k" in found:
        _print(found, ["told k", "choosing k", "auto choosing k", "KMeans with the silhouette", "HDBSCAN"], 2)


if __name__ == "__main__":
    main()
