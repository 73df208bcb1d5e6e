"""The Parquet files of a result: their columns, their provenance, and reading them back."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lloydsctl.errors import InputError
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.checksums import verify_checksums

FORMAT_VERSION = 1
METADATA_KEY = b"lloydsctl"

_COUNTS = "instance", "round", "trial", "count", "n", "points", "train_instances", "tasks", "origin"
_ARROW_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.string()}
_TYPES = {
    **{name: _ARROW_TYPES[axis.kind] for name, axis in AXES.items()},
    **dict.fromkeys(_COUNTS, pa.int64()),
    **dict.fromkeys(["split", "label", "phase", "method", "command", "origin_name"], pa.string()),
    "crossed": pa.bool_(),
    "seeds": pa.list_(pa.int32()),
}

# The first file of each command is its main one. These are the columns that a reader insists on, so a
# new one is not listed here. `sample` adds a column for each feature. See `exact_axis` for {exact}.
FILES = {
    "sample": {"sample": "instance label", "draws": "instance round trial z"},
    "grid": {
        "grid": "alpha beta trials scale cost stderr train_cost test_cost",
        "grid-test-costs": "instance method cost",
        "grid-instances": "instance split alpha beta trials scale cost",
    },
    "tune": {
        "tune": "alpha beta trials scale train_cost test_cost",
        "breakpoints": "trials scale {exact}_lo {exact}_hi count",
        "learning-curve": "train_instances {exact} train_cost test_cost",
        "tune-test-costs": "instance method cost",
        "tune-instances": "instance split trials scale {exact}_lo {exact}_hi seeds cost",
    },
    "learn": {"learn": "phase crossed tasks train_cost"},
    "intervals": {"intervals": "n points mean_intervals stderr"},
    "sweep": {"sweep": "command method alpha beta test_cost stderr mean_intervals"},
}
COLUMNS = {kind: names.split() for files in FILES.values() for kind, names in files.items()}


@dataclass(frozen=True)
class Provenance:
    """What every file of one run carries. `run` is the same in files that belong together."""

    command: str
    run: str
    config: dict[str, Any]
    data_fingerprint: str
    versions: dict[str, str]
    summary: dict[str, Any]
    columns: dict[str, Any] | None = None  # how a table became features
    instances_key: str | None = None  # equal in runs whose instances are the same, index for index
    user_code: dict[str, str] | None = None  # a digest of each registered function in use, by its role

    @property
    def test_instances(self) -> int:
        """How many instances of a `grid` or `tune` run were tested."""
        return int(self.summary.get("test_instances", self.summary["instances"] // 2))


@dataclass(frozen=True)
class ResultFile:
    """A result file whose metadata have been read. `kind` is its usual name, such as "tune"."""

    path: Path
    kind: str
    provenance: Provenance
    held: pa.Table | None = None  # its rows, where they must outlive the file

    def table(self) -> pa.Table:
        """All rows of the file. Raises InputError if it is damaged."""
        if self.held is not None:
            return self.held
        with self.reader() as parquet:
            return parquet.read()

    @contextmanager
    def reader(self) -> Iterator[pq.ParquetFile]:
        """The file, verified and open. Damage that shows within the block raises InputError too."""
        with _reporting_damage(self.path), open_parquet(self.path, with_pages=True) as parquet:
            yield parquet


@contextmanager
def open_parquet(path: Path, with_pages: bool) -> Iterator[pq.ParquetFile]:
    """Open a result or a checkpoint, after checking its footer's checksum and, `with_pages`, its rows'."""
    with path.open("rb") as file:
        verify_checksums(file, with_pages)
    # Arrow's threads can outlive the read, and would abort at exit if they held a Python file.
    # Given text, Arrow takes every path for UTF-8.
    with pa.OSFile(os.fsencode(path)) as arrow_file:
        yield pq.ParquetFile(arrow_file, page_checksum_verification=True)


def exact_axis(config: Mapping[str, Any]) -> str:
    """The axis that a resolved config's `tune` searches exactly."""
    return "beta" if isinstance(config.get("tune", {}).get("beta"), Mapping) else "alpha"


def strict_json(value: Any) -> Any:
    """A copy of nested values that strict JSON can hold: infinity becomes "inf", and NaN null."""
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def from_strict_json(value: Any) -> Any:
    """A copy of a stored summary in which infinity is a float again."""
    if isinstance(value, Mapping):
        return {key: from_strict_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(from_strict_json, value))
    return float(value) if value in ("inf", "-inf") else value


def make_table(columns: Mapping[str, Any]) -> pa.Table:
    """A table of these columns, with the types that result files use.

    A single number, string or None fills its whole column. Arrow's arrays keep their own type.
    """
    rows = next(
        len(values) for values in columns.values() if not isinstance(values, str | int | float | None)
    )
    typed = {}
    for name, values in columns.items():
        kind = _TYPES.get(name, pa.float64())
        if isinstance(values, str | int | float | None):
            values = pa.repeat(pa.scalar(values, kind), rows)
        typed[name] = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, kind)
    return pa.table(typed)


def file_metadata(kind: str, provenance: Provenance) -> dict[bytes, bytes]:
    """The schema metadata for a result file of this kind: its provenance, as JSON."""
    record = {"format_version": FORMAT_VERSION, "kind": kind, **vars(provenance)}
    return {METADATA_KEY: json.dumps(strict_json(record), allow_nan=False).encode()}


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"{path}: cannot be read as a result file ({error}). Run the command that wrote it again."
        ) from error


def open_result(path: Path) -> ResultFile:
    """Read a file's provenance. Raises InputError unless it is a sound result that this release can read."""
    with _reporting_damage(path), open_parquet(path, with_pages=False) as parquet:
        schema, in_footer = parquet.schema_arrow, parquet.metadata.metadata or {}
    text = (schema.metadata or {}).get(METADATA_KEY, b"")
    if not text and METADATA_KEY not in in_footer:
        raise InputError(
            f"{path}: a Parquet file that lloydsctl did not write. Give a folder of its results."
        )
    with _reporting_damage(path):
        # Arrow stores the metadata twice, which shows damage in an older file that has no checksum.
        if text != in_footer.get(METADATA_KEY, text):
            raise ValueError("the two copies of its metadata differ")
        record = json.loads(text)
        if (version := int(record["format_version"])) <= FORMAT_VERSION:
            needed = [name.format(exact=exact_axis(record["config"])) for name in COLUMNS[record["kind"]]]
            if missing := [name for name in needed if name not in [*schema.names, "label"]]:
                raise ValueError(f"it has no column {missing[0]}")
            fields = {name: record[name] for name in Provenance.__dataclass_fields__ if name in record}
            return ResultFile(path, record["kind"], Provenance(**fields))
    raise InputError(
        f"{path}: format version {version} is newer than this lloydsctl reads ({FORMAT_VERSION}). "
        "Upgrade lloydsctl."
    )
