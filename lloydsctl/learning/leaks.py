"""Warnings about columns that would make the error that `learn` reports too good to hold on new data."""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lloydsctl.columns.decision import Role
from lloydsctl.columns.table import Table
from lloydsctl.columns.unused import unused_codes
from lloydsctl.families.draws import generator
from lloydsctl.features import Matrix, dense, is_sparse
from lloydsctl.formats.cells import listed
from lloydsctl.formats.names import key_of, says_id
from lloydsctl.formats.options import Key
from lloydsctl.kernels.graph.identity import distinct_rows

log = logging.getLogger(__name__)

# A column predicts the label if it makes at most this share of the mistakes that the commonest class would.
_MISTAKES_OF_AN_ID, _MISTAKES_OF_A_GIVEAWAY = 0.05, 0.02
# With fewer mistakes to avoid, one column among thousands could avoid them all by chance.
_LEAST_MISTAKES = 20
# A column whose name does not say "id" needs this many repeated values to pass for one.
_LEAST_SUBJECTS = 10
_MOST_ROWS, _MOST_CELLS, _LEAST_ROWS = 100_000, 10**7, 500


class _Column(NamedTuple):
    name: str
    key: Key  # what the user types for it
    values: np.ndarray  # numbers, or codes that stand for text
    role: Role


class _Agreement(NamedTuple):
    """How well a column's values go with the classes."""

    repeated: int  # values that are on several rows
    repeats: int  # rows whose value an earlier row has
    wrong: int  # rows that are not in their value's commonest class
    runs: int  # stretches of rising values that have one commonest class
    classes: int
    chance: float  # the share of rows outside the commonest class

    @classmethod
    def of(cls, values: np.ndarray, classes: np.ndarray) -> "_Agreement":
        _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
        class_sizes = np.bincount(classes)
        pairs, counts = np.unique(codes * len(class_sizes) + classes, return_counts=True)
        value, own = np.divmod(pairs, len(class_sizes))
        commonest = np.lexsort((counts, value))[np.cumsum(np.bincount(value)) - 1]
        return cls(
            int(np.count_nonzero(sizes > 1)),
            len(values) - len(sizes),
            len(values) - int(counts[commonest].sum()),
            1 + int(np.count_nonzero(np.diff(own[commonest]))),
            int(np.count_nonzero(class_sizes)),
            1 - class_sizes.max() / len(values),
        )

    def predicts(self, mistakes: float, rows: int, share: float) -> bool:
        return self.chance * rows >= _LEAST_MISTAKES and mistakes <= share * self.chance * rows


def _is_id(column: _Column, classes: np.ndarray, rows: np.ndarray) -> bool:
    """Whether rows that share a value share a class, and the values stand for subjects."""
    found = _Agreement.of(column.values[rows], classes[rows])
    if 4 * found.repeats < len(rows) or not found.predicts(found.wrong, found.repeats, _MISTAKES_OF_AN_ID):
        return False
    if says_id(column.name):
        return found.repeated > found.classes
    # A rounded measurement repeats too, but its neighbouring values are mostly of one class.
    is_measured = column.role is Role.NUMBER and found.runs <= max(found.classes, found.repeated / 4)
    return found.repeated >= max(_LEAST_SUBJECTS, 2 * found.classes) and not is_measured


def _gives_away(column: _Column, classes: np.ndarray) -> bool:
    """Whether a table of a category's values, or a few thresholds on a number, would get the label right."""
    found = _Agreement.of(column.values, classes)
    if column.role is Role.CATEGORY:
        return found.predicts(found.wrong, found.repeats, _MISTAKES_OF_A_GIVEAWAY)
    # One row among those of another class makes two more runs.
    mistakes = found.wrong + max(0, found.runs - found.classes) / 2
    return column.role is Role.NUMBER and found.predicts(mistakes, len(classes), _MISTAKES_OF_A_GIVEAWAY)


def _sample(labels: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """As many rows as are quick to check, in their own order, and their classes as numbers."""
    most = min(_MOST_ROWS, max(_LEAST_ROWS, _MOST_CELLS // columns))
    rows = np.sort(generator(0).permutation(len(labels))[:most])
    return rows, np.unique(labels[rows], return_inverse=True)[1]


def _columns(table: Table, rows: np.ndarray, with_unused: bool) -> Iterator[_Column]:
    """The columns of single numbers or categories, and if asked those that are not used."""
    cells, features = table.cells, table.features[rows]
    for each in table.encoder.columns:
        if each.role in (Role.NUMBER, Role.CATEGORY):
            block = features[:, each.span]
            values = dense(block @ np.arange(1.0, 1 + each.width))  # A category's 1 is at its code.
            yield _Column(cells.names[each.position], key_of(cells, each.position), values, each.role)
    for name, codes in unused_codes(table).items() if with_unused else ():
        own = np.where(codes[rows] < 0, -1 - rows, codes[rows])  # Two gaps are not one subject.
        yield _Column(name, key_of(cells, cells.names.index(name)), own, Role.ASIDE)


def warn_of_leaks(table: Table, splits_subjects: bool) -> None:
    """Warn of a feature that gives the label away, and of an id if the splits would go through subjects."""
    assert table.labels is not None
    options = table.numbers.options
    width = table.cells.width if is_sparse(table.features) else table.features.shape[1]
    rows, classes = _sample(table.labels, width)
    columns = list(_columns(table, rows, splits_subjects))
    # Copies of a row agree in every column, and the splits keep them together anyway.
    distinct = distinct_rows(table.features[rows]).first
    ids = [each for each in columns if _is_id(each, classes, distinct)]
    if ids and splits_subjects:
        best = min(ids, key=lambda each: (not says_id(each.name), each.role is Role.NUMBER))
        log.warning(
            "%s: rows that share a value of %s share their label. If those are one subject's rows, the error "
            "below holds only for these very subjects. %s keeps each on one side of every split.",
            table.cells.file,
            listed([best.name]),
            options.setting("group", best.key).replace("`dataset.", "`learn.", 1),
        )
    id_keys = {each.key for each in ids}
    telling = [each for each in columns if each.key not in id_keys and _gives_away(each, classes)]
    if 0 < len(telling) < len(table.encoder.columns):
        cure = options.settings({"ignore": [each.key for each in telling]})
        _warn_of_giveaways(table.cells.file, listed([each.name for each in telling]), f"`{cure}`")


def warn_of_leaks_in_array(points: Matrix, labels: np.ndarray) -> None:
    """Warn of a feature that gives the label away. Sparse rows, such as words, are not checked."""
    if is_sparse(points):
        return
    rows, classes = _sample(labels, points.shape[1])
    columns = (_Column(str(place), place, values, Role.NUMBER) for place, values in enumerate(points[rows].T))
    telling = [each.name for each in columns if _gives_away(each, classes)]
    if 0 < len(telling) < points.shape[1]:
        _warn_of_giveaways("points", f"column {', '.join(telling[:8])}", "`numpy.delete`")


def _warn_of_giveaways(source: str, names: str, cure: str) -> None:
    log.warning(
        "%s: the label can be read off %s alone. If that was derived from the label, or new data will "
        "lack it, leave it out with %s.",
        source,
        names,
        cure,
    )
