"""What all figures share: the page with its panels, headings and legend, the colours, and the wording."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from lloydsctl.families.costs import COSTS
from lloydsctl.figures.style import STYLE, StyledFigure, type_size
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

RANGE: tuple[str, dict[str, Any]] = ("95% range of the best", {"color": VERMILION, "linewidth": 1.3})

# In inches: one column of a two-column paper, and both.
COLUMN_WIDTH, PAGE_WIDTH = 3.4, 7.0
MOST_COLUMNS = 4
NARROWEST_PANEL = 1.6  # in which type is still legible
POINTS_PER_INCH = 72
LINE_SPACING = 1.25
# No font has these, and XML forbids most of them, so they would spoil an SVG.
_UNPRINTABLE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class CostUnit(NamedTuple):
    """How a cost is shown: the axis's label, and the factor and suffix of its values."""

    label: str
    factor: float = 1.0
    suffix: str = ""

    def text(self, cost: float) -> str:
        """A cost in this unit, to three digits."""
        return f"{cost * self.factor:#.3g}".rstrip(".") + self.suffix


def cost_unit(config: Mapping[str, Any]) -> CostUnit:
    """The unit of the cost in a resolved config."""
    algorithm = config["algorithm"]
    if (cost := COSTS.get(algorithm["cost"])) is None:
        return CostUnit(algorithm["cost"])
    label = cost.short_label.format(p=number(float(algorithm.get("p", 2))))
    return CostUnit(label, 100.0, "%") if cost.in_percent else CostUnit(label)


def band(panel: Axes, x: np.ndarray, values: np.ndarray, stderr: np.ndarray, colour: str) -> None:
    """Shade one standard error on each side of a curve. An infinite error, as of one instance, gets none."""
    stderr = np.where(np.isfinite(stderr), stderr, 0.0)
    panel.fill_between(x, values - stderr, values + stderr, color=colour, alpha=0.2, linewidth=0)


def number(value: float) -> str:
    """A short text for a parameter's value."""
    if math.isinf(value):
        return "∞"
    return f"{value:.0f}" if 1e3 <= value < 1e6 else f"{value:.3g}"


def counted(count: int, noun: str) -> str:
    """A count and its noun, such as "1 task" or "1,200 tasks"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def describe(parameters: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """A phrase for each of the named parameters, such as "4 trials"."""
    return [_phrase(name, parameters[name]) for name in names]


def _phrase(name: str, value: Any) -> str:
    axis = AXES[name]
    if axis.noun:
        return counted(value, axis.noun)
    if axis.kind is str:
        return f"{name}: {value}"
    return f"{axis.symbol or name.replace('_', ' ')} = {number(value)}"


def ordered_colours(count: int) -> list[str]:
    """Colours from dark to light, for lines in order. Viridis's yellow end is left out as too pale."""
    if count == 1:
        return [BLUE]
    return [to_hex(colormaps["viridis"](0.85 * index / (count - 1))) for index in range(count)]


class Sheet:
    """A figure of `count` panels in rows. It grows to fit its text, so that the panels keep their height."""

    def __init__(self, count: int, columns: int | None = None, *, share_y: bool = False) -> None:
        self._style, self.columns = STYLE.get(), columns or min(count, MOST_COLUMNS)
        self._title_size, self._text_size, self._note_size = map(type_size, ("title", "text", "note"))
        self.named = self._style.named
        if self._style.width:
            fitting = max(1, int(self._style.width / NARROWEST_PANEL))
            self.columns = math.ceil(self.columns / math.ceil(self.columns / fitting))
        self.rows = math.ceil(count / self.columns)
        self.width = self._style.width or (COLUMN_WIDTH if self.columns == 1 else PAGE_WIDTH)
        self.panel_width = self.width / self.columns
        self.is_narrow = self.panel_width < PAGE_WIDTH / 2.5
        height = min(2.1, 0.65 + 0.5 * self.panel_width) * self.rows
        self.figure = StyledFigure(figsize=(self.width, height), layout="constrained")
        FigureCanvasAgg(self.figure)
        grid = list(self.figure.subplots(self.rows, self.columns, squeeze=False, sharey=share_y).flat)
        for unused in grid[count:]:
            unused.remove()
        self.panels: list[Axes] = grid[:count]
        for panel in self.panels:
            panel.xaxis.set_major_locator(round_ticks(4 if self.is_narrow else 5))
            panel.yaxis.set_major_locator(round_ticks(6))
        self._headings: dict[Axes, tuple[list[str], list[str]]] = {}
        self._entries: dict[str, Line2D] = {}
        self._last_entries: dict[str, Line2D] = {}

    def grow(self, points: float) -> None:
        """Make the figure taller by this many points."""
        self.figure.set_figheight(self.figure.get_figheight() + points / POINTS_PER_INCH)

    def heading(self, panel: Axes, title: str, *notes: Sequence[str]) -> None:
        """A title, and below it a line of small print for each list of phrases."""
        if len(self.panels) == 1 and not self._style.has_title:
            return  # Among several panels, headings stay, to tell them apart.
        room = (self.panel_width - 0.42) * POINTS_PER_INCH
        lines = [line for phrases in notes for line in _join(map(self.named, phrases), room, self._note_size)]
        self._headings[panel] = (_wrap(self.named(title), room, self._title_size), lines)

    def title(self, title: str, *notes: Sequence[str]) -> None:
        """A heading over all panels, for when they show the same result."""
        if not self._style.has_title:
            return
        room = (self.width - 0.2) * POINTS_PER_INCH
        lines = _wrap(self.named(title), room, self._title_size)
        lines += [
            line for phrases in notes for line in _join(map(self.named, phrases), room, self._title_size)
        ]
        self.figure.suptitle("\n".join(lines))
        self.grow(len(lines) * self._title_size * LINE_SPACING + 6)

    def explain(self, label: str, look: Mapping[str, Any], *, last: bool = False) -> None:
        """Add an entry to the legend, once however many panels ask for it."""
        (self._last_entries if last else self._entries).setdefault(self.named(label), Line2D([], [], **look))

    def label_outer_only(self, *, x: bool = True) -> None:
        """Keep the y label only in the first column and, if `x`, the x label only in the lowest panels."""
        for index, panel in enumerate(self.panels):
            if index % self.columns:
                panel.set_ylabel("")
            if x and index + self.columns < len(self.panels):
                panel.set_xlabel("")

    def finish(self) -> Figure:
        """Draw the headings and the legend, and return the figure."""
        for start in range(0, len(self.panels), self.columns):
            self._draw_headings(self.panels[start : start + self.columns])
        if entries := self._entries | self._last_entries:
            self._draw_legend(entries)
        for axes in self.figure.axes:
            for label in axes.xaxis.label, axes.yaxis.label:
                label.set_text(self.named(label.get_text()))
        for text in self.figure.findobj(Text):
            text.set_text(_printable(text.get_text()))
        return self.figure

    def _draw_headings(self, row: Sequence[Axes]) -> None:
        headings = {panel: self._headings[panel] for panel in row if panel in self._headings}
        # The longest note sets the height of all titles in the row, so that they line up.
        pad = (
            6
            + max((len(notes) for _, notes in headings.values()), default=0) * self._note_size * LINE_SPACING
        )
        for panel, (title, notes) in headings.items():
            panel.set_title("\n".join(title), pad=pad + 2, y=1)
            place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
            look: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": self._note_size, "color": GREY}
            panel.annotate("\n".join(notes), (0.5, 1), (0, pad - 2), **place, **look)
        title_lines = max((len(title) for title, _ in headings.values()), default=0)
        self.grow(pad + title_lines * self._title_size * LINE_SPACING)

    def _draw_legend(self, entries: Mapping[str, Line2D]) -> None:
        room, handle = (self.width - 0.1) * POINTS_PER_INCH, 3.7 * self._text_size
        labels = ["\n".join(_wrap(label, room - handle, self._text_size)) for label in entries]
        widths = [
            handle + max(_width(line, self._text_size) for line in label.split("\n")) for label in labels
        ]
        rows = _fewest_rows(widths, room)
        columns = math.ceil(len(labels) / rows)
        # Matplotlib may drop an entry that starts with `_`, so the texts are set afterwards.
        blanks = [" "] * len(labels)
        legend = self.figure.legend(list(entries.values()), blanks, loc="outside lower center", ncols=columns)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        self.grow(8 + (rows + sum(label.count("\n") for label in labels)) * self._text_size * 1.5)


def range_bar(sheet: Sheet, panel: Axes, ends: Sequence[float]) -> None:
    """Mark the 95% range of the best value along the foot of a panel."""
    panel.plot(ends, [0.015] * 2, transform=panel.get_xaxis_transform(), label="range", **RANGE[1])
    sheet.explain(*RANGE, last=True)


def round_ticks(most: int) -> MaxNLocator:
    """A locator that gives about `most` ticks or fewer, at round values."""
    return MaxNLocator(most, steps=[1, 2, 5, 10])


def _fewest_rows(widths: Sequence[float], room: float) -> int:
    """Legends fill column by column, the first columns taking the entries left over."""
    for rows in range(1, len(widths)):
        columns = math.ceil(len(widths) / rows)
        size, extra = divmod(len(widths), columns)
        starts = [column * size + min(column, extra) for column in range(columns + 1)]
        if sum(max(widths[starts[column] : starts[column + 1]]) for column in range(columns)) <= room:
            return rows
    return len(widths)


def _printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "\N{REPLACEMENT CHARACTER}", text)


def _width(text: str, size: float) -> float:
    text = _printable(text)
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0]


def _wrap(text: str, room: float, size: float) -> list[str]:
    """Lines that are each at most `room` points wide."""
    for letters in range(min(len(text), int(room / size * 4)), 0, -1):
        lines = textwrap.wrap(text, letters)
        if all(_width(line, size) <= room for line in lines):
            return lines or [text]
    return [text] if text else []


def _join(phrases: Iterable[str], room: float, size: float) -> list[str]:
    """Break lines between phrases where possible, so that a name stays with its value."""
    lines: list[str] = []
    for phrase in phrases:
        if lines and _width(f"{lines[-1]}, {phrase}", size) <= room:
            lines[-1] += f", {phrase}"
        else:
            lines += _wrap(phrase, room, size)
    return lines
