"""The figures of alpha-intervals: where their breakpoints lie, and how their number grows."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import SPREAD, best_rows, best_settings, exact_and_listed, read_rows
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import ALPHA, BLUE, COLOURS, GREY, MARKERS, Sheet, counted, number
from lloydsctl.pipeline.recipe import AXES

HOLLOW: dict[str, Any] = {
    "linestyle": "none",
    "markerfacecolor": "white",
    "markeredgewidth": 0.7,
    "zorder": 3,
}


def draw_breakpoints(results: Sequence[PlotSource]) -> Figure:
    """A histogram for each result: the alphas at which seeds change, or the betas at which medoids do."""
    sheet = Sheet(len(results))
    for panel, result in zip(sheet.panels, results, strict=True):
        exact = exact_and_listed(result)[0]
        bins = best_rows(result, f"{exact}_lo")
        edges = np.append(bins[f"{exact}_lo"], bins[f"{exact}_hi"].iloc[-1])
        instances = result.summary["instances"]
        heights = bins["count"].to_numpy() / instances
        panel.stairs(heights, edges, fill=True, color=BLUE)
        panel.set_xlabel(f"{AXES[exact].symbol} (bins of {number(edges[1] - edges[0])})")
        panel.set_ylabel("Breakpoints per instance")
        panel.set_ylim(0, None if heights.any() else 1)
        combination = best_settings(result, [name for name in SPREAD if name in bins])
        sheet.heading(panel, result.title, result.differences, [*combination, counted(instances, "instance")])
    sheet.label_outer_only(x=False)
    return sheet.finish()


def draw_growth(results: Sequence[PlotSource]) -> Figure:
    """The mean number of alpha-intervals against the size of an instance, with a line for each result."""
    sheet = Sheet(1)
    (panel,) = sheet.panels
    for result, colour, marker in zip(results, cycle(COLOURS), cycle(MARKERS)):
        rows = read_rows(result).sort_values("n")
        look: dict[str, Any] = {"color": colour, "marker": marker}
        mean, error = rows["mean_intervals"], rows["stderr"]
        panel.plot(rows["n"], mean, label="mean", **look)
        panel.vlines(rows["n"], mean - error, mean + error, color=colour, linewidth=0.7)
        sheet.explain(", ".join([result.title, *result.differences]), look)
        replaced = rows[rows["n"].isin(result.summary.get("with_replacement", []))]
        if len(replaced):
            panel.plot(replaced["n"], replaced["mean_intervals"], label="replaced", **look, **HOLLOW)
            sheet.explain("hollow: with replacement", {**HOLLOW, "color": GREY, "marker": "o"}, last=True)
    panel.set(xlabel="Points in an instance, n", ylabel=f"Mean number of {ALPHA}-intervals")
    panel.set_xlim(left=0)
    panel.set_ylim(bottom=0)
    return sheet.finish()
