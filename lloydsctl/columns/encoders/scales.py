"""Columns that the user has declared to be the steps of a scale, or places on a cycle."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit, Seen, fill_gaps, telling_fills
from lloydsctl.columns.encoders.categories import codes_among
from lloydsctl.columns.values import Content, Texts, Values, column_statistics
from lloydsctl.features import Kind
from lloydsctl.formats.cells import listed


@dataclass(frozen=True, eq=False)
class OrderedEncoder(ColumnEncoder):
    """A step becomes its place on the scale, from 0. The mean fills a gap, or a word that is no step."""

    role, kind, content = Role.ORDERED, Kind.NUMBER, Content.TEXT
    has_fitted, fixed_width, settings = True, 1, ("steps",)

    steps: Sequence[str] = ()

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        selection, texts = examples.selection, examples.values.texts[column]
        steps, options = selection.ordered[column], selection.options
        is_unknown = (codes_among(steps, texts, ()) < 0) & ~texts.among(selection.gaps) & (texts.counts() > 0)
        if unknown := texts.distinct.filter(is_unknown).to_pylist():
            row = examples.values.rows[is_unknown[texts.codes].argmax()]
            selection.problems.add(
                f"{selection.cells.place(row, column)}: {options.setting('ordered')} has no step "
                f"{listed(unknown)}. Add each to the scale, or call it missing with {options.setting('na')}."
            )
        statistics = column_statistics(_places(steps, texts, options.na), examples.weights)
        return 1, {
            "steps": steps,
            "fitted": np.nan_to_num(statistics.means),
            "seen": Seen(statistics.counts[0], 1),
        }

    def is_sound(self) -> bool:
        return (
            isinstance(self.steps, list)
            and len(self.steps) > 1
            and all(isinstance(each, str) for each in self.steps)
        )

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        return fill_gaps(_places(self.steps, values.texts[source], gaps), self.fitted)

    def fills(self, values: Values, source: int) -> np.ndarray:
        return telling_fills(_places(self.steps, values.texts[source], ()), self.fitted)

    def unfamiliar(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        texts = values.texts[source]
        return ((codes_among(self.steps, texts, gaps) < 0) & ~texts.among(gaps))[texts.codes]

    def feature_names(self) -> list[str]:
        return [self.name]


def _places(steps: Sequence[str], texts: Texts, gaps: Collection[str]) -> np.ndarray:
    codes = codes_among(steps, texts, gaps)
    return np.where(codes < 0, np.nan, codes)[texts.codes, None]


@dataclass(frozen=True, eq=False)
class CycleEncoder(ColumnEncoder):
    """A number becomes a point on a circle that is one period round. The mean point fills a gap.

    The circle is turned until both coordinates vary alike, so that scaling each leaves it a circle.
    """

    role, kind, content = Role.CYCLE, Kind.NUMBER, Content.NUMBERS
    has_fitted, fixed_width, settings = True, 2, ("period", "turn", "start", "valid")

    period: float = 0.0
    turn: float = 0.0  # in radians
    start: float = 0.0  # the least fitted number: descriptions give numbers of the one period from here

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        period, numbers = examples.selection.cyclic[column], examples.values.number(column)
        points = np.exp(2j * np.pi * numbers[~np.isnan(numbers)] / period)
        widest = np.angle(np.mean((points - points.mean()) ** 2)) / 2 if len(points) else 0.0
        turn = round(float(np.pi / 4 - widest), 9)
        means = np.nan_to_num(column_statistics(_on_circle(numbers, period, turn), examples.weights).means)
        start = float(np.nanmin(numbers)) if len(points) else 0.0
        fields = {"period": period, "turn": turn, "start": start, "fitted": means}
        return 2, fields | examples.spelling_of(column)

    def is_sound(self) -> bool:
        return super().is_sound() and 0 < self.period < np.inf and abs(self.turn + self.start) < np.inf

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        return fill_gaps(_on_circle(values.number(source), self.period, self.turn), self.fitted)

    def fills(self, values: Values, source: int) -> np.ndarray:
        return telling_fills(_on_circle(values.number(source), self.period, self.turn), self.fitted)

    def numbers_of(self, features: np.ndarray) -> np.ndarray:
        """The numbers, from 0 to the period, that these (rows, 2) features stand for. A gap gives NaN."""
        points = (features @ [1, 1j]) * np.exp(-1j * self.turn) * 2 * np.pi / self.period
        numbers = (np.angle(points) * self.period / (2 * np.pi)).round(9) % self.period
        return np.where(np.isclose(np.abs(points), 1), numbers, np.nan)


def _on_circle(numbers: np.ndarray, period: float, turn: float) -> np.ndarray:
    angles = 2 * np.pi * (numbers % period) / period + turn
    return np.column_stack([np.cos(angles), np.sin(angles)]) * period / (2 * np.pi)
