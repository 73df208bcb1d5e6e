"""Running the points of a sweep in one pool, and gathering their results in sweep.parquet."""

import logging
import traceback
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from lloydsctl.config.constants import SWEEP
from lloydsctl.config.sweep_folders import fitted_to_folder, in_order
from lloydsctl.config.sweeps import Point
from lloydsctl.datasets import DatasetLoader, Held
from lloydsctl.datasets.base import Dataset, fingerprint_of
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.execution.runner import BATCH_STRIDE, Runner
from lloydsctl.experiments.base import Experiment
from lloydsctl.experiments.commands import EXPERIMENTS, PreparedRun, Resources, provenance_of
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.checkpoints import Checkpoints, DamagedCheckpoint, Record
from lloydsctl.results.folder import check_writable, locked, publish, sweep_points
from lloydsctl.results.format import Provenance, from_strict_json, make_table, open_result
from lloydsctl.system.user_code import UserCodeError

log = logging.getLogger(__name__)

_COLUMNS = (
    "command",
    "method",
    "alpha",
    "beta",
    "train_cost",
    "test_cost",
    "stderr",
    "mean_intervals",
    "intervals_stderr",
)


class Outcome(NamedTuple):
    """What a command has found."""

    summary: dict[str, Any]
    points: Sequence[Point]  # of a sweep, these include the earlier points in its folder
    dataset: Dataset | None = None  # of a run that is no sweep


def run_command(
    command: str,
    points: Sequence[Point],
    resources: Resources,
    keep_instances: bool = False,
    held: Held = None,
) -> Outcome:
    """Run `grid`, `tune` or `intervals` on a sweep's points, or on the one point of a plain config."""
    if points[0].values:
        return _Sweep(command, points, resources, keep_instances, held).run()
    check_writable(resources.out, command)
    config = points[0].config
    dataset = DatasetLoader(resources.data_folder, held).load(config)
    run = PreparedRun(command, config, dataset, resources.out, keep_instances)
    return Outcome(run.complete(resources), points, dataset)


class _AllPoints:
    """The workload of a whole sweep. Points that share data hold the same arrays, which travel once."""

    portable = True

    def __init__(self, experiments: Sequence[Experiment]) -> None:
        self._experiments, self.advice = experiments, Experiment.advice
        self.prefers_processes = any(each.prefers_processes for each in experiments)
        self._memory = max(each.memory() for each in experiments)

    def compile_ahead(self) -> None:
        self._experiments[0].compile_ahead()

    def memory(self) -> int:
        return self._memory

    def measure(self, index: int, work: Workspace, request: None) -> Record:
        point, index = divmod(index, BATCH_STRIDE)
        try:
            return self._experiments[point].measure(index, work, request)
        except LloydsError:
            raise
        except Exception as error:  # Whatever it is, it must not stop the other points.
            raise LloydsError(f"on instance {index}:\n{traceback.format_exc().rstrip()}") from error


class _Sweep:
    """One command on every point of a sweep. Making it checks them all, and writes nothing."""

    def __init__(
        self,
        command: str,
        points: Sequence[Point],
        resources: Resources,
        keep_instances: bool = False,
        held: Held = None,
    ) -> None:
        self._command, self._resources = command, resources
        self._runs: dict[str, PreparedRun] = {}
        self._summaries: dict[str, dict[str, Any]] = {}
        self._failures: dict[str, LloydsError] = {}
        check_writable(resources.out, SWEEP)
        self._points, _ = _in_folder(points, resources.out)
        self._loader = loader = DatasetLoader(resources.data_folder, held)
        with _each_message_once():
            for name, _, config, *_ in self._points:
                try:
                    check_writable(resources.out / name, command)
                    self._runs[name] = PreparedRun(
                        command, config, loader.load(config), resources.out / name, keep_instances
                    )
                except InputError as error:
                    raise InputError(f"at {name}: {error}") from error
                except UserCodeError as error:
                    self._fail(name, error)
        if not self._runs:
            raise self._failure()
        self._warn_of_idle_keys()

    def _warn_of_idle_keys(self) -> None:
        def work_of(point: Point) -> str | None:
            return run.name if (run := self._runs.get(point.name)) else None

        for key in self._points[0].values:
            rest = [repr({**point.values, key: None}) for point in self._points]
            with_work = set(zip(rest, map(work_of, self._points), strict=True))
            if len(with_work) == len(set(rest)) < len(rest):
                log.warning("the values of %s make no difference to `%s`.", key, self._command)

    def run(self) -> Outcome:
        """If a point has failed, this raises once all the others are written."""
        log.info("A sweep of %s points, in %s", f"{len(self._points):,}", self._resources.out)
        with locked(self._resources.out):
            with _each_message_once():
                self._compute()
                done = [point for point in self._points if point.name in self._summaries]
                done = in_order(done, self._earlier_points()) if done else []
            summary = self._publish(done) if done else {}
        if self._failures:
            raise self._failure()
        return Outcome(summary, done)

    def _earlier_points(self) -> list[Point]:
        """The other points in the folder whose results are what this command would have found for them."""
        kept, left_out = [], 0
        for point in _in_folder(self._points, self._resources.out)[1]:
            folder = self._resources.out / point.name
            with suppress(LloydsError):
                stored = open_result(folder / f"{self._command}.parquet").provenance
                run = PreparedRun(self._command, point.config, self._loader.load(point.config), folder)
                if stored.run == run.name:
                    self._runs[point.name], self._summaries[point.name] = (
                        run,
                        from_strict_json(stored.summary),
                    )
                    kept.append(point)
                left_out += stored.run != run.name
        if left_out:
            log.info("%s earlier points had other settings or data, and are left out", f"{left_out:,}")
        return kept

    def _compute(self) -> None:
        names, damaged = list(self._runs), []
        batches = [(self._checkpoints(run), run.experiment.instances) for run in self._runs.values()]

        def write(batch: int, failure: LloydsError | None) -> None:
            name, (records, _) = names[batch], batches[batch]
            with self._failing_alone(name), locked(self._runs[name].out):
                if failure:
                    raise failure
                records.remove_replaced()
                try:
                    self._summaries[name], _ = self._runs[name].write(records)
                except DamagedCheckpoint:
                    damaged.append(name)

        for run, (records, _) in zip(self._runs.values(), batches, strict=True):
            run.experiment.prepare(records)
        workload = _AllPoints([run.experiment for run in self._runs.values()])
        with Runner(workload, self._resources.jobs, self._resources.scheduler) as runner:
            runner.compute_batches(batches, self._command, write)
        for name in damaged:
            with self._failing_alone(name):
                self._summaries[name] = self._runs[name].complete(self._resources)

    @staticmethod
    def _checkpoints(run: PreparedRun) -> Checkpoints:
        """A point's lock is held only here and for its results: all at once would be too many open files."""
        with locked(run.out):
            return run.checkpoints()

    @contextmanager
    def _failing_alone(self, name: str) -> Iterator[None]:
        try:
            yield
        except LloydsError as error:
            self._fail(name, error)

    def _fail(self, name: str, error: LloydsError) -> None:
        self._failures[name] = error
        log.warning("the point %s failed: %s", name, str(error).splitlines()[-1])

    def _failure(self) -> LloydsError:
        names = [point.name for point in self._points if point.name in self._failures]
        listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
        others = f" The others' results are in {self._resources.out}." if self._summaries else ""
        return LloydsError(
            f"{len(names):,} of {len(self._points):,} points failed: {listed}.{others}\n"
            f"At {names[0]}, {self._failures[names[0]]}"
        )

    def _publish(self, done: Sequence[Point]) -> dict[str, Any]:
        summary = {
            "keys": list(done[0].values),
            "costs": list(dict.fromkeys(point.config.algorithm.cost for point in done)),
            "points": [
                {"folder": name, "values": values, "summary": self._summaries[name]}
                for name, values, *_ in done
            ],
        }
        rows = [
            {**point.values, "command": command, **row}
            for command in EXPERIMENTS
            for point in done
            if (found := self._summary_of(point, command))
            for row in _rows(found)
        ]
        runs = [self._runs[point.name] for point in done]
        key = fingerprint_of(*(f"{run.out.name} {run.key}" for run in runs))[:12]
        name = f"{key}-{sum(run.experiment.instances for run in runs)}"
        data = fingerprint_of(*(run.experiment.dataset.fingerprint for run in runs))
        provenance = provenance_of(SWEEP, name, done[0].config, data, summary)
        publish(self._resources.out, provenance, {SWEEP: [_table(rows, list(done[0].values))]})
        log.info("Wrote sweep.parquet in %s, and a folder for each point", self._resources.out)
        return summary

    def _summary_of(self, point: Point, command: str) -> dict[str, Any] | None:
        """Another command's result in the point's folder counts if its instances and algorithm are ours."""
        if command == self._command:
            return self._summaries[point.name]
        folder = self._resources.out / point.name
        with suppress(InputError):
            theirs, ours = (
                open_result(folder / f"{each}.parquet").provenance for each in (command, self._command)
            )
            if _setting(theirs) == _setting(ours):
                return dict(from_strict_json(theirs.summary))
        return None


def _in_folder(points: Sequence[Point], out: Path) -> tuple[list[Point], list[Point]]:
    """The points as they are named in the output folder, and the others there."""
    listed = {}
    with suppress(InputError):  # A damaged table is about to be replaced.
        listed = {folder.name: values for folder, values in sweep_points(out).items()}
    folders = sorted(path.name for path in out.glob("*=*") if path.is_dir())
    return fitted_to_folder(points, folders, listed)


def _setting(run: Provenance) -> tuple[Any, ...]:
    return run.instances_key, run.config["algorithm"], run.config["dataset"]["metric"]


def _rows(summary: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A point's rows, one for each method. `intervals` gives just one, for its largest size."""
    if "sizes" in summary:
        size = max(summary["sizes"], key=lambda each: each["n"])
        yield {
            "method": "best",
            "n": size["n"],
            "mean_intervals": size["mean_intervals"],
            "intervals_stderr": size["stderr"],
        }
        return
    errors = summary["stderr"]
    counts = {
        "mean_intervals": summary.get("mean_intervals"),
        "intervals_stderr": errors.get("mean_intervals"),
    }
    for method, found in {"best": summary["best"], **summary["baselines"]}.items():
        settings = {name: value for name, value in found.items() if name in AXES}
        own = (
            counts
            if method == "best"
            else {"beta": 2.0}
            if settings and summary["best"]["beta"] is not None
            else {}
        )
        costs = {"train_cost": found.get("train_cost"), "test_cost": found["test_cost"]}
        yield {"method": method, **settings, **own, **costs, "stderr": errors[method]}


def _table(rows: Sequence[dict[str, Any]], keys: Sequence[str]) -> pa.Table:
    """An axis beyond alpha and beta gets a column if some point's best is not at its default."""
    best = [row for row in rows if row["method"] == "best"]
    axes = [
        name for name, axis in AXES.items() if any(row.get(name) not in (None, axis.default) for row in best)
    ]
    columns: dict[str, Any] = {key: _swept_column([row[key] for row in rows]) for key in keys}
    for name in dict.fromkeys([*_COLUMNS, *axes, *(["n"] if any("n" in row for row in rows) else [])]):
        columns[name] = [row.get(name) for row in rows]
    return make_table(columns)


def _swept_column(values: Sequence[Any]) -> pa.Array:
    """Values of one type keep it. Whole numbers among fractions become fractions, and any other mix text."""
    kinds = set(map(type, values))
    with suppress(OverflowError):
        if len(kinds) == 1:
            return pa.array(values)
        if kinds == {int, float}:
            return pa.array(list(map(float, values)))
    return pa.array([str(value).lower() if isinstance(value, bool) else str(value) for value in values])


@contextmanager
def _each_message_once() -> Iterator[None]:
    """Hundreds of points would each log the same. The first of each kind is shown, and the rest counted."""
    shown: dict[tuple[str, int], str] = {}
    others: Counter[tuple[str, int]] = Counter()

    def is_first(record: logging.LogRecord) -> bool:
        kind = str(record.msg), record.levelno
        if kind not in shown:
            shown[kind] = record.getMessage()
            return True
        others[kind] += record.getMessage() != shown[kind]
        return False

    chatty = ("lloydsctl.datasets.", "lloydsctl.columns.", "lloydsctl.results.", "lloydsctl.experiments.")
    with ExitStack() as stack:
        for name in list(logging.root.manager.loggerDict):
            if name.startswith(chatty) and name != __name__:
                logging.getLogger(name).addFilter(is_first)
                stack.callback(logging.getLogger(name).removeFilter, is_first)
        yield
    for kind, count in (+others).items():
        log.log(kind[1], "%s more like this one were not shown: %s", f"{count:,}", shown[kind])
