"""The few lines that say which role each column got, and the warnings that go with them."""

import numpy as np

from lloydsctl.columns.checks import likely_codes
from lloydsctl.columns.decision import Reason, Role
from lloydsctl.columns.encoders.base import ColumnEncoder
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.ids import may_be_days, may_be_id
from lloydsctl.columns.label import looks_like_classes
from lloydsctl.columns.roles import Roles
from lloydsctl.columns.selection import ColumnSelection
from lloydsctl.columns.values import Values
from lloydsctl.formats.cells import Cells, counted, first_few, listed, shown
from lloydsctl.formats.names import key_of, says_id
from lloydsctl.formats.numbers import NumberReader

MOST_NAMED = 6
# Each role's heading, and the option that changes it.
HEADINGS = {
    Role.NUMBER: ("numbers", "categorical"),
    Role.CATEGORY: ("categories", "ignore"),
    Role.ORDERED: ("steps of a scale", "ordered"),
    Role.CYCLE: ("cycles", "cyclic"),
    Role.LIST: ("lists of values", "categorical"),
    Role.VECTOR: ("vectors", "ignore"),
    Role.WORDS: ("words, by TF-IDF", "encoder"),
    Role.EMBEDDING: ("text, by a sentence model", "encoder"),
}


def role_lines(
    selection: ColumnSelection,
    roles: Roles,
    encoder: TableEncoder,
    missing: dict[int, int],
    incomplete: int,
    fitted: bool,
) -> list[tuple[str, str]]:
    """A line for each role that is not plain, and one on gaps, each with its hint on how to change it.

    `missing` counts the gaps by column, and `incomplete` their rows. A `fitted` encoder fixes the roles.
    """
    names, options = selection.cells.names, selection.options

    def line(heading: str, items: list[str], key: str | None) -> list[tuple[str, str]]:
        hint = f" (change with {options.setting(key)})" if key else ""
        return [(f"{heading}: {first_few(items, MOST_NAMED)}", hint)] if items else []

    lines = []
    if any(each.unit or (each.role is not Role.NUMBER and not each.is_matrix) for each in encoder.columns):
        for role, (heading, key) in HEADINGS.items():
            items = [
                _name(column.name) + _detail(column) for column in encoder.columns if column.role is role
            ]
            lines += line(heading, items, None if fitted else key)
    aside = sorted(roles.aside.items(), key=lambda item: (item[0] not in roles.label_like, item[0]))
    reasons = [f"{_name(names[j])} ({each.why})" for j, each in aside if each.reason is not Reason.FREE_TEXT]
    if fitted:
        lines += line("not used in fitting, so only copied", [_name(names[j]) for j, _ in aside], None)
    else:
        lines += line("set aside", reasons, "use")
        free_text = [_name(names[j]) for j in roles.because(Reason.FREE_TEXT)]
        lines += line("set aside as free text", free_text, "text")
    if selection.weight is not None:
        lines.append((f"weights: {shown(names[selection.weight])}", ""))
    done = (
        f"left out {counted(incomplete, 'row')} with missing cells"
        if options.missing == "drop"
        else f"filled {counted(sum(missing.values()), 'missing cell')}"
    )
    worst = sorted(missing, key=lambda j: -missing[j])
    return lines + line(done, [f"{_name(names[j])} ({missing[j]:,})" for j in worst], "missing")


def _detail(column: ColumnEncoder) -> str:
    detail = column.unit or ("" if column.fixed_width else column.width)
    return f" ({detail})" if detail else ""


def text_lines(selection: ColumnSelection, roles: Roles, values: Values) -> list[tuple[str, str]]:
    """A line for each column of text in use that has blank or repeated cells, which tend to make clusters."""
    lines = []
    for column in roles.having(Role.WORDS, Role.EMBEDDING):
        counts, is_gap = values.texts[column].counts(), values.texts[column].among(selection.gaps)
        blank, repeats = counts[is_gap].sum(), np.maximum(counts[~is_gap] - 1, 0).sum()
        found = [f"{count:,} {what}" for count, what in ((blank, "blank"), (repeats, "repeated")) if count]
        if found:
            lines.append((f"texts in {_name(selection.cells.names[column])}: {', '.join(found)}", ""))
    return lines


def note_limits(cells: Cells, numbers: NumberReader) -> None:
    """Say how cells such as <0.5 were read, if there were any."""
    if names := [cells.names[j] for j in sorted(numbers.with_limits)]:
        cells.note(f"in {listed(names, 4)}, <x read as the low value x/2, and >x as 1.5 x")


def _name(name: str) -> str:
    """A column's name, cut in the middle if it is long, since a survey's names differ at their ends."""
    return shown(name if len(name) <= 50 else f"{name[:22]}...{name[-25:]}", 50)


def doubts_about(
    selection: ColumnSelection, roles: Roles, encoder: TableEncoder, values: Values
) -> list[str]:
    """Warnings on columns that are used as they stand, though the user probably meant otherwise."""
    cells, options, names = selection.cells, selection.options, selection.cells.names
    numbers = roles.having(Role.NUMBER)
    guessed = [j for j in numbers if not selection.insists_on(j)] if len(roles.used) > 1 else []
    doubts = likely_codes(selection, values, numbers)
    if codes := [names[j] for j in guessed if cells.header and says_id(names[j])]:
        doubts.append(
            f"{listed(codes, 4)} is named like an id, and is used as a number "
            f"({options.setting('ignore')} leaves it out, and {options.setting('categorical')} suits codes)"
        )
    dates = [j for j in guessed if cells.header and may_be_days(names[j], values.number(j))]
    ids = [j for j in guessed if names[j] not in codes and j not in dates and may_be_id(values.number(j))]
    # Several columns that never repeat are ranks, or coordinates.
    suspects = dict.fromkeys(dates, "may hold a spreadsheet's dates")
    suspects |= dict.fromkeys(ids if len(ids) == 1 else (), "never repeats, so may be an id")
    doubts += [
        f"{cells.column(j)} {doubt}, and is used as a number "
        f"({options.setting('ignore', key_of(cells, j))} leaves it out)"
        for j, doubt in suspects.items()
    ]
    if cells.header is None and selection.label is None and not selection.ignored and not roles.label_like:
        for place, end, beside in ("first", 0, guessed[:4]), ("last", cells.width - 1, guessed[-4:]):
            if [j for j in beside if looks_like_classes(values, j)] == [end]:
                doubts.append(
                    f"the {place} column looks like a label, and is used as a feature "
                    f"({options.setting('ignore', end)} leaves it out)"
                )
    if options.encoder and encoder.embedding is None:
        doubts.append(
            f"{options.setting('encoder')} does nothing, since no column is used as text "
            f"({options.setting('text')} names one)"
        )
    return doubts
