"""`auto` beside `general` and its peers, always with weights that were fitted without the table in hand."""

import argparse
import logging
import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs

from benchmarks.auto_tables import (
    CORPUS,
    RESULTS,
    TABLES,
    corpus_index,
    unseen_columns,
    whole_set,
    write_tables,
)
from benchmarks.common import DATA_DIR, print_machine, print_table, run_python
from lloydsctl.clustering.choosing import fit_chosen
from lloydsctl.columns.reader import read_table
from lloydsctl.columns.table import Table
from lloydsctl.datasets.published import _read_idx
from lloydsctl.experiments.commands import Resources
from lloydsctl.formats.options import ReadOptions
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.learning.folder import Tables, examples_of, scores_without, table_files
from lloydsctl.results.folder import locked
from lloydsctl.results.saved import SavedRecipe
from lloydsctl.selection.auto.score import Score
from lloydsctl.selection.general import GENERAL
from lloydsctl.system.machine import all_cores

Rows = Iterator[list[object]]
_PEERS = {
    "k open": ["silhouette", "hdbscan", "leiden"],
    "k given": ["kmeans", "gmm", "ward", "spectral", "genie"],
}
_FROM_CHECKOUT = """import runpy, sys
sys.path.insert(0, sys.argv.pop(1))
runpy.run_module("lloydsctl", run_name="__main__")"""
_KINDS = {"table": "ordinary", "wide": "wide", "shape": "shapes"}


@cache
def scores_by_table() -> dict[str, Score]:
    """For each corpus table, weights that saw no row of its source. It shares `make auto-weights`' work."""
    write_tables()
    out = RESULTS / "fit"
    tables = Tables(table_files(TABLES, out), "label", (), ReadOptions(flags=True), seed=0)
    with locked(out):
        return scores_without(examples_of(TABLES, tables, Resources(out, None, None, None))[0], None)


def _labels(table: Table, k: int | None, score: Score | None) -> np.ndarray:
    """What plain `cluster` gives under these weights, or `general` with none."""
    saved = SavedRecipe(dict(GENERAL)) if score is None else SavedRecipe({}, score=score)
    with all_cores():
        return fit_chosen(table.data, "the table", saved, k, 0, None, table.is_plain).fitted.solution.labels


def corpus() -> Rows:
    """Mean adjusted Rand indexes. The peers' figures come with the corpus."""
    index, found = corpus_index(), []
    for name, row in index.iterrows():
        table = read_table(CORPUS / f"{name}.parquet", label="label")
        for mode, k in ("k open", None), ("k given", int(row["classes"])):
            peers = row[_PEERS[mode]].astype(float)
            ours = {
                method: adjusted_rand_index(_labels(table, k, score), table.labels)
                for method, score in (("auto", scores_by_table()[name]), ("general", None))
            }
            found.append(
                {"name": name, "mode": mode, "kind": row["kind"], **ours, **peers, "best": peers.max()}
            )
    results = pd.DataFrame(found)
    results.to_csv(RESULTS / "corpus.csv", index=False)
    yield ["", "tables", "`auto`", "`general`", "gain (standard error)", "peers", "best peer for each table"]
    for mode, of_mode in results.groupby("mode", sort=False):
        for kind, name in {None: "all", **_KINDS}.items():
            own = of_mode[of_mode["kind"] == kind] if kind else of_mode
            gains, means = own["auto"] - own["general"], own.mean(numeric_only=True)
            peers = ", ".join(f"{peer} {means[peer]:.2f}" for peer in _PEERS[mode])
            figures = (
                f"{means['auto']:.3f}",
                f"{means['general']:.3f}",
                f"{gains.mean():+.3f} ({gains.sem():.3f})",
            )
            yield [mode, f"{len(own)} {name}", *figures, peers, f"{means['best']:.3f}"]


def unrelated() -> Rows:
    """The ordinary tables with unrelated columns added. Run `corpus` for their figures without."""
    yield ["added", "k open", "k given"]
    index = corpus_index().query("kind == 'table'")
    for columns in ["newsletter", "sales_region", "postal", "years"], ["postal"]:
        indexes = []
        for name, row in index.iterrows():
            frame = pd.read_parquet(CORPUS / f"{name}.parquet")
            table = read_table(frame.join(unseen_columns(name, len(frame))[columns]), label="label")
            found = (_labels(table, k, scores_by_table()[name]) for k in (None, int(row["classes"])))
            indexes.append([adjusted_rand_index(labels, table.labels) for labels in found])
        yield [", ".join(columns), *(f"{mean:.3f}" for mean in np.mean(indexes, axis=0))]


def _test_digits() -> pd.DataFrame:
    folder = DATA_DIR / "MNIST/raw"
    pixels = pd.DataFrame(_read_idx(folder / "t10k-images-idx3-ubyte.gz", 3).reshape(-1, 784))
    return pixels.add_prefix("x").assign(label=_read_idx(folder / "t10k-labels-idx1-ubyte.gz", 1))


def whole() -> Rows:
    """Whole sets with k open: the index, the k, and seconds. Each row of EVoC's noise is a cluster."""
    from evoc import EVoC

    def evoc(table: Table) -> np.ndarray:
        return EVoC(random_state=0).fit_predict(table.features.astype(np.float32))

    yield ["data", "rows", "classes", "`auto`", "`general`", "EVoC"]
    indexes = []
    for name in "banking77", "mnist", "pendigits", "isolet":
        table = read_table(_test_digits() if name == "mnist" else whole_set(name), label="label")
        score, cells = scores_by_table()[name], []
        if not indexes:
            evoc(table)  # compiling is not timed
        for method in "auto", "general", "evoc":
            started = time.perf_counter()
            labels = (
                evoc(table) if method == "evoc" else _labels(table, None, score if method == "auto" else None)
            )
            seconds, k = time.perf_counter() - started, labels.max() + 1
            labels = np.where(labels < 0, k + np.arange(len(labels)), labels)
            indexes.append(adjusted_rand_index(labels, table.labels))
            cells.append(f"{indexes[-1]:.2f} (k = {k}, {seconds:.1f} s)")
        yield [name, f"{len(labels):,}", len(np.unique(table.labels)), *cells]
    yield ["mean", "", "", *(f"{mean:.3f}" for mean in np.reshape(indexes, (-1, 3)).mean(axis=0))]


def speed(other: Path, sizes: list[int], rounds: int) -> Rows:
    """The whole command on a CSV file of 20 columns and 8 groups, beside that of another checkout."""
    yield ["rows", "k", "seconds", "the other's", "ratio", "peak MB"]
    with tempfile.TemporaryDirectory() as folder:
        for rows in sizes:
            points = make_blobs(rows, 20, centers=8, cluster_std=4, random_state=0)[0].round(3)
            pd.DataFrame(points).add_prefix("x").to_csv(path := Path(folder, "rows.csv"), index=False)
            for flags in (), ("-k", 8):
                command = "cluster", path, *flags, "--out", Path(folder, "out.csv"), "--quiet"
                used = [
                    [run_python("-c", _FROM_CHECKOUT, each, *command) for each in (".", other)]
                    for _ in range(rounds)
                ]
                ours, theirs = (
                    statistics.median(run.seconds for run in runs) for runs in zip(*used, strict=True)
                )
                figures = (
                    f"{ours:.1f}",
                    f"{theirs:.1f}",
                    f"{ours / theirs:.2f}",
                    f"{used[-1][0].megabytes:,.0f}",
                )
                yield [f"{rows:,}", "given" if flags else "open", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "tables",
        nargs="*",
        default=["corpus", "unrelated", "whole"],
        help="corpus, unrelated, whole or speed",
    )
    parser.add_argument("--against", type=Path, default=Path(), help="for speed: another checkout")
    parser.add_argument("--rows", type=int, nargs="+", default=[1500, 20_000, 1_000_000], help="for speed")
    parser.add_argument("--rounds", type=int, default=3, help="for speed")
    given = parser.parse_args()
    print_machine()
    logging.disable(logging.WARNING)
    tables = {
        "corpus": corpus,
        "unrelated": unrelated,
        "whole": whole,
        "speed": lambda: speed(given.against, given.rows, given.rounds),
    }
    for name in given.tables:
        rows = tables[name]()
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()
