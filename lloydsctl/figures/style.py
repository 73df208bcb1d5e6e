"""The look and the wording that all figures share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from lloydsctl.families.costs import COSTS
from lloydsctl.pipeline.recipe import AXES

ALPHA, BETA = AXES["alpha"].symbol, AXES["beta"].symbol

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000")
BLUE, ORANGE, GREEN, VERMILION = COLOURS[:4]
GREY = "#444444"
LABEL_COLOURS = (*COLOURS, "#882255", "#999999", "#332288")
MARKERS = "os^DvPX<>"

TRAIN: dict[str, Any] = {"color": ORANGE, "linestyle": (0, (3, 1.2))}
TEST: dict[str, Any] = {"color": BLUE, "linestyle": "-"}

# Unclipped, since the best parameters often lie on the edge of their range.
_POINT = {"linestyle": "none", "markeredgecolor": "black", "markeredgewidth": 0.6, "clip_on": False}
BEST: dict[str, Any] = {**_POINT, "marker": "*", "markersize": 9, "color": VERMILION, "zorder": 6}
BASELINE: dict[str, Any] = {**_POINT, "markersize": 4, "color": "white", "zorder": 7}

# The legend's entry for what `band` draws.
BAND: tuple[str, dict[str, Any]] = (
    "± 1 standard error",
    {"color": "grey", "alpha": 0.3, "linewidth": 5, "solid_capstyle": "butt"},
)

TITLE_SIZE, TEXT_SIZE, NOTE_SIZE = 8, 7, 6.5
SETTINGS: dict[str, Any] = {
    "font.size": TEXT_SIZE,
    "axes.titlesize": TITLE_SIZE,
    "figure.titlesize": TITLE_SIZE,
    "xtick.labelsize": NOTE_SIZE,
    "ytick.labelsize": NOTE_SIZE,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 300,
    "text.parse_math": False,  # a `$` in a title is a dollar sign
    "pdf.fonttype": 42,  # TrueType: many publishers refuse Type 3
    "svg.hashsalt": "lloydsctl",  # the default makes element ids random
}


class CostUnit(NamedTuple):
    label: str
    factor: float = 1.0
    suffix: str = ""

    def text(self, cost: float) -> str:
        return f"{cost * self.factor:#.3g}".rstrip(".") + self.suffix


def cost_unit(config: Mapping[str, Any]) -> CostUnit:
    algorithm = config["algorithm"]
    if (cost := COSTS.get(algorithm["cost"])) is None:
        return CostUnit(algorithm["cost"])
    label = cost.short_label.format(p=number(float(algorithm.get("p", 2))))
    return CostUnit(label, 100.0, "%") if cost.in_percent else CostUnit(label)


def band(panel: Axes, x: np.ndarray, values: np.ndarray, stderr: np.ndarray, colour: str) -> None:
    """One instance gives an infinite error, and no band."""
    stderr = np.where(np.isfinite(stderr), stderr, 0.0)
    panel.fill_between(x, values - stderr, values + stderr, color=colour, alpha=0.2, linewidth=0)


def number(value: float) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def describe(parameters: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """A phrase for each of the named parameters, such as "4 trials"."""
    return [_phrase(name, parameters[name]) for name in names]


def _phrase(name: str, value: Any) -> str:
    axis = AXES[name]
    if axis.noun:
        return counted(value, axis.noun)
    return (
        f"{name}: {value}"
        if axis.kind is str
        else f"{axis.symbol or name.replace('_', ' ')} = {number(value)}"
    )


def ordered_colours(count: int) -> list[str]:
    """Dark to light, for lines whose order means something. Viridis's yellow end is too pale for a line."""
    if count == 1:
        return [BLUE]
    return [to_hex(colormaps["viridis"](0.85 * index / (count - 1))) for index in range(count)]
