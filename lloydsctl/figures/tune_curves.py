"""The curves of `tune`: the cost against alpha or beta, and against the number of training instances."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from lloydsctl.families.baselines import baseline_label
from lloydsctl.families.lloyds import GREEDY
from lloydsctl.figures.grid_values import (
    SPREAD,
    agree,
    best_note,
    best_settings,
    exact_and_listed,
    leading,
    read_rows,
    select,
    stderr_of,
    values,
    worth_naming,
)
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import (
    BAND,
    BASELINE,
    BEST,
    GREEN,
    GREY,
    TEST,
    TRAIN,
    Sheet,
    band,
    cost_unit,
    counted,
    describe,
    ordered_colours,
    range_bar,
)
from lloydsctl.pipeline.recipe import AXES, Recipe
from lloydsctl.results.summaries import best_ranges

MARKERS = "so^DvPX<>ph"
# A baseline further below or above the curves than this many times their height would flatten them.
# One that beats them matters more, and gets more room.
FARTHEST_BELOW, FARTHEST_ABOVE = 1.5, 0.8
# Exact curves are jagged: dashes would not show, and a thick line would hide the other.
THIN_TRAIN = {**TRAIN, "linestyle": "-", "linewidth": 0.5}
THIN_TEST = {**TEST, "linewidth": 0.5, "alpha": 0.75}
IN_LEGEND = {"linewidth": 1.4}
# The two share an alpha and often a cost, so one must not hide the other.
ABOVE_KMEANS = {"markersize": 2.2, "color": "black", "zorder": 8}
IN_MANY_ORDERS: dict[str, Any] = {"color": GREEN, "marker": "^"}
LINES = {"train": {**TRAIN, "marker": "s"}, "test": {**TEST, "marker": "o"}}


def _combination(result: PlotSource) -> list[str]:
    """The axes whose values `tune` took from lists."""
    return [exact_and_listed(result)[1], "trials", "scale"]


def draw_cost_curves(results: Sequence[PlotSource]) -> Figure:
    """The exact train and test cost against alpha or beta, with the chosen value and the baselines."""
    tables = [read_rows(result) for result in results]
    if len(results) == 1 and any(tables[0][name].nunique() > 1 for name in _combination(results[0])):
        return _all_combinations(results[0], tables[0])
    sheet = Sheet(len(results))
    sheet.explain("train", {**THIN_TRAIN, **IN_LEGEND})
    sheet.explain("test", {**THIN_TEST, **IN_LEGEND})
    for panel, result, rows in zip(sheet.panels, results, tables, strict=True):
        _curves(panel, result, select(rows, result.best, _combination(result)), THIN_TRAIN, THIN_TEST)
        near, remarks = _near_baselines(result, [panel], results)
        _landmarks(sheet, panel, result, result.best, near)
        sheet.heading(panel, result.title, result.differences, best_note(result, SPREAD), *remarks)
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
    in_panels = [{listed: value, "scale": scale} for value, scale in product(fixed, scales)]
    for panel, shown in zip(sheet.panels, in_panels, strict=True):
        for count, curve in select(rows, shown, list(shown)).groupby("trials"):
            _curves(panel, result, curve, *looks[count])
    near, of_the_far = _near_baselines(result, sheet.panels, [result])
    for panel, shown in zip(sheet.panels, in_panels, strict=True):
        _landmarks(sheet, panel, result, shown, near)
        sheet.heading(panel, "", describe(shown, worth_naming(result, list(shown))))
    sheet.title(result.title, best_note(result, SPREAD), remarks, *of_the_far)
    sheet.label_outer_only()
    return sheet.finish()


def _curves(
    panel: Axes, result: PlotSource, rows: pd.DataFrame, train: Mapping[str, Any], test: Mapping[str, Any]
) -> None:
    unit, exact = cost_unit(result.config), exact_and_listed(result)[0]
    rows = rows.sort_values(exact)
    for split, look in ("train", train), ("test", test):
        x, costs = rows[exact].to_numpy(), rows[f"{split}_cost"].to_numpy() * unit.factor
        panel.plot(x, costs, label=split, **look)
        # Bands of both splits in one colour could not be told apart.
        if split == "test" or train["color"] != test["color"]:
            band(panel, x, costs, stderr_of(rows, result, split) * unit.factor, look["color"])
    panel.set(xlabel=AXES[exact].symbol, ylabel=unit.label)


def _near_baselines(
    result: PlotSource, panels: Sequence[Axes], results: Sequence[PlotSource]
) -> tuple[dict[str, str], list[list[str]]]:
    """A marker for each baseline that fits beside the curves drawn so far, and notes on the others.

    A baseline has the same marker in the panels of all `results`.
    """
    names = dict.fromkeys(name for each in results for name in each.summary["baselines"])
    markers = dict(zip(names, cycle(MARKERS)))
    unit = cost_unit(result.config)
    low, high = min(panel.dataLim.y0 for panel in panels), max(panel.dataLim.y1 for panel in panels)
    height = (high - low) or np.inf
    near, far = {}, []
    for name, baseline in result.summary["baselines"].items():
        cost = baseline["test_cost"] * unit.factor
        if low - FARTHEST_BELOW * height <= cost <= high + FARTHEST_ABOVE * height:
            near[name] = markers[name]
        else:
            far.append(f"{baseline_label(name)} {unit.text(baseline['test_cost'])}")
    return near, [["off the scale:"], far] if far else []


def _landmarks(
    sheet: Sheet, panel: Axes, result: PlotSource, shown: Mapping[str, Any], markers: Mapping[str, str]
) -> None:
    """The chosen value and the baselines, all at their cost on the test instances."""
    best, (exact, listed) = result.best, exact_and_listed(result)
    sheet.explain(*BAND)
    sheet.explain(f"chosen {AXES[exact].symbol}, on test", BEST)
    if agree(shown, best, [listed, "scale"]):
        panel.axvline(best[exact], color=BEST["color"], linewidth=0.5, zorder=1)
        panel.plot(best[exact], best["test_cost"] * cost_unit(result.config).factor, label="chosen", **BEST)
        if ends := best_ranges(result.summary).get(exact):
            range_bar(sheet, panel, ends)
    _baselines(sheet, panel, result, shown, markers)


def _baselines(
    sheet: Sheet, panel: Axes, result: PlotSource, shown: Mapping[str, Any], markers: Mapping[str, str]
) -> None:
    """A level line at each test cost. Its marker sits at its place, or in the margin if that is not here."""
    (exact, listed), factor = exact_and_listed(result), cost_unit(result.config).factor
    span, ours = result.config["tune"][exact], Recipe.of(result.config["algorithm"])
    in_margin: list[float] = []
    for name, baseline in result.summary["baselines"].items():
        if name not in markers:
            continue
        cost, label = baseline["test_cost"] * factor, baseline_label(name)
        look = {**BASELINE, "marker": markers[name], **(ABOVE_KMEANS if name == GREEDY.name else {})}
        panel.axhline(cost, color="grey", linewidth=0.5, linestyle=":", zorder=1)
        alpha = float(baseline.get("alpha", "nan"))
        own: dict[str, Any] = {"scale": None, **baseline, "alpha": alpha, "beta": 2}
        place: dict[str, Any] = {"transform": panel.transData, "clip_on": False}
        in_span = span["start"] <= own[exact] <= span["stop"]
        is_on_our_curve = ours.seeding == "power" and own.get("linkage", ours.linkage) == ours.linkage
        if is_on_our_curve and in_span and agree(shown, own, [listed, "scale"]):
            x = own[exact]
        else:
            # Baselines often cost nearly the same, and then stand side by side.
            beside = sum(abs(cost - other) < 0.07 * panel.dataLim.height for other in in_margin)
            in_margin.append(cost)
            margin = offset_copy(panel.get_yaxis_transform(), sheet.figure, x=3 + 5 * beside, units="points")
            x, place["transform"] = 1, margin
        panel.plot(x, cost, label=label, **{**look, **place})
        if np.isfinite(error := float(result.summary.get("stderr", {}).get(name, "inf")) * factor):
            ends = [cost - error, cost + error]
            panel.plot([x, x], ends, color="black", linewidth=0.6, label="error", **place)
            panel.update_datalim([(0, end) for end in ends], updatex=False)
        sheet.explain(label, look, last=True)
    panel.autoscale(axis="y")


def draw_learning_curve(results: Sequence[PlotSource]) -> Figure:
    """The train and test cost of the chosen value against the number of instances that it was chosen on."""
    sheet = Sheet(len(results))
    for panel, result in zip(sheet.panels, results, strict=True):
        rows = read_rows(result).sort_values("train_instances")
        unit = cost_unit(result.config)
        for split, look in LINES.items():
            panel.plot(rows["train_instances"], rows[f"{split}_cost"] * unit.factor, label=split, **look)
            sheet.explain(split, look)
        sizes, test = rows["train_instances"].to_numpy(), rows["test_cost"].to_numpy() * unit.factor
        band(panel, sizes, test, stderr_of(rows, result, "test") * unit.factor, TEST["color"])
        sheet.explain(*BAND)
        if "test_mean" in rows:
            mean, spread = (rows[name].to_numpy() * unit.factor for name in ("test_mean", "test_spread"))
            panel.plot(sizes, mean, label="orders", **IN_MANY_ORDERS)
            panel.vlines(sizes, mean - spread, mean + spread, color=GREEN, linewidth=0.6)
            sheet.explain("test, over many orders (± 1 deviation)", IN_MANY_ORDERS)
        count_axis(panel, int(rows["train_instances"].max()))
        panel.set(xlabel="Training instances", ylabel=unit.label)
        combination = best_settings(result, _combination(result))
        tested = counted(result.file.provenance.test_instances, "test instance")
        sheet.heading(panel, result.title, result.differences, [*combination, tested])
    return sheet.finish()


def count_axis(panel: Axes, most: int) -> None:
    """Make the x axis logarithmic for counts up to `most`, with ticks short enough for a narrow panel."""
    base = 10 if most >= 100 else 2
    ticks = [base**power for power in range(int(math.log(most + 0.5, base)) + 1)]
    ticks = ticks[:: 2 if len(ticks) > 5 else 1]
    panel.set_xscale("log")
    panel.set_xticks(ticks, [_short(tick) for tick in ticks])
    panel.minorticks_off()


def _short(count: int) -> str:
    if count >= 10**6:
        return f"{count // 10**6}M"
    return f"{count // 1000}k" if count >= 1000 else str(count)
