"""`plot --overlay`: a curve for each run, on one pair of axes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lloydsctl.figures.grid_values import best_rows, exact_and_listed, read_rows, stderr_of
from lloydsctl.figures.loading import PlotSource
from lloydsctl.figures.sheet import BAND, BEST, GREY, LABEL_COLOURS, Sheet, band, cost_unit, ordered_colours
from lloydsctl.figures.tune_curves import count_axis
from lloydsctl.pipeline.recipe import AXES


class _Curve(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    stderr: np.ndarray | None
    x_label: str
    y_label: str
    chosen: tuple[float, float] | None = None


def _test_curve(result: PlotSource, along: str) -> _Curve:
    """The test cost against one axis, with the others at their best."""
    rows, unit, best = best_rows(result, along), cost_unit(result.config), result.best
    rows = rows[np.isfinite(rows[along])]
    cost, error = rows["test_cost"].to_numpy() * unit.factor, stderr_of(rows, result, "test") * unit.factor
    chosen = (best[along], best["test_cost"] * unit.factor) if np.isfinite(best[along]) else None
    return _Curve(rows[along].to_numpy(), cost, error, AXES[along].symbol, f"Test: {unit.label}", chosen)


def _of_grid(result: PlotSource) -> _Curve:
    grid = result.config["grid"]
    return _test_curve(result, "beta" if len(grid["alpha"]) == 1 < len(grid["beta"] or ()) else "alpha")


def _of_learning(result: PlotSource) -> _Curve:
    rows, unit = read_rows(result).sort_values("train_instances"), cost_unit(result.config)
    cost, error = rows["test_cost"].to_numpy() * unit.factor, stderr_of(rows, result, "test") * unit.factor
    sizes = rows["train_instances"].to_numpy()
    return _Curve(sizes, cost, error, "Training instances", f"Test: {unit.label}")


def _of_breakpoints(result: PlotSource) -> _Curve:
    """A density for one instance, since the runs' bins may differ in width."""
    exact = exact_and_listed(result)[0]
    bins = best_rows(result, f"{exact}_lo")
    low, high, symbol = bins[f"{exact}_lo"].to_numpy(), bins[f"{exact}_hi"].to_numpy(), AXES[exact].symbol
    density = bins["count"].to_numpy() / (high - low) / result.summary["instances"]
    return _Curve((low + high) / 2, density, None, symbol, f"Breakpoints per unit of {symbol}")


_CURVES: dict[str, Callable[[PlotSource], _Curve]] = {
    "grid": _of_grid,
    "tune": lambda result: _test_curve(result, exact_and_listed(result)[0]),
    "learning-curve": _of_learning,
    "breakpoints": _of_breakpoints,
}


def _over_seeds(curves: Sequence[_Curve]) -> _Curve:
    """The mean of the curves of a sweep's points that differ only in their seed."""
    if len(curves) == 1:
        return curves[0]
    heights = np.array([curve.y for curve in curves])
    error = heights.std(axis=0, ddof=1) / np.sqrt(len(curves))
    return curves[0]._replace(y=heights.mean(axis=0), stderr=error, chosen=None)


def draw(results: Sequence[PlotSource]) -> Figure:
    """One panel with each result's curve. The kind of the result files decides which curve that is."""
    sheet = Sheet(1)
    (panel,) = sheet.panels
    pools: dict[str, list[_Curve]] = {}
    for result in results:
        parts = [part for part in result.title.split(", ") if not part.startswith("seed=")]
        label = ", ".join([*parts, *result.differences]) or result.config["title"]
        pools.setdefault(label, []).append(_CURVES[result.file.kind](result))
    curves = list(map(_over_seeds, pools.values()))
    colours = LABEL_COLOURS if len(pools) <= len(LABEL_COLOURS) else ordered_colours(len(pools))
    for (label, pooled), curve, colour in zip(pools.items(), curves, colours, strict=False):
        look: dict[str, Any] = {"color": colour, "linewidth": 0.7, "marker": ""}
        if len(curve.x) <= 20:
            look.update(linewidth=1.0, marker="o")
        panel.plot(curve.x, curve.y, label="curve", **look)
        sheet.explain(label + f" ({len(pooled)} seeds)" * (len(pooled) > 1), {**look, "linewidth": 1.4})
        if curve.stderr is not None:
            band(panel, curve.x, curve.y, curve.stderr, colour)
            sheet.explain(*BAND, last=True)
        if curve.chosen:
            panel.plot(*curve.chosen, label="chosen", **{**BEST, "color": colour})
            sheet.explain("chosen on train", {**BEST, "color": GREY}, last=True)
    if results[0].file.kind == "learning-curve":
        count_axis(panel, int(max(curve.x.max() for curve in curves)))
    panel.set(xlabel=" or ".join(dict.fromkeys(curve.x_label for curve in curves)), ylabel=curves[0].y_label)
    return sheet.finish()
