"""Choosing which of a result's rows a figure shows, and placing a grid's values along an axis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axis import Axis, XAxis

from lloydsctl.figures.loading import COMMANDS, PlotSource
from lloydsctl.figures.sheet import cost_unit, describe, number
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.format import exact_axis

# Figures spread these over their panels and lines. Any other axis is shown at its best value.
SPREAD = ("alpha", "beta", "trials", "scale")
# As many as stay legible as rows of panels, or as columns and lines.
MOST_SHOWN = {"alpha": 4, "beta": 4, "trials": 5}
# The room for one letter of a tick label, in inches.
LETTER_WIDTH = 0.065


def exact_and_listed(result: PlotSource) -> tuple[str, str]:
    """Alpha and beta: first the one that `tune` searched exactly."""
    return ("beta", "alpha") if exact_axis(result.config) == "beta" else ("alpha", "beta")


def _all_rows(result: PlotSource) -> pd.DataFrame:
    """A result's rows. The null column of another family's axis gets that axis's default."""
    rows = result.file.table().to_pandas()
    return rows.assign(
        **{name: AXES[name].default for name in rows if name in AXES and rows[name].isna().all()}
    )


def read_rows(result: PlotSource) -> pd.DataFrame:
    """A result's rows, at the best value of each axis that figures do not spread over panels or lines."""
    rows = _all_rows(result)
    held = [name for name in rows if name in AXES and name not in SPREAD]
    return select(rows, result.best, held) if held else rows


def best_rows(result: PlotSource, along: str) -> pd.DataFrame:
    """A result's rows in the order of the column `along`, at the best value of every other axis."""
    rows = _all_rows(result)
    held = [name for name in rows if name in AXES and name != along]
    return select(rows, result.best, held).sort_values(along)


def stderr_of(rows: pd.DataFrame, result: PlotSource, split: str) -> np.ndarray:
    """The standard error of each row's cost. An older file knows only the best's on test, which stands in."""
    if f"{split}_stderr" in rows:
        return np.asarray(rows[f"{split}_stderr"])
    return np.full(len(rows), float(result.summary.get("stderr", {}).get("best", 0.0)))


def select(rows: pd.DataFrame, parameters: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
    """The rows whose columns `names` have the values in `parameters`."""
    for name in names:
        rows = rows[rows[name] == parameters[name]]
    return rows


def values(rows: pd.DataFrame, name: str) -> list[Any]:
    """A parameter's distinct values, in order."""
    choices = list(AXES[name].choices or ())
    return sorted(rows[name].unique().tolist(), key=choices.index if choices else None)


def agree(first: Mapping[str, Any], second: Mapping[str, Any], names: Sequence[str]) -> bool:
    """Whether two sets of parameters have the same value for each of `names`."""
    return all(first[name] == second[name] for name in names)


def worth_naming(result: PlotSource, names: Sequence[str]) -> list[str]:
    """Those of `names` that were searched over, or that were fixed at an unusual value."""
    section = result.config[COMMANDS[result.file.kind]]
    return [name for name in names if name == "alpha" or section[name] not in (None, [AXES[name].default])]


def held_axes(result: PlotSource) -> list[str]:
    """The searched axes that figures show only at their best value."""
    return [name for name in result.best if name in AXES and name not in SPREAD]


def best_settings(result: PlotSource, names: Sequence[str]) -> list[str]:
    """Phrases for the best values of the held axes, and of those of `names` that are worth naming."""
    return describe(result.reported, [*worth_naming(result, names), *held_axes(result)])


def best_note(result: PlotSource, names: Sequence[str]) -> list[str]:
    """Phrases for a heading: the `best_settings`, and the test cost there."""
    test_cost = cost_unit(result.config).text(float(result.best["test_cost"]))
    first, *rest = [*best_settings(result, names), f"test {test_cost}"]
    return [f"best: {first}", *rest]


def leading(rows: pd.DataFrame, result: PlotSource, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The rows of the values of `names` that did best on train, where there are too many, and notes on it."""
    remarks = []
    for name in names:
        lowest = rows.groupby(name)["train_cost"].min()
        # The sampled curve can miss the exact optimum, which must stay in the picture all the same.
        lowest[result.best[name]] = -1.0
        if len(lowest) > MOST_SHOWN[name]:
            rows = rows[rows[name].isin(lowest.nsmallest(MOST_SHOWN[name]).index)]
            remarks.append(f"the best {MOST_SHOWN[name]} of {len(lowest)} values of {name}")
    return rows, remarks


class GridAxis:
    """One parameter's axis. Evenly spaced values lie to scale; others, infinity too, get a step each."""

    def __init__(self, name: str, ordered_values: Sequence[float]) -> None:
        self.name = name
        self.values = np.array(ordered_values, dtype=float)
        steps = np.diff(self.values)
        self.is_even = bool(np.isfinite(steps).all() and np.allclose(steps, steps[:1], rtol=1e-6, atol=0))
        # A short list reads best with a tick on every value.
        self.is_numeric = self.is_even and len(self.values) > 6
        self.positions = self.values if self.is_numeric else np.arange(len(self.values), dtype=float)

    def edges(self) -> np.ndarray:
        """The borders of the heat map's cells along this axis."""
        step = self.positions[1] - self.positions[0]
        return np.append(self.positions, self.positions[-1] + step) - step / 2

    def covers(self, value: float) -> bool:
        """Whether the value is in the grid, or between two of its finite values."""
        finite = self.values[np.isfinite(self.values)]
        return value in self.values or bool((finite < value).any() and (finite > value).any())

    def place(self, value: float) -> float:
        """The position of a value that the axis covers."""
        if math.isinf(value):
            return float(self.positions[-1])
        finite = np.isfinite(self.values)
        return float(np.interp(value, self.values[finite], self.positions[finite]))

    def label(self, axis: Axis, inches: float) -> None:
        """Give a Matplotlib axis of this length its name and its ticks."""
        name = AXES[self.name].symbol or self.name.capitalize()
        axis.set_label_text(name + ("" if self.is_even else " (not to scale)"))
        if self.is_numeric:
            return
        texts = [number(value) for value in self.values]
        letters = max(map(len, texts)) + 1 if isinstance(axis, XAxis) else 2
        stride = math.ceil(len(texts) * letters * LETTER_WIDTH / inches)
        # Counted from the end, so that infinity keeps its tick.
        axis.set_ticks(self.positions[::-stride][::-1], texts[::-stride][::-1])
