"""Columns whose cells list several values, such as genres or the items of a basket."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit
from lloydsctl.columns.encoders.words import fit_terms, weighted_terms
from lloydsctl.columns.values import Content, Texts, Values
from lloydsctl.features import Kind

SEPARATORS = ";", "|", ","
_SAMPLE_CELLS, _LEAST_CELLS, _MOST_WORDS_A_VALUE = 2000, 5, 3
# This share of the distinct cells must list several values, and this share of the values must move about.
_LEAST_SHARE = 0.2


def values_in(cell: str, separator: str) -> list[str]:
    """The distinct values that a cell lists, without regard to letter case and spacing."""
    return list(
        dict.fromkeys(filter(None, (" ".join(part.casefold().split()) for part in cell.split(separator))))
    )


def list_separator(texts: Texts, gaps: Collection[str]) -> str:
    """The separator with which these cells list values, or '' if they are no lists."""
    sample = texts.distinct[:: max(1, len(texts.distinct) // _SAMPLE_CELLS)].to_pylist()
    cells = [cell for cell in sample if cell not in gaps]
    return next((each for each in SEPARATORS if _are_lists(cells, each)), "")


def _are_lists(cells: Sequence[str], separator: str) -> bool:
    """Sentences seldom repeat a clause, and in "Austin, Texas" each value keeps its place."""
    if len(cells) < _LEAST_CELLS or sum(separator in cell for cell in cells) < _LEAST_SHARE * len(cells):
        return False
    places = defaultdict(set)
    for cell in cells:
        for place, value in enumerate(values_in(cell, separator)):
            places[value].add(place)
    words, moving = (
        sum(len(value.split()) for value in places),
        sum(len(each) > 1 for each in places.values()),
    )
    has_names = any(character.isalpha() for value in places for character in value) or separator != ","
    are_short = words <= _MOST_WORDS_A_VALUE * len(places)
    return has_names and are_short and len(places) < len(cells) and moving >= _LEAST_SHARE * len(places)


@dataclass(frozen=True, eq=False)
class ListEncoder(ColumnEncoder):
    """A list is encoded as a text is, with its values as the terms. Long and short lists count alike."""

    role, kind, content = Role.LIST, Kind.WORD, Content.TEXT
    is_sparse = has_values = has_fitted = True
    settings = ("separator",)

    separator: str = ""

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        texts, gaps = examples.values.texts[column], examples.selection.gaps
        separator = examples.selection.separators[column]
        terms, idf = fit_terms(
            texts.documents(gaps), examples.copies(column), partial(values_in, separator=separator)
        )
        return len(terms), {"values": terms, "fitted": idf, "separator": separator}

    def is_sound(self) -> bool:
        return self.separator in SEPARATORS

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> Any:
        texts, split = values.texts[source], partial(values_in, separator=self.separator)
        return weighted_terms(texts.documents(gaps), split, self.values, self.fitted)[texts.codes]

    def feature_names(self) -> list[str]:
        return [f"{self.name}:{value}" for value in self.values]
