"""Columns of a few repeated values, each of which becomes a feature of 0 or 1."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit, Seen
from lloydsctl.columns.values import Content, Texts, Values
from lloydsctl.features import Kind
from lloydsctl.formats.cell_text import unguarded
from lloydsctl.formats.cells import listed
from lloydsctl.formats.spelling import plain_spelling

# A column with more values is a category only on request, or if this many cover nearly all of its rows.
USUAL_CATEGORIES = 100
MOST_CATEGORIES = 100_000
ONE_CATEGORY = "read as one category"


class CategoryEncoder(ColumnEncoder):
    """Each value has a feature, which is 1 in its rows. A gap, a rare value and a new one are 0 in all."""

    role, kind, content = Role.CATEGORY, Kind.CATEGORY, Content.TEXT
    has_values = True

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        selection, cells = examples.selection, examples.selection.cells
        is_sure = selection.insists_on(column) or column in cells.nominal
        most = MOST_CATEGORIES if is_sure else USUAL_CATEGORIES
        values, alike, seen = _commonest(examples.values.texts[column], selection.gaps, most)
        if alike and not any(note.endswith(ONE_CATEGORY) for note in cells.notes):
            cells.note(f"spellings such as {listed(alike, 3)} {ONE_CATEGORY}")
        return len(values), {"values": values, "seen": seen}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> Any:
        from scipy.sparse import csr_array

        ones = self._ones(values.texts[source], gaps)
        return csr_array((np.ones(len(ones[0])), ones), shape=(len(values.rows), self.width))

    def encode_into(self, features: np.ndarray, values: Values, source: int, gaps: Collection[str]) -> None:
        rows, codes = self._ones(values.texts[source], gaps)
        features[rows, self.span.start + codes] = 1

    def seen_in(self, examples: RowsToFit, source: int) -> Seen | None:
        texts, gaps = examples.values.texts[source], examples.selection.gaps
        counts = texts.counts() * ~texts.among(gaps)
        # A value of one row stands for the values that these rows happen to lack.
        novel = counts[(codes_among(self.values, texts, gaps) < 0) | (counts == 1)].sum()
        return Seen(counts.sum(), 1 + novel) if counts.any() else None

    def unfamiliar(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        texts = values.texts[source]
        return ((codes_among(self.values, texts, gaps) < 0) & ~texts.among(gaps))[texts.codes]

    def feature_names(self) -> list[str]:
        return [f"{self.name}={value}" for value in self.values]

    def _ones(self, texts: Texts, gaps: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """The row and the feature of each 1."""
        codes = codes_among(self.values, texts, gaps)[texts.codes]
        rows = np.flatnonzero(codes >= 0).astype(np.int32)
        return rows, codes[rows]


def codes_among(values: Sequence[str], texts: Texts, gaps: Collection[str]) -> np.ndarray:
    """Each distinct cell's position among the values, or -1 for a gap or a new value."""
    # An older encoder may hold values with the guard against formulas, which cells have lost by now.
    known = {
        _key(value): code for code, value in enumerate(unguarded(pa.array(values, pa.string())).to_pylist())
    }
    codes = [-1 if cell in gaps else known.get(_key(cell), -1) for cell in texts.distinct.to_pylist()]
    return np.array(codes, np.int32)


def _commonest(texts: Texts, gaps: Collection[str], most: int) -> tuple[list[str], list[str], Seen]:
    """The `most` commonest values, sorted; some spellings that are taken for one value; and the counts."""
    groups: dict[str, Counter[str]] = {}
    for cell, count in zip(texts.distinct.to_pylist(), texts.counts().tolist(), strict=True):
        if count and cell not in gaps:
            groups.setdefault(_key(cell), Counter())[plain_spelling(cell)] += count
    # Ties go by the alphabet, so that the order of the rows plays no part.
    spellings = [sorted(group, key=lambda name: (-group[name], name)) for group in groups.values()]
    sizes = {names[0]: group.total() for names, group in zip(spellings, groups.values(), strict=True)}
    commonest = sorted(sizes, key=lambda name: (-sizes[name], name))[:most]
    # Had a row come later, it would be unfamiliar unless another row had its value and that value was kept.
    rows, familiar = sum(sizes.values()), sum(sizes[name] for name in commonest if sizes[name] > 1)
    alike = min((names for names in spellings if len(names) > 1), default=[])
    return sorted(commonest), alike, Seen(rows, 1 + rows - familiar)


def _key(cell: str) -> str:
    """The form that all spellings of one value share. In a short code, such as Aa, letter case counts."""
    key = " ".join(unicodedata.normalize("NFKC", plain_spelling(cell)).split())
    if len(key) <= 2 and key.casefold() != "no":
        return key
    is_code = key.isalpha() and key not in (key.lower(), key.upper(), key.capitalize())
    return key if is_code else key.casefold().removesuffix(".")
