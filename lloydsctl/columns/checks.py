"""What must hold of the columns in use, once they are read."""

import numpy as np

from lloydsctl.columns.gaps import Gaps, find_gaps
from lloydsctl.columns.roles import Roles
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.strays import add_number_problems
from lloydsctl.columns.values import Values
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.formats.numbers import NumberReader


def check_features(selection: ColumnSelection, roles: Roles, values: Values, numbers: NumberReader) -> Gaps:
    """Refuse all that is wrong, together with the problems found before."""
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
        causes = ["ignore"] * bool(selection.ignored) + ["delimiter"] * (cells.delimiter is not None)
        message += f" Check {' and '.join(map(options.setting, causes))}." if causes else ""
        selection.problems.add(message)
    gaps = find_gaps(selection, values, roles.used, numbers)
    selection.problems.refuse()
    return gaps


def check_groups(selection: ColumnSelection, values: Values) -> None:
    """Add a problem if any row has no group."""
    if selection.group is not None:
        texts = values.texts[selection.group]
        _refuse_gaps(
            selection, values, selection.group, texts.among(["", *selection.options.na])[texts.codes]
        )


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
