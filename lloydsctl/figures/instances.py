"""Sampled instances in the plane, coloured by target label."""

import math
import re
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lloydsctl.errors import InputError
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import COLOURS, MARKERS, counted

MOST_INSTANCES = 4
MOST_POINTS = 1500
MOST_LEGEND_ENTRIES = 20
# Past this ratio of width to height, true proportions would show only a line.
MOST_STRETCH = 10
LABEL_COLOURS = (*COLOURS, "#882255", "#999999", "#332288")
DOT: dict[str, Any] = {"linestyle": "none", "markeredgewidth": 0}


def draw(results: Sequence[PlotSource]) -> Figure:
    alone = len(results) == 1
    shown = [
        (result, index, rows)
        for result in results
        for index, rows in _first_instances(result, MOST_INSTANCES if alone else 1)
    ]
    sheet = Sheet(len(shown))
    # Within one data set a label keeps its look from panel to panel. Across data sets it means nothing.
    shared = _looks(pd.concat([_labels(rows) for _, _, rows in shown]))
    for panel, (result, index, rows) in zip(sheet.panels, shown, strict=True):
        notes = _scatter(panel, result, rows, shared if alone else _looks(_labels(rows)))
        sheet.heading(panel, "" if alone else result.title, [f"instance {index}", notes[0]], notes[1:])
    if alone:
        sheet.title(results[0].title)
        if "label" in shown[0][2] and len(shared) <= MOST_LEGEND_ENTRIES:
            for label, look in shared.items():
                sheet.explain(label, {**look, "markersize": 4.5})
    return sheet.finish()


def _first_instances(result: PlotSource, count: int) -> list[tuple[int, pd.DataFrame]]:
    """Stop reading early: a large sample of images takes gigabytes."""
    batches, seen = [], set()
    try:
        with result.file.path.open("rb") as file:
            for batch in pq.ParquetFile(file, page_checksum_verification=True).iter_batches(4096):
                batches.append(batch)
                seen.update(batch["instance"].to_pylist())
                if len(seen) > count:
                    break
        rows = pa.Table.from_batches(batches).to_pandas()
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"{result.file.path}: cannot be read ({error}). Run `lloydsctl sample` again."
        ) from error
    return list(rows.groupby("instance", sort=False))[:count]


def _labels(rows: pd.DataFrame) -> pd.Series:
    return rows["label"].fillna("") if "label" in rows else pd.Series("", index=rows.index)


def _looks(labels: pd.Series) -> dict[str, dict[str, Any]]:
    """Ten colours and nine markers, so 90 labels go by before a pair repeats."""
    ordered = sorted(labels.unique(), key=lambda label: (len(label) if label.isdigit() else math.inf, label))
    return {
        label: {**DOT, "color": colour, "marker": marker}
        for label, colour, marker in zip(ordered, cycle(LABEL_COLOURS), cycle(MARKERS))
    }


def _scatter(
    panel: Axes, result: PlotSource, rows: pd.DataFrame, looks: dict[str, dict[str, Any]]
) -> list[str]:
    """Draw one instance. Return its size in words, followed by how it was brought into the plane."""
    kept = np.linspace(0, len(rows) - 1, min(len(rows), MOST_POINTS)).round().astype(int)
    features = rows[[name for name in rows if re.fullmatch(r"x\d+", name)]].to_numpy(dtype=float)[kept]
    notes = [
        counted(len(rows), "point") if len(kept) == len(rows) else f"{len(kept):,} of {len(rows):,} points"
    ]
    if result.config["dataset"].get("metric") == "precomputed":
        points, names = _classical_scaling(features[:, kept]), ("MDS 1", "MDS 2")
        notes.append("classical scaling of the distances")
    elif features.shape[1] > 2:
        points, names = _principal_components(features), ("PC 1", "PC 2")
        notes.append(f"PCA of {features.shape[1]:,} features")
    elif features.shape[1] == 2:
        points, names = features, ("x0", "x1")
    else:
        points, names = np.column_stack([features[:, 0], kept]), ("x0", "Point number")
    labels = _labels(rows).to_numpy()[kept]
    for label in (label for label in looks if label in labels):
        size = 2.2 if len(kept) > 100 else 3.5
        panel.plot(*points[labels == label].T, markersize=size, alpha=0.85, label=label, **looks[label])
    panel.set(xlabel=names[0], ylabel=names[1])
    spans = np.ptp(points, axis=0)
    if features.shape[1] > 1 and spans.max() <= MOST_STRETCH * spans.min():
        panel.set_aspect("equal", adjustable="datalim")
    return notes


def _principal_components(features: np.ndarray) -> np.ndarray:
    centered = features - features.mean(axis=0)
    unit = np.abs(centered).max() or 1.0
    return unit * _leading_plane((centered / unit) @ (centered / unit).T)


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    """For Euclidean distances, this gives the principal components of the points behind them."""
    unit = distances.max() or 1.0
    squares = (distances / unit) ** 2
    gram = (squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares - squares.mean()) / 2
    return unit * _leading_plane(gram)


def _leading_plane(gram: np.ndarray) -> np.ndarray:
    """The (n, 2) points whose inner products are nearest to `gram`."""
    if len(gram) < 2:
        return np.zeros((len(gram), 2))
    variances, vectors = np.linalg.eigh(gram)
    points = vectors[:, [-1, -2]] * np.sqrt(variances[[-1, -2]].clip(min=0))
    # An eigenvector's sign is up to the LAPACK build: fix it, so that the picture is the same everywhere.
    return points * np.sign(points[np.abs(points).argmax(axis=0), [0, 1]])
