"""Choosing among the combinations of axes that one result holds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lloydsctl.figures.loading import COMMANDS, PlotSource
from lloydsctl.figures.style import cost_unit, describe
from lloydsctl.method.recipe import AXES
from lloydsctl.results.format import exact_axis

# Figures spread these over their panels and lines. Any other axis is shown at its best value.
SPREAD = ("alpha", "beta", "trials", "scale")
# As many as stay legible as rows of panels, or as columns and lines.
MOST_SHOWN = {"alpha": 4, "beta": 4, "trials": 5}


def exact_and_listed(result: PlotSource) -> tuple[str, str]:
    """Alpha and beta: first the one that `tune` searched exactly."""
    return ("beta", "alpha") if exact_axis(result.config) == "beta" else ("alpha", "beta")


def read_rows(result: PlotSource) -> pd.DataFrame:
    rows = result.file.table().to_pandas()
    held = [name for name in rows if name in AXES and name not in SPREAD]
    return select(rows, result.best, held) if held else rows


def stderr_of(rows: pd.DataFrame, result: PlotSource, split: str) -> np.ndarray:
    """The standard error of each row's cost. An older file knows only the best's on test, which stands in."""
    if f"{split}_stderr" in rows:
        return np.asarray(rows[f"{split}_stderr"])
    return np.full(len(rows), float(result.summary.get("stderr", {}).get("best", 0.0)))


def select(rows: pd.DataFrame, parameters: Mapping[str, Any], names: Sequence[str]) -> pd.DataFrame:
    for name in names:
        rows = rows[rows[name] == parameters[name]]
    return rows


def values(rows: pd.DataFrame, name: str) -> list[Any]:
    """A parameter's distinct values, in order."""
    return sorted(
        rows[name].unique().tolist(), key=list(AXES[name].choices).index if AXES[name].choices else None
    )


def agree(first: Mapping[str, Any], second: Mapping[str, Any], names: Sequence[str]) -> bool:
    return all(first[name] == second[name] for name in names)


def worth_naming(result: PlotSource, names: Sequence[str]) -> list[str]:
    """The axes that were searched over, or that were fixed at an unusual value."""
    section = result.config[COMMANDS[result.file.kind]]
    return [name for name in names if name == "alpha" or section[name] != [AXES[name].default]]


def held_axes(result: PlotSource) -> list[str]:
    return [name for name in result.best if name in AXES and name not in SPREAD]


def best_note(result: PlotSource, names: Sequence[str]) -> list[str]:
    test_cost = cost_unit(result.config).text(float(result.best["test_cost"]))
    first, *rest = [
        *describe(result.best, [*worth_naming(result, names), *held_axes(result)]),
        f"test {test_cost}",
    ]
    return [f"best: {first}", *rest]


def leading(rows: pd.DataFrame, result: PlotSource, names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Keep the values that did best on train where there are too many to show, and say so."""
    remarks = []
    for name in names:
        lowest = rows.groupby(name)["train_cost"].min()
        # The sampled curve can miss the exact optimum, which must stay in the picture all the same.
        lowest[result.best[name]] = -1.0
        if len(lowest) > MOST_SHOWN[name]:
            rows = rows[rows[name].isin(lowest.nsmallest(MOST_SHOWN[name]).index)]
            remarks.append(f"the best {MOST_SHOWN[name]} of {len(lowest)} values of {name}")
    return rows, remarks
