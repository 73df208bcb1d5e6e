"""Which columns are the label, the group and the features."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, as_text, fold, listed, shown
from lloydsctl.tables.numbers import holds_numbers, holds_truths, is_word, matches
from lloydsctl.tables.options import ReadOptions

LABEL_NAMES = {"label", "labels", "class", "classes", "target", "targets", "species", "class_label"}
# These are as often features: they are taken only if their values look like classes.
POSSIBLE_LABEL_NAMES = {"y", "cluster", "category", "type", "group", "variety", "digit", "outcome"}
INDEX_NAME = re.compile(r"|unnamed: 0(\.\d+)?|index|level_0")


@dataclass(frozen=True)
class Roles:
    features: list[int]
    label: int | None
    group: int | None
    label_is_guess: bool  # to be confirmed once the whole column is known


def assign_roles(
    cells: Cells,
    first: Batch,
    label: str | int | None,
    find_label: bool,
    group: str | None,
    ignore: Sequence[str | int],
    options: ReadOptions,
) -> Roles:
    ignored = {find_column(cells, key, f"Correct {options.setting('ignore')}") for key in ignore}
    group_column = None if group is None else find_column(cells, group, "Add it to the file")
    label_column = None if label is None else find_column(cells, label, f"Correct {options.setting('label')}")
    if label_column is not None and label_column == group_column:
        raise InputError(
            f"{cells.file}: {cells.column(label_column)} cannot also be the label. Name another."
        )
    aside = {**index_columns(cells, first), **cells.set_aside}
    free = [j for j in range(cells.width) if j not in ignored and j not in (group_column, label_column)]
    guess = False
    if label is None and find_label:
        label_column, guess = _find_label(cells, first, free, aside, options)
    features = [j for j in free if j != label_column and j not in aside]
    if not features:
        raise InputError(
            f"{cells.file}: no column is left as a feature among {listed(cells.names)}. "
            f"Check {options.setting('ignore')} and {options.setting('delimiter')}."
        )
    for column in free:
        if column in aside and column != label_column:
            cells.note(f"set aside {cells.column(column)}: {aside[column]}")
    if ignored:
        cells.note(f"ignored {listed([cells.names[j] for j in sorted(ignored)])}")
    return Roles(features, label_column, group_column, guess)


def find_column(cells: Cells, key: str | int, cure: str) -> int:
    """A name in any letter case or a position, which a command line gives as text."""
    if isinstance(key, str):
        names = cells.names
        found = [j for j, name in enumerate(names) if name == key]
        found = found or [j for j, name in enumerate(names) if fold(name) == fold(key)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{cells.file}: columns {found} are all called {shown(key)}. Give a position.")
        if not re.fullmatch(r"-?\d{1,9}", key):
            has = f"its columns are {listed(names, 20)}" if cells.header else "it has no header"
            raise InputError(f"{cells.file} has no column {shown(key)}: {has}. {cure}.")
    if not -cells.width <= int(key) < cells.width:
        raise InputError(f"{cells.file} has no column {key}: positions are 0 to {cells.width - 1}. {cure}.")
    return int(key) % cells.width


def index_columns(cells: Cells, first: Batch) -> dict[int, str]:
    """The leading columns in which pandas or R saved row names."""
    found = {}
    for column, name in enumerate((cells.header or [])[:-1]):
        if not INDEX_NAME.fullmatch(fold(name)):
            break
        text = as_text(first.columns[column])
        whole = pc.all(matches(text, r"\d+")).as_py()
        if fold(name) == "index":
            is_index = whole and len(text.unique()) == len(text)
        else:
            is_index = whole or not holds_numbers(text)
        if not is_index:
            break
        found[column] = "index"
    return found


def confirm_label(cells: Cells, labels: np.ndarray, first_feature: np.ndarray, options: ReadOptions) -> None:
    """Refuse a guessed label unless its values single it out."""
    if not _look_like_classes(labels):
        raise no_label_found(cells, options)
    # Without names, the label stands first about as often as last.
    if cells.header is None and _look_like_classes(first_feature):
        raise no_label_found(cells, options, "both the first and the last column look like classes")


def _look_like_classes(values: np.ndarray) -> bool:
    """Whether the values are a few whole numbers, each on several rows."""
    distinct = np.unique(values)
    if not 2 <= len(distinct) <= min(len(values) / 2, max(50, len(values) ** 0.5)):
        return False
    try:
        return all(float(str(value).replace(",", ".")).is_integer() for value in distinct)
    except ValueError:
        return False


class UnlabelledError(InputError):
    """No column could be the label. That differs from a doubt between several."""


def no_label_found(cells: Cells, options: ReadOptions, doubt: str = "") -> InputError:
    return (InputError if doubt else UnlabelledError)(
        f"{cells.file}: cannot tell which column is the label: {doubt or 'no column looks like one'}. "
        f"Give its name, or its position from 0, with {options.setting('label')}. "
        f"The columns are {listed(cells.names, 20)}."
    )


def _find_label(
    cells: Cells, first: Batch, free: list[int], aside: dict[int, str], options: ReadOptions
) -> tuple[int, bool]:
    """The label's column, and whether its values have yet to prove that it is."""
    names = [fold(name) for name in cells.names]
    named = [j for j in free if names[j] in LABEL_NAMES]
    text = [j for j in free if j not in aside and _holds_words(first.columns[j])]
    text = [j for j in text if not holds_truths(as_text(first.columns[j]))] or text
    # Beside an x, a y is a coordinate.
    possible = [j for j in free if names[j] in POSSIBLE_LABEL_NAMES and (names[j] != "y" or "x" not in names)]
    declared = [j for j in free if j == cells.declared_label]
    last = free[-1:] if cells.header is None else []
    for candidates, guess in (
        (named, False),
        ([j for j in text if j in possible] or text, False),
        (declared, False),
        (possible, not all(j in aside for j in possible)),
        (last, True),
    ):
        if len(candidates) == 1:
            if candidates is not named and candidates[0] in text:
                _refuse_row_names(cells, first, candidates[0], options)
            return candidates[0], guess
        if candidates:
            choices = listed([cells.names[j] for j in candidates])
            raise no_label_found(cells, options, f"it could be any of {choices}")
    raise no_label_found(cells, options)


def _refuse_row_names(cells: Cells, first: Batch, column: int, options: ReadOptions) -> None:
    text = as_text(first.columns[column])
    if len(text.unique()) == len(text) >= 10:
        raise no_label_found(
            cells,
            options,
            f"{cells.column(column)} differs on every row (leave it out with {options.setting('ignore')})",
        )


def _holds_words(column: pa.Array) -> bool:
    return not holds_numbers(column) and any(map(is_word, as_text(column).unique().to_pylist()))
