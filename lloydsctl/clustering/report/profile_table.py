"""The profile: a table with a row for each cluster and column."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.report.profiles import (
    LEAST_ROWS_EACH,
    TEXT_ROWS,
    Grouping,
    column_traits,
    text_columns,
)
from lloydsctl.clustering.report.row_samples import GroupedRows
from lloydsctl.clustering.report.text import percent
from lloydsctl.clustering.report.traits import Trait, least_strengths, telling_words
from lloydsctl.columns.table import Table
from lloydsctl.columns.unused import unused_columns
from lloydsctl.families.center_rules import PRECOMPUTED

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


def profile_table(found: ClusteredTable) -> pa.Table:
    """The columns that were used come first, and then those that were set aside or ignored."""
    table, numbering = found.table, found.saved.numbering
    grouping = Grouping.of(found, most=None)
    sample = grouping.sample
    facts: dict[tuple[int, str], dict[str, Any]] = {}
    if found.model.recipe.metric != PRECOMPUTED:
        facts |= _of_traits(
            column_traits(table, table.features[sample.rows], sample, every_column=True), sample, table
        )
        facts |= _of_words(table, sample.about(TEXT_ROWS, LEAST_ROWS_EACH))
    if unused := unused_columns(table, sample.rows):
        facts |= _of_traits(column_traits(unused, unused.features, sample, every_column=True), sample, unused)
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


def _of_traits(
    traits: Iterator[tuple[int, Trait]], sample: GroupedRows, table: Table
) -> dict[tuple[int, str], dict[str, Any]]:
    """A vector has a trait for each entry, and is described by the strongest."""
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
