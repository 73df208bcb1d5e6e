"""The ways in which a cluster differs from the other rows, for each sort of column."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import percent, printable, quantity
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.encoders.scales import CycleEncoder
from lloydsctl.columns.encoders.words import HAN, UNSPACED, terms_of, without_markup
from lloydsctl.features import Matrix, dense, is_sparse

# A word or a value that fewer of a cluster's rows hold does not describe it, however rare it is elsewhere.
_LEAST_SHARE = 0.1

# Numbers
_QUANTILES = 0.1, 0.5, 0.9
# A cluster that lies at one end says more than one that lies between the others.
_BETWEEN = 0.75
_SHIFTED = 0.6

# Categories
_MOST_VALUES = 3
# A further value is named if it gains this share of what the first one does.
_WORTH_NAMING = 0.3

# Words
_MOST_WORDS, _MOST_CHARACTERS = 8, 2000
_LEAST_RATIO, _LEAST_SHARE_OF_BEST = 2.0, 0.05
# In other languages, only their frequency keeps such words back.
_GRAMMAR = (
    "about am an and any are as at be been but by can could did do does for from had has have he her his "
    "i'm i've if in into is it it's its me my of on or our she so that the their them there they this to "
    "was we were will with would you your"
)
_UNSPACED = re.compile(f"[{UNSPACED}{HAN}]")

# Blocks of numbers
_LEAST_WIDTH, _MOST_BLOCKS = 32, 3
_MOST_SPARSE_COLUMNS = 20_000
_IMAGE_ROWS, _LARGEST_SIDE = 300, 256


class Bar(NamedTuple):
    """One bar of a trait's chart. Its places are between 0 and 1."""

    text: str
    start: float
    stop: float
    median: float | None = None


class Trait(NamedTuple):
    """One way in which a cluster differs from the other rows, in one column."""

    strength: float  # about the share of the cluster's rows that have it, less that of the other rows
    column: str  # as the table names it
    quality: str
    phrase: str  # all of it, in a few words
    inside: Bar
    outside: Bar
    figures: dict[str, float | str]  # for the profile, by the names of its columns
    note: str = ""
    entry: int | None = None  # the feature, if it is part of a vector and has no cell of its own


def _share_trait(column: str, value: str, inside: float, outside: float, verb: str = "is") -> Trait:
    """The column "is `value`" in these shares of the cluster's rows and of the others."""
    quality = f"{verb} {value}"
    figures: dict[str, float | str] = {"value": value, "share": inside, "share_elsewhere": outside}
    phrase = f"{printable(column)} {quality} ({percent(inside)})"
    bars = (Bar(percent(share), 0, share) for share in (inside, outside))
    return Trait(inside - outside, column, quality, phrase, next(bars), next(bars), figures)


def least_strengths(sample: GroupedRows) -> np.ndarray:
    """The least strength of a trait worth naming, for each group. Chance alone gives nearly as much."""
    others = np.maximum(len(sample.rows) - sample.counts, 1)
    return np.clip(1.5 * np.sqrt(1 / sample.counts + 1 / others), 0.2, 0.9)


def shows_gaps(fill: float) -> bool:
    """Whether cells equal to `fill`, the column's mean, must be filled gaps: it is no round number."""
    return bool(float(f"{fill:.9g}") != fill)


def without_fills(values: np.ndarray, fill: float) -> np.ndarray:
    """A column's values with NaN for each filled gap, where `shows_gaps` can tell them."""
    return np.where(values == fill, np.nan, values) if shows_gaps(fill) else values


def _quantiles(levels: np.ndarray, running: np.ndarray, shares: Sequence[float]) -> list[float]:
    return list(levels[running[:-1].searchsorted(np.array(shares) - 1e-9)].tolist())


def number_traits(
    name: str, unit: str, values: np.ndarray, sample: GroupedRows, wanted: np.ndarray
) -> Iterator[tuple[int, Trait]]:
    """Each of the `wanted` groups with its trait in one column of numbers. A NaN in `values` is a gap."""
    known = ~np.isnan(values)
    levels, codes = np.unique(values[known], return_inverse=True)
    groups, weights = sample.groups[known], sample.weights[known]
    for group in wanted.tolist() if len(levels) > 1 else ():
        own = groups == group
        if own.any() and not own.all():
            inside, outside = (
                np.cumsum(np.bincount(codes, weights * side, len(levels))) for side in (own, ~own)
            )
            yield group, _compared(name, unit, levels, inside / inside[-1], outside / outside[-1])


def _compared(name: str, unit: str, levels: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> Trait:
    """`inside` and `outside` are the shares of the rows at or below each level, as in Kuiper's test."""
    lead = inside - outside
    lower, higher = float(lead.max()), float(-lead.min())
    ours, theirs = (_quantiles(levels, running, _QUANTILES) for running in (inside, outside))
    medians: dict[str, float | str] = {"median": ours[1], "median_elsewhere": theirs[1]}
    least, most = _quantiles(levels, (inside + outside) / 2, (0.01, 0.99))
    half_span = most / 2 - least / 2 or 1.0

    def said(value: float) -> str:
        return quantity(value, min(most - least, 4 * max(ours[2] - ours[0], theirs[2] - theirs[0])), unit)

    def bar(quantiles: list[float]) -> Bar:
        start, median, stop = ((value / 2 - least / 2) / half_span for value in quantiles)
        return Bar(said(quantiles[1]), start, stop, median)

    def beyond(level: int) -> Trait:
        """The share of the rows on whichever side of this level the cluster has more of."""
        step = float(levels[level + 1]) - float(levels[level])
        edge, following = (quantity(each, step, unit) for each in levels[level : level + 2])
        if lead[level] > 0:
            trait = _share_trait(name, f"at most {edge}" if level else edge, inside[level], outside[level])
        else:
            value = following if len(levels) == 2 else f"above {edge}"
            trait = _share_trait(name, value, 1 - inside[level], 1 - outside[level])
        return trait._replace(figures=trait.figures | medians)

    # Of a yes or no, or of a count that is mostly 0, a median would say little.
    is_mostly_zero = levels[0] == 0 and max(inside[0], outside[0]) > 0.8
    if len(levels) == 2 or (is_mostly_zero and abs(lead[0]) >= 0.8 * max(lower, higher)):
        return beyond(0)
    # The shift is the chance that one of its rows lies above another's, less the chance that it lies below.
    shift = np.diff(inside, prepend=0) @ (outside + np.append(0, outside[:-1]) - 1)
    if abs(shift) > _SHIFTED * (lower + higher):
        if said(ours[1]) == said(theirs[1]) or (ours[1] > theirs[1]) != (shift > 0):
            # The difference lies in a tail, so the medians would contradict the words.
            return beyond(int(np.abs(lead[:-1]).argmax()))
        quality, strength = ("high", higher) if shift > 0 else ("low", lower)
    else:
        strength = _BETWEEN * (lower + higher)
        quality = "mid-range" if lead.argmin() < lead.argmax() else "spread out"
    note = f"mostly {said(ours[0])} to {said(ours[2])}" if ours[0] < ours[2] else ""
    phrase = f"{quality} {printable(name)} ({said(ours[1])})"
    return Trait(strength, name, f"is {quality}", phrase, bar(ours), bar(theirs), medians, note)


def category_traits(name: str, values: Sequence[str], ones: Matrix, sample: GroupedRows) -> Iterator[Trait]:
    """Each group's trait in one column of categories. `ones` has a 0/1 column for each of `values`."""
    for inside, outside in zip(*sample.means(ones), strict=True):
        gains = inside - outside
        best = np.argsort(-np.where(inside >= _LEAST_SHARE, gains, -np.inf), kind="stable")[:_MOST_VALUES]
        is_named = (gains[best] >= _WORTH_NAMING * max(gains[best[0]], 0)) & (inside[best] >= _LEAST_SHARE)
        best = best[is_named] if is_named.any() else inside.argmax(keepdims=True)
        named = " or ".join(printable(values[each], 30) for each in best)
        yield _share_trait(name, named, inside[best].sum(), outside[best].sum())


def list_traits(
    name: str, values: Sequence[str], holds: Matrix, sample: GroupedRows
) -> Iterator[tuple[int, Trait]]:
    """Each group with a trait for each of its most telling values. `holds` has a 0/1 column for each."""
    for group, (inside, outside) in enumerate(zip(*sample.means(holds), strict=True)):
        for best in np.argsort(outside - inside, kind="stable")[:_MOST_VALUES]:
            yield group, _share_trait(name, printable(values[best], 30), inside[best], outside[best], "has")


def cycle_traits(
    column: CycleEncoder, features: np.ndarray, sample: GroupedRows
) -> Iterator[tuple[int, Trait]]:
    """Each group with the arc that holds the middle 80% of its rows."""
    numbers, period, start = column.numbers_of(features), column.period, column.start
    for group, (across, up) in enumerate(sample.means(features)[0]):
        middle = (math.atan2(up, across) - column.turn) * period / (2 * np.pi)
        offsets = (numbers - middle + period / 2) % period - period / 2
        if len(own := offsets[(sample.groups == group) & ~np.isnan(offsets)]):
            low, high = np.quantile(own, _QUANTILES[::2], method="nearest")
            inside, outside = sample.means(1.0 * ((low <= offsets) & (offsets <= high))[:, None])
            arc = " to ".join(
                quantity(start + round(middle + end - start, 6) % period, period, column.unit)
                for end in (low, high)
            )
            yield group, _share_trait(column.name, arc, inside[group, 0], outside[group, 0])


class Word(NamedTuple):
    """A word that describes a cluster."""

    text: str
    inside: float  # the share of the cluster's rows that hold it
    outside: float


def _words_of(texts: Sequence[str]) -> list[list[str]]:
    """Whole words, since the features hold only their starts, or none at all."""
    texts = [unicodedata.normalize("NFKC", without_markup(text)[:_MOST_CHARACTERS]).lower() for text in texts]
    separators = {
        ord(each): " " for each in set("".join(texts)) if unicodedata.category(each)[0] not in "LMN"
    }
    separators |= {ord("'"): "'", ord("\N{RIGHT SINGLE QUOTATION MARK}"): "'"}
    found, grammar = [], set(_GRAMMAR.split())
    for text in texts:
        words = [word.strip("'") for word in text.translate(separators).split()]
        if _UNSPACED.search(text):
            parts = (terms_of(word) if _UNSPACED.search(word) else [word] for word in words)
            words = [part for each in parts for part in each]
        found.append(sorted({word for word in words if len(word) > 1} - grammar))
    return found


def telling_words(texts: Sequence[str], sample: GroupedRows) -> list[list[Word]]:
    """The words that set each group apart, best first. `texts` has one text for each sampled row."""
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
        is_telling &= inside >= _LEAST_SHARE
        scores = np.where(is_telling, inside * np.log(ratios) * rarity, 0)
        best = np.argsort(-scores, kind="stable")[:_MOST_WORDS]
        best = best[scores[best] > _LEAST_SHARE_OF_BEST * scores.max(initial=0)]
        found.append([Word(printable(names[repeated[j]], 30), inside[j], outside[j]) for j in best])
    return found


class Block(NamedTuple):
    """Many like features, such as pixels, which are shown as one picture."""

    name: str
    features: np.ndarray


def blocks_of(encoder: TableEncoder) -> list[Block]:
    """A table's first few blocks: wide vectors, and runs of columns whose names differ only in a number."""
    found, numbered = [], defaultdict(list)
    for column in encoder.columns:
        if column.role == Role.VECTOR and column.width >= _LEAST_WIDTH:
            found.append(Block(column.name, np.arange(column.span.start, column.span.stop)))
        elif column.role == Role.NUMBER:
            numbered[re.sub(r"\d+", "0", column.name)].append(column)
    for columns in numbered.values():
        if len(columns) >= _LEAST_WIDTH:
            features = np.array([column.span.start for column in columns])
            found.append(Block(f"{columns[0].name} to {columns[-1].name}", features))
    return found[:_MOST_BLOCKS]


def in_use(values: Matrix, features: np.ndarray) -> np.ndarray:
    """The `features` to describe: all of them or, of very many sparse ones, those that most rows have."""
    if not is_sparse(values) or len(features) <= _MOST_SPARSE_COLUMNS:
        return features
    rows = np.bincount(values.indices, minlength=values.shape[1])[features]
    return np.sort(features[np.argsort(-rows, kind="stable")[:_MOST_SPARSE_COLUMNS]])


def standard_differences(values: Matrix, sample: GroupedRows) -> np.ndarray:
    """Each group's means less those of the other rows, in standard deviations: (groups, features)."""
    if is_sparse(values):
        values = values / (np.abs(values.data).max(initial=0) or 1.0)
    else:
        values = values / 2 - values[0] / 2
        values /= np.maximum(np.maximum(values.max(axis=0), -values.min(axis=0)), np.finfo(float).tiny)
    variances = sample.weights @ (values * values) - (sample.weights @ values) ** 2
    inside, outside = sample.means(values)
    return np.asarray((inside - outside) / np.sqrt(np.where(variances > 0, variances, np.inf)))


def image_side(values: Matrix) -> int:
    """The side of the square images that the rows hold, or 0 if they hold none.

    In an image, a pixel is like the next one, and like the one a whole line further on.
    """
    side = math.isqrt(values.shape[1])
    if side**2 != values.shape[1] or side > _LARGEST_SIDE:
        return 0
    rows = dense(values[:: max(1, values.shape[0] // _IMAGE_ROWS)])
    rows = rows / (np.abs(rows).max() or 1.0)
    rows -= rows.mean(axis=0)
    total = np.einsum("ij,ij->", rows, rows) or 1.0
    beside, halfway, below = (
        np.einsum("ij,ij->", rows[:, lag:], rows[:, :-lag]) / total for lag in (1, side // 2, side)
    )
    # Along a smooth curve, such as a spectrum, likeness only falls with distance.
    return side if min(beside, below) > 0.2 and below > halfway + 0.05 else 0
