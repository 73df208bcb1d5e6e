"""The cost of each run's best parameters on each run's test instances."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet, cost_unit, describe, round_ticks
from lloydsctl.figures.style import type_size
from lloydsctl.results.transfer import transfers


def draw(results: Sequence[PlotSource]) -> Figure:
    """A row for each chooser and a column for each tester, shaded by the excess over the tester's best."""
    found, sheet = transfers([result.file for result in results]), Sheet(1)
    (panel,), units = sheet.panels, [cost_unit(result.config) for result in results]
    excess = np.array(
        [[cell.excess * unit.factor for cell, unit in zip(row, units, strict=True)] for row in found]
    )
    darkest = np.nanmax(excess) or 1.0
    mesh = panel.pcolormesh(excess, cmap="Blues", vmin=0, vmax=darkest, edgecolors="white", linewidth=1)
    for (row, column), value in np.ndenumerate(excess):
        lines = [] if np.isnan(value) else [units[column].text(found[row][column].test_cost)]
        lines += [f"{value:+.1f}" if units[column].suffix else f"{value:+.2g}"] * (
            bool(lines) and row != column
        )
        colour = "white" if value > 0.6 * darkest else "black"
        place = column + 0.5, row + 0.5
        panel.text(
            *place, "\n".join(lines), ha="center", va="center", color=colour, fontsize=type_size("note")
        )
    middles, titles = np.arange(len(results)) + 0.5, [sheet.named(result.title) for result in results]
    chosen = [", ".join(describe(*_chosen(result))) for result in results]
    panel.set_xticks(middles, titles, rotation=25, ha="right", rotation_mode="anchor")
    panel.set_yticks(middles, list(map("\n".join, zip(titles, chosen, strict=True))))
    panel.set(xlabel="Tested on", ylabel="Learned on", ylim=(len(results), 0))
    panel.spines[:].set_visible(False)
    bar = sheet.figure.colorbar(mesh, ax=panel, ticks=round_ticks(4), pad=0.03)
    bar.set_label("Excess over the column's best")
    sheet.heading(panel, f"Test: {' or '.join(dict.fromkeys(unit.label for unit in units))}")
    sheet.grow(25 * max(len(results) - 3, 0))
    return sheet.finish()


def _chosen(result: PlotSource) -> tuple[dict[str, float], list[str]]:
    """The run's alpha, and its beta if that had more than one value to choose from."""
    betas = result.config[result.file.kind]["beta"] or ()
    return result.reported, ["alpha", "beta"][: 1 + (len(betas) > 1)]
