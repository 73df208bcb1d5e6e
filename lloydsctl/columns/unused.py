"""The columns that were set aside or ignored. They can describe clusters, or leak the labels."""

from dataclasses import replace

import numpy as np

from lloydsctl.columns.checks import find_gaps
from lloydsctl.columns.decision import Decision, Reason, Role, aside
from lloydsctl.columns.encoders.base import RowsToFit
from lloydsctl.columns.encoders.encoder import fit_encoder
from lloydsctl.columns.ids import number_ids
from lloydsctl.columns.label import column_texts
from lloydsctl.columns.roles import roles_by_content
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.table import Table
from lloydsctl.columns.values import Content, Values, content_of, read_values
from lloydsctl.formats.cells import is_numeric, is_text
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.spelling import gap_words

# Such columns tell rows apart or hold nothing, so they describe no cluster.
UNTELLING = (Reason.ID, Reason.ROW_COUNTER, Reason.EMPTY, Reason.FREE_TEXT, Reason.NAMES, Reason.MANY_VALUES)


def unused_columns(table: Table, rows: np.ndarray | None = None) -> Table | None:
    """The unused columns of numbers, dates or categories as a table of their own, or None if there are none.

    It has the kept rows of `table`, or of those the `rows`, which must rise. The input is read again.
    Nothing is refused, since nobody asked for these columns: a cell that is no number counts as a gap.
    """
    wanted = [
        j
        for j in _unused(table)
        if table.decisions[j].reason not in UNTELLING and table.cells.set_aside.get(j) != "index"
    ]
    if not wanted:
        return None
    cells = replace(table.cells, notes=[], doubts=[], set_aside={}, declared_label=None, keeps_totals=True)
    first, read = next(cells.filled_batches()), table.numbers.options
    dates = [j for j in wanted if content_of(first.columns[j], read.na)[0] is Content.DATES]
    options = ReadOptions(na=read.na, use=dates, valid=read.valid, ordered=read.ordered, cyclic=read.cyclic)
    selection = ColumnSelection(cells, None, None, (), options)
    selection.ignored = set(range(cells.width)).difference(wanted)
    numbers = NumberReader(cells, options, usual_mark=table.numbers.decimal or ".")
    numbers.valid = selection.valid
    roles, values = roles_by_content(selection, first, cells.filled_batches, numbers)
    values = _kept(table, values)
    roles.decisions |= number_ids(cells, values, [j for j in roles.numbers if j not in options.use])
    for j in roles.numbers:
        if cells.names[j] in table.label_like:  # classes such as 0, 1 and 2 have no mean worth giving
            values.texts[j] = column_texts(values, j)
            roles.decisions[j] = Decision(Role.CATEGORY, Reason.REPEATED)
    roles.decisions |= dict.fromkeys(roles.having(Role.VECTOR), aside(Reason.CONTENT, Content.VECTORS.value))
    # What looked like dates and cannot be read as any is no category either.
    roles.decisions |= {j: aside(Reason.DATES) for j in dates if j not in roles.numbers}
    selection.problems.messages.clear()
    sources = sorted(roles.used)
    if not sources:
        return None
    encoder = fit_encoder(RowsToFit(selection, values, numbers.units, None), roles.used)
    kept = np.ones(table.input_rows, bool) if table.kept is None else table.kept
    chosen = np.ones(len(values.rows), bool) if rows is None else np.isin(np.arange(len(values.rows)), rows)
    values, kept = values.only(chosen), np.isin(np.arange(len(kept)), np.flatnonzero(kept)[chosen])
    numbers.strays.clear()
    missing = find_gaps(selection, values, roles.used, numbers).counts
    return replace(
        table,
        missing=missing,
        origins=encoder.origins(values, sources, missing, ()),
        features=encoder.encode(values, sources),
        encoder=encoder,
        labels=None,
        groups=None,
        weights=None if table.weights is None else table.weights[chosen],
        kept=None if kept.all() else kept,
        row_numbers=values.rows,
        label_like={},
        decisions=selection.decisions() | roles.decisions,
        widths={j: each.width for j, each in zip(sources, encoder.columns, strict=True)},
        drift=None,
    )


def unused_codes(table: Table) -> dict[str, np.ndarray]:
    """For each unused column of words or numbers, a code for each kept row, which equal cells share.

    A gap's code is -1. The input is read again.
    """
    cells, names = table.cells, table.cells.names
    first = next(cells.filled_batches()).columns
    wanted = [j for j in _unused(table) if is_text(first[j]) or is_numeric(first[j].type)]
    if not wanted:
        return {}
    contents, numbers = dict.fromkeys(wanted, Content.TEXT), NumberReader(cells, ReadOptions())
    texts = _kept(table, read_values(cells.filled_batches(), contents, numbers)).texts
    gaps = gap_words(table.numbers.options.na, cells.categories)
    return {names[j]: np.where(each.among(gaps)[each.codes], -1, each.codes) for j, each in texts.items()}


def _unused(table: Table) -> list[int]:
    return sorted(j for j, each in table.decisions.items() if each.role in (Role.ASIDE, Role.IGNORED))


def _kept(table: Table, values: Values) -> Values:
    return values if table.kept is None else values.only(table.kept)
