"""Removing tags and links from text, and encoding text as the TF-IDF weights of its terms."""

import html
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit
from lloydsctl.columns.values import Content, Texts, Values
from lloydsctl.features import Kind

Splitter = Callable[[str], list[str]]  # from a text to its terms

ENTITY = re.compile(r"&#?\w{1,32};")
# An attribute needs a value, or else `x<y and z>w` would lose its middle.
_ATTRIBUTES = r"""(?:\s[^<>=]{1,200}=(?:"[^"<]*"|'[^'<]*'|[^<>"'])*)?"""
MARKUP = re.compile(
    "|".join(
        [
            # Code that is cut off runs to the end, but a sentence that only mentions the tag stays.
            r"<(script|style)\b[^<>]*>(?:.*?</\1\s*>|(?=[^{;]{0,200}[{;]).*)",
            r"<!--.*?(?:-->|$)|<[!?][a-z][^<>]*>",
            rf"</?[a-z][\w:-]*{_ATTRIBUTES}\s*/?>",
            r"\[/?(?:[biu]|url|img|quote|color|size|code)(?:=[^\[\]]*)?\]",
            # A link ends where a script without spaces goes on.
            r"(?<![a-z0-9])(?:https?://|ftp://|www\.)(?:(?!\s)[!#-;=?-Z^-\u2fff])+",
        ]
    ),
    re.IGNORECASE | re.DOTALL,
)
SIGN_OF_MARKUP = re.compile(r"[<&\[]|://|www\.", re.IGNORECASE)
MOST_TERMS = 50_000
# Thai, Lao, Tibetan, Burmese, Khmer, kana and Han put no spaces between words. Korean joins endings to them.
UNSPACED = "\u0e00-\u0fff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\uac00-\ud7af"
HAN = "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"
# The start of a word unites its inflections, and a longer start tells related words apart.
SHORT_STEM, LONG_STEM = 4, 6


def without_markup(text: str) -> str:
    """The text with no HTML or forum tags and no links, and with entities as their characters."""
    if not SIGN_OF_MARKUP.search(text):
        return text
    # Exports often escape a text's tags, and with them its entities.
    plain = _unescaped(MARKUP.sub(" ", _unescaped(text)))
    return text if plain == text else " ".join(plain.split())


def _unescaped(text: str) -> str:
    """The text with its whole entities replaced. `html.unescape` alone would also change `&copyright`."""
    return ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


@dataclass(frozen=True, eq=False)
class TextEncoder(ColumnEncoder):
    """What the encoders of words and of sentences share."""

    settings = ("strips",)

    strips: bool = False  # whether tags and links are removed; older encoders keep them

    def is_sound(self) -> bool:
        return isinstance(self.strips, bool)

    def documents(self, texts: Texts, gaps: Collection[str]) -> list[str]:
        """The distinct texts as they are encoded."""
        documents = texts.documents(gaps)
        return list(map(without_markup, documents)) if self.strips else documents


def fitted_documents(texts: Texts, gaps: Collection[str]) -> tuple[list[str], bool]:
    """The distinct texts to fit on, and whether they are stripped. A column of only links is not."""
    documents = texts.documents(gaps)
    stripped = list(map(without_markup, documents))
    strips = any(stripped)
    return stripped if strips else documents, strips


class WordsEncoder(TextEncoder):
    """A text gives a sparse row of length 1, or zeros if it has none of the terms."""

    role, kind, content = Role.WORDS, Kind.WORD, Content.TEXT
    is_sparse = has_values = has_fitted = True

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        texts = examples.values.texts[column]
        documents, strips = fitted_documents(texts, examples.selection.gaps)
        terms, idf = fit_terms(documents, examples.copies(column), terms_of)
        return len(terms), {"values": terms, "fitted": idf, "strips": strips}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> Any:
        texts = values.texts[source]
        return weighted_terms(self.documents(texts, gaps), terms_of, self.values, self.fitted)[texts.codes]

    def feature_names(self) -> list[str]:
        return [f"{self.name}:{term}" for term in self.values]


@cache
def _token() -> re.Pattern[str]:
    """The pattern of a word. Python's \\w lacks combining marks, and would cut Hindi at every vowel."""
    marks = "".join(each for each in map(chr, range(0x300, 0x2000)) if unicodedata.category(each)[0] == "M")
    spaced = rf"(?:[^\W_{UNSPACED}{HAN}]|[{marks}])+"
    return re.compile(rf"([{UNSPACED}{HAN}]+)|({spaced}|[\u2600-\u27bf\U0001f300-\U0001faff])")


def terms_of(text: str) -> list[str]:
    """A text's terms: the starts of its words, or in a script without spaces, pairs of neighbouring signs."""
    terms = []
    for run, word in _token().findall(unicodedata.normalize("NFKC", text).casefold()):
        if word:
            terms += [word[:SHORT_STEM], word[:LONG_STEM]] if len(word) > SHORT_STEM else [word]
        else:
            terms += [first + second for first, second in pairwise(run)] or [run]
            terms += re.findall(f"[{HAN}]", run) if len(run) > 1 else []
    return terms


def weighted_terms(texts: Sequence[str], split: Splitter, terms: Sequence[str], idf: np.ndarray) -> Any:
    """A sparse row for each text, of length 1, with the TF-IDF weights of the `terms` that `split` finds."""
    from scipy.sparse import csr_array
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.preprocessing import normalize

    counts = CountVectorizer(analyzer=split, vocabulary=terms, dtype=np.float64).transform(texts)
    counts.data = (1 + np.log(counts.data)) * idf[counts.indices]
    return csr_array(normalize(counts, copy=False))


def fit_terms(texts: Sequence[str], copies: np.ndarray, split: Splitter) -> tuple[list[str], np.ndarray]:
    """The terms and their inverse document frequencies. Each text counts `copies` times."""
    from sklearn.feature_extraction.text import CountVectorizer

    counter = CountVectorizer(analyzer=split, binary=True)
    try:
        holds = counter.fit_transform(texts)
    except ValueError:  # not one term
        return [], np.empty(0)
    frequency = holds.T @ copies
    # A term of one text makes it like no other, and only takes length from the terms that do.
    chosen = np.flatnonzero(frequency >= 2)
    chosen = chosen if len(chosen) > 1 else np.flatnonzero(frequency > 0)
    chosen = np.sort(chosen[np.argsort(-frequency[chosen], kind="stable")[:MOST_TERMS]])
    idf = 1 + np.log((1 + copies.sum()) / (1 + frequency[chosen]))
    return counter.get_feature_names_out()[chosen].tolist(), idf
