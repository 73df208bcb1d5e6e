"""The table of `compare` as text, Markdown, LaTeX or CSV."""

import csv
import io
import math
import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from lloydsctl.experiments.compare import CSV_COLUMNS, ComparisonRow
from lloydsctl.families.costs import amount, cost_label
from lloydsctl.formats.cell_text import guarded

# The columns before this one hold words, and are set to the left.
_FIRST_NUMBER = 3
_IN_LATEX = {
    **{sign: f"\\{sign}" for sign in "_%&#${}"},
    # A bracket or a star at the start of a row would be read as part of the command before it.
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _cells(rows: Sequence[ComparisonRow]) -> list[list[str]]:
    """The heading, and then a list for each row. A run is named on its first row only."""
    table = [["run", "method", "settings", "test cost", "stderr", "difference", "95% interval", "paired"]]
    for row in rows:
        settings = ", ".join(
            f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in row.settings.items()
        )
        error = amount(row.stderr, row.cost) if math.isfinite(row.stderr) else "unknown"
        run = row.run if row.method == "best" else ""
        cells = [run, row.method, settings, amount(row.test_cost, row.cost), error]
        if row is rows[0] or math.isnan(row.difference):
            cells += ["", "", ""]
        else:
            figures = row.difference, row.ci95_low, row.ci95_high
            difference, low, high = (amount(each, row.cost, "+") for each in figures)
            interval = f"{low} to {high}" if math.isfinite(row.ci95_low) else "unknown"
            cells += [difference, interval, "yes" if row.paired else "no"]
        table.append(list(map(_printable, cells)))
    return table


def _notes(rows: Sequence[ComparisonRow]) -> list[str]:
    cost, first = cost_label(rows[0].cost), rows[0].run
    notes = [f"Test cost: {cost}. A difference is the row less the best of {first}."]
    runs_by_caveat: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row.caveat and row.method == "best":
            kind = f"No difference ({cost_label(row.cost)})" if math.isnan(row.difference) else "Unpaired"
            runs_by_caveat.setdefault((kind, row.caveat), []).append(row.run)
    for (kind, caveat), runs in runs_by_caveat.items():
        named = ", ".join(runs[:3]) + (f" and {len(runs) - 3:,} more" if len(runs) > 3 else "")
        notes.append(f"{kind} for {named}: {caveat}.")
    return list(map(_printable, notes))


def _padded(table: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    pads = [str.ljust if place < _FIRST_NUMBER else str.rjust for place in range(len(widths))]
    return [[pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)] for row in table]


def _text(rows: Sequence[ComparisonRow]) -> str:
    return "\n".join([*("  ".join(cells).rstrip() for cells in _padded(_cells(rows))), "", *_notes(rows)])


def _markdown(rows: Sequence[ComparisonRow]) -> str:
    def escaped(text: str) -> str:
        # An underscore between two letters or digits marks nothing up.
        return re.sub(r"[\\`*|<>\[\]&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)

    heading, *body = [list(map(escaped, cells)) for cells in _cells(rows)]
    rule = ["---" if place < _FIRST_NUMBER else "---:" for place in range(len(heading))]
    lines = [f"| {' | '.join(cells)} |" for cells in _padded([heading, rule, *body])]
    return "\n".join([*lines, "", *map(escaped, _notes(rows))])


def _latex(rows: Sequence[ComparisonRow]) -> str:
    def line(cells: Sequence[str]) -> str:
        run, method, settings, *numbers = (cell.translate(str.maketrans(_IN_LATEX)) for cell in cells)
        settings = re.sub(r"\b(alpha|beta) ([^,]+)", r"$\\\1 = \2$", settings).replace("= inf", r"= \infty")
        numbers = [re.sub(r"(?<!e)[-+]", r"$\g<0>$", cell) for cell in numbers]
        return " & ".join([run, method, settings, *numbers]) + r" \\"

    heading, *body = _cells(rows)
    lines = [f"% {note}" for note in _notes(rows)]
    alignment = "l" * _FIRST_NUMBER + "r" * (len(heading) - _FIRST_NUMBER)
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(heading)]
    for _, own in groupby(zip(rows, body, strict=True), lambda pair: pair[0].run):
        lines += [r"\midrule", *(line(cells) for _, cells in own)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A folder's name need not be valid Unicode, which Arrow requires.
        return str(guarded(pa.array([value.encode(errors="replace").decode()]))[0])
    return "" if math.isnan(value) else value


def _csv(rows: Sequence[ComparisonRow]) -> str:
    with io.StringIO() as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(CSV_COLUMNS)
        writer.writerows(map(_csv_cell, row[: len(CSV_COLUMNS)]) for row in rows)
        return stream.getvalue().removesuffix("\n")


FORMATS = {"text": _text, "markdown": _markdown, "latex": _latex, "csv": _csv}
