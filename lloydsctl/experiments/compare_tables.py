"""The three tables of `compare`: every method of every run, a sweep by point, and transfer between runs."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from lloydsctl.config.sweeps import value_text
from lloydsctl.errors import InputError
from lloydsctl.experiments.compare import CSV_COLUMNS, ComparisonRow, StoredRun, compared, stored_runs
from lloydsctl.experiments.compare_formats import Comparison
from lloydsctl.families.costs import amount, cost_label
from lloydsctl.results.summaries import differing_settings
from lloydsctl.results.transfer import transfers


def comparison(sources: Sequence[Path], by_point: bool = False, transfer: bool = False) -> Comparison:
    """The table of the runs in these folders or files, in the form that is asked for."""
    if by_point and transfer:
        raise InputError("--by-point and --transfer are two different tables. Ask for one at a time.")
    runs = stored_runs(sources, pools_seeds=not transfer)
    table = (_by_point if by_point else _transfer if transfer else _by_run)(runs)
    notes = [
        f"The runs differ in {'; '.join(found)}."
        for found in [differing_settings([run.about for run in runs])]
        if found
    ]
    if any(len(run.files) > 1 for run in runs):
        notes.append(
            "Seeds are pooled. An error is that of the mean over seeds, or over the given instances."
        )
    return table._replace(notes=[*table.notes, *notes])


def _record(row: ComparisonRow) -> dict[str, Any]:
    return dict(zip(CSV_COLUMNS, row, strict=False))


def _costs(runs: Sequence[StoredRun]) -> str:
    return " or ".join(dict.fromkeys(cost_label(run.cost) for run in runs))


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def _by_run(runs: Sequence[StoredRun]) -> Comparison:
    """A row for each method of each run, less the first run's best. A run is named on its first row only."""
    rows = [compared(run, method, runs[0]) for run in runs for method in run.methods]
    cells = [["run", "method", "settings", "test cost", "stderr", "difference", "95% interval", "paired"]]
    for row in rows:
        settings = ", ".join(
            f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in row.settings.items()
        )
        error = amount(row.stderr, row.cost) if math.isfinite(row.stderr) else "unknown"
        cells.append(
            [row.run * (row.method == "best"), row.method, settings, amount(row.test_cost, row.cost), error]
        )
        if row is rows[0] or math.isnan(row.difference):
            cells[-1] += ["", "", ""]
        else:
            figures = row.difference, row.ci95_low, row.ci95_high
            difference, low, high = (amount(each, row.cost, "+") for each in figures)
            interval = f"{low} to {high}" if math.isfinite(row.ci95_low) else "unknown"
            cells[-1] += [difference, interval, "yes" if row.paired else "no"]
    notes = [f"Test cost: {_costs(runs[:1])}. A difference is the row less the best of {runs[0].name}."]
    starts = [place for place, row in enumerate(rows, 1) if row.method == "best"]
    return Comparison(list(map(_record, rows)), cells, 3, [*notes, *_caveats(rows)], starts)


def _caveats(rows: Iterable[ComparisonRow]) -> list[str]:
    runs_by_caveat: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row.caveat and row.method == "best":
            kind = f"No difference ({cost_label(row.cost)})" if math.isnan(row.difference) else "Unpaired"
            runs_by_caveat.setdefault((kind, row.caveat), []).append(row.run)
    return [f"{kind} for {_some(runs)}: {caveat}." for (kind, caveat), runs in runs_by_caveat.items()]


def _by_point(runs: Sequence[StoredRun]) -> Comparison:
    """A row for each point, and a column for each method. Runs that are not one sweep's go by their names."""
    is_one_sweep = len({(run.files[0].path.parent.parent, *run.values) for run in runs}) == 1
    keys = list(runs[0].values) if is_one_sweep else []
    methods = list(dict.fromkeys(method for run in runs for method in run.methods))
    records, cells, bold = [], [[*(keys or ["run"]), *methods]], set()
    for run in runs:
        values = {key: run.values[key] for key in keys}
        records += [{**values, **_record(compared(run, method, run))} for method in run.methods]
        lowest = min(run.methods, key=run.test_cost)
        cells.append(list(map(value_text, values.values())) or [run.name])
        for method in methods:
            if method in run.methods and not compared(run, method, run, lowest).ci95_low > 0:
                bold.add((len(cells) - 1, len(cells[-1])))
            cells[-1].append(amount(run.test_cost(method), run.cost) if method in run.methods else "")
    note = f"Test cost: {_costs(runs)}. Marked are a row's lowest, and any that it does not clearly beat."
    return Comparison(records, cells, len(keys) or 1, [note], bold=bold)


def _transfer(runs: Sequence[StoredRun]) -> Comparison:
    """A row for the run that chose the parameters, and a column for the run that tests them."""
    found = transfers([run.files[0] for run in runs])
    records, cells = [], [["learned on", *(run.name for run in runs)], *([run.name] for run in runs)]
    notes = [f"Test cost: {_costs(runs)}. In brackets is the excess over the best of the column's own run."]
    for (row, chooser), (column, tester) in product(enumerate(runs), repeat=2):
        cost, error, excess, caveat = found[row][column]
        names = {"learned_on": chooser.name, "tested_on": tester.name}
        records.append({**names, "test_cost": cost, "stderr": error, "excess": excess})
        extra = f" ({amount(excess, tester.cost, '+')})" * (row != column)
        cells[row + 1].append("" if math.isnan(cost) else amount(cost, tester.cost) + extra)
        if caveat:
            kind = "No figure" if math.isnan(cost) else "Nearest stored value"
            notes.append(f"{kind} for {chooser.name} on {tester.name}: {caveat}.")
    return Comparison(records, cells, 1, notes)
