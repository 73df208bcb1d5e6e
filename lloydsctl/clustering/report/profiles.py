"""Describing each cluster: its size, traits and typical rows, and the table that `--profile` writes.

The work is done on samples, so it is quick at any size.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.report.row_samples import GroupedRows, affordable_rows
from lloydsctl.clustering.report.text import percent, printable
from lloydsctl.clustering.report.traits import (
    Trait,
    Word,
    category_traits,
    cycle_traits,
    in_use,
    least_strengths,
    list_traits,
    number_traits,
    shows_gaps,
    standard_differences,
    telling_words,
    without_fills,
)
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.scales import CycleEncoder, OrderedEncoder
from lloydsctl.columns.table import Table
from lloydsctl.columns.unused import unused_columns
from lloydsctl.families.center_rules import PRECOMPUTED
from lloydsctl.features import Kind, Matrix, dense, is_sparse
from lloydsctl.formats.cells import counted
from lloydsctl.kernels.graph.identity import distinct_rows
from lloydsctl.pipeline.numbering import before_graph

MOST_CLUSTERS = 100
_ROWS, _TEXT_ROWS, _LEAST_ROWS_EACH = 20_000, 6000, 60
_MOST_TRAITS, _MOST_UNUSED_TRAITS, _TYPICAL_ROWS, _NEAR_ROWS = 6, 3, 6, 200
# Where chance alone gives a trait this strong, a cluster can be far out and still have none.
_CLEAR_TRAIT = 0.5
# Of more numbers than this, a cluster is compared only on those in which its mean differs most.
_CANDIDATES = 24
_SHARES, _DECIMALS = ("share", "share_elsewhere", "strength"), 6
_SCHEMA = pa.schema(
    {
        "cluster": pa.int64(),
        "cluster_name": pa.string(),
        "rows": pa.int64(),
        "column": pa.string(),
        "role": pa.string(),
        "used": pa.bool_(),
        **dict.fromkeys(["median", "median_elsewhere"], pa.float64()),
        "value": pa.string(),
        **dict.fromkeys(_SHARES, pa.float64()),
        "description": pa.string(),
    }
)


@dataclass
class Profile:
    """The description of one cluster."""

    number: int
    rows: int
    share: float  # of the weight
    name: str = ""
    traits: list[Trait] = field(default_factory=list)
    unused_traits: list[Trait] = field(default_factory=list)  # in columns that were set aside or ignored
    words: dict[str, list[Word]] = field(default_factory=dict)  # by column
    plain: str = ""  # what is said of it if nothing sets it apart
    typical: dict[int, dict[str, str]] = field(default_factory=dict)  # cells, by place among the kept rows

    @property
    def phrases(self) -> list[str]:
        """The few words and traits that describe the cluster best."""
        words = [word.text for words in self.words.values() for word in words[:4]][:5]
        return [*words, *(trait.phrase for trait in self.traits[: 2 if words else 3])] or list(
            filter(None, [self.plain])
        )


class _Grouping(NamedTuple):
    """The largest clusters, ordered by number. Group i of a sample is the cluster `numbers[i]`."""

    numbers: list[int]
    sizes: list[int]
    k: int  # the number of all clusters
    everything: GroupedRows  # a last group holds any other clusters
    sample: GroupedRows  # the part of it that the traits come from

    @classmethod
    def of(cls, found: ClusteredTable, most: int | None) -> "_Grouping":
        labels, weights = found.labels, found.job.data.row_weights
        sizes, masses = np.bincount(labels), np.bincount(labels, weights / weights.max())
        count = int(np.count_nonzero(masses))
        numbers = np.sort(np.argsort(-masses, kind="stable")[: min(count, most or count)])
        groups = np.full(len(sizes), len(numbers), np.min_scalar_type(len(numbers)))
        groups[numbers] = np.arange(len(numbers))
        everything = GroupedRows.whole(groups[labels], weights)
        sample = everything.about(affordable_rows(found.table.features, _ROWS), _LEAST_ROWS_EACH)
        return cls(numbers.tolist(), sizes[numbers].tolist(), count, everything, sample)


class Profiles(NamedTuple):
    """The descriptions of a table's clusters, and the rows that they come from."""

    clusters: list[Profile]  # the largest, in the order of their numbers
    k: int  # the number of all clusters
    everything: GroupedRows  # group i is `clusters[i]`, and a last group holds any other clusters
    sample: GroupedRows  # the part of it that the traits come from

    def lines(self) -> list[str]:
        """A line of text for each cluster."""
        lines = [
            f"cluster {each.number}{f' ({printable(each.name)})' if each.name else ''}: "
            f"{counted(each.rows, 'row')} ({percent(each.share)})"
            + (f"; {', '.join(each.phrases)}" if each.phrases else "")
            for each in self.clusters
        ]
        if others := self.k - len(self.clusters):
            lines.append(f"and {counted(others, 'smaller cluster')}")
        return lines


def profile_clusters(found: ClusteredTable, in_full: bool = False) -> Profiles:
    """Describe the largest clusters of a table.

    `in_full` adds typical rows, and traits in the unused columns. For those, or for text, the input is read
    again.
    """
    table, grouping = found.table, _Grouping.of(found, MOST_CLUSTERS)
    count, everything, sample = grouping.k, grouping.everything, grouping.sample
    shares = everything.shares.tolist()
    names = [found.saved.numbering.names.get(number, "") for number in grouping.numbers]
    clusters = [Profile(*each) for each in zip(grouping.numbers, grouping.sizes, shares, names, strict=False)]
    values = table.features[sample.rows]

    if count > 1 and found.model.recipe.metric != PRECOMPUTED:
        has_terms = Kind.WORD in table.kinds or table.encoder.embedding
        plain = "a mixture, which nothing sets apart" if has_terms else "near the middle of every column"
        for each, least in zip(clusters, least_strengths(sample), strict=False):
            each.plain = plain if least <= _CLEAR_TRAIT else "too few rows to tell what sets it apart"
        clearest = _clearest(_column_traits(table, values, sample), sample, _MOST_TRAITS)
        for each, traits in zip(clusters, clearest, strict=False):
            each.traits = traits
    if count > 1 and in_full and (unused := unused_columns(table, sample.rows)):
        clearest = _clearest(_column_traits(unused, unused.features, sample), sample, _MOST_UNUSED_TRAITS)
        for each, traits in zip(clusters, clearest, strict=False):
            each.unused_traits = traits

    texts, readable = text_columns(table) if count > 1 else [], sample.about(_TEXT_ROWS, _LEAST_ROWS_EACH)
    typical = list(_typical_rows(found, values, sample))[: len(clusters)] if in_full else []
    wanted = sorted({*(readable.rows.tolist() if texts else ()), *(row for rows in typical for row in rows)})
    cells = dict(zip(wanted, table.cells_of(wanted), strict=True)) if wanted else {}
    for name in texts:
        words = telling_words([cells[row].get(name) or "" for row in readable.rows.tolist()], readable)
        for each, own in zip(clusters, words, strict=False):
            each.words |= {name: own} if own else {}
    for each, rows in zip(clusters, typical, strict=False):
        entries = {trait.column: trait.entry for trait in each.traits if trait.entry is not None}
        for row in rows:
            vectors = {name: f"{table.features[row, j]:g}" for name, j in entries.items()}
            each.typical[row] = cells[row] | vectors
    return Profiles(clusters, count, everything, sample)


def _clearest(traits: Iterator[tuple[int, Trait]], sample: GroupedRows, most: int) -> list[list[Trait]]:
    """The strongest traits of each group, of those that are beyond chance."""
    least = least_strengths(sample)
    found: list[list[Trait]] = [[] for _ in least]
    for group, trait in traits:
        if trait.strength >= least[group]:
            found[group].append(trait)
    return [sorted(own, key=lambda trait: -round(trait.strength, 9))[:most] for own in found]


def text_columns(table: Table) -> list[str]:
    """The columns of text, as `Table.cells_of` names them.

    A recipe's own names for them may be in another order or letter case.
    """
    columns = [column for column in table.encoder.columns if column.role in (Role.WORDS, Role.EMBEDDING)]
    names = table.cells.unique_names() if columns else []
    folded = {name.casefold(): name for name in names}
    found = []
    for column in columns:
        in_its_place = names[min(column.position, len(names) - 1)]
        found.append(
            column.name if column.name in names else folded.get(column.name.casefold(), in_its_place)
        )
    return found


def _column_traits(
    table: Table, values: Matrix, sample: GroupedRows, every_column: bool = False
) -> Iterator[tuple[int, Trait]]:
    """Each group with its traits. With `every_column`, each column of numbers gives one, however weak."""
    columns = table.encoder.columns
    for column in columns:
        if column.role in (Role.CATEGORY, Role.LIST):
            used = in_use(values, np.arange(column.span.start, column.span.stop))
            names = [column.values[each] for each in used - column.span.start]
            if column.role == Role.LIST:
                yield from list_traits(column.name, names, 1.0 * (values[:, used] > 0), sample)
            else:
                yield from enumerate(category_traits(column.name, names, values[:, used], sample))
        elif isinstance(column, OrderedEncoder):
            ones = 1.0 * (dense(values[:, column.span]) == np.arange(len(column.steps)))
            yield from enumerate(category_traits(column.name, column.steps, ones, sample))
        elif isinstance(column, CycleEncoder):
            yield from cycle_traits(column, dense(values[:, column.span]), sample)
    owners = np.repeat(np.arange(len(columns)), [column.width for column in columns])
    are_numbers = np.array([column.role in (Role.NUMBER, Role.VECTOR) for column in columns])
    features = in_use(values, np.flatnonzero(are_numbers[owners]))
    wanted = np.ones((len(sample.counts), len(features)), bool)
    if len(features) > _CANDIDATES:
        ranks = np.argsort(-np.abs(standard_differences(values[:, features], sample)), axis=1, kind="stable")
        np.put_along_axis(wanted, ranks[:, _CANDIDATES:], False, axis=1)
    if every_column:
        wanted |= np.array([column.role == Role.NUMBER for column in columns])[owners[features]]
    candidates = np.flatnonzero(wanted.any(axis=0))
    chosen = values[:, features[candidates]]
    chosen = chosen.tocsc() if is_sparse(chosen) else chosen
    for place, feature in enumerate(features[candidates].tolist()):
        column = columns[owners[feature]]
        entry, own = feature - column.span.start, dense(chosen[:, [place]])[:, 0]
        if column.is_matrix:
            name = f"x{entry + (table.encoder.first_index or 0)}"
        else:
            name = column.name if column.role == Role.NUMBER else f"{column.name}[{entry}]"
            own = without_fills(own, column.fitted[entry])
        groups = np.flatnonzero(wanted[:, candidates[place]])
        for group, trait in number_traits(name, column.unit, own, sample, groups):
            yield group, trait if column.role == Role.NUMBER else trait._replace(entry=feature)


def _gaps(table: Table, values: Matrix) -> np.ndarray:
    """How many cells each row lacks. A gap brings a row nearer to every center, but makes it less typical."""
    gaps, fills = np.zeros(values.shape[0]), np.full(values.shape[1], np.nan)
    for column in table.encoder.columns:
        if column.role in (Role.CATEGORY, Role.WORDS, Role.LIST) or column.is_matrix:
            gaps += abs(values[:, column.span]).sum(axis=1) == 0
        elif column.role == Role.NUMBER and shows_gaps(column.fitted[0]):
            fills[column.span] = column.fitted
    filled = np.flatnonzero(~np.isnan(fills))
    return np.asarray(gaps + (dense(values[:, filled]) == fills[filled]).sum(axis=1))


def _typical_rows(found: ClusteredTable, values: Matrix, sample: GroupedRows) -> Iterator[list[int]]:
    """Those of each group that are nearest its center, with no two alike."""
    if found.fitted and not found.model.recipe.neighbors:
        distances = found.fitted.solution.to_center[sample.rows]
    else:
        points = before_graph(found.model, values)
        points = points / (abs(points).max() or 1.0)
        means = sample.means(points)[0]
        to_own = (points @ means.T)[np.arange(len(sample.rows)), sample.groups]
        distances = (points * points).sum(axis=1) - 2 * to_own
    gaps = _gaps(found.table, values)
    for group in range(len(sample.counts)):
        own = np.flatnonzero(sample.groups == group)
        nearest = own[np.lexsort((distances[own], gaps[own]))[:_NEAR_ROWS]]
        firsts = np.sort(distinct_rows(values[nearest])[0])
        yield sample.rows[nearest[firsts[:_TYPICAL_ROWS]]].tolist()


def profile_table(found: ClusteredTable) -> pa.Table:
    """A row for each cluster and column, which compares the cluster's cells with the others.

    The columns that were used come first, and then those that were set aside or ignored.
    """
    table, numbering = found.table, found.saved.numbering
    grouping = _Grouping.of(found, most=None)
    sample = grouping.sample
    facts: dict[tuple[int, str], dict[str, Any]] = {}
    if found.model.recipe.metric != PRECOMPUTED:
        facts |= _of_traits(table, table.features[sample.rows], sample)
        facts |= _of_words(table, sample.about(_TEXT_ROWS, _LEAST_ROWS_EACH))
    if unused := unused_columns(table, sample.rows):
        facts |= _of_traits(unused, unused.features, sample)
    roles = table.roles()
    rows = [
        {
            "cluster": number,
            "cluster_name": numbering.name_of(number),
            "rows": size,
            "column": column,
            "role": role,
            "used": used,
            **facts.get((group, column), {}),
        }
        for used in (True, False)
        for group, (number, size) in enumerate(zip(grouping.numbers, grouping.sizes, strict=True))
        for column, role, features in zip(roles["column"], roles["role"], roles["features"], strict=True)
        if bool(features) == used
    ]
    for row in rows:
        row |= {name: round(float(row[name]), _DECIMALS) for name in _SHARES if name in row}
    profile = pa.Table.from_pylist(rows, _SCHEMA)
    return profile if numbering.names else profile.drop_columns("cluster_name")


def _of_traits(table: Table, values: Matrix, sample: GroupedRows) -> dict[tuple[int, str], dict[str, Any]]:
    """The profile's figures by group and column. A vector is described by its strongest entry."""
    traits = _column_traits(table, values, sample, every_column=True)
    least, facts = least_strengths(sample), {}
    owners = np.repeat(np.arange(len(table.encoder.columns)), [each.width for each in table.encoder.columns])
    for group, trait in sorted(traits, key=lambda pair: pair[1].strength):
        column = trait.column if trait.entry is None else table.encoder.columns[owners[trait.entry]].name
        description = trait.phrase if trait.strength >= least[group] else None
        facts[group, column] = {**trait.figures, "strength": trait.strength, "description": description}
    return facts


def _of_words(table: Table, sample: GroupedRows) -> dict[tuple[int, str], dict[str, Any]]:
    names, facts = text_columns(table), {}
    cells = table.cells_of(sample.rows) if names else []
    for name in names:
        for group, words in enumerate(telling_words([row.get(name) or "" for row in cells], sample)):
            for first in words[:1]:
                facts[group, name] = {
                    "value": first.text,
                    "share": first.inside,
                    "share_elsewhere": first.outside,
                    "strength": first.inside - first.outside,
                    "description": ", ".join(f"{word.text} ({percent(word.inside)})" for word in words),
                }
    return facts
