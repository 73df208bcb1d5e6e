"""Text sets a cluster apart by the words that are common in it and rare elsewhere."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import printable
from lloydsctl.clustering.report.traits.trait import LEAST_SHARE
from lloydsctl.columns.encoders.markup import without_markup
from lloydsctl.columns.encoders.words import HAN, UNSPACED, terms_of

_MOST_WORDS, _MOST_CHARACTERS = 8, 2000
_LEAST_RATIO, _LEAST_SHARE_OF_BEST = 2.0, 0.05
# In other languages, only their frequency keeps such words back.
_GRAMMAR = (
    "about am an and any are as at be been but by can could did do does for from had has have he her his "
    "i'm i've if in into is it it's its me my of on or our she so that the their them there they this to "
    "was we were will with would you your"
)
_UNSPACED = re.compile(f"[{UNSPACED}{HAN}]")


class Word(NamedTuple):
    text: str
    inside: float  # the share of the cluster's rows that hold it
    outside: float


def _words_of(texts: Sequence[str]) -> list[list[str]]:
    """Whole words, since the features hold only their starts, or none at all."""
    texts = [unicodedata.normalize("NFKC", without_markup(text)[:_MOST_CHARACTERS]).lower() for text in texts]
    signs = {ord(sign): " " for sign in set("".join(texts)) if unicodedata.category(sign)[0] not in "LMN"}
    signs |= {ord("'"): "'", ord("\N{RIGHT SINGLE QUOTATION MARK}"): "'"}
    found, grammar = [], set(_GRAMMAR.split())
    for text in texts:
        words = [word.strip("'") for word in text.translate(signs).split()]
        if _UNSPACED.search(text):
            parts = (terms_of(word) if _UNSPACED.search(word) else [word] for word in words)
            words = [part for each in parts for part in each]
        found.append(sorted({word for word in words if len(word) > 1} - grammar))
    return found


def telling_words(texts: Sequence[str], sample: GroupedRows) -> list[list[Word]]:
    """Those of each group, best first. `texts` are the sample's."""
    documents = _words_of(texts)
    places: dict[str, int] = {}
    columns = np.array([places.setdefault(word, len(places)) for words in documents for word in words], int)
    starts = np.cumsum([0, *map(len, documents)])
    holds = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(texts), len(places)))
    repeated = np.flatnonzero(np.bincount(columns) > 1)
    holds, names = holds[:, repeated], list(places)
    # A word of many rows is likely to be grammar, in any language.
    rarity = np.sqrt(np.log1p(1 / (sample.weights @ holds)))
    found = []
    for inside, outside, rows in zip(*sample.means(holds), sample.counts, strict=True):
        ratios = (inside + 1 / rows) / (outside + 1 / rows)
        is_telling = (inside > _LEAST_RATIO * outside) & (inside * rows > min(1.5, rows / 2))
        is_telling &= inside >= LEAST_SHARE
        scores = np.where(is_telling, inside * np.log(ratios) * rarity, 0)
        best = np.argsort(-scores, kind="stable")[:_MOST_WORDS]
        best = best[scores[best] > _LEAST_SHARE_OF_BEST * scores.max(initial=0)]
        found.append([Word(printable(names[repeated[j]], 30), inside[j], outside[j]) for j in best])
    return found
