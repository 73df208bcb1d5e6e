"""Runs side by side: each one's best and baselines, less the first run's best."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from lloydsctl.datasets.base import TEST, in_split, natural_key
from lloydsctl.errors import InputError
from lloydsctl.experiments.statistics import InstanceValues
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.pipeline.recipe import AXES, STAGE_AXES
from lloydsctl.results.folder import sweep_folders
from lloydsctl.results.format import ResultFile, open_result

log = logging.getLogger(__name__)

# Of a folder with both, the first is compared, as it is the one that `--params` takes.
_COMMANDS = ("tune", "grid")


class ComparisonRow(NamedTuple):
    """One method of one run. A difference and its interval are NaN where the costs cannot be compared."""

    run: str
    method: str
    test_cost: float
    stderr: float
    difference: float
    ci95_low: float
    ci95_high: float
    paired: bool
    settings: dict[str, Any]  # alpha, and the other axes that are not at their defaults
    cost: str
    caveat: str  # why the difference is unpaired, or absent


CSV_COLUMNS = ComparisonRow._fields[:8]


class _Run:
    def __init__(self, name: str, file: ResultFile) -> None:
        self.name, self.file, self.about = name, file, file.provenance
        summary = self.about.summary
        self.methods: dict[str, dict[str, Any]] = {"best": summary["best"], **summary["baselines"]}
        self.tests = in_split(summary["instances"], TEST)
        self.cost: str = self.about.config["algorithm"]["cost"]

    def stderr(self, method: str) -> float:
        error = self.about.summary.get("stderr", {}).get(method)
        return math.nan if error is None else float(error)

    @cached_property
    def cost_identity(self) -> list[Any]:
        """Equal in two runs if a cost means the same in both."""
        config, best = self.about.config, self.methods["best"]
        if self.cost != OBJECTIVE.name:
            return [self.cost, (self.about.user_code or {}).get(f"the cost {self.cost!r}")]
        units = [best.get(name, AXES[name].default) for name in STAGE_AXES]
        return [self.cost, config["algorithm"]["p"], config["dataset"]["metric"], *units]

    @cached_property
    def test_costs(self) -> Any:
        """The run's own file of each test instance's costs, as a DataFrame. An older run has none."""
        path = self.file.path.with_name(f"{self.about.command}-test-costs.parquet")
        if not path.is_file() or (file := open_result(path)).provenance.run != self.about.run:
            return None
        return file.table().to_pandas()

    def costs_of(self, method: str) -> Any:
        return self.test_costs[self.test_costs["method"] == method]


def compare_runs(sources: Sequence[Path]) -> list[ComparisonRow]:
    """A row for the best settings and for each baseline of each run, compared with the first run's best.

    A source is a folder of results, a grid or tune file, or a folder of such folders, as a sweep's is.
    """
    files = list({os.path.realpath(file.path): file for file in _result_files(sources)}.values())
    if not files:
        raise InputError(
            f"{', '.join(map(str, sources)) or 'compare'}: no grid or tune result is there. "
            "Give folders that those commands wrote."
        )
    runs = list(map(_Run, _names(files), files))
    return [_row(run, method, runs[0]) for run in runs for method in run.methods]


def _main_file(folder: Path) -> Path | None:
    return next(filter(Path.is_file, (folder / f"{command}.parquet" for command in _COMMANDS)), None)


def _result_files(sources: Sequence[Path]) -> Iterator[ResultFile]:
    for source in sources:
        if not source.exists():
            raise InputError(f"{source}: no such folder. Give one that grid or tune wrote.")
        if own := source if source.is_file() else _main_file(source):
            paths = [own]
        else:
            inner = sweep_folders(source) or sorted(source.iterdir(), key=lambda each: natural_key(each.name))
            paths = list(filter(None, map(_main_file, inner)))
        if not paths and len(sources) > 1:
            log.warning("%s has no grid or tune result, and is left out.", source)
        for path in paths:
            if (file := open_result(path)).kind not in _COMMANDS:
                raise InputError(
                    f"{path} is no grid.parquet or tune.parquet. Give one of those, or its folder."
                )
            yield file


def _names(files: Sequence[ResultFile]) -> list[str]:
    """Each folder's name, with as many parents as tell it from the others, and the file's if need be."""
    folders = [Path(os.path.abspath(file.path.parent)) for file in files]
    names = []
    for file, folder in zip(files, folders, strict=True):
        others = {other for other in folders if other.name == folder.name} - {folder}
        depth = 1
        while any(other.parts[-depth:] == folder.parts[-depth:] for other in others):
            depth += 1
        suffix = f" ({file.path.stem})" if folders.count(folder) > 1 else ""
        names.append("/".join(folder.parts[-depth:]) + suffix)
    return names


def _why_unpaired(run: _Run, first: _Run) -> str:
    if run.test_costs is None or first.test_costs is None:
        older = run if run.test_costs is None else first
        return f"{older.name} does not hold each test instance's cost"
    if run.about.instances_key != first.about.instances_key:
        return f"it ran on other instances than {first.name}"
    if run.tests != first.tests:
        return f"it has {run.tests:,} test instances, and {first.name} has {first.tests:,}"
    return ""


def _row(run: _Run, method: str, first: _Run) -> ComparisonRow:
    found = run.methods[method]
    difference = found["test_cost"] - first.methods["best"]["test_cost"]
    if run.cost_identity != first.cost_identity:
        difference, margin, caveat = math.nan, math.nan, f"its cost is not that of {first.name}"
    elif caveat := _why_unpaired(run, first):
        margin = _welch_margin([run.stderr(method), first.stderr("best")], [run.tests, first.tests])
    else:
        margin = _paired_margin(run.costs_of(method), first.costs_of("best"))
    if run is first and method == "best":
        margin = 0.0
    if method == "best":
        found = {
            **{
                name: value
                for name, value in run.about.config["algorithm"].items()
                if name in AXES and AXES[name].written_if_set
            },
            **found,
        }
    axes = {
        name: AXES[name].kind(value) for name, value in found.items() if name in AXES and value is not None
    }
    settings = {name: value for name, value in axes.items() if name == "alpha" or value != AXES[name].default}
    figures = found["test_cost"], run.stderr(method), difference, difference - margin, difference + margin
    return ComparisonRow(run.name, method, *figures, not caveat, settings, run.cost, caveat)


def _paired_margin(theirs: Any, ours: Any) -> float:
    """Half the width of Student's interval for the mean difference. Repeats of an instance count once."""
    differences = theirs["cost"].to_numpy() - ours["cost"].to_numpy()
    origins = theirs["origin"].tolist() if "origin" in theirs else [None] * len(theirs)
    sample = InstanceValues()
    for difference, origin in zip(differences[:, None], origins, strict=True):
        sample.add(difference, origin)
    return float(sample.independent().margin95[0])


def _welch_margin(errors: Sequence[float], counts: Sequence[int]) -> float:
    """Half the width of Welch's interval for a difference of two means with these standard errors."""
    combined = math.hypot(*errors)
    if combined == 0 or not math.isfinite(combined):
        return combined
    freedom = 1 / np.sum((np.array(errors) / combined) ** 4 / (np.array(counts) - 1))
    return float(combined * stdtrit(freedom, 0.975))
