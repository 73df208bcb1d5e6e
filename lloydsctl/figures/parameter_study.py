"""The mean cost over a grid of alpha and beta: a heat map, or lines where only one of them varies."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import (
    SPREAD,
    GridAxis,
    agree,
    best_note,
    held_axes,
    leading,
    read_rows,
    select,
    values,
    worth_naming,
)
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import (
    BAND,
    BASELINE,
    BEST,
    BLUE,
    RANGE,
    Sheet,
    band,
    cost_unit,
    describe,
    ordered_colours,
    range_bar,
    round_ticks,
)
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.summaries import best_ranges

KMEANS_PLUS_PLUS = Recipe().values()


def draw(results: Sequence[PlotSource]) -> Figure:
    """A panel for each combination of one `grid` result, or for the best one of each of several."""
    tables = [read_rows(result) for result in results]
    axes = _axes(tables[0])
    others = [name for name in ("trials", "scale") if name != axes[0].name]
    if len(results) == 1 and any(tables[0][name].nunique() > 1 for name in others):
        return (_all_maps if len(axes) == 2 else _all_lines)(results[0], tables[0], axes)
    return _best_combinations(results, tables)


def _axes(rows: pd.DataFrame) -> list[GridAxis]:
    names = [name for name in ("alpha", "beta") if rows[name].nunique() > 1]
    fallback = "trials" if rows["trials"].nunique() > 1 else "alpha"
    return [GridAxis(name, values(rows, name)) for name in names or [fallback]]


def _fixed(axes: Sequence[GridAxis]) -> list[str]:
    return [name for name in SPREAD if all(axis.name != name for axis in axes)]


def _best_combinations(results: Sequence[PlotSource], tables: Sequence[pd.DataFrame]) -> Figure:
    sheet = Sheet(len(results))
    has_map = False
    for panel, result, rows in zip(sheet.panels, results, tables, strict=True):
        axes = _axes(rows)
        rows = select(rows, result.best, _fixed(axes))
        if len(axes) == 2:
            has_map = True
            mesh = _heat_map(sheet, panel, result, rows, axes, Normalize())
            _colour_bar(sheet, [panel], result, mesh, "bottom" if sheet.is_narrow else "right")
        else:
            _line(sheet, panel, result, rows, axes[0], BLUE)
        combination = describe(result.best, worth_naming(result, _fixed(axes)))
        shown = [f"at {combination[0]}", *combination[1:]] if combination else []
        best = best_note(result, [axis.name for axis in axes])
        sheet.heading(panel, result.title, result.differences, shown, best)
    sheet.grow(28 * sheet.rows if sheet.is_narrow and has_map else 0)
    return sheet.finish()


def _all_maps(result: PlotSource, rows: pd.DataFrame, axes: Sequence[GridAxis]) -> Figure:
    rows, remarks = leading(rows, result, ["trials"])
    scales, trials = values(rows, "scale"), values(rows, "trials")
    sheet = Sheet(len(scales) * len(trials), len(trials) if len(trials) > 1 else None, share_y=True)
    # One colour scale for all, so that the panels can be compared.
    costs = rows["cost"] * cost_unit(result.config).factor
    norm = Normalize(costs.min(), costs.max())
    for panel, (scale, count) in zip(sheet.panels, product(scales, trials), strict=True):
        combination = {"scale": scale, "trials": count}
        mesh = _heat_map(sheet, panel, result, select(rows, combination, list(combination)), axes, norm)
        sheet.heading(panel, "", describe(combination, worth_naming(result, list(combination))))
    _colour_bar(sheet, sheet.panels, result, mesh, "right")
    return _finish_multiples(sheet, result, remarks)


def _all_lines(result: PlotSource, rows: pd.DataFrame, axes: Sequence[GridAxis]) -> Figure:
    """A panel for each scale, and in it a line for each number of trials unless they are the axis."""
    by_trials = axes[0].name != "trials"
    rows, remarks = leading(rows, result, ["trials"] if by_trials else [])
    scales = values(rows, "scale")
    sheet = Sheet(len(scales), share_y=True)
    for panel, scale in zip(sheet.panels, scales, strict=True):
        at_scale = rows[rows["scale"] == scale]
        lines = [line for _, line in at_scale.groupby("trials")] if by_trials else [at_scale]
        for line, colour in zip(lines, ordered_colours(len(lines)), strict=True):
            if len(lines) > 1:
                sheet.explain(describe(line.iloc[0], ["trials"])[0], {"color": colour})
            _line(sheet, panel, result, line, axes[0], colour)
        sheet.heading(panel, "", describe({"scale": scale}, worth_naming(result, ["scale"])))
    return _finish_multiples(sheet, result, remarks)


def _finish_multiples(sheet: Sheet, result: PlotSource, remarks: Sequence[str]) -> Figure:
    sheet.title(result.title, best_note(result, SPREAD), remarks)
    sheet.label_outer_only()
    return sheet.finish()


def _heat_map(
    sheet: Sheet,
    panel: Axes,
    result: PlotSource,
    rows: pd.DataFrame,
    axes: Sequence[GridAxis],
    norm: Normalize,
) -> QuadMesh:
    alpha, beta = axes
    cells = rows.pivot(index="beta", columns="alpha", values="cost")
    costs = cells.to_numpy() * cost_unit(result.config).factor
    # Rasterized, because PDF viewers show hairlines between vector cells.
    mesh = panel.pcolormesh(alpha.edges(), beta.edges(), costs, norm=norm, cmap="viridis_r", rasterized=True)
    alpha.label(panel.xaxis, 0.65 * sheet.panel_width)
    beta.label(panel.yaxis, 1.0)
    ranges = best_ranges(result.summary)
    for label, parameters, look in _landmarks(result, rows, axes):
        if look is BEST and ranges:
            across, up = ([axis.place(end) for end in ranges[axis.name]] for axis in axes)
            x, y = alpha.place(parameters["alpha"]), beta.place(parameters["beta"])
            panel.plot([*across, np.nan, x, x], [y, y, np.nan, *up], label="range", **RANGE[1])
            sheet.explain(*RANGE, last=True)
        panel.plot(alpha.place(parameters["alpha"]), beta.place(parameters["beta"]), label=label, **look)
        sheet.explain(label, look, last=True)
    return mesh


def _colour_bar(sheet: Sheet, panels: Sequence[Axes], result: PlotSource, mesh: QuadMesh, side: str) -> None:
    aspect = 16 * sheet.rows if len(panels) > 1 else 18
    bar = sheet.figure.colorbar(mesh, ax=panels, location=side, ticks=round_ticks(4), aspect=aspect, pad=0.03)
    bar.set_label(cost_unit(result.config).label)


def _line(
    sheet: Sheet, panel: Axes, result: PlotSource, rows: pd.DataFrame, axis: GridAxis, colour: str
) -> None:
    unit = cost_unit(result.config)
    rows = rows.sort_values(axis.name)
    cost, error = (rows[column].to_numpy() * unit.factor for column in ("cost", "stderr"))
    panel.plot(axis.positions, cost, color=colour, marker="o" if len(cost) <= 15 else "", label="cost")
    band(panel, axis.positions, cost, error, colour)
    axis.label(panel.xaxis, 0.65 * sheet.panel_width)
    panel.set_ylabel(unit.label)
    sheet.explain(*BAND, last=True)
    for label, parameters, look in _landmarks(result, rows, [axis]):
        x = axis.place(parameters[axis.name])
        if look is BEST and (ends := best_ranges(result.summary).get(axis.name)):
            range_bar(sheet, panel, list(map(axis.place, ends)))
        panel.plot(x, np.interp(x, axis.positions, cost), label=label, **look)
        sheet.explain(label, look, last=True)


def _landmarks(
    result: PlotSource, rows: pd.DataFrame, axes: Sequence[GridAxis]
) -> list[tuple[str, Mapping[str, Any], dict[str, Any]]]:
    """The best cell and k-means++, if they lie in the part of the grid that these rows cover."""
    held = held_axes(result)
    landmarks: list[tuple[str, Mapping[str, Any], dict[str, Any]]] = [("best on train", result.best, BEST)]
    if result.config["algorithm"]["seeding"] == "power":
        landmarks.append(("k-means++", KMEANS_PLUS_PLUS, {**BASELINE, "marker": "o"}))
    return [
        (label, parameters, look)
        for label, parameters, look in landmarks
        if agree(parameters, rows.iloc[0], [*_fixed(axes), *held])
        and all(axis.covers(parameters[axis.name]) for axis in axes)
    ]
