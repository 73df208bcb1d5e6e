"""The output folder: one run at a time, files that appear whole, and no finished result destroyed."""

import logging
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from lloydsctl.config.constants import SWEEP
from lloydsctl.errors import InputError
from lloydsctl.results.checksums import BLANK_CHECKSUMS, fill_checksums
from lloydsctl.results.format import FILES, Provenance, file_metadata, from_strict_json, open_result
from lloydsctl.system.files import (
    atomic_write,
    file_lock,
    move_into_place,
    natural_key,
    probe_folder,
    remove_leftovers,
    scratch_file,
    write_failure,
    written_together,
)

log = logging.getLogger(__name__)

# The commands that choose parameters. Of a folder with both results, the first is taken.
SEARCHES = ("tune", "grid")
_BYTES_IN_A_ROW_GROUP = 2**25


def check_writable(folder: Path, command: str) -> None:
    """Refuse a folder that cannot take the results. This creates nothing, as the run may yet be refused."""
    try:
        probe_folder(folder)
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. Choose another folder with --out."
        ) from error
    for path in (folder / f"{kind}.parquet" for kind in FILES[command]):
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder. Move it, or choose another --out.")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the output folder's lock, waiting if another run has it, and clear what killed runs left there."""

    def warn() -> None:
        log.warning("another run is using %s. Waiting for it; or stop, and choose another --out.", folder)

    with file_lock(folder / ".lock", warn):
        try:
            remove_leftovers(folder)
        except OSError as error:
            raise write_failure(folder, error) from error
        yield


def sweep_points(folder: Path) -> dict[Path, dict[str, Any]]:
    """The folder of each point, in order, with its swept values. A folder with no sweep has none."""
    if not (path := folder / f"{SWEEP}.parquet").is_file():
        return {}
    points = open_result(path).provenance.summary["points"]
    return {folder / point["folder"]: from_strict_json(point["values"]) for point in points}


def inner_folders(folder: Path) -> list[Path]:
    """The subfolders that hold a command's result, in natural order."""
    inner = {path.parent for command in FILES for path in folder.glob(f"*/{command}.parquet")}
    return sorted(inner, key=lambda path: natural_key(path.name))


def _row_groups(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting, size = [], 0
    for table in tables:
        waiting.append(table)
        size += table.nbytes
        if size >= _BYTES_IN_A_ROW_GROUP or len(waiting) >= 2000:
            yield pa.concat_tables(waiting).combine_chunks()
            waiting, size = [], 0
    if waiting:
        yield pa.concat_tables(waiting).combine_chunks()


def _write(path: Path, tables: Iterable[pa.Table], metadata: dict[bytes, bytes]) -> None:
    groups = _row_groups(tables)
    group = next(groups)
    with path.open("w+b") as file:
        schema = group.schema.with_metadata(metadata)
        with pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True) as writer:
            writer.add_key_value_metadata(BLANK_CHECKSUMS)
            while group is not None:
                writer.write_table(group)
                group = next(groups, None)
        fill_checksums(file)


def _extends(run: str, earlier: str) -> bool:
    """Whether `run` is `earlier` with more instances. A run's name ends in their number."""
    (key, _, count), (earlier_key, _, earlier_count) = run.rpartition("-"), earlier.rpartition("-")
    return key == earlier_key and earlier_count.isdecimal() and int(earlier_count) < int(count)


def _copy(path: Path, copy: Path) -> None:
    """Copy a file at once, even inside `written_together`."""
    try:
        with scratch_file(copy.parent) as scratch:
            try:
                os.link(path, scratch)
            except OSError:
                shutil.copyfile(path, scratch)
            move_into_place(scratch, copy)
    except OSError as error:
        raise write_failure(copy, error) from error


def _keep_others(folder: Path, provenance: Provenance, companions: Iterable[str]) -> list[Path]:
    """Copy this command's files from any other run to `previous/`, and return them."""
    kept, shelves, unknown = [], set(), uuid.uuid4().hex[:12]
    for kind in FILES[provenance.command]:
        path = folder / f"{kind}.parquet"
        if not path.exists():
            continue
        try:
            run = str(open_result(path).provenance.run)
        except InputError:
            run = unknown
        if run == provenance.run:
            continue
        is_plain = run.replace("-", "").isalnum()
        shelf = folder / "previous" / f"{provenance.command}-{run if is_plain else unknown}"
        shelf.mkdir(parents=True, exist_ok=True)
        for each in filter(Path.is_file, [path, *(folder / name for name in companions)]):
            _copy(each, shelf / each.name)
        kept.append(path)
        shelves.add(shelf)
    for shelf in sorted(shelves):
        if provenance.command == SWEEP:
            log.info("The earlier sweep.parquet is kept in %s", shelf)
        elif _extends(f"{provenance.command}-{provenance.run}", shelf.name):
            log.info("The result for fewer instances is kept in %s", shelf)
        else:
            message = "the earlier %s result had other settings, instances or data; it is kept in %s"
            log.warning(message, provenance.command, shelf)
    return kept


def publish(
    folder: Path,
    provenance: Provenance,
    files: Mapping[str, Iterable[pa.Table]],
    companions: Mapping[str, bytes] = {},
) -> list[Path]:
    """Write a run's result files, and return their paths.

    `files` gives the tables of each kind of file, and `companions` the content of other files by name. All
    are written in full before the first replaces an earlier one. Another run's files go to `previous/`.
    """
    paths = [folder / f"{kind}.parquet" for kind in files]
    with written_together():
        for path, (kind, tables) in zip(paths, files.items(), strict=True):
            with atomic_write(path) as scratch:
                _write(scratch, tables, file_metadata(kind, provenance))
        for name, content in companions.items():
            with atomic_write(folder / name) as scratch:
                scratch.write_bytes(content)
        for outdated in set(_keep_others(folder, provenance, companions)) - set(paths):
            outdated.unlink()
    return paths
