"""A histogram of the values of alpha at which an instance's seeds change."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.combinations import held_axes, read_rows, select, worth_naming
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import ALPHA, BLUE, counted, describe, number

COMBINATION = ("trials", "scale")


def draw(results: Sequence[PlotSource]) -> Figure:
    sheet = Sheet(len(results))
    for panel, result in zip(sheet.panels, results, strict=True):
        bins = select(read_rows(result), result.best, COMBINATION).sort_values("alpha_lo")
        edges = np.append(bins["alpha_lo"], bins["alpha_hi"].iloc[-1])
        instances = result.summary["instances"]
        heights = bins["count"].to_numpy() / instances
        panel.stairs(heights, edges, fill=True, color=BLUE)
        panel.set(
            xlabel=f"{ALPHA} (bins of {number(edges[1] - edges[0])})", ylabel="Breakpoints per instance"
        )
        panel.set_ylim(0, None if heights.any() else 1)
        combination = describe(result.best, [*worth_naming(result, COMBINATION), *held_axes(result)])
        sheet.heading(panel, result.title, result.differences, [*combination, counted(instances, "instance")])
    sheet.label_outer_only(x=False)
    return sheet.finish()
