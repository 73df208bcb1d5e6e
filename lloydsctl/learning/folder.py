"""`learn FOLDER`: from a folder of unrelated labelled tables to the weights of `auto`."""

import hashlib
import logging
import shlex
import zlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.optimize import minimize

from lloydsctl.columns.checks import check_magnitude
from lloydsctl.columns.reader import read_table
from lloydsctl.datasets.base import fingerprint_of
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.execution.runner import BATCH_STRIDE, Runner
from lloydsctl.experiments.commands import Resources
from lloydsctl.features import Features
from lloydsctl.formats.options import Key, ReadOptions
from lloydsctl.kernels.agreement import adjusted_rand_index
from lloydsctl.kernels.runtime.workspace import Workspace
from lloydsctl.pipeline.recipe import Recipe
from lloydsctl.results.checkpoints import Checkpoints, Record
from lloydsctl.results.folder import check_writable, locked
from lloydsctl.results.recipe_sources import score_text
from lloydsctl.selection.auto.candidates import MOST_K, SORTS
from lloydsctl.selection.auto.measures import MEASURES, Evidence
from lloydsctl.selection.auto.score import MODES, WEIGHTS_NAME, Score, bundled_score, ranked
from lloydsctl.selection.auto.search import SEARCH_VERSION, Survey
from lloydsctl.selection.general import GENERAL
from lloydsctl.system.files import atomic_write, written_together

log = logging.getLogger(__name__)

_TABLES_NAME = "tables.parquet"
_FOLDS, _LEAST_SOURCES, _LEAST_ROWS = 5, 2, 10
# The name that checkpoints have for each field of the evidence.
_STORED = {name: name for name in Evidence._fields} | {"measures": "signs"}
_COLUMNS = [f"{mode}.{name}" for mode in range(len(MODES)) for name in ("indexes", *_STORED.values())]
# These were chosen by cross-validation on the tables of the bundled weights.
# A candidate whose adjusted Rand index is higher by 0.1 should be e times as likely.
_SHARPNESS = 10.0
# What a weight pays for leaving its start, and how many times more if it does so for one sort of table.
_PULL, _PULL_OF_ONE_SORT = 5.0, 2.0
# With k given a table has few candidates to learn from, so those weights start from the ones for k open.
_PULL_WITH_K_GIVEN = 30.0


class Example(NamedTuple):
    """One table's candidates, with k open or given, and how good each really is."""

    table: str
    source: str  # tables of one source may share rows, so they are left out together
    evidence: Evidence
    indexes: np.ndarray  # each candidate's adjusted Rand index with the labels

    def winner(self, score: Score) -> int:
        return int(ranked(score, self.evidence)[0][0])


def fit_score(examples: Sequence[Example], start: Score | None) -> Score:
    """The weights under which each table's best candidates are the likeliest. With no start, from zeros."""
    weights = np.zeros((2, len(SORTS), len(MEASURES))) if start is None else start.weights.copy()
    for is_k_given in False, True:
        own = [each for each in examples if each.evidence.is_k_given == is_k_given and len(each.indexes) > 2]
        pull = _PULL
        if start is None and is_k_given:
            weights[1], pull = weights[0], _PULL_WITH_K_GIVEN
        if own:
            weights[int(is_k_given)] += _change(own, weights[int(is_k_given)], pull)
    return Score(weights.round(3))


def _change(examples: Sequence[Example], start: np.ndarray, pull: float) -> np.ndarray:
    """Softmax regression over each table's candidates, which is convex. The incumbents take no part."""
    tables = Counter(each.source for each in examples)
    counts = np.array([len(each.indexes) - 1 for each in examples])
    firsts = np.cumsum(counts) - counts
    # Many tables from one source say more than one does, but less than as many unrelated ones.
    says = np.array([tables[each.source] ** -0.5 for each in examples]).repeat(counts)
    sorts = np.array([SORTS.index(each.evidence.sort) for each in examples]).repeat(counts)
    blocks = [each.evidence.measures[:-1] for each in examples]
    measures = np.vstack([own - own.mean(axis=0) for own in blocks])
    head_starts = np.concatenate([each.evidence.head_starts[:-1] for each in examples])
    spreads = np.sqrt(np.average(measures**2, axis=0, weights=says / counts.repeat(counts)))
    spreads[spreads < 1e-6] = np.inf
    before, measures = head_starts + (measures * start[sorts]).sum(axis=1), measures / spreads
    is_of_sort = sorts[:, None] == np.arange(len(SORTS))

    def log_chances(scores: np.ndarray) -> np.ndarray:
        scores = scores - np.maximum.reduceat(scores, firsts).repeat(counts)
        return np.asarray(scores - np.log(np.add.reduceat(np.exp(scores), firsts)).repeat(counts))

    indexes = np.concatenate([each.indexes[:-1] for each in examples])
    wanted = says * np.exp(log_chances(head_starts + _SHARPNESS * indexes))
    # The first row of changes holds for every sort of table, and each further row for one.
    pulls = pull * np.array([1.0, *[_PULL_OF_ONE_SORT] * len(SORTS)])[:, None]

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        changes = flat.reshape(len(pulls), -1)
        logs = log_chances(before + (measures @ (changes[0] + changes[1:]).T)[is_of_sort])
        slopes = (is_of_sort.T * (says * np.exp(logs) - wanted)) @ measures
        slopes = np.vstack([slopes.sum(axis=0), slopes]) + 2 * pulls * changes
        return (pulls * changes**2).sum() - wanted @ logs, slopes.ravel()

    found = minimize(loss, np.zeros(len(pulls) * len(MEASURES)), jac=True, method="L-BFGS-B", tol=1e-8)
    changes = found.x.reshape(len(pulls), -1)
    return np.asarray((changes[0] + changes[1:]) / spreads)


def scores_without(examples: Sequence[Example], start: Score | None) -> dict[str, Score]:
    """For each source, weights that were fitted on none of its tables."""
    sources = sorted({each.source for each in examples}, key=lambda name: (zlib.crc32(name.encode()), name))
    found: dict[str, Score] = {}
    for left_out in filter(None, (sources[fold::_FOLDS] for fold in range(_FOLDS))):
        others = [each for each in examples if each.source not in left_out]
        found |= dict.fromkeys(left_out, fit_score(others, start))
    return found


class Tables(NamedTuple):
    """The files of a folder, and how to read them. It is the workload that finds each one's candidates."""

    paths: list[Path]
    label: Key | None
    ignore: Sequence[Key]
    options: ReadOptions
    seed: int
    portable: bool = True
    prefers_processes: bool = True

    def memory(self) -> int:
        return 2**29

    def key(self, path: Path) -> str:
        """All that decides a table's record. Its checkpoint has this name, wherever the file moves."""
        digest = hashlib.sha256()
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
        reading = path.suffixes, self.label, list(self.ignore), self.options
        settings = SEARCH_VERSION, MEASURES, *reading, self.seed
        return fingerprint_of(digest.hexdigest(), repr(settings))[:16]

    def read(self, path: Path) -> tuple[Features, np.ndarray]:
        """A table's features and its classes, numbered from 0."""
        table = read_table(path, label=self.label, find_label=True, ignore=self.ignore, options=self.options)
        check_magnitude(table.cells.file, table.features, table.encoder)
        assert table.labels is not None
        classes = np.unique(table.labels, return_inverse=True)[1]
        rows, count = len(classes), classes.max() + 1
        if rows < _LEAST_ROWS or not 2 <= count <= min(MOST_K, rows // 2):
            raise InputError(
                f"{path}: it has {count:,} classes in {rows:,} rows. A table needs {_LEAST_ROWS} rows, "
                f"2 to {MOST_K} classes, and two rows for each."
            )
        return table.data, classes

    def measure(self, index: int, work: Workspace, request: None) -> Record:
        data, classes = self.read(self.paths[index // BATCH_STRIDE])
        record: dict[str, np.ndarray] = {}
        for mode, k in enumerate([None, int(classes.max()) + 1]):
            survey = Survey(data, k, self.seed, Recipe.of(GENERAL).checked())
            target = classes[survey.sample.rows]
            indexes = [adjusted_rand_index(each.labels, target) for each in survey.candidates]
            evidence = survey.evidence._asdict() | {"sort": SORTS.index(survey.evidence.sort)}
            record[f"{mode}.indexes"] = np.array(indexes)
            record |= {f"{mode}.{_STORED[name]}": 1 * np.ravel(each) for name, each in evidence.items()}
        return record


def _example(table: Path, record: Record, mode: int) -> Example:
    """`table` is the file's path within the folder."""
    own: dict[str, Any] = {name: record[f"{mode}.{stored}"] for name, stored in _STORED.items()}
    own |= {name: own[name].reshape(len(own["ks"]), -1) for name in ("measures", "agreements")}
    own |= {name: own[name] > 0 for name in own if name.startswith("is_")}  # checkpoints hold no booleans
    own |= {"is_k_given": bool(mode), "sort": SORTS[own["sort"][0]]}
    return Example(table.as_posix(), table.parts[0], Evidence(**own), record[f"{mode}.indexes"])


def table_files(folder: Path, out: Path) -> list[Path]:
    """The files in a folder and its subfolders, but for hidden ones and any results."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        and out.resolve() not in path.resolve().parents
    )


def examples_of(folder: Path, tables: Tables, resources: Resources) -> tuple[list[Example], list[str]]:
    """Two examples for each table that can be read, and the names of the others."""
    skipped: dict[Path, object] = {}
    copies: dict[str, Path] = {}
    for path in tables.paths:
        try:
            if (first := copies.setdefault(tables.key(path), path)) != path:
                skipped[path] = f"{path}: it is a copy of {first}."
        except OSError as error:
            skipped[path] = f"{path}: {error.strerror}."
    tables = tables._replace(paths=list(copies.values()))
    saved = [Checkpoints(resources.out / "checkpoints" / f"table-{key}", _COLUMNS) for key in copies]

    def note(place: int, failure: LloydsError | None) -> None:
        if failure:
            skipped[tables.paths[place]] = failure

    with Runner(tables, resources.jobs, resources.scheduler) as runner:
        for records in saved:
            records.verify(_COLUMNS)
        runner.compute_batches([(records, 1) for records in saved], "learn: clustering the tables", note)
    for _, reason in sorted(skipped.items()):
        log.warning("skipped %s", reason)
    examples = [
        _example(path.relative_to(folder), record, mode)
        for path, records in zip(tables.paths, saved, strict=True)
        for record in records.read(1, _COLUMNS)
        for mode in range(len(MODES))
    ]
    return examples, sorted(path.relative_to(folder).as_posix() for path in skipped)


def learn_folder(
    folder: Path,
    label: Key | None,
    ignore: Sequence[Key],
    options: ReadOptions,
    seed: int,
    resources: Resources,
    from_scratch: bool = False,
) -> tuple[dict[str, Any], Score, pa.Table]:
    """Fit the weights and write them. Returns the summary, the score, and each table's held-out result."""
    if resources.out.resolve() == folder.resolve():
        raise InputError(f"{folder} holds the tables, so it cannot hold the results too. Give another --out.")
    check_writable(resources.out, "learn")
    tables = Tables(table_files(folder, resources.out), label, ignore, options, seed)
    with locked(resources.out):
        examples, skipped = examples_of(folder, tables, resources)
        if (sources := len({each.source for each in examples})) < _LEAST_SOURCES:
            raise InputError(
                f"{folder}: {sources} of its files and subfolders can be learned from, and the weights need "
                f"{_LEAST_SOURCES} or more. For a single table, give that file."
            )
        start = None if from_scratch else bundled_score()
        score, results = fit_score(examples, start), _results(examples, start)
        with written_together():
            with atomic_write(resources.out / WEIGHTS_NAME) as scratch:
                scratch.write_text(score_text(score))
            with atomic_write(resources.out / _TABLES_NAME) as scratch:
                pq.write_table(results, scratch)
    log.info("Wrote %s and %s in %s", WEIGHTS_NAME, _TABLES_NAME, resources.out)
    methods = [name for name in ("learned", "bundled", "general") if name in results.column_names]
    means = {
        mode: {name: float(results[name].to_numpy()[place :: len(MODES)].mean()) for name in methods}
        for place, mode in enumerate(MODES)
    }
    counts = {"tables": len(examples) // len(MODES), "skipped": skipped, "folds": min(_FOLDS, sources)}
    return {**counts, "left_out": means}, score, results


def _results(examples: list[Example], start: Score | None) -> pa.Table:
    """Each table's adjusted Rand index under weights that were fitted without it, and under its rivals."""
    without, rows = scores_without(examples, start), []
    for each in examples:
        winner = each.winner(without[each.source])
        rows.append(
            {
                "table": each.table,
                "mode": MODES[each.evidence.is_k_given],
                "k": each.evidence.ks[winner],
                "learned": each.indexes[winner],
                **({} if start is None else {"bundled": each.indexes[each.winner(start)]}),
                "general": each.indexes[-1],
                "best_candidate": each.indexes.max(),
            }
        )
    return pa.Table.from_pylist(rows)


def folder_text(summary: dict[str, Any], out: Path) -> str:
    """The summary for a terminal."""
    names = {"learned": "these weights", "bundled": "the bundled weights", "general": "general"}
    lines = [
        f"Fitted the weights of `auto` on {summary['tables']:,} tables"
        + (f", and skipped {len(summary['skipped']):,}." if summary["skipped"] else "."),
        f"Mean adjusted Rand index on the tables left out of each of {summary['folds']} folds:",
        f"  {'':20}" + "".join(f"{mode:>9}" for mode in MODES),
        *(
            f"  {names[name]:20}" + "".join(f"{summary['left_out'][mode][name]:9.3f}" for mode in MODES)
            for name in summary["left_out"][MODES[0]]
        ),
        f"To use them: lloydsctl cluster DATA --params {shlex.quote(str(out))}",
    ]
    return "\n".join(lines)
