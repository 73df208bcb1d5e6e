"""Finding a fitted encoder's columns in another table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import MatrixEncoder, NumberEncoder
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Content, Values, read_values
from lloydsctl.formats.cells import Batch, counted, fold, listed, shown
from lloydsctl.formats.names import nearest
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.output import ADDED_NAMES, CLUSTER


@dataclass(frozen=True)
class Match:
    """A fitted encoder, with the columns of another table that it reads."""

    encoder: TableEncoder  # it gives the features of the one that was fitted, from this table's layout
    sources: list[int]  # the table's column for each of the encoder's

    def read(self, batches: Iterable[Batch], numbers: NumberReader, others: Mapping[int, Content]) -> Values:
        """Read the encoder's columns, and the `others`."""
        pairs = dict(zip(self.sources, self.encoder.columns, strict=True))
        numbers.units.update({j: column.unit for j, column in pairs.items() if column.unit})
        fitted = {j: (column.valid[0], column.valid[1]) for j, column in pairs.items() if column.valid}
        numbers.valid = fitted | numbers.valid
        contents = {j: column.content for j, column in pairs.items()}
        widths = {j: column.width for j, column in pairs.items() if column.role is Role.VECTOR}
        return read_values(batches, {**contents, **others}, numbers, widths)


def match_columns(selection: ColumnSelection, encoder: TableEncoder, aside: Mapping[int, str]) -> Match:
    """Find the encoder's columns: by name if both tables have names, and otherwise by position."""
    cells = selection.cells
    free = [j for j in selection.free() if j not in aside]
    if cells.sparse or encoder.columns[0].is_matrix:
        match = _as_matrix(selection, encoder, free)
    elif cells.header and (
        encoder.named or all(selection.finder.called(each.name) for each in encoder.columns)
    ):
        match = Match(encoder, _by_name(selection, encoder))
    else:
        match = _by_position(selection, encoder, free)
    _note_other_scales(selection, match)
    selection.problems.refuse()
    return match


def _note_other_scales(selection: ColumnSelection, match: Match) -> None:
    """A fitted encoder has settled each column's steps or period, so an option can only repeat them."""
    for source, column in zip(match.sources, match.encoder.columns, strict=False):
        for key, field in ("ordered", "steps"), ("cyclic", "period"):
            if (asked := getattr(selection, key).get(source)) and asked != getattr(column, field, None):
                selection.problems.add(
                    f"{selection.cells.file}: column {shown(column.name)} was read otherwise in fitting. "
                    f"Leave out {selection.options.setting(key)}, or fit afresh with it."
                )


def _by_name(selection: ColumnSelection, encoder: TableEncoder) -> list[int]:
    cells, free, sources = selection.cells, set(selection.free()), []
    wanted = {column.name for column in encoder.columns}
    others = [name for name in cells.names if name not in wanted] or cells.names
    is_output = cells.names[-1] == CLUSTER
    for column in encoder.columns:
        called = selection.finder.called(column.name)
        if is_output and fold(column.name) in ADDED_NAMES and f"{column.name}_1" not in wanted:
            # In this program's output, the column has made way for an added one of its name.
            called = selection.finder.called(f"{column.name}_1") or called
        if found := [j for j in called if j in free]:
            # Of columns with the same name, each is taken once.
            sources.append(column.position if column.position in found else found[0])
            free.remove(sources[-1])
        elif called:
            selection.problems.add(
                f"{cells.file}: column {shown(column.name)} is needed as a feature, as it was in fitting. "
                "Do not ignore it or give it another role."
            )
        else:
            those = "its columns" if others == cells.names else "its other columns"
            hint = f": {nearest(column.name, others, those)}" if len(selection.problems.messages) < 20 else ""
            selection.problems.add(
                f"{cells.file} has no column {shown(column.name)}, which was a feature in fitting{hint}. "
                "Add or rename it."
            )
    return sources


def _by_position(selection: ColumnSelection, encoder: TableEncoder, free: list[int]) -> Match:
    cells, positions = selection.cells, [column.position for column in encoder.columns]
    in_place = set(positions) <= set(free)
    if encoder.named or cells.header:
        cells.note("columns matched by position")
    if len(free) == len(positions) and not (in_place and cells.width == encoder.input_width):
        return Match(encoder, free)
    if len(free) == encoder.width and [column.role for column in encoder.columns] == [Role.VECTOR]:
        return Match(_as_numbers(encoder), free)
    if len(free) == encoder.input_width:
        return Match(encoder, [free[position] for position in positions])
    if not in_place:
        selection.problems.add(
            f"{cells.file} has {counted(len(free), 'column')} to use, where fitting used {len(positions):,} "
            f"of {encoder.input_width:,} ({listed([column.name for column in encoder.columns])}). With no "
            "names they are matched by position: give the same columns in the same order."
        )
    return Match(encoder, positions)


def _as_matrix(selection: ColumnSelection, encoder: TableEncoder, free: list[int]) -> Match:
    """Match where either table is a sparse matrix, for which columns of numbers can stand."""
    cells = selection.cells
    width = sum(cells.sparse.values()) or len(free)
    numeric = all(column.role in (Role.NUMBER, Role.VECTOR) for column in encoder.columns)
    if not numeric or (width != encoder.width and cells.first_index is None):
        selection.problems.add(
            f"{cells.file} has {counted(width, 'column')} of numbers, where fitting had "
            f"{encoder.width:,} features{'' if numeric else ' from categories or text'}. "
            "Give data of the same form."
        )
        selection.problems.refuse()
    if not cells.sparse:
        return Match(_as_numbers(encoder), free)
    if cells.first_index is not None and encoder.first_index is not None:
        cells.sparse = dict.fromkeys(cells.sparse, width + cells.first_index - encoder.first_index)
        cells.first_index = encoder.first_index
    matrix = MatrixEncoder("x", 0, slice(0, encoder.width))
    return Match(replace(encoder, columns=[matrix], sparse=True), list(cells.sparse))


def _as_numbers(encoder: TableEncoder) -> TableEncoder:
    """The encoder of one vector or matrix, made to read a column for each entry."""
    fills = encoder.columns[0].fitted if encoder.columns[0].fitted.size else np.zeros(encoder.width)
    columns = [NumberEncoder(f"x{j}", j, slice(j, j + 1), fills[j : j + 1]) for j in range(encoder.width)]
    return replace(encoder, columns=columns)
