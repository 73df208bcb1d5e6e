"""What must hold of the columns in use once they are read, and what becomes of their gaps."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lloydsctl.columns.decision import Reason, Role
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.roles import Roles
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.strays import add_number_problems
from lloydsctl.columns.values import Values, cache_blocks
from lloydsctl.errors import InputError
from lloydsctl.features import Matrix
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.formats.column_rules import valid_rule
from lloydsctl.formats.names import key_of
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.spelling import MISSING

CODES = [-9, -99, -99.9, -99.99, -200, -999, -999.9, -999.99, -9999, -99999, -999999]
CODES += [99, 999, 999.9, 9999, 9999.9, 99999, 999999, 9999999]
SMALLEST, LARGEST = 1e-305, 1e306


class Gaps(NamedTuple):
    """Where a table's features have gaps."""

    counts: dict[int, int]  # for each column that has any
    rows: np.ndarray  # whether each row has any
    blank: np.ndarray  # whether each row has nothing else


def find_gaps(
    selection: ColumnSelection, values: Values, used: Mapping[int, Role], numbers: NumberReader
) -> Gaps:
    """The gaps in the columns in use, each a problem under `missing: error`. An empty document is none."""
    counts, in_row = {}, np.zeros(len(values.rows), np.int32)
    has_gaps = np.zeros(values.numbers.shape[1], bool)
    for rows in cache_blocks(values.numbers):
        has_gaps |= np.isnan(values.numbers[rows]).any(axis=0)
    for column, role in used.items():
        if (
            role in (Role.NUMBER, Role.CYCLE)
            and has_gaps[values.places[column]]
            and column not in numbers.strays
        ):
            missing = np.isnan(values.number(column))
        elif role in (Role.CATEGORY, Role.ORDERED):
            missing = values.texts[column].among(selection.gaps)[values.texts[column].codes]
        elif column in values.sparse:
            matrix, missing = values.sparse[column], np.zeros(len(values.rows), bool)
            missing[np.searchsorted(matrix.indptr, np.flatnonzero(np.isnan(matrix.data)), "right") - 1] = True
        elif role is Role.VECTOR and column in values.vectors:
            missing = np.isnan(values.vectors[column]).any(axis=1)
        else:
            continue
        if count := int(np.count_nonzero(missing)):
            counts[column] = count
            in_row += missing
            if selection.options.missing == "error":
                selection.problems.add(
                    f"{selection.cells.place(values.rows[missing.argmax()], column)}: the value is missing "
                    f"({counted(count, 'such cell')}). "
                    f"Fill it in, or change {selection.options.setting('missing')}.",
                    "missing",
                    "fill",
                )
    incomplete = in_row > 0
    for texts in (values.texts[j] for j, role in used.items() if role is Role.CATEGORY and counts):
        # A row of units may hold a dash for each word. One that other rows hold too is an answer.
        in_row += (texts.among(MISSING - selection.gaps) & (texts.counts() == 1))[texts.codes]
    whole_cells = len(used) > 1 and Role.VECTOR not in used.values()
    return Gaps(counts, incomplete, incomplete & (in_row == len(used)) & whole_cells)


def check_magnitude(name: str, features: Matrix, encoder: TableEncoder | None = None) -> None:
    """Refuse features so large that their sums overflow, or all so small that they have lost digits.

    The searches of `auto` and `learn` need this; a single named recipe scales such numbers itself.
    `name` leads the message, and the `encoder` that made the features names their columns.
    """
    size = float(max(features.max(), -features.min()))
    if size > LARGEST or 0 < size < SMALLEST:
        column = int(abs(features).argmax()) % features.shape[1]
        where = shown(encoder.feature_names[column]) if encoder else column
        raise InputError(
            f"{name}: the numbers are too {'large' if size > 1 else 'small'} to compute with. The largest, "
            f"in column {where}, is {size:.3g} in size. Multiply the columns by a power of ten that brings "
            f"it between {SMALLEST:g} and {LARGEST:g}."
        )


def likely_codes(selection: ColumnSelection, values: Values, columns: list[int]) -> list[str]:
    """A warning for each number such as -9 or 9999 that stands far apart from the rest of its column."""
    found: dict[float, list[int]] = {}
    for extreme, sign in (np.fmin, -1), (np.fmax, 1):
        ends = extreme.reduce(values.numbers, axis=0)
        suspect = np.isin(ends, CODES) & (np.sign(ends) == sign)
        for column in (j for j in columns if suspect[values.places[j]]):
            code, numbers = ends[values.places[column]], values.number(column)
            rest = numbers[(numbers != code) & ~np.isnan(numbers)]
            if not len(rest):
                continue
            gap = np.abs(rest - code).min()
            far = gap / 2 > rest.max() / 2 - rest.min() / 2
            if (code < 0 <= rest.min()) or (far and (abs(code) > 99 or len(rest) < len(numbers) - 1)):
                found.setdefault(code, []).append(column)
    names, doubts = selection.cells.names, []
    for code, own in found.items():
        cure = selection.options.setting("na", f"{code:.10g}")
        if any((values.number(j) == code).any() for j in columns if j not in own):
            # In another column it is a real value.
            end = {"low": np.floor(code) + 1} if code < 0 else {"high": np.ceil(code) - 1}
            rule = valid_rule([key_of(selection.cells, j) for j in own], **end)
            cure = selection.options.setting("valid", rule)
        doubts.append(
            f"{code:.10g} in {listed([names[j] for j in own], 4)} may stand for a missing value, and is used "
            f"as a number ({cure} makes it a gap)"
        )
    return doubts


def check_features(selection: ColumnSelection, roles: Roles, values: Values, numbers: NumberReader) -> Gaps:
    """The gaps in the columns in use. Faulty cells are refused, together with the problems found before."""
    cells, options = selection.cells, selection.options
    weight = [j for j in [selection.weight] if j is not None and j in values.places]
    add_number_problems(selection, numbers, values, [*roles.numbers, *weight])
    for column, (row, fault) in values.vector_faults.items():
        if column in roles.used:
            selection.problems.add(f"{cells.place(row, column)}: the cell holds {fault}. Correct it.")
    if not roles.used:
        names = cells.names
        message = f"{cells.file}: no column is left as a feature among {listed(names)}."
        if reasons := [f"{shown(names[j])} ({each.why})" for j, each in list(roles.aside.items())[:8]]:
            message += f" Set aside: {', '.join(reasons)}; {options.setting('use')} takes one all the same."
        causes = [options.setting("ignore")] if selection.ignored else []
        causes += [options.setting("delimiter")] if cells.delimiter else []
        message += f" Check {' and '.join(causes)}." if causes else ""
        if len(roles.because(Reason.EMPTY)) == cells.width:
            message = f"{cells.file}: its rows hold only gaps. Fill them in, or export the table again."
        selection.problems.add(message)
    gaps = find_gaps(selection, values, roles.used, numbers)
    selection.problems.refuse()
    return gaps


def check_valid_ranges(selection: ColumnSelection, values: Values) -> None:
    """Add a problem for each column that its valid range leaves with no number."""
    for column, (low, high) in selection.valid.items():
        if column in values.places and np.isnan(values.number(column)).all():
            selection.problems.add(
                f"{selection.cells.file}: {selection.cells.column(column)} has no number from {low:g} to "
                f"{high:g}. Correct {selection.options.setting('valid')}."
            )


def check_groups(selection: ColumnSelection, values: Values) -> None:
    """Add a problem if any row has no group."""
    if selection.group is not None:
        texts = values.texts[selection.group]
        missing = texts.among(["", *selection.options.na])[texts.codes]
        _refuse_gaps(selection, values, selection.group, missing)


def unlabelled_rows(selection: ColumnSelection, values: Values, labels: np.ndarray, keep: bool) -> np.ndarray:
    """The mask of the rows to leave out for having no label. With `keep`, there are none."""
    assert selection.label is not None
    lacking = labels == ""
    if lacking.all():
        selection.problems.add(
            f"{selection.cells.file}: no row has a label in {selection.cells.column(selection.label)}. "
            f"Fill some in, or correct {selection.options.setting('label')}."
        )
    elif not keep and selection.options.missing == "error":
        _refuse_gaps(selection, values, selection.label, lacking)
    elif not keep and lacking.any():
        rows, first = counted(int(lacking.sum()), "row"), values.rows[lacking.argmax()]
        selection.cells.doubts.append(f"left out {rows} with no label, such as row {first}")
    return lacking & (not keep)


def _refuse_gaps(selection: ColumnSelection, values: Values, column: int, missing: np.ndarray) -> None:
    if missing.any():
        place = selection.cells.place(values.rows[missing.argmax()], column)
        selection.problems.add(f"{place}: the value is missing. Fill it in or delete the row.")


def check_weights(selection: ColumnSelection, values: Values, numbers: NumberReader) -> None:
    """Add a problem if any row's weight is missing or negative."""
    if selection.weight is None or selection.weight in numbers.strays:
        return
    wrong = ~(values.number(selection.weight) >= 0)
    if wrong.any():
        selection.problems.add(
            f"{selection.cells.place(values.rows[wrong.argmax()], selection.weight)}: a weight cannot be "
            f"missing or negative ({counted(int(wrong.sum()), 'such cell')}). "
            "Write 0 for a row that does not count."
        )


def weights_of(selection: ColumnSelection, values: Values) -> np.ndarray | None:
    """Each row's weight, or None if no column holds weights. Their sum must be positive and finite."""
    if selection.weight is None:
        return None
    weights = values.number(selection.weight).copy()
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        raise InputError(
            f"{selection.cells.file}: the weights in {selection.cells.column(selection.weight)} add up to "
            f"{total:g}. Name another column."
        )
    return weights
