"""The learned recipe beside the baselines, on tasks that took no part in learning."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import BLUE, GREY, cost_unit, counted

_BASELINE = "#bbbbbb"


def draw(results: Sequence[PlotSource]) -> Figure:
    sheet = Sheet(len(results), min(len(results), 2))
    for panel, result in zip(sheet.panels, results, strict=True):
        unit, baselines = cost_unit(result.config), result.summary["baselines"]
        ours = result.best["test_cost"]
        costs = np.array([ours, *(each["test_cost"] for each in baselines.values())])
        places, end = np.arange(len(costs)), 1.3 * unit.factor * (costs.max() or 0.01)
        panel.barh(places, costs * unit.factor, 0.6, color=[BLUE, *[_BASELINE] * len(baselines)])
        # An interval that reaches the learned cost is one that holds no difference.
        spans = (ours - np.array([each["ci95"] for each in baselines.values()], float)) * unit.factor
        panel.hlines(places[1:], *np.clip(spans, 0, end).T, color=GREY, linewidth=0.8)
        panel.axvline(ours * unit.factor, color=BLUE, linewidth=0.6, linestyle=":")
        names = [
            f"{name}  {unit.text(cost)}" for name, cost in zip(["learned", *baselines], costs, strict=True)
        ]
        panel.set_yticks(places, names)
        panel.set(xlabel=unit.label, xlim=(0, end), ylim=(len(costs) - 0.4, -0.6))
        tested = f"{counted(result.summary['tasks'], 'task')} from unseen {result.summary['holdout']}"
        sheet.heading(panel, result.title, result.differences, [tested])
    sheet.explain("95% interval of the gap to the learned recipe", {"color": GREY, "linewidth": 0.8})
    return sheet.finish()
