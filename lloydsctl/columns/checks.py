"""What must hold of the columns in use, once they are read."""

import numpy as np

from lloydsctl.columns.gaps import Gaps, find_gaps
from lloydsctl.columns.request import Request
from lloydsctl.columns.roles import Roles
from lloydsctl.columns.strays import add_number_problems
from lloydsctl.columns.values import Values
from lloydsctl.errors import InputError
from lloydsctl.formats.cells import counted, listed, shown
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.options import FrameOptions


def check_features(request: Request, roles: Roles, values: Values, numbers: NumberReader) -> Gaps:
    """Refuse all that is wrong, together with the problems found before."""
    cells, options = request.cells, request.options
    weight = [j for j in [request.weight] if j is not None and j in values.places]
    add_number_problems(request, numbers, values, [*roles.numbers, *weight])
    for column, (row, fault) in values.vector_faults.items():
        if column in roles.used:
            request.problems.add(f"{cells.place(row, column)}: the cell holds {fault}. Correct it.")
    if not roles.used:
        names = cells.names
        message = f"{cells.file}: no column is left as a feature among {listed(names)}."
        if reasons := [f"{shown(names[j])} ({why})" for j, why in list(roles.aside.items())[:8]]:
            message += f" Set aside: {', '.join(reasons)}; {options.setting('use')} takes one all the same."
        if not isinstance(options, FrameOptions):
            message += f" Check {options.setting('ignore')} and {options.setting('delimiter')}."
        request.problems.add(message)
    gaps = find_gaps(request, values, roles.used, numbers)
    request.problems.refuse()
    return gaps


def unlabelled_rows(request: Request, values: Values) -> np.ndarray:
    """A row with no label can be left out, but one with no group is a problem."""
    unlabelled = np.zeros(len(values.rows), bool)
    for column in (j for j in (request.label, request.group) if j is not None):
        texts = values.texts[column]
        missing = texts.among(["", *request.options.na])[texts.codes]
        if not missing.any():
            continue
        first = values.rows[missing.argmax()]
        if column == request.group or request.options.missing == "error" or missing.all():
            place = request.cells.place(first, column)
            request.problems.add(f"{place}: the value is missing. Fill it in or delete the row.")
        else:
            unlabelled = missing
            rows = counted(int(missing.sum()), "row")
            request.cells.doubts.append(f"left out {rows} with no label, such as row {first}")
    return unlabelled


def check_weights(request: Request, values: Values, numbers: NumberReader) -> None:
    if request.weight is None or request.weight in numbers.strays:
        return
    wrong = ~(values.number(request.weight) >= 0)
    if wrong.any():
        request.problems.add(
            f"{request.cells.place(values.rows[wrong.argmax()], request.weight)}: a weight cannot be "
            f"missing or negative ({counted(int(wrong.sum()), 'such cell')}). "
            "Write 0 for a row that does not count."
        )


def weights_of(request: Request, values: Values) -> np.ndarray | None:
    if request.weight is None:
        return None
    weights = values.number(request.weight).copy()
    with np.errstate(over="ignore"):
        total = weights.sum()
    if not 0 < total < np.inf:
        raise InputError(
            f"{request.cells.file}: the weights in {request.cells.column(request.weight)} add up to "
            f"{total:g}. Name another column."
        )
    return weights
