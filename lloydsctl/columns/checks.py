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
from lloydsctl.formats.options import FrameOptions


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
        if not isinstance(options, FrameOptions):
            message += f" Check {options.setting('ignore')} and {options.setting('delimiter')}."
        selection.problems.add(message)
    gaps = find_gaps(selection, values, roles.used, numbers)
    selection.problems.refuse()
    return gaps


def unlabelled_rows(selection: ColumnSelection, values: Values) -> np.ndarray:
    """Whether each row lacks its label. Such a row can be left out, but one with no group is a problem."""
    unlabelled = np.zeros(len(values.rows), bool)
    for column in (j for j in (selection.label, selection.group) if j is not None):
        texts = values.texts[column]
        missing = texts.among(["", *selection.options.na])[texts.codes]
        if not missing.any():
            continue
        first = values.rows[missing.argmax()]
        if column == selection.group or selection.options.missing == "error" or missing.all():
            place = selection.cells.place(first, column)
            selection.problems.add(f"{place}: the value is missing. Fill it in or delete the row.")
        else:
            unlabelled = missing
            rows = counted(int(missing.sum()), "row")
            selection.cells.doubts.append(f"left out {rows} with no label, such as row {first}")
    return unlabelled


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
