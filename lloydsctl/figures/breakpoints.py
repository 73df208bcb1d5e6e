"""A histogram of the alphas at which an instance's seeds change, or the betas at which its medoids do."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import (
    SPREAD,
    exact_and_listed,
    held_axes,
    read_rows,
    select,
    worth_naming,
)
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import BLUE, counted, describe, number
from lloydsctl.pipeline.recipe import AXES


def draw(results: Sequence[PlotSource]) -> Figure:
    sheet = Sheet(len(results))
    for panel, result in zip(sheet.panels, results, strict=True):
        rows, exact = read_rows(result), exact_and_listed(result)[0]
        names = [name for name in SPREAD if name in rows]
        bins = select(rows, result.best, names).sort_values(f"{exact}_lo")
        edges = np.append(bins[f"{exact}_lo"], bins[f"{exact}_hi"].iloc[-1])
        instances = result.summary["instances"]
        heights = bins["count"].to_numpy() / instances
        panel.stairs(heights, edges, fill=True, color=BLUE)
        panel.set(
            xlabel=f"{AXES[exact].symbol} (bins of {number(edges[1] - edges[0])})",
            ylabel="Breakpoints per instance",
        )
        panel.set_ylim(0, None if heights.any() else 1)
        combination = describe(result.best, [*worth_naming(result, names), *held_axes(result)])
        sheet.heading(panel, result.title, result.differences, [*combination, counted(instances, "instance")])
    sheet.label_outer_only(x=False)
    return sheet.finish()
