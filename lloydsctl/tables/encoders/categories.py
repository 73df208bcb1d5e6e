"""Columns of a few repeated values, each of which becomes a feature of 0 or 1."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from lloydsctl.tables.columns.values import Texts

# A column with more values is a category only on request, or if this many cover nearly all of its rows.
USUAL_CATEGORIES = 100
MOST_CATEGORIES = 100_000


def category_name(cell: str) -> str:
    """macOS and Windows store accents differently, and pandas writes 3 as 3.0 in a column with gaps."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell))


def fit_categories(texts: Texts, gaps: Collection[str], most: int) -> list[str]:
    """The `most` commonest values, sorted, so that the order of the rows plays no part."""
    counts: Counter[str] = Counter()
    for cell, count in zip(texts.distinct.to_pylist(), texts.counts().tolist(), strict=True):
        if count and cell not in gaps:
            counts[category_name(cell)] += count
    return sorted(sorted(counts, key=lambda name: (-counts[name], name))[:most])


def category_codes(texts: Texts, values: Sequence[str], gaps: Collection[str]) -> np.ndarray:
    """Each row's position among `values`; -1 for a gap or a new value."""
    known = {value.casefold(): code for code, value in enumerate(values)}
    known.update({value: code for code, value in enumerate(values)})
    names = [None if cell in gaps else category_name(cell) for cell in texts.distinct.to_pylist()]
    codes = [-1 if name is None else known.get(name, known.get(name.casefold(), -1)) for name in names]
    return np.array(codes, np.int32)[texts.codes]
