"""Recipes with a graph, from one small task to a million rows."""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.pipeline import make_pipeline

import lloydsctl
from benchmarks.common import DATA_DIR, print_machine, print_table, run_command
from benchmarks.domains import load_domain
from lloydsctl import LloydsPP
from lloydsctl.datasets.published import _read_idx, load_mnist
from lloydsctl.kernels.agreement import hamming_error


def _timed(model: Any, points: Any) -> tuple[float, np.ndarray]:
    started = time.perf_counter()
    labels = model.fit_predict(points)
    return time.perf_counter() - started, labels


def _spectral(k: int) -> SpectralClustering:
    return SpectralClustering(k, affinity="nearest_neighbors", n_neighbors=10, random_state=0)


def small() -> Iterator[list[object]]:
    """Ten neighbours and ten restarts on both sides."""
    yield ["data", "rows", "ours, ms", "SpectralClustering, ms", "times faster"]
    for name in "pendigits", "digits", "MNIST":
        domain, random = load_domain(name), np.random.default_rng(0)
        for size in 50, 100:
            rounds = []
            for _ in range(21):
                rows = np.concatenate([random.permutation(each)[:size] for each in domain.held_out[:5]])
                models = LloydsPP(5, neighbors=10, restarts=10, random_state=0), _spectral(5)
                # Each is timed on its second run, once the other's threads have gone to sleep.
                rounds.append(
                    [[_timed(model, domain.points[rows])[0] for _ in range(2)][1] for model in models]
                )
            ours, theirs = (1e3 * statistics.median(each) for each in zip(*rounds, strict=True))
            yield [
                name,
                len(rows),
                f"{ours:.1f}",
                f"{theirs:.1f}",
                f"{statistics.median(b / a for a, b in rounds):.1f}",
            ]


def mnist() -> Iterator[list[object]]:
    points, digits = load_mnist(DATA_DIR)
    points, folder = points.astype(np.float32), DATA_DIR / "MNIST/raw"
    test = _read_idx(folder / "t10k-images-idx3-ubyte.gz", 3).reshape(-1, 784).astype(np.float32)
    test_digits = _read_idx(folder / "t10k-labels-idx1-ubyte.gz", 1)
    learned = lloydsctl.learn(points=test[:3000], labels=test_digits[:3000], out="results/quality/MNIST 3000")
    models = {
        "learned from 3,000 test digits": LloydsPP.from_results(learned, 10, random_state=0),
        "`general`": LloydsPP.from_results("general", 10, random_state=0),
        "`KMeans`": KMeans(10, random_state=0),
    }
    peers = {"`SpectralClustering`": _spectral(10)}
    try:
        from umap import UMAP

        peers["UMAP, then `KMeans`"] = make_pipeline(UMAP(), KMeans(10, n_init=10, random_state=0))
    except ImportError:
        print("Install umap-learn to compare with UMAP too.\n")
    yield ["rows", "", "error, %", "time, s", "error on 7,000 later rows, %"]
    for rows, chosen in (20_000, models | peers), (60_000, models):
        for name, model in chosen.items():
            model.fit(points[:5000])  # compiling is not timed
            seconds, labels = _timed(model, points[:rows])
            later = (
                f"{100 * hamming_error(model.predict(test[3000:]), test_digits[3000:]):.1f}"
                if name in models
                else ""
            )
            yield [
                f"{rows:,}",
                name,
                f"{100 * hamming_error(labels, digits[:rows]):.1f}",
                f"{seconds:.1f}",
                later,
            ]


def large() -> Iterator[list[object]]:
    """The whole command, with `general` and k = 10."""
    yield ["data", "time, s", "peak memory, MB"]
    random = np.random.default_rng(0)
    centers = random.normal(0, 1.5, (10, 20))
    with tempfile.TemporaryDirectory() as folder:
        files = {}
        for rows in 100_000, 1_000_000:
            files[f"{rows:,} x 20"] = path = Path(folder, f"{rows}.npy")
            np.save(path, centers[random.integers(0, 10, rows)] + random.normal(size=(rows, 20)))
        own = 1000 * random.integers(0, 10, (100_000, 1)) + random.integers(0, 1000, (100_000, 10))
        words = np.hstack([own, random.integers(0, 100_000, (100_000, 40))])
        files["100,000 x 100,000, 5 million entries"] = path = Path(folder, "sparse.npz")
        sparse.save_npz(
            path, sparse.csr_array((np.ones(words.size), (np.arange(100_000).repeat(50), words.ravel())))
        )
        for name, path in files.items():
            used = run_command(
                "cluster", path, "-k", 10, "--params", "general", "--out", Path(folder, "out.parquet")
            )
            yield [name, f"{used.seconds:.1f}", f"{used.megabytes:,.0f}"]


TABLES: dict[str, Callable[[], Iterator[list[Any]]]] = {"small": small, "mnist": mnist, "large": large}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    print_machine()
    warnings.simplefilter("ignore")
    for name in parser.parse_args().tables:
        rows = TABLES[name]()
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()
