"""The figures of `learn`: what each stage gained, and the learned recipe beside the baselines."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import BLUE, GREY, Sheet, cost_unit, counted, describe
from lloydsctl.figures.style import type_size

# The axis that says most about each stage.
_SHOWN = {
    "columns": "column_weights",
    "categories": "category_weight",
    "reduction": "components",
    "graph": "neighbors",
}
_BASELINE = "#bbbbbb"


def draw_stage_gains(results: Sequence[PlotSource]) -> Figure:
    """The training cost of each result's recipe as its stages are switched on, one after another."""
    sheet = Sheet(len(results), min(len(results), 2))
    for panel, result in zip(sheet.panels, results, strict=True):
        unit, (_, *stages) = cost_unit(result.config), result.summary["stages"]
        costs = list(result.summary["stages"].values())
        added = describe(result.best, [_SHOWN.get(stage, stage) for stage in stages])
        bars = panel.barh(range(len(costs)), [cost * unit.factor for cost in costs], 0.6, color=BLUE)
        panel.bar_label(bars, [unit.text(cost) for cost in costs], padding=2, fontsize=type_size("note"))
        panel.set_yticks(range(len(costs)), ["Lloyds++ alone", *(f"+ {each}" for each in added)])
        end = 1.2 * unit.factor * (max(costs) or 0.01)
        panel.set(xlabel=unit.label, xlim=(0, end), ylim=(len(costs) - 0.4, -0.6))
        sheet.heading(panel, result.title, result.differences, ["on training tasks"])
    return sheet.finish()


def draw_comparison(results: Sequence[PlotSource]) -> Figure:
    """Each result's recipe beside the baselines, on tasks that took no part in learning."""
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
            f"{sheet.named(name)}  {unit.text(cost)}"
            for name, cost in zip(["learned", *baselines], costs, strict=True)
        ]
        panel.set_yticks(places, names)
        panel.set(xlabel=unit.label, xlim=(0, end), ylim=(len(costs) - 0.4, -0.6))
        tested = f"{counted(result.summary['tasks'], 'task')} from unseen {result.summary['holdout']}"
        sheet.heading(panel, result.title, result.differences, [tested])
    sheet.explain("95% interval of the gap to the learned recipe", {"color": GREY, "linewidth": 0.8})
    return sheet.finish()
