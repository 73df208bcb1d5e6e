"""What `grid` and `tune` share: clustering each instance, and testing the best against the baselines."""

import logging
import shlex
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from itertools import compress
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.config.schema import Config, SearchConfig
from lloydsctl.datasets.base import Dataset, Instance
from lloydsctl.experiments.base import POINT_AXES, Experiment, Report, size_key
from lloydsctl.experiments.folds import Folds
from lloydsctl.experiments.judging import baseline_costs, peer_cost, users_score
from lloydsctl.experiments.resampling import Blocks
from lloydsctl.experiments.statistics import InstanceValues, paired_with_best
from lloydsctl.families import family_of
from lloydsctl.families.baselines import OUTSIDE, Outside
from lloydsctl.families.center_rules import CENTER_RULES, PRECOMPUTED
from lloydsctl.families.costs import COSTS
from lloydsctl.families.family import Baseline, Task
from lloydsctl.families.runs import Runs
from lloydsctl.kernels.runtime.threads import row_blocks
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.pipeline.run import runs_of
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.format import make_table
from lloydsctl.system.user_code import UserFunction

log = logging.getLogger(__name__)

_INSTANCES_IN_A_TABLE = 4096


class ClusteringExperiment(Experiment):
    """An experiment that clusters, after each of its stages, and compares the best with the baselines."""

    def __init__(self, config: Config, dataset: Dataset, keep_instances: bool = False) -> None:
        super().__init__(config, dataset, keep_instances)
        self.section: SearchConfig = getattr(config, self.command)
        self.cost, self.base = COSTS[config.algorithm.cost], config.recipe(self.section.centers)
        self.stagings = self.section.combinations(self.base, POINT_AXES)
        # An objective is in the units of its points, so there the baselines must share the run's.
        self._baseline_staging = self.stagings[0] if self.cost.in_points_units else self.base
        if self.cost.needs_labels and not dataset.labelled:
            raise config.error(
                "algorithm.cost",
                f"{self.cost.name} compares with labels, and the data has none. "
                "Give labels, or set `cost: objective`.",
            )
        if not dataset.alternates and self.instances < len(dataset.names):
            message = (
                f"with a test path or folds, a run takes all {dataset.given} instances, or repeats them."
            )
            raise config.error(f"{self.command}.instances", f"{message} Ask for that many, or leave it out.")
        self._check_can_be_judged(dataset.largest.k)
        own, listed = (
            [each.name for each in self.family.baselines],
            map(OUTSIDE.__getitem__, config.algorithm.baselines),
        )
        self._outside = [each for each in listed if each.is_users or each.name not in own]
        for baseline in self._outside:
            if baseline.name in own:
                message = f"the family {self.family.name} has a baseline {baseline.name}. Rename yours."
                raise config.error("algorithm.baselines", message)
            if self.base.metric == PRECOMPUTED and baseline.fit and not baseline.is_users:
                raise config.error(
                    "algorithm.baselines",
                    f"{baseline.name} needs points, but the metric is precomputed. Remove it, or use pam.",
                )
        self._memory = self._most_memory()
        # The first so many instances are in an earlier run's checkpoints, with these outside baselines.
        self._inherited: tuple[int, list[str]] = 0, []

    def _check_can_be_judged(self, k: int) -> None:
        has_em_steps = any(each.changed(["covariance"]) for each in self.stagings)
        if obstacle := self.family.why_not_judged(self.cost.name, k, has_em_steps):
            raise self.config.error(f"algorithm.{obstacle[0]}", obstacle[1])

    @cached_property
    def folds(self) -> Folds:
        """Which instances choose, and which test."""
        return Folds(self.dataset, self.instances)

    def user_functions(self) -> list[UserFunction]:
        own = [self.cost.function, *(baseline.fit for baseline in self._outside)]
        return [*super().user_functions(), *(each for each in own if isinstance(each, UserFunction))]

    @property
    def prefers_processes(self) -> bool:
        return super().prefers_processes or any(baseline.fit for baseline in self._outside)

    def settings(self) -> dict[str, Any]:
        resolved = self.config.resolved()
        settings = {**resolved["algorithm"], **resolved[self.command], "instances": None}
        settings.pop("choice", None)  # It acts only when the records are added up.
        # A release of scikit-learn may change what its algorithms find.
        uses_sklearn = any(baseline.fit and not baseline.is_users for baseline in self._outside)
        return {**settings, "scikit-learn": version("scikit-learn")} if uses_sklearn else settings

    @property
    def _is_exact(self) -> bool:
        return self.command == "tune" and self.section.exact == "alpha"

    def compile_ahead(self) -> None:
        self.family.compile_ahead(self.base, self._is_exact)

    def _most_memory(self) -> int:
        largest = replace(self.base, swaps=max(self.section.swaps), trials=max(self.section.trials))
        recipes = [largest, *(replace(largest, **each.settings) for each in self._outside if not each.fit)]
        key = size_key(self.dataset)
        return max(self._checked_memory(key, self.dataset.largest, each, self._is_exact) for each in recipes)

    @property
    def _baseline_columns(self) -> list[str]:
        return ["baselines", "outside"] if self._outside else ["baselines"]

    def _task(self, instance: Instance, index: int) -> Task:
        score = users_score(self.cost.function, instance) if self.cost.function else None
        cost, p = self.cost.name, self.config.algorithm.p
        return Task(instance.k, self.config.seed, index, instance.target, cost, p, score)

    @abstractmethod
    def _measure_staging(self, runs: Runs) -> Record:
        """The entries for one combination of the axes that move the points."""

    def _measure(self, index: int, work: Workspace) -> Record:
        instance = self.dataset.instance(self.config.seed, index)
        if instance.k > self.dataset.largest.k:
            self._check_can_be_judged(instance.k)
        for_baselines = [self._baseline_staging] if self.dataset.is_tested(index) else []
        task, shared = self._task(instance, index), self._staging(instance)
        if index < self._inherited[0]:
            added = [each for each in self._outside if each.name not in self._inherited[1]]
            tested = [runs_of(shared, each, task, work, self.family) for each in for_baselines]
            return {
                "outside": np.array([self._outside_cost(runs, each) for runs in tested for each in added])
            }
        record: dict[str, np.ndarray] = dict.fromkeys(self._baseline_columns, np.empty(0))
        # Only a user's generator can give classes that its k does not mean.
        has_other_k = [len(instance.label_names) not in (0, instance.k)] if self.dataset.function else []
        record["ran_short"] = np.array([0, 0, 0, *has_other_k], np.int64)
        for staging in dict.fromkeys([*self.stagings, *for_baselines]):
            runs = runs_of(shared, staging, task, work, self.family)
            if staging in self.stagings:
                record.update(self._measure_staging(runs))
                record["ran_short"][:3] += runs.ran_short, runs.merged, runs.count
            if staging in for_baselines:
                record["baselines"] = baseline_costs(runs, self.family.baselines)
                if self._outside:
                    record["outside"] = np.array([self._outside_cost(runs, each) for each in self._outside])
        return record

    def inherit(self, count: int, earlier: "ClusteringExperiment") -> Callable[[Record, Record], Record]:
        """Measure only the baselines that `earlier` lacks, on the first `count` instances.

        Returns the function that joins such a record to the earlier run's.
        """
        known = [each.name for each in earlier._outside]
        order = [*known, *(each.name for each in self._outside if each.name not in known)]
        self._inherited, places = (count, known), [order.index(each.name) for each in self._outside]

        def join(old: Record, added: Record) -> Record:
            costs = np.append(old.get("outside", []), added["outside"])
            return {**old, "outside": costs[places] if len(costs) else costs}

        return join

    @staticmethod
    def _outside_cost(runs: Runs, baseline: Outside) -> float:
        if baseline.fit:
            return peer_cost(runs, baseline.fit)
        own = replace(runs.algorithm, **baseline.settings)
        return family_of(own).runs(runs.points, own, runs.task, runs.work).cost(own)

    def _read(self, records: Checkpoints, members: np.ndarray, columns: list[str]) -> Iterator[Record]:
        """The records of the instances in a mask."""
        return compress(records.read(int(np.flatnonzero(members)[-1]) + 1, columns), members)

    def _tests(self, records: Checkpoints, columns: list[str]) -> Iterator[tuple[int, int, Record]]:
        """Each tested instance's index, its fold and its record."""
        is_tested = self.folds.whole.test
        for index, record in zip(
            np.flatnonzero(is_tested), self._read(records, is_tested, columns), strict=True
        ):
            yield int(index), int(self.folds.tested_in[index]), record

    def _over_tests(self, rows: np.ndarray) -> InstanceValues:
        """The mean and the errors of a row for each tested instance."""
        values = InstanceValues()
        for index, row in zip(np.flatnonzero(self.folds.whole.test), rows, strict=True):
            values.add(row, self._origin(int(index)))
        return values

    def _against_baselines(self, records: Checkpoints, best: dict[str, Any], costs: np.ndarray) -> Report:
        """The summary, and the file of test costs. `costs` has the chosen settings' cost on each test."""
        tests, work = np.flatnonzero(self.folds.whole.test), Workspace()
        rows = np.empty((len(tests), 1 + len(self.family.baselines) + len(self._outside)))
        for row, cost, (index, _, record) in zip(
            rows, costs, self._tests(records, self._baseline_columns), strict=True
        ):
            row[:] = cost, *self._baselines(index, record["baselines"], work), *record.get("outside", [])
        settings = {each.name: self._settings_of_baseline(each) for each in self.family.baselines}
        settings |= {baseline.name: {} for baseline in self._outside}
        summary = {
            "instances": self.instances,
            "features": self.dataset.largest.features,
            "best": {**best, "test_cost": float(self._over_tests(rows[:, :1]).mean[0])},
            **paired_with_best(zip(rows, map(self._origin, tests.tolist()), strict=True), settings),
        }
        if not self.dataset.alternates:
            summary["test_instances"] = len(tests)
        elif self.dataset.given:
            log.info(
                "The instances go to training and testing by turns, so adding one can move the others. To "
                "fix the split, set dataset.test_path; to test on all of them, set dataset.folds."
            )
        merged, runs = self._merges.tolist()
        if merged and CENTER_RULES[self.base.centers].among_points:
            summary["merged"] = merged / runs
        if self._reuses_rows:
            summary["shares_rows"] = True
        return Report(
            summary, {f"{self.command}-test-costs": self._test_costs(tests, rows, ["best", *settings])}
        )

    def _settings_of_baseline(self, baseline: Baseline) -> dict[str, Any]:
        """One that has no alpha is no member of the family, and so has none."""
        k = self.dataset.largest.k
        if "alpha" not in (own := baseline.settings(k)):
            return {}
        shown = ["alpha", *(name for name in self.section.axes if name != "beta")]
        shown += (name for name in own if AXES[name].written_if_set)
        return self.settings_of(baseline.like(self._baseline_staging, k), shown)

    def _test_costs(self, tests: np.ndarray, rows: np.ndarray, methods: list[str]) -> Iterator[pa.Table]:
        for block in row_blocks(len(tests), 1, _INSTANCES_IN_A_TABLE):
            indices = tests[block].tolist()
            columns: dict[str, Any] = {
                "instance": np.repeat(indices, len(methods)),
                "method": methods * len(indices),
            }
            if self.dataset.given:
                columns["origin"] = np.repeat(np.array(list(map(self.dataset.origin, indices))), len(methods))
                columns["origin_name"] = [self.dataset.names[origin] for origin in columns["origin"]]
            yield make_table({**columns, "cost": rows[block].ravel()})

    def _about(self, index: int) -> dict[str, Any]:
        """The columns that name an instance in a file of every instance's costs."""
        named = {"origin_name": self.dataset.names[self.dataset.origin(index)]} if self.dataset.given else {}
        return {"instance": index, "split": self.dataset.split_name(index), **named}

    def _warn_of_edge(self, name: str, values: np.ndarray, best: int, blocks: Blocks) -> None:
        """Warn if the best place is in the outer eighth of the values, and the cost still falls there."""
        least, most, _, _ = self.family.parameters[name]
        finite, rising = values[np.isfinite(values)], np.argsort(values)
        for end, places, limit, sign in ("stop", rising, most, 1), ("start", rising[::-1], least, -1):
            edge = values[places[-1]]
            if edge != limit and best in places[-1 - len(places) // 8 :] and blocks.falls_toward(places):
                wider = float(np.clip(edge + sign * (np.ptp(finite) or 1), least, most))
                log.warning(
                    "the best %s lies at the end of its range, where the cost still falls. To look further, "
                    "add --set %s",
                    name,
                    shlex.quote(self._widened(name, end, wider)),
                )

    @abstractmethod
    def _widened(self, name: str, end: str, value: float) -> str:
        """The `KEY=VALUE` that moves the "start" or the "stop" of a parameter's values."""

    def _origin(self, index: int) -> int | None:
        """Which given instance this one repeats, if the run repeats any."""
        return self.dataset.origin(index) if self.instances > (self.dataset.given or self.instances) else None

    def _baselines(self, index: int, stored: np.ndarray, work: Workspace) -> np.ndarray:
        """The costs of the family's baselines on an instance. Any that its checkpoint lacks are computed."""
        baselines = self.family.baselines
        if len(stored) >= len(baselines):
            return stored[: len(baselines)]
        runs = self.runs_on(
            self.dataset.instance(self.config.seed, index), index, self._baseline_staging, work
        )
        return np.append(stored, baseline_costs(runs, baselines[len(stored) :]))

    @property
    def _reuses_rows(self) -> bool:
        """Whether the splits share enough rows to matter. In a large pool, instances have few in common."""
        pool = getattr(self.dataset, "points", None)
        return self.dataset.shares_rows and pool is not None and pool.shape[0] < 50 * self.dataset.largest.n

    @property
    def _transfers(self) -> bool:
        keys = dict(self.config.dataset)
        return set(keys.get("train_labels") or ()) != set(keys.get("test_labels") or ())

    @staticmethod
    def _shortfall(learned: dict[str, Any], best_on_test: dict[str, Any]) -> dict[str, Any]:
        return {"best_on_test": best_on_test, "shortfall": learned["test_cost"] - best_on_test["test_cost"]}
