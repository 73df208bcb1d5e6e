"""Fitting an encoder to columns whose roles are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import ColumnEncoder, RowsToFit
from lloydsctl.columns.encoders.categories import USUAL_CATEGORIES
from lloydsctl.columns.encoders.encoder import ENCODERS, TableEncoder

# One-hot features are dense, which is faster, until they are this many, or take this many cells.
DENSE_CATEGORIES = 1000
DENSE_CATEGORY_CELLS = 100_000_000


def fit_encoder(examples: RowsToFit, roles: Mapping[int, Role], decimal: str | None = None) -> TableEncoder:
    """The encoder of the columns in `roles`. One that would give no feature is refused."""
    selection = examples.selection
    cells, options, names = selection.cells, selection.options, selection.cells.names
    columns: list[ColumnEncoder] = []
    for j, role in sorted(roles.items()):
        encoder = ENCODERS[role, j in cells.sparse]
        width, learned = encoder.fit(examples, j)
        if not width:
            selection.problems.add(
                f"{cells.file}: {cells.column(j)} holds no {'words' if role is Role.WORDS else 'values'}. "
                f"Fill it in, or {selection.way_out(j)}."
            )
        start = columns[-1].span.stop if columns else 0
        columns.append(encoder(names[j], j, slice(start, start + width), **learned))
    selection.problems.refuse()
    ones = sum(column.width for column in columns if column.role is Role.CATEGORY)
    many = ones > DENSE_CATEGORIES or (
        ones > USUAL_CATEGORIES and ones * len(examples.values.rows) > DENSE_CATEGORY_CELLS
    )
    sparse = many or any(column.is_sparse for column in columns)
    # Arrays, and what this program writes of them, have names that only give the position.
    named = any(not column.is_matrix and column.name != f"x{column.position}" for column in columns)
    return TableEncoder(columns, named, cells.width, sparse, list(options.na), cells.first_index, decimal)


def with_own_ranges(examples: RowsToFit, encoder: TableEncoder, sources: Sequence[int]) -> TableEncoder:
    """The encoder with the same features, but with these rows as the ones that later rows are held to."""
    pairs = zip(encoder.columns, sources, strict=True)
    return replace(encoder, columns=[replace(each, seen=each.seen_in(examples, j)) for each, j in pairs])


def with_own_words(examples: RowsToFit, encoder: TableEncoder, sources: Sequence[int]) -> TableEncoder:
    """The encoder with the terms of these rows. A column in which they have none keeps its old terms."""
    columns, start = [], 0
    for column, source in zip(encoder.columns, sources, strict=True):
        width, learned = column.fit(examples, source) if column.role is Role.WORDS else (0, {})
        if not width:
            width, learned = column.width, {}
        columns.append(replace(column, span=slice(start, start + width), **learned))
        start += width
    return replace(encoder, columns=columns)
