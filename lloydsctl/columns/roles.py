"""Giving each column one role."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from lloydsctl.columns.content import MOST, SAMPLE_CELLS, Content, content_of, sample_of
from lloydsctl.columns.encoders.categories import MOST_CATEGORIES, USUAL_CATEGORIES
from lloydsctl.columns.encoders.encoder import CATEGORY, EMBEDDING, NUMBER, VECTOR, WORDS
from lloydsctl.columns.encoders.words import HAN, UNSPACED
from lloydsctl.columns.ids import number_ids
from lloydsctl.columns.label import copies_of, looks_like_classes, named_like_labels
from lloydsctl.columns.request import Request
from lloydsctl.columns.strays import MOST_LEVELS, holds_codes, is_text_after_all, rows_of_words
from lloydsctl.columns.totals import ends_with_totals
from lloydsctl.columns.values import Values, read_values
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import Batch, is_numeric, is_text, listed, shown
from lloydsctl.formats.names import PERSON_WORDS, REMARK_WORDS, key_of, says_id, words_of
from lloydsctl.formats.numbers import NumberReader
from lloydsctl.formats.units import DATE, ISO_DATE

FREE_TEXT, NAMES, MANY_VALUES = "free text", "names or ids", "too many values"
SENTENCE_WORDS = 3
NEARLY_EMPTY = 0.01
# Where no spaces stand between words, two signs make about one.
WORD = re.compile(rf"[{HAN}\u3040-\u30ff]{{1,2}}|[{UNSPACED}]{{1,4}}|[^\s{UNSPACED}{HAN}]+")


@dataclass
class Roles:
    used: dict[int, str] = field(default_factory=dict)
    aside: dict[int, str] = field(default_factory=dict)  # with the reason
    label_like: list[int] = field(default_factory=list)
    has_totals: bool = False  # in the last row, which the values then lack
    doubts: list[str] = field(default_factory=list)

    @property
    def numbers(self) -> list[int]:
        return [column for column, role in self.used.items() if role == NUMBER]

    def set_aside(self, reasons: dict[int, str]) -> None:
        self.aside.update(reasons)
        for column in reasons:
            self.used.pop(column, None)


def read_roles(
    request: Request,
    first: Batch,
    batches: Callable[[], Iterable[Batch]],
    aside: dict[int, str],
    numbers: NumberReader,
) -> tuple[Roles, Values]:
    """`aside` holds the columns that the format itself sets apart."""
    roles = Roles(aside={j: aside[j] for j in request.free() if j in aside and not request.insists_on(j)})
    contents = fixed_contents(request)
    if request.cells.declared_label in roles.aside:
        roles.label_like.append(request.cells.declared_label)
        contents[request.cells.declared_label] = Content.TEXT
    features = [j for j in request.free() if j not in roles.aside]
    for column in features:
        contents[column] = _content(request, first, column, numbers)
    if Content.TEXT in (contents[j] for j in features):
        # An ignored column may be the label, whose copies would give it away.
        contents |= {j: Content.TEXT for j in request.ignored - contents.keys() if _has_few_values(first, j)}
    values = read_values(batches(), contents, numbers)
    roles.has_totals = ends_with_totals(values, numbers)
    if retyped := _retyped(request, numbers, values, roles):
        values.texts.update(read_values(batches(), dict.fromkeys(retyped, Content.TEXT), numbers).texts)
        contents.update(dict.fromkeys(retyped, Content.TEXT))
    values = values.without_last() if roles.has_totals else values
    empty = np.isnan(np.fmax.reduce(values.numbers, axis=0))
    for column in features:
        if contents[column] is Content.TEXT:
            role = _text_role(request, values, column)
        elif contents[column] is Content.NUMBERS:
            role = _number_role(request, numbers, values, column, empty[values.places[column]])
        else:
            role = _other_role(request, values, column, contents[column])
        (roles.used if role in (NUMBER, CATEGORY, VECTOR, WORDS) else roles.aside)[column] = role
    _set_aside_ids_and_labels(request, values, roles)
    if not roles.used:
        _use_text(roles)
    if request.options.encoder:
        roles.used = {j: EMBEDDING if role == WORDS else role for j, role in roles.used.items()}
    return roles, values


def fixed_contents(request: Request) -> dict[int, Content]:
    named = {request.label: Content.TEXT, request.group: Content.TEXT, request.weight: Content.NUMBERS}
    return {column: content for column, content in named.items() if column is not None}


def _has_few_values(first: Batch, column: int) -> bool:
    cells = first.columns[column]
    return (is_text(cells) or is_numeric(cells.type)) and len(cells.unique()) <= USUAL_CATEGORIES


def _content(request: Request, first: Batch, column: int, numbers: NumberReader) -> Content:
    if column in request.cells.sparse:
        return Content.SPARSE
    if column in request.text or column in request.categorical:
        return Content.TEXT
    cells = first.columns[column]
    content, unit = content_of(cells, request.options.na)
    if column in request.cells.nominal and (unit or content is not Content.NUMBERS):
        return Content.TEXT
    if column in request.use and content in (Content.DATES, Content.ADDRESSES):
        dated = cells.type != "string" or all(
            re.fullmatch(ISO_DATE, each) for each in sample_of(as_text(cells))
        )
        content, unit = (Content.NUMBERS, DATE) if content is Content.DATES and dated else (Content.TEXT, "")
    if unit:
        numbers.units[column] = unit
    return content


def _retyped(request: Request, numbers: NumberReader, values: Values, roles: Roles) -> list[int]:
    """The columns that began like numbers, and have to be read again as text."""
    odd_rows, retyped = rows_of_words(request, numbers, values), []
    for column, strays in list(numbers.strays.items()):
        if column == request.weight or strays.row in odd_rows:
            continue
        if column in request.cells.nominal or is_text_after_all(strays, values.number(column)):
            retyped.append(column)
            numbers.units.pop(column, None)
            numbers.respelled.discard(column)
            del numbers.strays[column]
            if (
                len(strays.cells) == 1
                and 2 * strays.count < len(values.rows)
                and column not in request.cells.nominal
            ):
                cell = next(iter(strays.cells))
                roles.doubts.append(
                    f"{request.cells.column(column)} is read as categories, since row {strays.row} has "
                    f"{shown(cell)} among its numbers ({request.options.setting('na')} makes that a gap)"
                )
    return retyped


def _number_role(request: Request, numbers: NumberReader, values: Values, column: int, empty: bool) -> str:
    strays = numbers.strays.get(column)
    if column in request.use:
        return NUMBER
    if strays and holds_codes(strays, values.number(column)):
        return f"numbers mixed with text such as {listed(list(strays.cells)[:1])}"
    return "empty" if empty and not strays else NUMBER


def _text_role(request: Request, values: Values, column: int) -> str:
    """A role, or else the reason to set the column aside."""
    if column in request.text:
        return WORDS
    cells, texts = request.cells, values.texts[column]
    counts = texts.counts() * ~texts.among(request.gaps)
    distinct, filled = np.count_nonzero(counts), counts.sum()
    sample = texts.distinct.take(np.flatnonzero(counts)[:: max(1, distinct // SAMPLE_CELLS)]).to_pylist()
    length = np.mean([len(WORD.findall(cell)) for cell in sample] or [0])
    name = words_of(cells.header[column] if cells.header else "")
    repeated = distinct <= filled / 2 or distinct <= min(0.75 * filled, 10)
    remarks = (
        name[-1] in REMARK_WORDS and length >= 2 and (distinct > MOST_LEVELS or 2 * filled < len(values.rows))
    )
    personal = name[-1] in PERSON_WORDS or says_id(" ".join(name))
    sentences = remarks or (length >= SENTENCE_WORDS and (not repeated or distinct > USUAL_CATEGORIES))
    if column in request.categorical or (column in request.use and not sentences):
        if distinct > MOST_CATEGORIES:
            request.problems.add(
                f"{cells.file}: {cells.column(column)} has {distinct:,} values, and a category may have "
                f"{MOST_CATEGORIES:,}. Leave it out, or use its words with {request.options.setting('text')}."
            )
        return CATEGORY
    if column in request.use:
        return WORDS
    if distinct == 0:
        return "empty"
    if filled < NEARLY_EMPTY * len(values.rows):
        return "nearly empty"
    if distinct == 1 and filled == len(values.rows):
        return "constant"
    if column in cells.nominal and (repeated or distinct <= MOST_LEVELS) and distinct <= MOST_CATEGORIES:
        return CATEGORY
    if sentences and not personal:
        return FREE_TEXT
    if not repeated or (personal and distinct > MOST_LEVELS):
        return (
            NAMES if length >= 2 or pc.all(pc.utf8_is_alpha(texts.distinct[:SAMPLE_CELLS])).as_py() else "id"
        )
    return CATEGORY if np.sort(counts)[-USUAL_CATEGORIES:].sum() >= MOST * filled else MANY_VALUES


def _other_role(request: Request, values: Values, column: int, content: Content) -> str:
    cells, fault = request.cells, values.vector_faults.get(column)
    if content is Content.SPARSE or (column in values.vectors and values.vectors[column].size):
        return VECTOR
    reason = (
        f"row {fault[0]} holds {fault[1]}"
        if fault
        else "empty"
        if column in values.vectors
        else content.value
    )
    if column in request.use:
        request.problems.add(
            f"{cells.file}: {cells.column(column)} cannot be a feature ({reason}). Take it out of "
            f"{request.options.setting('use')}, "
            f"or give it to {request.options.setting('text', key_of(cells, column))}."
        )
    return reason


def _set_aside_ids_and_labels(request: Request, values: Values, roles: Roles) -> None:
    """Nothing is set aside on such a guess if the table would be left with no features."""

    def candidates(*wanted: str) -> list[int]:
        return [j for j, role in roles.used.items() if role in wanted and not request.insists_on(j)]

    def set_aside(reasons: dict[int, str]) -> list[int]:
        if roles.used.keys() <= reasons.keys() and not {FREE_TEXT, NAMES} & {*roles.aside.values()}:
            return []
        roles.set_aside(reasons)
        return list(reasons)

    set_aside(number_ids(request.cells, values, candidates(NUMBER)))
    many_valued = [j for j, reason in roles.aside.items() if reason == MANY_VALUES]
    labels = named_like_labels(request, values, sorted(candidates(NUMBER, CATEGORY) + many_valued))
    roles.label_like += set_aside(labels)
    if (
        len(lone := candidates(NUMBER, CATEGORY)) == len(roles.used) == 1
        and FREE_TEXT in roles.aside.values()
    ):
        # Clusters of one column of classes would only repeat it.
        labels = {j: "beside text, so probably its label" for j in lone if looks_like_classes(values, j)}
        roles.label_like += set_aside(labels)
    ignored = sorted(request.ignored & values.texts.keys())
    for label in [request.label] if request.label is not None else ignored or list(roles.label_like):
        # Ignoring one column of numbers never takes another with it.
        among = candidates(CATEGORY) if label in ignored else candidates(NUMBER, CATEGORY)
        copies = copies_of(values, label, among)
        set_aside(dict.fromkeys(copies, f"a copy of {shown(request.cells.names[label])}"))


def _use_text(roles: Roles) -> None:
    """With no other features, sentences are what there is to cluster; failing those, short names."""
    for reason, role in (FREE_TEXT, WORDS), (NAMES, WORDS), (MANY_VALUES, WORDS):
        for column in [j for j, each in roles.aside.items() if each == reason]:
            roles.used[column] = role
            del roles.aside[column]
        if roles.used:
            return
