"""The train and test cost of the chosen value against the number of instances that it was chosen on."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import exact_and_listed, held_axes, read_rows, stderr_of, worth_naming
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import Sheet
from lloydsctl.figures.style import BAND, TEST, TRAIN, band, cost_unit, counted, describe

LINES = {"train": {**TRAIN, "marker": "s"}, "test": {**TEST, "marker": "o"}}


def draw(results: Sequence[PlotSource]) -> Figure:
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
        count_axis(panel, int(rows["train_instances"].max()))
        panel.set(xlabel="Training instances", ylabel=unit.label)
        listed = [exact_and_listed(result)[1], "trials", "scale"]
        combination = describe(result.best, [*worth_naming(result, listed), *held_axes(result)])
        tested = counted(result.summary["instances"] // 2, "test instance")
        sheet.heading(panel, result.title, result.differences, [*combination, tested])
    return sheet.finish()


def count_axis(panel: Axes, most: int) -> None:
    """A logarithmic axis, with ticks short enough for a narrow panel."""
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
