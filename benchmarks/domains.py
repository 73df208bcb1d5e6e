"""The labelled data sets of the quality benchmarks, cut into a half to learn on and a half for tasks."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import datasets

from benchmarks.common import DATA_DIR
from lloydsctl.columns.reader import read_frame, read_table
from lloydsctl.datasets.published import load_cnae9, load_mnist
from lloydsctl.formats.options import ReadOptions

ROWS_OF_A_CLASS, TASK_CLASSES, TASK_ROWS_OF_A_CLASS = 300, 5, 50
SENTENCE_MODEL = "Xenova/all-MiniLM-L6-v2"

# Each with what is held out.
DESIGN = {
    **dict.fromkeys(
        ["isolet", "letter", "leaves100", "omniglot_small", "orl", "libras", "texture"], "classes"
    ),
    **dict.fromkeys(["banking77 MiniLM", "banking77 TF-IDF"], "classes"),
    **dict.fromkeys(["digits", "MNIST", "CNAE-9", "pendigits"], "rows"),
}
# No choice in the design of `learn` or `general` was made on these.
LEFT_OUT = {
    **dict.fromkeys(["mfeat_fou", "mice", "iris", "seeds", "segment"], "rows"),
    **dict.fromkeys(["mfeat_fou by classes", "mice by classes"], "classes"),
}
_TABLES = {
    "letter": ("letter-recognition.data", 0),
    "pendigits": ("pendigits.tra", -1),
    "iris": ("iris.data", -1),
    "seeds": ("seeds_dataset.txt", -1),
    "segment": ("segment.arff", -1),
}


class Task(NamedTuple):
    rows: np.ndarray
    target: np.ndarray
    k: int


class Domain(NamedTuple):
    name: str
    holdout: str
    points: Any  # as numbers; text by the words of the labelled half
    given: Any  # for us: the same, or a DataFrame of text
    labels: np.ndarray
    learned_on: np.ndarray
    held_out: list[np.ndarray]  # by class

    @property
    def k(self) -> int:
        return min(TASK_CLASSES, len(self.held_out))

    def ours(self, rows: np.ndarray) -> Any:
        return self.given.iloc[rows] if isinstance(self.given, pd.DataFrame) else self.given[rows]

    def theirs(self, rows: np.ndarray) -> np.ndarray:
        """Text gets the words of these very rows, as it does with us."""
        if not isinstance(self.given, pd.DataFrame):
            return self.points[rows]
        return read_frame(self.given.iloc[rows]).features.toarray()

    def tasks(
        self, count: int, vary_k: bool = False, classes: list[np.ndarray] | None = None
    ) -> Iterator[Task]:
        random, classes = np.random.default_rng([int(vary_k), 2026]), classes or self.held_out
        for _ in range(count):
            k = int(random.integers(2, min(10, len(classes)) + 1)) if vary_k else min(self.k, len(classes))
            chosen = random.choice(len(classes), k, replace=False)
            parts = [random.permutation(classes[each])[:TASK_ROWS_OF_A_CLASS] for each in chosen]
            order = random.permutation(sum(map(len, parts)))
            yield Task(np.concatenate(parts)[order], np.repeat(np.arange(k), list(map(len, parts)))[order], k)


def rows_and_labels(name: str) -> tuple[Any, np.ndarray]:
    if name.startswith("banking77"):
        frame = pd.read_csv(DATA_DIR / "benchmark/banking77.csv")
        return frame.iloc[:, :1], frame.iloc[:, 1].to_numpy(str)
    if name in _TABLES:
        table = read_table(DATA_DIR / "tables" / _TABLES[name][0], label=_TABLES[name][1])
        assert table.labels is not None
        return table.features, table.labels
    loaders = {
        "digits": lambda: datasets.load_digits(return_X_y=True),
        "MNIST": lambda: load_mnist(DATA_DIR),
        "CNAE-9": lambda: load_cnae9(DATA_DIR),
    }
    if name in loaders:
        return loaders[name]()
    with np.load(DATA_DIR / f"benchmark/{name.split()[0]}.npz") as arrays:
        return arrays["X"], arrays["y"]


@cache
def load_domain(name: str) -> Domain:
    holdout, (given, labels) = {**DESIGN, **LEFT_OUT}[name], rows_and_labels(name)
    classes = [np.flatnonzero(labels == label)[:ROWS_OF_A_CLASS] for label in np.unique(labels)]
    if holdout == "classes":
        learned_on, held_out = np.concatenate(classes[::2]), classes[1::2]
    else:
        learned_on, held_out = (
            np.concatenate([rows[::2] for rows in classes]),
            [rows[1::2] for rows in classes],
        )
    if name.endswith("TF-IDF"):
        points = read_frame(given, encoder=read_frame(given.iloc[learned_on]).encoder).features
    elif name.endswith("MiniLM"):
        points = given = read_frame(given, options=ReadOptions(encoder=SENTENCE_MODEL)).features
    else:
        points = given = given.astype(np.float64)
    return Domain(name, holdout, points, given, labels, learned_on, held_out)
