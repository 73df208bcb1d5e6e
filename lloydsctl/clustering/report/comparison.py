"""The table that opens the report, with a row for each cluster and the columns that tell them apart."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.report.profiles import Profiles
from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import percent, printable, quantity
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder
from lloydsctl.columns.table import Table
from lloydsctl.columns.unused import unused_columns
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import dense
from lloydsctl.formats.units import CURRENCY

_MOST_COLUMNS, _MOST_UNUSED = 6, 2
# A number with no currency gets a total if it has more distinct values than this, a standard deviation of
# this share of its mean or more, and at most this share below 0. That leaves out scales and ages.
_MOST_STEPS, _LEAST_VARIATION, _MOST_NEGATIVE = 11, 0.5, 0.05


class Compared(NamedTuple):
    """One column of the comparison."""

    name: str
    figure: str  # what its cells are
    cells: list[tuple[str, str]]  # for each cluster, the figure and a remark on it


def comparison(found: ClusteredTable, profiles: Profiles, hidden: set[str]) -> list[Compared]:
    """The most telling of the used columns, apart from the `hidden` ones, and then unused amounts."""
    table, rows = found.table, profiles.everything
    if found.model.recipe.metric == PRECOMPUTED:
        return []
    # Each cluster's clearest trait comes before any cluster's second.
    traits = [
        (rank, -each.strength, each.column)
        for own in profiles.clusters
        for rank, each in enumerate(own.traits)
    ]
    ranks = {name: place for place, (_, _, name) in reversed(list(enumerate(sorted(traits))))}
    columns = [each for each in table.encoder.columns if each.role in (Role.NUMBER, Role.CATEGORY)]
    columns = [each for each in columns if each.name not in hidden and each.name not in found.unrelated]
    columns.sort(key=lambda each: ranks.get(each.name, len(traits)))
    compared = [
        each
        for column in sorted(columns[:_MOST_COLUMNS], key=lambda each: each.position)
        for each in _of_column(table, column, rows)
    ]
    others = [(table, each) for each in table.encoder.columns if each.name in found.unrelated]
    if unused := unused_columns(table):
        others += [(unused, each) for each in unused.encoder.columns]
    amounts = (
        each
        for owner, column in others
        if column.role is Role.NUMBER
        for each in _of_column(owner, column, rows)
        if each.figure == "total"
    )
    return compared + [each for each, _ in zip(amounts, range(_MOST_UNUSED), strict=False)]


def _of_column(table: Table, column: ColumnEncoder, rows: GroupedRows) -> Iterator[Compared]:
    values = table.features[:, column.span][rows.rows]
    if column.role is Role.CATEGORY:
        shares = rows.means(values)[0]
        cells = [
            (printable(column.values[own.argmax()], 20), percent(own.max())) if own.any() else ("", "")
            for own in shares
        ]
        yield Compared(column.name, "commonest", cells)
        return
    numbers = dense(values)[:, 0]
    known = numbers != table.origins.fills[column.span.start]
    numbers, groups = numbers[known], rows.groups[known]
    weights = table.data.row_weights[rows.rows][known]
    if not len(numbers):
        return
    members = [groups == group for group in range(len(rows.counts))]
    low, high = np.quantile(numbers / 2, [0.1, 0.9])
    # The medians of a number that is mostly 0 would all be 0.
    if is_mostly_zero := np.mean(numbers == 0) > 0.5:
        figure, spread = "mean", 10 * float(np.abs(numbers).mean())
        middles = [np.average(numbers[own], weights=weights[own]) if own.any() else None for own in members]
    else:
        figure, spread = "median", float(high) - float(low)
        middles = [_median(numbers[own], weights[own]) if own.any() else None for own in members]
    cells = [("" if each is None else quantity(each, spread, column.unit), "") for each in middles]
    yield Compared(column.name, figure, cells)
    if _is_amount(numbers, column.unit) and (column.unit or not is_mostly_zero):
        totals = np.bincount(groups, numbers * weights, len(members))
        cells = [
            (quantity(each, min(100.0, totals.sum()), column.unit), percent(max(0, each / totals.sum())))
            for each in totals
        ]
        yield Compared(column.name, "total", cells)


def _median(numbers: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(numbers)
    running = np.cumsum(weights[order] / weights.max())
    return float(numbers[order[running.searchsorted(running[-1] / 2 * (1 - 1e-9))]])


def _is_amount(numbers: np.ndarray, unit: str) -> bool:
    """Whether it makes sense to add these numbers up."""
    if np.abs(numbers).max() > 1e100 or numbers.sum() <= 0:
        return False
    if unit:
        return bool(re.fullmatch(CURRENCY, unit))
    is_wide = numbers.std() >= _LEAST_VARIATION * numbers.mean()
    return bool(is_wide and np.mean(numbers < 0) <= _MOST_NEGATIVE and len(np.unique(numbers)) > _MOST_STEPS)
