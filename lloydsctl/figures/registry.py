"""Which figures there are. This module imports no library, so that `--help` can use it."""

from typing import NamedTuple


class FigureKind(NamedTuple):
    """What a figure is drawn from, and by which function."""

    source: str  # the kind of result file that it is drawn from
    function: str  # "module:function" under lloydsctl.figures, which turns results into a Figure
    overlaid: str = ""  # the function for --overlay, if the figure has curves to overlay
    needs: str = ""  # a column of the file that must hold a value
    fallback: str = ""  # the kind of file that serves where a folder lacks the source
    on_request: bool = False  # whether it is drawn only if it is named


FIGURES = {
    "parameter-study": FigureKind("grid", "parameter_study:draw", "overlay:draw"),
    "alpha-curves": FigureKind("tune", "tune_curves:draw_cost_curves", "overlay:draw"),
    "breakpoints": FigureKind("breakpoints", "intervals:draw_breakpoints", "overlay:draw"),
    "interval-growth": FigureKind("intervals", "intervals:draw_growth", "intervals:draw_growth"),
    "learning-curve": FigureKind("learning-curve", "tune_curves:draw_learning_curve", "overlay:draw"),
    "instances": FigureKind("sample", "instances:draw"),
    "stage-gains": FigureKind("learn", "learn:draw_stage_gains"),
    "comparison": FigureKind("learn", "learn:draw_comparison"),
    "transfer": FigureKind("tune", "transfer:draw", fallback="grid", on_request=True),
    "sweep-cost": FigureKind("sweep", "sweep:draw_cost", needs="test_cost"),
    "sweep-baselines": FigureKind("sweep", "sweep:draw_baselines", needs="test_cost"),
    "sweep-parameters": FigureKind("sweep", "sweep:draw_parameters", needs="alpha"),
    "sweep-intervals": FigureKind("sweep", "sweep:draw_intervals", needs="mean_intervals"),
}
FIGURE_NAMES = tuple(FIGURES)
SOURCES = {name: figure.source for name, figure in FIGURES.items() if not figure.on_request}
FORMATS = ("png", "pdf", "svg")
