"""Sampled instances in the plane, coloured by target label."""

import math
import re
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.plane import in_the_plane
from lloydsctl.figures.sheet import LABEL_COLOURS, MARKERS, Sheet, counted

MOST_INSTANCES = 4
MOST_POINTS = 1500
MOST_LEGEND_ENTRIES = 20
DOT: dict[str, Any] = {"linestyle": "none", "markeredgewidth": 0}


def draw(results: Sequence[PlotSource]) -> Figure:
    """A panel for each of one result's first instances, or for the first instance of each of several."""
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
    """The index and the rows of each. Only these are decoded: a large sample of images takes gigabytes."""
    batches, seen = [], set()
    with result.file.reader() as parquet:
        for batch in parquet.iter_batches(4096):
            batches.append(batch)
            seen.update(batch["instance"].to_pylist())
            if len(seen) > count:
                break
        rows = pa.Table.from_batches(batches).to_pandas()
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
    size = counted(len(rows), "point") if len(kept) == len(rows) else f"{len(kept):,} of {len(rows):,} points"
    are_distances = result.config["dataset"].get("metric") == "precomputed"
    plane = in_the_plane(features[:, kept] if are_distances else features, are_distances, kept)
    labels = _labels(rows).to_numpy()[kept]
    for label in (label for label in looks if label in labels):
        dot = 2.2 if len(kept) > 100 else 3.5
        panel.plot(*plane.points[labels == label].T, markersize=dot, alpha=0.85, label=label, **looks[label])
    plane.label(panel)
    return [size, *plane.notes]
