"""The exact train and test cost against alpha or beta, with the chosen value and the baselines."""

from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from lloydsctl.figures.combinations import (
    SPREAD,
    agree,
    best_note,
    exact_and_listed,
    leading,
    read_rows,
    select,
    values,
    worth_naming,
)
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import (
    BASELINE,
    BEST,
    GREY,
    TEST,
    TRAIN,
    cost_unit,
    describe,
    ordered_colours,
)
from lloydsctl.method.baselines import BASELINES, GREEDY
from lloydsctl.method.recipe import AXES

MARKERS = "so^DvPX"
# Exact curves are jagged: dashes would not show, and a thick line would hide the other.
THIN_TRAIN = {**TRAIN, "linestyle": "-", "linewidth": 0.5}
THIN_TEST = {**TEST, "linewidth": 0.5, "alpha": 0.75}
IN_LEGEND = {"linewidth": 1.4}
# The two share an alpha and often a cost, so one must not hide the other.
ABOVE_KMEANS = {"markersize": 2.2, "color": "black", "zorder": 8}


def _combination(result: PlotSource) -> list[str]:
    return [exact_and_listed(result)[1], "trials", "scale"]


def draw(results: Sequence[PlotSource]) -> Figure:
    tables = [read_rows(result) for result in results]
    if len(results) == 1 and any(tables[0][name].nunique() > 1 for name in _combination(results[0])):
        return _all_combinations(results[0], tables[0])
    sheet = Sheet(len(results))
    sheet.explain("train", {**THIN_TRAIN, **IN_LEGEND})
    sheet.explain("test", {**THIN_TEST, **IN_LEGEND})
    for panel, result, rows in zip(sheet.panels, results, tables, strict=True):
        _curves(panel, result, select(rows, result.best, _combination(result)), THIN_TRAIN, THIN_TEST)
        _landmarks(sheet, panel, result, result.best)
        sheet.heading(panel, result.title, result.differences, best_note(result, SPREAD))
    return sheet.finish()


def _all_combinations(result: PlotSource, rows: pd.DataFrame) -> Figure:
    """A row of panels for each listed value, a column for each scale, and a colour for each `trials`."""
    listed = exact_and_listed(result)[1]
    rows, remarks = leading(rows, result, [listed, "trials"])
    fixed, trials, scales = (values(rows, name) for name in _combination(result))
    sheet = Sheet(len(fixed) * len(scales), len(scales) if len(scales) > 1 else None, share_y=True)
    looks = {trials[0]: (THIN_TRAIN, THIN_TEST)}
    if len(trials) > 1:
        for count, colour in zip(trials, ordered_colours(len(trials)), strict=True):
            looks[count] = ({**THIN_TRAIN, "color": colour, "alpha": 0.45}, {**THIN_TEST, "color": colour})
            sheet.explain(describe({"trials": count}, ["trials"])[0], {**looks[count][1], **IN_LEGEND})
    for label, look in zip(("train", "test"), looks[trials[0]], strict=True):
        sheet.explain(label, {**look, **IN_LEGEND, "color": GREY if len(trials) > 1 else look["color"]})
    for panel, (value, scale) in zip(sheet.panels, product(fixed, scales), strict=True):
        shown = {listed: value, "scale": scale}
        for count, curve in select(rows, shown, list(shown)).groupby("trials"):
            _curves(panel, result, curve, *looks[count])
        _landmarks(sheet, panel, result, shown)
        sheet.heading(panel, "", describe(shown, worth_naming(result, list(shown))))
    sheet.title(result.title, best_note(result, SPREAD), remarks)
    sheet.label_outer_only()
    return sheet.finish()


def _curves(
    panel: Axes, result: PlotSource, rows: pd.DataFrame, train: Mapping[str, Any], test: Mapping[str, Any]
) -> None:
    unit, exact = cost_unit(result.config), exact_and_listed(result)[0]
    rows = rows.sort_values(exact)
    panel.plot(rows[exact], rows["train_cost"] * unit.factor, label="train", **train)
    panel.plot(rows[exact], rows["test_cost"] * unit.factor, label="test", **test)
    panel.set(xlabel=AXES[exact].symbol, ylabel=unit.label)


def _landmarks(sheet: Sheet, panel: Axes, result: PlotSource, shown: Mapping[str, Any]) -> None:
    best, (exact, listed) = result.best, exact_and_listed(result)
    sheet.explain(f"chosen {AXES[exact].symbol}", BEST)
    if agree(shown, best, [listed, "scale"]):
        panel.axvline(best[exact], color=BEST["color"], linewidth=0.5, zorder=1)
        train_cost = best["train_cost"] * cost_unit(result.config).factor
        panel.plot(best[exact], train_cost, label="chosen", **BEST)
    _baselines(sheet, panel, result, shown)


def _baselines(sheet: Sheet, panel: Axes, result: PlotSource, shown: Mapping[str, Any]) -> None:
    """A level line at each test cost. Its marker sits at its place, or in the margin if that is not here."""
    exact, listed = exact_and_listed(result)
    span = result.config["tune"][exact]
    is_their_family = result.config["algorithm"]["seeding"] == "power"
    in_margin = 0
    for (name, label, *_), marker in zip(BASELINES, cycle(MARKERS)):
        if (baseline := result.summary["baselines"].get(name)) is None:
            continue
        own = {**baseline, "alpha": float(baseline["alpha"]), "beta": 2}
        cost = baseline["test_cost"] * cost_unit(result.config).factor
        look = {**BASELINE, "marker": marker, **(ABOVE_KMEANS if name == GREEDY.name else {})}
        panel.axhline(cost, color="grey", linewidth=0.5, linestyle=":", zorder=1)
        is_their_panel = is_their_family and agree(shown, own, [listed, "scale"])
        if is_their_panel and span["start"] <= own[exact] <= span["stop"]:
            panel.plot(own[exact], cost, label=label, **look)
        else:
            # Staggered, since baselines often cost nearly the same.
            margin = offset_copy(
                panel.get_yaxis_transform(), sheet.figure, x=3 + 5 * in_margin, units="points"
            )
            panel.plot(1, cost, label=label, transform=margin, **look)
            in_margin += 1
        sheet.explain(label, look)
