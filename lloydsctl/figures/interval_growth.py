"""The mean number of alpha-intervals against the size of an instance, a line for each result."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import read_rows
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import ALPHA, COLOURS, GREY, MARKERS

HOLLOW: dict[str, Any] = {
    "linestyle": "none",
    "markerfacecolor": "white",
    "markeredgewidth": 0.7,
    "zorder": 3,
}


def draw(results: Sequence[PlotSource]) -> Figure:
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
