"""Giving each column one role."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.columns.decision import Decision, Reason, Role, aside
from lloydsctl.columns.encoders.categories import MOST_CATEGORIES, USUAL_CATEGORIES
from lloydsctl.columns.encoders.lists import list_separator
from lloydsctl.columns.encoders.words import HAN, UNSPACED
from lloydsctl.columns.ids import number_ids
from lloydsctl.columns.label import copies_of, looks_like_classes, named_like_labels
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.strays import (
    MOST_LEVELS,
    are_few_levels,
    ends_with_totals,
    holds_codes,
    is_text_after_all,
    rows_of_words,
)
from lloydsctl.columns.values import MOST, SAMPLE_CELLS, Content, Values, content_of, read_values, sample_of
from lloydsctl.formats.cells import Batch, is_numeric, is_text, listed, shown
from lloydsctl.formats.names import PERSON_WORDS, REMARK_WORDS, key_of, says_id, words_of
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.times import DATE, time_unit

SENTENCE_WORDS = 3
NEARLY_EMPTY = 0.01
_SAMPLES_OF_TIMES = 3
# Where no spaces stand between words, two signs make about one.
WORD = re.compile(rf"[{HAN}\u3040-\u30ff]{{1,2}}|[{UNSPACED}]{{1,4}}|[^\s{UNSPACED}{HAN}]+")


@dataclass
class Roles:
    """The decisions on all columns that could be features."""

    decisions: dict[int, Decision]
    label_like: list[int] = field(default_factory=list)  # the columns that were set aside as labels
    has_totals: bool = False  # whether the last row holds totals, so that the values lack it
    doubts: list[str] = field(default_factory=list)

    @property
    def used(self) -> dict[int, Role]:
        """The role of each column that gives features."""
        return {j: each.role for j, each in self.decisions.items() if each.role is not Role.ASIDE}

    @property
    def aside(self) -> dict[int, Decision]:
        """The decision on each column that is set aside."""
        return {j: each for j, each in self.decisions.items() if each.role is Role.ASIDE}

    @property
    def numbers(self) -> list[int]:
        """The columns that are used as numbers."""
        return self.having(Role.NUMBER, Role.CYCLE)

    def having(self, *roles: Role) -> list[int]:
        """The columns that have one of these roles."""
        return [j for j, each in self.decisions.items() if each.role in roles]

    def because(self, *reasons: Reason) -> list[int]:
        """The columns that got their role for one of these reasons."""
        return [j for j, each in self.decisions.items() if each.reason in reasons]

    def set_aside(self, guesses: dict[int, Decision]) -> list[int]:
        """Take these decisions, unless they leave nothing to cluster. Return the columns set aside."""
        if self.used.keys() <= guesses.keys() and not self.because(
            Reason.FREE_TEXT, Reason.NAMES, Reason.LISTS
        ):
            return []
        self.decisions |= guesses
        return list(guesses)


def read_roles(
    selection: ColumnSelection, first: Batch, batches: Callable[[], Iterable[Batch]], numbers: NumberReader
) -> tuple[Roles, Values]:
    """Read the columns, and decide on each: first by itself, and then in the light of the others."""
    roles, values = roles_by_content(selection, first, batches, numbers)
    set_aside_ids(selection, values, roles)
    _set_aside_labels(selection, values, roles)
    if not roles.used:
        # Sentences are then what there is to cluster; failing those, short names.
        because = roles.because
        lists = because(Reason.LISTS)
        roles.decisions |= dict.fromkeys(lists, Decision(Role.LIST, Reason.LISTS))
        texts = (
            [] if lists else because(Reason.FREE_TEXT) or because(Reason.NAMES) or because(Reason.MANY_VALUES)
        )
        roles.decisions |= dict.fromkeys(texts, Decision(Role.WORDS, Reason.ONLY_TEXT))
    for column in roles.having(Role.WORDS) if selection.options.encoder else ():
        roles.decisions[column] = roles.decisions[column]._replace(role=Role.EMBEDDING)
    return roles, values


def roles_by_content(
    selection: ColumnSelection, first: Batch, batches: Callable[[], Iterable[Batch]], numbers: NumberReader
) -> tuple[Roles, Values]:
    """Read the columns, and give each the role that its own cells call for."""
    cells = selection.cells
    apart = [j for j in selection.free() if j in cells.set_aside and not selection.insists_on(j)]
    roles = Roles({j: aside(Reason.CONTENT, cells.set_aside[j]) for j in apart})
    contents = fixed_contents(selection)
    if cells.declared_label in roles.decisions:
        roles.label_like.append(cells.declared_label)
        contents[cells.declared_label] = Content.TEXT
    features = [j for j in selection.free() if j not in roles.decisions]
    for column in features:
        contents[column] = _content(selection, first, column, numbers)
    if Content.TEXT in (contents[j] for j in features):
        # An ignored column may be the label, whose copies would give it away.
        unread = selection.ignored - contents.keys()
        contents |= {j: Content.TEXT for j in unread if _has_few_values(first, j)}
    values = read_values(batches(), contents, numbers)
    roles.has_totals = ends_with_totals(values, numbers)
    if retyped := _retyped(selection, numbers, values, roles):
        values.texts.update(read_values(batches(), dict.fromkeys(retyped, Content.TEXT), numbers).texts)
        contents.update(dict.fromkeys(retyped, Content.TEXT))
    values = values.without_last() if roles.has_totals else values
    empty = np.isnan(np.fmax.reduce(values.numbers, axis=0))
    for column in features:
        if contents[column] is Content.TEXT:
            decision = _on_text(selection, values, column)
        elif contents[column] is Content.NUMBERS:
            decision = _on_numbers(selection, numbers, values, column, empty[values.places[column]])
        else:
            decision = _on_other(selection, values, column, contents[column])
        roles.decisions[column] = decision
    for key, ruled in ("valid", selection.valid), ("cyclic", selection.cyclic):
        for column in (j for j in features if j in ruled and contents[j] is not Content.NUMBERS):
            selection.problems.add(
                f"{cells.file}: {cells.column(column)} is not read as numbers, so "
                f"{selection.options.setting(key)} cannot apply to it. Name another column."
            )
    return roles, values


def fixed_contents(selection: ColumnSelection) -> dict[int, Content]:
    """How the label, the group and the weight are read, whatever they hold."""
    named = {selection.label: Content.TEXT, selection.group: Content.TEXT, selection.weight: Content.NUMBERS}
    return {column: content for column, content in named.items() if column is not None}


def _unit_of_times(cells: pa.Array, na: Sequence[str]) -> str:
    """The unit in which these cells are dates or durations, or ''."""
    if not is_text(cells):
        return DATE if pa.types.is_temporal(cells.type) else ""
    # In a sorted file, the few dates that tell the day from the month could miss a sample.
    distinct = cells.unique()
    parts = (distinct[start::_SAMPLES_OF_TIMES] for start in range(_SAMPLES_OF_TIMES))
    sample = [cell for part in parts for cell in sample_of(part, na)]
    return time_unit(sample, MOST) if sample else ""


def _has_few_values(first: Batch, column: int) -> bool:
    cells = first.columns[column]
    return (is_text(cells) or is_numeric(cells.type)) and len(cells.unique()) <= USUAL_CATEGORIES


def _content(selection: ColumnSelection, first: Batch, column: int, numbers: NumberReader) -> Content:
    """How to read a column, judged by the first batch. Its unit, if it has one, goes to `numbers`."""
    if column in selection.cells.sparse:
        return Content.SPARSE
    if column in selection.text or column in selection.categorical or column in selection.ordered:
        return Content.TEXT
    cells = first.columns[column]
    content, unit = content_of(cells, selection.options.na)
    are_numbers = content is Content.NUMBERS and not unit
    if column in selection.cells.nominal and not (are_numbers and selection.insists_on(column)):
        return Content.TEXT
    if selection.insists_on(column) and content in (Content.DATES, Content.ADDRESSES, Content.TEXT):
        unit = _unit_of_times(cells, selection.options.na)
        content = Content.NUMBERS if unit else Content.TEXT
    if unit:
        numbers.units[column] = unit
    return content


def _retyped(selection: ColumnSelection, numbers: NumberReader, values: Values, roles: Roles) -> list[int]:
    """The columns that began like numbers, and have to be read again as text."""
    odd_rows = rows_of_words(selection, numbers, values)
    # In 0, 1, 2 and >2, the last is one more level, and no limit of an instrument.
    retyped = [
        j
        for j in numbers.with_limits - numbers.strays.keys()
        if j != selection.weight and are_few_levels(values.number(j))
    ]
    numbers.with_limits.difference_update(retyped)
    numbers.respelled.difference_update(retyped)
    for column, strays in list(numbers.strays.items()):
        if column == selection.weight or strays.row in odd_rows:
            continue
        is_nominal = column in selection.cells.nominal
        if is_nominal or is_text_after_all(strays, values.number(column)):
            retyped.append(column)
            numbers.units.pop(column, None)
            numbers.respelled.discard(column)
            del numbers.strays[column]
            if len(strays.cells) == 1 and 2 * strays.count < len(values.rows) and not is_nominal:
                cell = next(iter(strays.cells))
                roles.doubts.append(
                    f"{selection.cells.column(column)} is read as categories, since row {strays.row} has "
                    f"{shown(cell)} among its numbers ({selection.options.setting('na')} makes that a gap)"
                )
    return retyped


def _on_numbers(
    selection: ColumnSelection, numbers: NumberReader, values: Values, column: int, empty: bool
) -> Decision:
    strays = numbers.strays.get(column)
    if column in selection.cyclic:
        return Decision(Role.CYCLE, Reason.ASKED)
    if column in selection.use:
        return Decision(Role.NUMBER, Reason.ASKED)
    if strays and holds_codes(strays, values.number(column)):
        return aside(Reason.MIXED, listed(list(strays.cells)[:1]))
    if empty and not strays:
        return aside(Reason.EMPTY)
    return Decision(Role.NUMBER, Reason.CONTENT, Content.NUMBERS.value)


def _on_text(selection: ColumnSelection, values: Values, column: int) -> Decision:
    if column in selection.text:
        return Decision(Role.WORDS, Reason.ASKED)
    if column in selection.ordered:
        return Decision(Role.ORDERED, Reason.ASKED)
    decision = _on_whole_cells(selection, values, column)
    is_declared = column in selection.categorical or column in selection.cells.nominal
    if is_declared or decision.reason is Reason.NEARLY_EMPTY:
        return decision
    if separator := list_separator(values.texts[column], selection.gaps):
        selection.separators[column] = separator
        return aside(Reason.LISTS) if decision.role is Role.ASIDE else Decision(Role.LIST, Reason.LISTS)
    return decision


def _on_whole_cells(selection: ColumnSelection, values: Values, column: int) -> Decision:
    cells, texts = selection.cells, values.texts[column]
    counts = texts.counts() * ~texts.among(selection.gaps)
    distinct, filled = np.count_nonzero(counts), counts.sum()
    sample = texts.distinct.take(np.flatnonzero(counts)[:: max(1, distinct // SAMPLE_CELLS)]).to_pylist()
    length = np.mean([len(WORD.findall(cell)) for cell in sample] or [0])
    name = words_of(cells.header[column] if cells.header else "")
    repeated = distinct <= filled / 2 or distinct <= min(0.75 * filled, 10)
    varied_or_rare = distinct > MOST_LEVELS or 2 * filled < len(values.rows)
    remarks = name[-1] in REMARK_WORDS and length >= 2 and varied_or_rare
    personal = name[-1] in PERSON_WORDS or says_id(" ".join(name))
    sentences = remarks or (length >= SENTENCE_WORDS and (not repeated or distinct > USUAL_CATEGORIES))
    if column in selection.categorical or (column in selection.use and not sentences):
        if distinct > MOST_CATEGORIES:
            selection.problems.add(
                f"{cells.file}: {cells.column(column)} has {distinct:,} values, and a category may have "
                f"{MOST_CATEGORIES:,}. To use its words, {selection.way_out(column)} "
                f"and give it to {selection.options.setting('text')}."
            )
        return Decision(Role.CATEGORY, Reason.ASKED)
    if column in selection.use:
        return Decision(Role.WORDS, Reason.ASKED)
    if distinct == 0:
        return aside(Reason.EMPTY)
    if filled < NEARLY_EMPTY * len(values.rows):
        return aside(Reason.NEARLY_EMPTY)
    if distinct == 1 and filled == len(values.rows):
        return aside(Reason.CONSTANT)
    if column in cells.nominal and (repeated or distinct <= MOST_LEVELS) and distinct <= MOST_CATEGORIES:
        return Decision(Role.CATEGORY, Reason.DECLARED)
    if sentences and not personal:
        return aside(Reason.FREE_TEXT)
    if not repeated or (personal and distinct > MOST_LEVELS):
        are_words = length >= 2 or pc.all(pc.utf8_is_alpha(texts.distinct[:SAMPLE_CELLS])).as_py()
        return aside(Reason.NAMES if are_words else Reason.ID)
    if np.sort(counts)[-USUAL_CATEGORIES:].sum() < MOST * filled:
        return aside(Reason.MANY_VALUES)
    return Decision(Role.CATEGORY, Reason.REPEATED)


def _on_other(selection: ColumnSelection, values: Values, column: int, content: Content) -> Decision:
    cells, fault = selection.cells, values.vector_faults.get(column)
    if content is Content.SPARSE or (column in values.vectors and values.vectors[column].size):
        return Decision(Role.VECTOR, Reason.CONTENT, content.value)
    if fault:
        decision = aside(Reason.CONTENT, f"row {fault[0]} holds {fault[1]}")
    elif column in values.vectors:
        decision = aside(Reason.EMPTY)
    else:
        decision = aside(Reason.DATES) if content is Content.DATES else aside(Reason.CONTENT, content.value)
    if column in selection.use:
        selection.problems.add(
            f"{cells.file}: {cells.column(column)} cannot be a feature ({decision.why}). Take it out of "
            f"{selection.options.setting('use')}, "
            f"or give it to {selection.options.setting('text', key_of(cells, column))}."
        )
    return decision


def set_aside_ids(selection: ColumnSelection, values: Values, roles: Roles) -> None:
    """Set aside the columns of numbers that are ids or dates, unless the user asked for them."""
    guessed = [j for j in roles.numbers if not selection.insists_on(j)]
    roles.set_aside(number_ids(selection.cells, values, guessed))


def _set_aside_labels(selection: ColumnSelection, values: Values, roles: Roles) -> None:
    def candidates(*wanted: Role) -> list[int]:
        return [j for j in roles.having(*wanted) if not selection.insists_on(j)]

    among = sorted(candidates(Role.NUMBER, Role.CATEGORY) + roles.because(Reason.MANY_VALUES))
    roles.label_like += roles.set_aside(named_like_labels(selection, values, among))
    lone = candidates(Role.NUMBER, Role.CATEGORY)
    if len(lone) == len(roles.used) == 1 and roles.because(Reason.FREE_TEXT):
        # Clusters of one column of classes would only repeat it.
        labels = {j: aside(Reason.BESIDE_TEXT) for j in lone if looks_like_classes(values, j)}
        roles.label_like += roles.set_aside(labels)
    ignored = sorted(selection.ignored & values.texts.keys())
    for label in [selection.label] if selection.label is not None else ignored or list(roles.label_like):
        # Ignoring one column of numbers never takes another with it.
        among = candidates(Role.CATEGORY) if label in ignored else candidates(Role.NUMBER, Role.CATEGORY)
        copy = aside(Reason.COPY, shown(selection.cells.names[label]))
        roles.set_aside(dict.fromkeys(copies_of(values, label, among), copy))
