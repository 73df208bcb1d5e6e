"""A few labels, `confidence`, outliers and drift, on a folder of labelled tables.

    python -m benchmarks.labels [labels] [rows]

The score that ranks a table's candidates was always fitted without that table.
"""

import logging
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading

from benchmarks.auto import scores_by_table
from benchmarks.auto_tables import CORPUS, corpus_index
from benchmarks.common import print_table
from lloydsctl.api.clustering import Clustering
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.clustering.command import cluster_and_write
from lloydsctl.clustering.output_files import OutputFiles
from lloydsctl.errors import InputError
from lloydsctl.features import dense
from lloydsctl.formats.options import KeywordOptions
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.auto.score import Score
from lloydsctl.system.machine import usable_cores

LEAST_ROWS, WRONG_SHARE = 150, 0.1
PEERS = ["logistic regression", "random forest", "LabelSpreading"]


def clustered(rows: pd.DataFrame, k: int | None, params: Score | str, label: str | None = None) -> Clustering:
    recipe = params if isinstance(params, str) else SavedRecipe({}, score=params)
    options = ClusterOptions(KeywordOptions(), k=k, params=recipe, label=label, jobs=1)
    found = cluster_and_write(rows, options, OutputFiles())
    return Clustering(found.saved, found, rows, details=True)


def read(path: Path) -> tuple[pd.DataFrame, np.ndarray, int]:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    rows = pd.read_parquet(path)
    classes = pd.factorize(rows.pop("label"), sort=True)[0]
    return rows, classes, int(classes.max()) + 1


def peers(points: np.ndarray, given: np.ndarray) -> list[np.ndarray]:
    """On standardised features. -1 means no label."""
    points, known = StandardScaler().fit_transform(points), given >= 0
    if len(set(given[known])) < 2:
        return [np.zeros(len(given), int)] * len(PEERS)
    classifiers = LogisticRegression(max_iter=1000), RandomForestClassifier(random_state=0)
    found = [each.fit(points[known], given[known]).predict(points) for each in classifiers]
    return [
        *found,
        LabelSpreading("knn", n_neighbors=10, alpha=0.8, max_iter=100).fit(points, given).transduction_,
    ]


def with_labels(path: Path, score: Score) -> dict[tuple[str, str], float]:
    """The adjusted Rand index on the rows with no label, by setting and method."""
    rows, classes, k = read(path)
    random = np.random.default_rng(0)
    drawn = random.choice(len(rows), max(20, 3 * k), replace=False)
    right, half = np.full((2, len(rows)), -1)
    right[drawn] = classes[drawn]
    wrong, spoiled = right.copy(), drawn[: round(WRONG_SHARE * len(drawn))]
    wrong[spoiled] = (classes[spoiled] + random.integers(1, k, len(spoiled))) % k
    for each in random.permutation(k)[: max(1, k // 2)]:
        half[random.permutation(np.flatnonzero(classes == each))[:10]] = each

    unsteered = {
        count: {"general": clustered(rows, count, "general"), "auto": clustered(rows, count, score)}
        for count in (k, None)
    }
    points, figures = dense(unsteered[k]["general"]._clustered.table.features), {}
    for setting, given, count in ("right", right, k), ("wrong", wrong, k), ("half", half, None):
        labelled = rows.assign(label=pd.Series(given).astype("string").mask(given < 0))
        found = {name: each.labels for name, each in unsteered[count].items()}
        found |= {"--label": clustered(labelled, count, score, "label").labels}
        found |= dict(zip(PEERS, peers(points, given), strict=True))
        for method, labels in found.items():
            figures[setting, method] = adjusted_rand_index(classes[given < 0], labels[given < 0])
        figures[setting, "best of those three"] = max(figures[setting, peer] for peer in PEERS)
    return figures


def on_rows(path: Path, score: Score) -> dict[str, float]:
    """The errors of the more and the less confident rows, and what `assign` makes of a second half."""
    rows, classes, k = read(path)
    found = clustered(rows, k, score)
    shared = pd.crosstab(found.labels, classes)
    matches = {
        shared.index[own]: shared.columns[other]
        for own, other in zip(*linear_sum_assignment(-shared), strict=True)
    }
    is_wrong = pd.Series(found.labels).map(matches).to_numpy() != classes
    surer, others = np.array_split(
        is_wrong[np.argsort(-found.rows["confidence"].to_numpy(), kind="stable")], 2
    )

    first, second = (
        rows.iloc[each] for each in np.array_split(np.random.default_rng(0).permutation(len(rows)), 2)
    )
    model = clustered(first, k, score)
    try:
        model.assign(second, strict=True)
        warned = False
    except InputError:
        warned = True
    numbers = second.select_dtypes("number").astype(float)
    moves = 8 * numbers.std() * np.random.default_rng(0).choice([-1, 1], numbers.shape[1])
    is_numeric = numbers.shape[1] == second.shape[1]
    return {
        "error of the more confident half": surer.mean(),
        "error of the other half": others.mean(),
        "ordinary later rows that are flagged": model.assign(second, details=True)["outlier"].mean(),
        "rows moved by 8 deviations that are flagged": (
            model.assign(numbers[:20] + moves, details=True)["outlier"].mean() if is_numeric else np.nan
        ),
        "tables whose second half gets a drift warning": warned,
    }


def measured(
    measure: Callable[[Path, Score], dict], names: pd.Index, scores: dict[str, Score]
) -> pd.DataFrame:
    paths = [CORPUS / f"{name}.parquet" for name in names]
    with ProcessPoolExecutor(usable_cores()) as pool:
        return pd.DataFrame(pool.map(measure, paths, [scores[name] for name in names]), names)


def main(parts: list[str]) -> None:
    index, scores = corpus_index(), scores_by_table()
    if "labels" in parts:
        real = index.index[(index["kind"] != "shape") & (index["rows"] >= LEAST_ROWS)]
        means = measured(with_labels, real, scores).mean()
        methods = list(dict.fromkeys(method for _, method in means.index))
        print(f"Adjusted Rand index on the rows with no label, over {len(real)} tables\n")
        print_table(
            ["", "random labels", "a tenth of them wrong", "half of the classes, k open"],
            (
                [method, *(f"{means[each, method]:.3f}" for each in ("right", "wrong", "half"))]
                for method in methods
            ),
        )
    if "rows" in parts:
        means = measured(on_rows, index.index, scores).mean()
        print_table(
            [f"over {len(index)} tables", ""], ([name, f"{mean:.1%}"] for name, mean in means.items())
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["labels", "rows"])
