"""The parts of the page's charts. Places are in percent, so that text keeps its size on any screen."""

from itertools import count
from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.report.text import quantity
from lloydsctl.method.cluster_count import KChoice

# Okabe and Ito's colours for the colour-blind, but for the yellow, which is lost on white.
COLORS = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#33383f", "#56b4e9", "#d55e00"
_OUTLINES = (
    "M-3 0a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    "M0-3.8L3.6 2.7H-3.6z",
    "M-2.7-2.7h5.4v5.4h-5.4z",
    "M0-3.8L3.8 0L0 3.8L-3.8 0z",
    "M0 3.8L3.6-2.7H-3.6z",
    "M3.8 0L-2.7 3.6V-3.6z",
)
_STROKES = "M-3.6 0h7.2M0-3.6v7.2", "M-3-3l6 6M-3 3l6-6", "M0 0V-4M0 0L3.4 2.4M0 0L-3.4 2.4"
# A path, and whether it is filled. With 15 of them and 7 colours, no two of 105 clusters look alike.
SHAPES = [*((path, True) for path in _OUTLINES), *((path, False) for path in _STROKES + _OUTLINES)]
_BORDER, _MOST_TICKS = 5, 5
_CLOSE = 0.05  # of the range of the scores


def styles(places: list[np.ndarray]) -> list[int]:
    """A number for each cluster that picks its colour and shape. Those of one colour lie far apart."""
    free = list(range(len(places)))
    taken: list[int] = []
    for place in places:
        room = np.full(len(COLORS), np.inf)
        for style, other in zip(taken, places, strict=False):
            room[style % len(COLORS)] = min(room[style % len(COLORS)], np.linalg.norm(place - other))
        taken.append(free.pop(int(room[np.array(free) % len(COLORS)].argmax())))
    return taken


class Tick(NamedTuple):
    place: float
    text: str


def axis(values: np.ndarray, unit: str = "", upward: bool = False) -> tuple[np.ndarray, list[Tick]]:
    """The values' places, and ticks at round numbers."""
    least, most = float(values.min()), float(values.max())
    half = most / 2 - least / 2

    def place(value: np.ndarray) -> np.ndarray:
        share = (value / 2 - least / 2) / half if half else np.full(len(value), 0.5)
        return np.asarray(_BORDER + (100 - 2 * _BORDER) * (1 - share if upward else share))

    marks, step = np.array([least]), 0.0
    if half > 1e-300:
        power = 10.0 ** np.floor(np.log10(half / _MOST_TICKS * 2))
        step = next(each * power for each in (1, 2, 5, 10) if half / _MOST_TICKS * 2 <= each * power)
        marks = step * (np.ceil(least / step) + np.arange(_MOST_TICKS + 1))
        marks = np.unique(marks[marks <= most])
    ticks = [Tick(at, quantity(mark, 20 * step, unit)) for at, mark in zip(place(marks), marks, strict=True)]
    return place(values), ticks


class KChart(NamedTuple):
    points: list[tuple[int, float, float]]  # k and its place
    across: list[Tick]
    up: list[Tick]
    close: list[int]  # the values of k that score nearly as well as the best


def k_chart(choice: KChoice) -> KChart:
    ks, across = choice.ks.tolist(), axis(choice.ks)[0]
    heights, up = axis(choice.scores, upward=True)
    span = range(ks[0], ks[-1] + 1)
    step = next(each for each in count(1) if len(span) <= 12 * each and (each < 3 or each % 5 == 0))
    ticks = [Tick(at, str(k)) for k, at in zip(span, axis(np.array(span))[0], strict=True) if k % step == 0]
    close = choice.ks[choice.scores >= choice.scores.max() - _CLOSE * np.ptp(choice.scores)].tolist()
    return KChart(list(zip(ks, across, heights, strict=True)), ticks, up, close)
