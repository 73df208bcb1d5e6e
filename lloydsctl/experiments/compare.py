"""Stored runs side by side: each method's test cost, and its difference from another's."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from lloydsctl.config.sweeps import value_text
from lloydsctl.errors import InputError
from lloydsctl.experiments.statistics import InstanceValues, Moments
from lloydsctl.families.costs import OBJECTIVE
from lloydsctl.pipeline.recipe import AXES, STAGE_AXES
from lloydsctl.results.folder import SEARCHES, inner_folders, sweep_points
from lloydsctl.results.format import ResultFile, open_result
from lloydsctl.results.summaries import reported_best

log = logging.getLogger(__name__)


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


class StoredRun:
    """A `grid` or `tune` result, or those of a sweep's points that differ only in their seed."""

    def __init__(self, files: list[ResultFile], values: dict[str, Any]) -> None:
        """`values` are those of the swept keys, if it is a point of a sweep."""
        self.name, self.files, self.values, self.about = "", files, values, files[0].provenance
        self.methods = ["best", *self.about.summary["baselines"]]
        self.cost: str = self.about.config["algorithm"]["cost"]

    def _entries(self, method: str) -> list[dict[str, Any]]:
        summaries = (file.provenance.summary for file in self.files)
        return [reported_best(each) if method == "best" else each["baselines"][method] for each in summaries]

    def test_cost(self, method: str) -> float:
        """The method's mean cost on the test instances."""
        return float(np.mean([entry["test_cost"] for entry in self._entries(method)]))

    def stderr(self, method: str) -> float:
        """The standard error of `test_cost`, or NaN if the run is too old to hold it."""
        if len(self.files) > 1 and self.test_costs is not None:
            return float(self.moments(self.costs_of(method)).stderr[0])
        error = self.about.summary.get("stderr", {}).get(method)
        return math.nan if error is None else float(error)

    def settings(self, method: str) -> dict[str, Any]:
        """Alpha, and the other axes that are not at their defaults. One that varies by seed is a phrase."""
        algorithm = self.about.config["algorithm"] if method == "best" else {}
        fixed = {
            name: value for name, value in algorithm.items() if name in AXES and AXES[name].written_if_set
        }
        entries, settings = [{**fixed, **entry} for entry in self._entries(method)], {}
        for name in (name for name, value in entries[0].items() if name in AXES and value is not None):
            values = sorted({AXES[name].kind(entry[name]) for entry in entries})
            if len(values) > 1:
                is_word = AXES[name].kind is str
                settings[name] = " or ".join(values) if is_word else f"{values[0]:.3g} to {values[-1]:.3g}"
            elif name == "alpha" or values[0] != AXES[name].default:
                settings[name] = values[0]
        return settings

    @cached_property
    def cost_identity(self) -> list[Any]:
        """Equal in two runs if a cost means the same in both."""
        config, best = self.about.config, self.about.summary["best"]
        if self.cost != OBJECTIVE.name:
            return [self.cost, (self.about.user_code or {}).get(f"the cost {self.cost!r}")]
        units = [best.get(name, AXES[name].default) for name in STAGE_AXES]
        return [self.cost, config["algorithm"]["p"], config["dataset"]["metric"], *units]

    @cached_property
    def test_costs(self) -> Any:
        """Each test instance's costs, as a DataFrame. An older run has none.

        Rows of one `origin` are not independent. Where seeds are pooled, each made one choice for all its
        instances, so the seed is their origin, unless all seeds had the same given instances.
        """
        import pandas as pd

        frames = []
        for main in self.files:
            path = main.path.with_name(f"{main.kind}-test-costs.parquet")
            if not path.is_file() or (file := open_result(path)).provenance.run != main.provenance.run:
                return None
            frames.append(frame := file.table().to_pandas())
            if "origin" not in frame:
                frame["origin"] = len(frames) if len(self.files) > 1 else frame["instance"]
        return pd.concat(frames)

    def costs_of(self, method: str) -> np.ndarray:
        """The method's cost on each test instance."""
        return np.asarray(self.test_costs["cost"][self.test_costs["method"] == method])

    def of_each_test(self, column: str) -> np.ndarray:
        """Each test instance's value in a column of `test_costs`."""
        return np.asarray(self.test_costs[column][self.test_costs["method"] == "best"])

    def moments(self, values: np.ndarray) -> Moments:
        """The moments of a value for each test instance, over those that are independent."""
        origins, sample = self.of_each_test("origin").tolist(), InstanceValues()
        has_repeats = len(set(origins)) < len(origins)
        for value, origin in zip(values[:, None], origins, strict=True):
            sample.add(value, origin if has_repeats else None)
        return sample.independent()

    @property
    def independent_tests(self) -> int:
        return self.about.test_instances if self.test_costs is None else self.test_costs["origin"].nunique()


def stored_runs(sources: Sequence[Path], pools_seeds: bool = True) -> list[StoredRun]:
    """The named runs in some sources: folders of results, grid or tune files, or folders of such folders."""
    found = (run for source in sources for run in _runs_in(source, pools_seeds, is_alone=len(sources) == 1))
    runs = list({os.path.realpath(run.files[0].path): run for run in found}.values())
    if not runs:
        raise InputError(
            f"{', '.join(map(str, sources)) or 'compare'}: no grid or tune result is there. "
            "Give folders that those commands wrote."
        )
    folders = list(map(_folder, runs))
    for run, folder in zip(runs, folders, strict=True):
        # A name has as many parents as tell it from the others, and the file's name if need be.
        others, depth = {other for other in folders if other.name == folder.name} - {folder}, 1
        while any(other.parts[-depth:] == folder.parts[-depth:] for other in others):
            depth += 1
        run.name = "/".join(folder.parts[-depth:]) + f" ({run.files[0].path.stem})" * (
            folders.count(folder) > 1
        )
        run.name += f" ({len(run.files)} seeds)" * (len(run.files) > 1)
    return runs


def _folder(run: StoredRun) -> Path:
    """The run's folder. For pooled seeds, it is the one that the point would have without that key."""
    folder = Path(os.path.abspath(run.files[0].path.parent))
    if len(run.files) == 1:
        return folder
    return folder.parent / ",".join(f"{key}={value_text(value)}" for key, value in run.values.items())


def _main_file(folder: Path) -> Path | None:
    return next(filter(Path.is_file, (folder / f"{command}.parquet" for command in SEARCHES)), None)


def _runs_in(source: Path, pools_seeds: bool, is_alone: bool) -> Iterator[StoredRun]:
    if not source.exists():
        raise InputError(f"{source}: no such folder. Give one that grid or tune wrote.")
    paths: list[tuple[Path | None, dict[str, Any]]]
    if own := source if source.is_file() else _main_file(source):
        paths = [(own, {})]
    else:
        inner = sweep_points(source) or {folder: {} for folder in inner_folders(source)}
        paths = [(_main_file(folder), values) for folder, values in inner.items()]
    pools: dict[Any, list[tuple[ResultFile, dict[str, Any]]]] = {}
    for path, values in paths:
        if path is None:
            continue
        if (file := open_result(path)).kind not in SEARCHES:
            raise InputError(f"{path} is no grid.parquet or tune.parquet. Give one of those, or its folder.")
        pool = repr([file.kind, {**values, "seed": None}]) if pools_seeds and "seed" in values else path
        pools.setdefault(pool, []).append((file, values))
    if not pools and not is_alone:
        log.warning("%s has no grid or tune result, and is left out.", source)
    for pooled in pools.values():
        values = {key: value for key, value in pooled[0][1].items() if key != "seed" or len(pooled) == 1}
        yield StoredRun([file for file, _ in pooled], values)


def _why_unpaired(run: StoredRun, first: StoredRun) -> str:
    if run.test_costs is None or first.test_costs is None:
        older = run if run.test_costs is None else first
        return f"{older.name} does not hold each test instance's cost"
    ours, theirs = ([file.provenance.instances_key for file in each.files] for each in (run, first))
    if ours != theirs:
        return f"it ran on other instances than {first.name}"
    if (tests := run.about.test_instances) != first.about.test_instances:
        return f"it has {tests:,} test instances, and {first.name} has {first.about.test_instances:,}"
    if not np.array_equal(run.of_each_test("instance"), first.of_each_test("instance")):
        return f"it was tested on other instances than {first.name}"
    return ""


def compared(run: StoredRun, method: str, first: StoredRun, its_method: str = "best") -> ComparisonRow:
    """One method of a run, less one of `first`."""
    difference, caveat = run.test_cost(method) - first.test_cost(its_method), ""
    if run.cost_identity != first.cost_identity:
        difference, margin, caveat = math.nan, math.nan, f"its cost is not that of {first.name}"
    elif caveat := _why_unpaired(run, first):
        errors = [run.stderr(method), first.stderr(its_method)]
        margin = _welch_margin(errors, [run.independent_tests, first.independent_tests])
    else:
        margin = float(run.moments(run.costs_of(method) - first.costs_of(its_method)).margin95[0])
    if run is first and method == its_method:
        margin = 0.0
    figures = run.test_cost(method), run.stderr(method), difference, difference - margin, difference + margin
    return ComparisonRow(run.name, method, *figures, not caveat, run.settings(method), run.cost, caveat)


def _welch_margin(errors: Sequence[float], counts: Sequence[int]) -> float:
    """Half the width of Welch's interval for a difference of two means with these standard errors."""
    combined = math.hypot(*errors)
    if combined == 0 or not math.isfinite(combined):
        return combined
    freedom = 1 / np.sum((np.array(errors) / combined) ** 4 / (np.array(counts) - 1))
    return float(combined * stdtrit(freedom, 0.975))
