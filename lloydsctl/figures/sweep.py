"""A sweep's results against its first key. Each combination of the other keys' values is a line."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lloydsctl.families.baselines import OF_FAMILIES, OUTSIDE, baseline_label
from lloydsctl.figures.grid_values import LETTER_WIDTH
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import (
    ALPHA,
    BAND,
    BETA,
    COLOURS,
    LABEL_COLOURS,
    MARKERS,
    CostUnit,
    Sheet,
    band,
    cost_unit,
    ordered_colours,
)
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.format import exact_axis

MOST_PANELS = 12
MOST_LEGEND_ENTRIES = 10
# Positive values that span this ratio or more lie on a logarithmic axis.
LOGARITHMIC_FROM = 50


class _Part(NamedTuple):
    """One command's rows in one sweep."""

    result: PlotSource
    command: str
    rows: pd.DataFrame
    title: str
    seeds: int = 0  # how many were pooled

    @property
    def keys(self) -> list[str]:
        """Pooled seeds are no key, unless they are the only one."""
        keys = self.result.summary["keys"]
        return [key for key in keys if key != "seed" or not self.seeds] or list(keys)

    @property
    def notes(self) -> list[str]:
        return [f"the mean of {self.seeds} seeds"] * bool(self.seeds)

    @property
    def best(self) -> pd.DataFrame:
        return self.rows[self.rows["method"] == "best"]

    @property
    def unit(self) -> CostUnit:
        is_one_cost = len(self.result.summary["costs"]) == 1
        unit = cost_unit(self.result.config) if is_one_cost else CostUnit("each point's own cost")
        return unit._replace(label=f"Test: {unit.label}")

    def groups(self, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        """The rows of each combination of the keys after the first, with its name."""
        if not (others := self.keys[1:]):
            return [("", rows)]
        return [
            (", ".join(f"{key} = {_text(value)}" for key, value in zip(others, values, strict=True)), own)
            for values, own in rows.groupby(others, sort=False)
        ]


def _parts(results: Sequence[PlotSource], column: str) -> Iterator[_Part]:
    """The parts of these sweeps that have values in this column."""
    for result in results:
        rows = result.file.table().to_pandas()
        commands = list(rows[rows[column].notna()].groupby("command", sort=False))
        for command, own in commands:
            part = _Part(result, str(command), own, result.title + f" ({command})" * (len(commands) > 1))
            seeds = own["seed"].nunique() if "seed" in own else 1
            yield part._replace(rows=_over_seeds(part), seeds=seeds) if seeds > 1 else part


def _over_seeds(part: _Part) -> pd.DataFrame:
    """One row for all seeds, with the mean of each number and its standard error, and the commonest word."""
    keys = [key for key in part.keys if key != "seed"]
    groups = part.rows.drop(columns=["seed", "command"]).groupby([*keys, "method"], sort=False)
    words = [name for name in part.rows if name in AXES and AXES[name].kind is str]
    rows = groups.mean(numeric_only=True)
    for name in words:
        rows[name] = groups[name].agg(lambda values: next(iter(values.mode()), None))
    # Seeds that run on the same given instances share those instances' error, which no pooling lessens.
    if part.result.config["dataset"]["kind"] != "instances":
        rows["stderr"], rows["intervals_stderr"] = groups["test_cost"].sem(), groups["mean_intervals"].sem()
    return rows.reset_index().assign(seed="all")


def _text(value: Any) -> str:
    return f"{value:.6g}".replace("inf", "∞") if isinstance(value, float) else str(value)


class _KeyAxis:
    """Finite numbers lie to scale. Any other values get a step each, which gives infinity a place too."""

    def __init__(self, part: _Part) -> None:
        self.key = part.keys[0]
        column = part.rows[self.key]
        self.is_numeric = column.dtype.kind in "if"
        distinct = list(dict.fromkeys(column.tolist()))
        self.values = sorted(distinct) if self.is_numeric else distinct
        self.to_scale = self.is_numeric and bool(np.isfinite(self.values).all())

    def placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows from left to right, with their places in the column `x`."""
        places = rows[self.key] if self.to_scale else rows[self.key].map(self.values.index)
        return rows.assign(x=places).sort_values("x")

    def label(self, sheet: Sheet, panel: Axes) -> None:
        panel.set_xlabel(self.key + " (not to scale)" * (self.is_numeric and not self.to_scale))
        texts, room = [sheet.named(_text(value)) for value in self.values], 0.65 * sheet.panel_width
        needed = (max(map(len, texts)) + 1) * LETTER_WIDTH
        if not self.to_scale:
            # Numbers are thinned from the end, so that infinity keeps its tick. Words are slanted.
            stride = math.ceil(len(texts) * needed / room) if self.is_numeric else 1
            is_crowded = not self.is_numeric and len(texts) * needed > room
            slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
            shown = slice((len(texts) - 1) % stride, None, stride)
            panel.set_xticks(np.arange(len(texts))[shown], texts[shown], **slant)
            return
        places = np.array(self.values, float)
        if places[0] > 0 and places[-1] >= LOGARITHMIC_FROM * places[0]:
            places = np.log(places)
            panel.set_xscale("log")
            # Matplotlib's own labels are mathtext, which our settings would print as it is written.
            panel.xaxis.set_major_formatter("{x:g}")
            panel.tick_params(axis="x", which="minor", labelbottom=False)
        if len(texts) == 1 or np.diff(places).min() / np.ptp(places) * room >= needed:
            panel.set_xticks(self.values, texts)


def _line(
    panel: Axes, rows: pd.DataFrame, columns: Sequence[str], factor: float, look: dict[str, Any]
) -> None:
    """`columns` names the values and, if there are any, their standard errors."""
    values, *errors = (rows[name].to_numpy() * factor for name in columns)
    panel.plot(rows["x"], values, label="line", **look)
    for error in errors:
        band(panel, rows["x"].to_numpy(), values, error, look["color"])
        if len(rows) == 1 and np.isfinite(error).all():  # A band of one point has no width.
            panel.vlines(rows["x"], values - error, values + error, color=look["color"], linewidth=0.7)


def _line_of_each_group(
    sheet: Sheet, panel: Axes, part: _Part, best: pd.DataFrame, columns: Sequence[str], factor: float = 1.0
) -> None:
    axis, groups = _KeyAxis(part), part.groups(best)
    is_ordered = len(groups) > 3 and len(part.keys) == 2 and best[part.keys[1]].dtype.kind in "if"
    colours = ordered_colours(len(groups)) if is_ordered or len(groups) > len(COLOURS) else COLOURS
    named = np.linspace(0, len(groups) - 1, MOST_LEGEND_ENTRIES).round()
    for place, ((name, rows), colour, marker) in enumerate(zip(groups, colours, cycle(MARKERS))):
        look = {"color": colour, "marker": marker if len(axis.values) <= 25 else ""}
        _line(panel, axis.placed(rows), columns, factor, look)
        if name and place in named:
            sheet.explain(name, look)
    if len(columns) > 1:
        sheet.explain(*BAND, last=True)
    axis.label(sheet, panel)


def _line_of_each_method(
    sheet: Sheet, panel: Axes, part: _Part, rows: pd.DataFrame, methods: list[str]
) -> None:
    """The best is black, the members of its family are dashed, and the outside baselines are solid."""
    axis, family = _KeyAxis(part), OF_FAMILIES.keys() - OUTSIDE.keys()
    colours = cycle(colour for colour in LABEL_COLOURS if colour != "#000000")
    for method, marker in zip(methods, cycle(MARKERS)):
        look: dict[str, Any] = {"marker": marker, "color": "black", "linewidth": 1.3, "zorder": 4}
        if method != "best":
            dashes = (0, (3, 1.2)) if method in family else "-"
            look = {"marker": marker, "color": next(colours), "linewidth": 0.8, "linestyle": dashes}
        own = axis.placed(rows[rows["method"] == method])
        _line(panel, own, ["test_cost", "stderr"], part.unit.factor, look)
        sheet.explain("best on train" if method == "best" else baseline_label(method), look)
    sheet.explain(*BAND, last=True)
    axis.label(sheet, panel)


def _methods(parts: Sequence[_Part]) -> list[str]:
    return list(dict.fromkeys(method for part in parts for method in part.rows["method"]))


def draw_cost(results: Sequence[PlotSource]) -> Figure:
    """The test cost of each point's best. With one key there is room for the baselines too."""
    parts = list(_parts(results, "test_cost"))
    sheet = Sheet(len(parts))
    for panel, part in zip(sheet.panels, parts, strict=True):
        if len(part.keys) == 1:
            _line_of_each_method(sheet, panel, part, part.rows, _methods(parts))
        else:
            _line_of_each_group(sheet, panel, part, part.best, ["test_cost", "stderr"], part.unit.factor)
        panel.set_ylabel(part.unit.label)
        sheet.heading(panel, part.title, ["at the settings best on train"] * (len(part.keys) > 1), part.notes)
    return sheet.finish()


def draw_baselines(results: Sequence[PlotSource]) -> Figure:
    """A panel for each line of `draw_cost`, or for evenly spaced ones if there are many."""
    parts = list(_parts(results, "test_cost"))
    every = [(part, name, rows) for part in parts for name, rows in part.groups(part.rows)]
    places = np.linspace(0, len(every) - 1, MOST_PANELS).round().astype(int)
    shown = [every[place] for place in np.unique(places)]
    sheet = Sheet(len(shown), share_y=len(parts) == 1)
    for panel, (part, name, rows) in zip(sheet.panels, shown, strict=True):
        _line_of_each_method(sheet, panel, part, rows, _methods(parts))
        panel.set_ylabel(part.unit.label)
        sheet.heading(panel, part.title * (len(parts) > 1), name.split(", "), part.notes)
    remarks = [f"{len(shown)} of {len(every):,} panels"] * (len(shown) < len(every))
    if len(parts) == 1 or remarks:
        sheet.title(parts[0].title * (len(parts) == 1), remarks)
    sheet.label_outer_only(x=False)
    return sheet.finish()


def draw_parameters(results: Sequence[PlotSource]) -> Figure:
    """A panel for each axis whose best value moves. If none does, alpha has one."""
    shown = []
    for part in _parts(results, "alpha"):
        moving = [name for name in AXES if name in part.rows and _chosen(part, name).nunique() > 1]
        shown += [(part, name) for name in moving or ["alpha"]]
    sheet = Sheet(len(shown))
    for panel, (part, name) in zip(sheet.panels, shown, strict=True):
        chosen = _chosen(part, name)
        # Words and infinity have no place on a scale, so then every value gets a step.
        if AXES[name].kind is str or not np.isfinite(chosen).all():
            steps = sorted(set(chosen.tolist()))
            chosen = chosen.map(steps.index)
            stride = math.ceil(len(steps) / 8)
            panel.set_yticks(np.arange(len(steps))[::-stride], list(map(_text, steps))[::-stride])
        _line_of_each_group(sheet, panel, part, part.best.assign(chosen=chosen), ["chosen"])
        panel.set_ylabel(f"Best {AXES[name].symbol or name.replace('_', ' ')} on train")
        sheet.heading(panel, part.title, part.notes)
    return sheet.finish()


def _chosen(part: _Part, axis: str) -> pd.Series:
    return part.best[axis].fillna(AXES[axis].default)


def draw_intervals(results: Sequence[PlotSource]) -> Figure:
    """The mean number of intervals of an instance, at each point of the sweep."""
    parts = list(_parts(results, "mean_intervals"))
    sheet = Sheet(len(parts))
    for panel, part in zip(sheet.panels, parts, strict=True):
        _line_of_each_group(sheet, panel, part, part.best, ["mean_intervals", "intervals_stderr"])
        symbol = BETA if exact_axis(part.result.config) == "beta" else ALPHA
        panel.set_ylabel(f"Mean number of {symbol}-intervals")
        panel.set_ylim(bottom=0)
        sizes = part.best["n"].dropna().unique() if "n" in part.rows else []
        sheet.heading(
            panel, part.title, [f"n = {int(size):,}" for size in sizes] * (len(sizes) == 1), part.notes
        )
    return sheet.finish()
