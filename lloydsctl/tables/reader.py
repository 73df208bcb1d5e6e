"""Reading a table of points."""

import logging
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Cells, counted, fold, listed, shown
from lloydsctl.tables.formats import read_cells
from lloydsctl.tables.labels import label_array, label_text
from lloydsctl.tables.numbers import MISSING, NumberReader
from lloydsctl.tables.options import DETECT, ReadOptions
from lloydsctl.tables.roles import LABEL_NAMES, assign_roles, confirm_label

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Table:
    features: np.ndarray  # (rows, features), finite float64
    feature_names: list[str]
    has_header: bool
    labels: np.ndarray | None
    label_name: str | None
    groups: np.ndarray | None
    # What is read as given, but is probably not what the user meant.
    doubts: list[str]
    # The writer reads the input again through these, to copy its cells as they were typed.
    cells: Cells = field(repr=False)
    numbers: NumberReader = field(repr=False)

    def describe(self) -> str:
        """One line on what was read, with all that was detected or set aside."""
        rows, features = self.features.shape
        facts = [counted(rows, "row"), counted(features, "feature")]
        if self.labels is not None:
            classes = counted(len(np.unique(self.labels)), "class", "es")
            facts.append(f"label {shown(self.label_name or '')} with {classes}")
        if self.groups is not None:
            facts.append(counted(len(np.unique(self.groups)), "instance"))
        notes = self.cells.notes if self.has_header or self.cells.typed else ["no header", *self.cells.notes]
        return "; ".join([f"{self.cells.file}: {', '.join(facts)}", *notes])

    def announce(self, known: Collection[str] = ()) -> None:
        """Say what was read, and warn of each doubt that is not yet `known`."""
        log.info("%s", self.describe())
        for doubt in self.doubts:
            if doubt not in known:
                log.warning("%s: %s", self.cells.file, doubt)


def read_table(
    source: Path | Literal["-"],
    *,
    label: str | int | None = None,
    find_label: bool = False,
    group: str | None = None,
    ignore: Sequence[str | int] = (),
    options: ReadOptions = DETECT,
) -> Table:
    """Read points from a file, or from standard input for "-".

    Columns are given by name, in any letter case, or by position. With `find_label` and no `label`,
    the label is looked for. `group` is a column that is kept as text. All others are features.
    """
    expected = LABEL_NAMES | {"id"} | {fold(key) for key in (label, group, *ignore) if isinstance(key, str)}
    cells = read_cells(source, expected, options)
    batches = (batch for batch in cells.batches() if len(batch.rows))
    first = next(batches, None)
    if first is None:
        raise InputError(f"{cells.file} has no rows. Export it again.")
    roles = assign_roles(cells, first, label, find_label, group, ignore, options)
    numbers = NumberReader(cells, roles.features, options)
    blocks = []
    texts: dict[int | None, list[pa.Array]] = {roles.label: [], roles.group: []}
    for batch in chain([first], batches):
        blocks.append(numbers.read(batch))
        for column, parts in texts.items():
            if column is not None:
                parts.append(label_text(cells, batch, column))
    labels, groups = (None if j is None else label_array(texts[j]) for j in (roles.label, roles.group))
    features = _stacked(blocks)
    if labels is not None and roles.label_is_guess:
        confirm_label(cells, labels, features[:, 0], options)
    if labels is not None:
        _note_odd_classes(cells, np.unique(labels).tolist())
    names = cells.names
    feature_names = [names[j] for j in roles.features]
    return Table(
        features=features,
        feature_names=feature_names,
        has_header=cells.header is not None,
        labels=labels,
        label_name=None if roles.label is None else names[roles.label],
        groups=groups,
        doubts=_doubtful_features(feature_names, features, options),
        cells=cells,
        numbers=numbers,
    )


def _stacked(blocks: list[np.ndarray]) -> np.ndarray:
    """Each block is let go once it is copied, so the features are never in memory twice."""
    end = sum(map(len, blocks))
    features = np.empty((end, blocks[0].shape[1]))
    while blocks:
        block = blocks.pop()
        features[end - len(block) : end] = block
        end -= len(block)
    pa.default_memory_pool().release_unused()
    return features


def _doubtful_features(names: list[str], features: np.ndarray, options: ReadOptions) -> list[str]:
    return [
        f"{shown(name)} is used as a feature ({options.setting('ignore')} leaves it out)"
        for name, values in zip(names, features.T, strict=True)
        if len(names) > 1
        and (_counts_rows(values) or fold(name) in LABEL_NAMES | {"id", "cluster", "instance"})
    ]


def _counts_rows(values: np.ndarray) -> bool:
    rows, first, last = len(values), float(values[0]), float(values[-1])
    # By difference, since adding to a huge number leaves it as it is.
    ends_fit = rows >= 10 and first.is_integer() and last - first == rows - 1
    return ends_fit and np.array_equal(values, first + np.arange(rows))


def _note_odd_classes(cells: Cells, classes: list[str]) -> None:
    if stand_ins := [label for label in classes if fold(label) in MISSING]:
        cells.note(f"{listed(stand_ins)} read as a class, not as missing")
    spellings: dict[str, str] = {}
    for label in classes:
        plain = fold(unicodedata.normalize("NFKC", label)).removesuffix(".0").removesuffix(".")
        other = spellings.setdefault(plain, label)
        if other != label and len(label) > 1:
            cells.note(f"{listed([other, label])} are different classes")
            break
