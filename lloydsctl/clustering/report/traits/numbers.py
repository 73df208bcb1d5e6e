"""A number sets a cluster apart by the range in which its rows lie."""

from collections.abc import Iterator, Sequence

import numpy as np

from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import printable, quantity
from lloydsctl.clustering.report.traits.trait import Bar, Trait, share_trait

_QUANTILES = 0.1, 0.5, 0.9
# A cluster that lies at one end says more than one that lies between the others.
_BETWEEN = 0.75
_SHIFTED = 0.6


def shows_gaps(fill: float) -> bool:
    """Gaps hold the column's mean. Unless that is a round number, no cell that was typed equals it."""
    return bool(float(f"{fill:.9g}") != fill)


def without_fills(values: np.ndarray, fill: float) -> np.ndarray:
    return np.where(values == fill, np.nan, values) if shows_gaps(fill) else values


def _quantiles(levels: np.ndarray, running: np.ndarray, shares: Sequence[float]) -> list[float]:
    return list(levels[running[:-1].searchsorted(np.array(shares) - 1e-9)].tolist())


def number_traits(
    name: str, unit: str, values: np.ndarray, sample: GroupedRows, wanted: np.ndarray
) -> Iterator[tuple[int, Trait]]:
    """For the `wanted` groups. A NaN is a gap."""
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
            trait = share_trait(name, f"at most {edge}" if level else edge, inside[level], outside[level])
        else:
            value = following if len(levels) == 2 else f"above {edge}"
            trait = share_trait(name, value, 1 - inside[level], 1 - outside[level])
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
