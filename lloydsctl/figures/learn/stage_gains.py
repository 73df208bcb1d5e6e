"""The cost of the learned recipe as its stages are switched on, one after another."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import BLUE, NOTE_SIZE, cost_unit, describe

# The axis that says most about each stage.
_SHOWN = {
    "columns": "column_weights",
    "categories": "category_weight",
    "reduction": "components",
    "graph": "neighbors",
}


def draw(results: Sequence[PlotSource]) -> Figure:
    sheet = Sheet(len(results), min(len(results), 2))
    for panel, result in zip(sheet.panels, results, strict=True):
        unit, (_, *stages) = cost_unit(result.config), result.summary["stages"]
        costs = list(result.summary["stages"].values())
        added = describe(result.best, [_SHOWN.get(stage, stage) for stage in stages])
        bars = panel.barh(range(len(costs)), [cost * unit.factor for cost in costs], 0.6, color=BLUE)
        panel.bar_label(bars, [unit.text(cost) for cost in costs], padding=2, fontsize=NOTE_SIZE)
        panel.set_yticks(range(len(costs)), ["Lloyds++ alone", *(f"+ {each}" for each in added)])
        panel.set(
            xlabel=unit.label,
            xlim=(0, 1.2 * unit.factor * (max(costs) or 0.01)),
            ylim=(len(costs) - 0.4, -0.6),
        )
        sheet.heading(panel, result.title, result.differences, ["on training tasks"])
    return sheet.finish()
