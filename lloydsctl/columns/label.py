"""Which column is the label, and which others give it away."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from lloydsctl.columns.decision import Decision, Reason, aside
from lloydsctl.columns.ids import LEAST_ROWS, are_whole, known
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Content, Texts, Values, content_of, sample_of, texts_of
from lloydsctl.errors import InputError
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import Batch, Cells, fold, listed, shown
from lloydsctl.formats.names import LABEL_NAMES, POSSIBLE_LABEL_NAMES, likely_label
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.spelling import MISSING, is_word, plain_spelling

# `none` is as often a real answer, such as the kind of lens that a patient needs.
NO_LABEL = (MISSING - {"none"}) | {"unlabelled", "unlabeled"}


class UnlabelledError(InputError):
    """No column could be the label. That differs from a doubt between several."""


def label_array(texts: Texts, none: Collection[str] = ()) -> np.ndarray:
    """Each row's label, or "" for a value in `none`.

    Accents are composed, since macOS and Windows store them differently.
    """
    blank = set(map(plain_spelling, map(str.strip, none)))
    cells = texts.distinct.to_pylist()
    distinct = ["" if plain_spelling(cell) in blank else unicodedata.normalize("NFC", cell) for cell in cells]
    return np.array(distinct, dtype=str)[texts.codes]


def _gap_like_classes(classes: Collection[str]) -> list[str]:
    """The classes that may have been meant as no label, such as `?`, or -1 beside 0, 1 and 2."""
    plain = {label: plain_spelling(label) for label in classes if label}
    found = [label for label in plain if fold(label) in NO_LABEL]
    negative = [label for label, each in plain.items() if re.fullmatch(r"-\d+", each)]
    # Two classes are often called -1 and 1.
    if len(negative) == 1 and not {*plain.values()} <= {"-1", "1", "+1", *found}:
        found += [label for label in negative if re.fullmatch(r"-1|-9+", plain[label])]
    return found


def doubts_about_classes(name: str, classes: Collection[str], options: ReadOptions) -> list[str]:
    """A warning for each class of the label `name` that may have been meant as no label."""
    return [
        f"{shown(label)} in {shown(name)} is read as a class "
        f"({options.setting('unlabelled', label)} makes it no label)"
        for label in _gap_like_classes(classes)
    ]


def column_texts(values: Values, column: int) -> Texts:
    """A column as text, even if it was read as numbers."""
    return values.texts[column] if column in values.texts else texts_of(pa.array(values.number(column)))


def find_label(selection: ColumnSelection, first: Batch) -> tuple[int, bool]:
    """The label's column, and whether it is a guess that `confirm_label` must check on all rows."""
    cells, options = selection.cells, selection.options
    free = [j for j in selection.free() if not selection.insists_on(j) and j not in cells.sparse]
    names, beside_x = cells.names, bool(selection.finder.called("x"))
    named = [j for j in free if fold(names[j]) in LABEL_NAMES]
    possible = [j for j in free if likely_label(names[j], beside_x) or fold(names[j]) in POSSIBLE_LABEL_NAMES]
    words = [j for j in free if j not in cells.set_aside and _holds_words(first.columns[j])]
    text = [j for j in words if content_of(first.columns[j])[0] is Content.TEXT]
    repeating = [j for j in text if not _hardly_repeats(first.columns[j])]
    truths = [j for j in words if content_of(first.columns[j])[0] is Content.NUMBERS]
    declared = [j for j in free if j == cells.declared_label]
    for candidates, guess in (
        (named, False),
        (declared, False),
        ([j for j in repeating if j in possible], False),
        ([j for j in possible if likely_label(names[j], beside_x)] if len(repeating) > 1 else [], True),
        (repeating or truths, False),
        (possible, not all(j in cells.set_aside for j in possible)),
        (free[-1:] if cells.header is None else [], True),
    ):
        if len(candidates) == 1:
            return candidates[0], guess
        if candidates:
            doubt = f"it could be any of {listed([names[j] for j in candidates])}"
            raise _no_label_found(cells, options, doubt)
    raise _no_label_found(cells, options)


def confirm_label(selection: ColumnSelection, values: Values) -> None:
    """Refuse a guessed label unless its values single it out."""
    cells, options = selection.cells, selection.options
    assert selection.label is not None
    texts = values.texts[selection.label].distinct.to_pylist()
    try:
        distinct = [float(cell.replace(",", ".")) for cell in texts]
    except ValueError:
        raise _no_label_found(cells, options) from None
    if not (_are_few(len(distinct), len(values.rows)) and are_whole(np.array(distinct))):
        raise _no_label_found(cells, options)
    # Without names, the label stands first about as often as last.
    if cells.header is None and values.places and looks_like_classes(values, min(values.places)):
        raise _no_label_found(cells, options, "both the first and the last column look like classes")


def _no_label_found(cells: Cells, options: ReadOptions, doubt: str = "") -> InputError:
    return (InputError if doubt else UnlabelledError)(
        f"{cells.file}: cannot tell which column is the label: {doubt or 'no column looks like one'}. "
        f"Give its name, or its position from 0, with {options.setting('label')}. "
        f"The columns are {listed(cells.names, 20)}."
    )


def looks_like_classes(values: Values, column: int) -> bool:
    """Whether the column holds words or a few whole numbers, each on several rows."""
    if column in values.texts:
        return 2 <= len(values.texts[column].distinct) <= max(2, len(values.rows) / 2)
    if column not in values.places or not are_whole(numbers := known(values.number(column))):
        return False
    return _are_few(len(np.unique(numbers)), len(values.rows))


def named_like_labels(selection: ColumnSelection, values: Values, columns: list[int]) -> dict[int, Decision]:
    """Which of these columns are probably what the clusters should find, and why."""
    cells, beside_x = selection.cells, bool(selection.finder.called("x"))
    names = dict(zip(range(cells.width), cells.header or [], strict=False))
    found = {
        j: aside(Reason.LABEL_NAME)
        for j in (columns if names else ())
        if fold(names[j]) in LABEL_NAMES
        or (likely_label(names[j], beside_x) and looks_like_classes(values, j))
    }
    ignores_label = any(fold(names.get(j, "")) in LABEL_NAMES for j in selection.ignored)
    if selection.label is not None or ignores_label or found:
        return found
    if cells.declared_label in columns:
        return {cells.declared_label: aside(Reason.DECLARED_LABEL)}
    if names:
        among = [j for j in columns if j in (0, cells.width - 1) or not values.places]
        named = [j for j in among if fold(names[j]) in POSSIBLE_LABEL_NAMES and looks_like_classes(values, j)]
        return dict.fromkeys(named, aside(Reason.LABEL_NAME))
    # The usual form of a labelled file with no header.
    words = [j for j in columns if j in values.texts]
    if len(words) != 1 or words[0] not in (columns[0], columns[-1]) or selection.ignored:
        return {}
    return {j: aside(Reason.LONE_WORDS) for j in words if looks_like_classes(values, j)}


def copies_of(values: Values, label: int, columns: list[int]) -> list[int]:
    """The columns that spell the label's classes in another way."""
    codes = column_texts(values, label).codes
    classes, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    if len(classes) < 2 or len(codes) < max(LEAST_ROWS, 3 * len(classes)):
        return []
    copies = []
    for column in columns:
        cells = values.texts[column].codes if column in values.texts else values.number(column)
        spelling = cells[firsts]
        if are_whole(spelling) and len(np.unique(spelling)) == len(classes):
            copies += [column] if np.array_equal(spelling[codes], cells) else []
    return copies


def similar_classes(name: str, classes: list[str]) -> list[str]:
    """A warning on the classes of the label `name` that differ only as `Cat` and `cat` do, if any."""
    spellings: dict[str, list[str]] = {}
    for label in classes:
        plain = fold(unicodedata.normalize("NFKC", label)).removesuffix(".0").removesuffix(".")
        spellings.setdefault(plain, []).append(label)
    alike = [listed(labels) for labels in spellings.values() if len(labels) > 1 < max(map(len, labels))]
    if not alike:
        return []
    more = "; and more" if len(alike) > 5 else ""
    return [
        f"in {shown(name)}, {'; '.join(alike[:5])}{more} are different classes. "
        "If they are one, spell them alike"
    ]


def _are_few(distinct: int, rows: int) -> bool:
    return 2 <= distinct <= min(rows / 2, max(50, rows**0.5))


def _hardly_repeats(column: pa.Array) -> bool:
    return len(column) >= LEAST_ROWS and len(as_text(column).unique()) > 0.75 * len(column)


def _holds_words(column: pa.Array) -> bool:
    """Whether a column holds words, as true and false are. Numbers with a unit or a few strays are none."""
    content, unit = content_of(column)
    if content is not Content.NUMBERS or unit or not pa.types.is_string(column.type):
        return content is Content.TEXT
    sample = sample_of(column[:50])
    return bool(sample) and all(map(is_word, sample))
