"""Columns of a few repeated values, each of which becomes a feature of 0 or 1."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from lloydsctl.columns.values import Texts

# A column with more values is a category only on request, or if this many cover nearly all of its rows.
USUAL_CATEGORIES = 100
MOST_CATEGORIES = 100_000


def fit_categories(texts: Texts, gaps: Collection[str], most: int) -> tuple[list[str], list[str]]:
    """The `most` commonest values, sorted, and the first set of spellings that are taken for one value."""
    groups: dict[str, Counter[str]] = {}
    for cell, count in zip(texts.distinct.to_pylist(), texts.counts().tolist(), strict=True):
        if count and cell not in gaps:
            groups.setdefault(_key(cell), Counter())[_name(cell)] += count
    # Ties go by the alphabet, so that the order of the rows plays no part.
    spellings = [sorted(group, key=lambda name: (-group[name], name)) for group in groups.values()]
    sizes = {names[0]: group.total() for names, group in zip(spellings, groups.values(), strict=True)}
    commonest = sorted(sizes, key=lambda name: (-sizes[name], name))[:most]
    return sorted(commonest), min((names for names in spellings if len(names) > 1), default=[])


def category_codes(texts: Texts, values: Sequence[str], gaps: Collection[str]) -> np.ndarray:
    """Each row's position among `values`; -1 for a gap or a new value."""
    known = {_key(value): code for code, value in enumerate(values)}
    codes = [-1 if cell in gaps else known.get(_key(cell), -1) for cell in texts.distinct.to_pylist()]
    return np.array(codes, np.int32)[texts.codes]


def _name(cell: str) -> str:
    """macOS and Windows store accents differently, and pandas writes 3 as 3.0 in a column with gaps."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", cell))


def _key(cell: str) -> str:
    """What the spellings of one value share. In a short code, such as the genotype Aa, letter case counts."""
    key = " ".join(unicodedata.normalize("NFKC", _name(cell)).split())
    if len(key) <= 2 and key.casefold() != "no":
        return key
    is_code = key.isalpha() and key not in (key.lower(), key.upper(), key.capitalize())
    return key if is_code else key.casefold().removesuffix(".")
