"""Telling the formats apart. Content decides, since endings are often wrong and pipes have none."""

import codecs
import re
import zipfile
from pathlib import Path
from typing import Literal

from lloydsctl.errors import InputError
from lloydsctl.formats.arff import is_arff, read_arff
from lloydsctl.formats.arrays import load_arrays, load_matlab, read_arrays
from lloydsctl.formats.arrow import read_arrow, read_parquet
from lloydsctl.formats.cells import Cells, counted, listed
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.records import is_json, read_json
from lloydsctl.formats.source import Source
from lloydsctl.formats.sparse import is_libsvm, read_libsvm, read_matrix_market
from lloydsctl.formats.text.charset import find_encoding, open_text
from lloydsctl.formats.text.delimited import read_delimited

DELIMITED_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".tra", ".tes")
TEXT_SUFFIXES = (*DELIMITED_SUFFIXES, ".arff", ".jsonl", ".ndjson", ".mtx", ".libsvm", ".svm")
BINARY_SUFFIXES = (".parquet", ".pq", ".xlsx", ".xlsm", ".npy", ".npz", ".mat", ".arrow", ".feather")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *(f"{suffix}.gz" for suffix in TEXT_SUFFIXES), *BINARY_SUFFIXES)

ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
WORKBOOK_MEMBER = "[Content_Types].xml"
HEAD_CHARACTERS = 4096
# A sentence may lead up to a Markdown fence.
FENCE = re.compile(rb'(?:\xef\xbb\xbf)?(?:[^\n"]*[:.!][ \t]*\r?\n)?\s*(```+|~~~+)[ \w-]*\r?\n')

UNREAD_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an .xls or password-protected workbook",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): "compressed with none of gzip, bzip2, xz and zip",
    (b"\x89HDF", b"FEA1", b"RDX2\n", b"RDX3\n", b"SQLite format", b"%PDF"): "in a format that is not read",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML",
    (b"version https://git-lfs",): "a Git LFS pointer whose data was not fetched",
}


def is_table_file(path: Path) -> bool:
    """Whether a folder's entry is a table, and not a hidden file, Excel's lock file or a read-me."""
    return _is_table_name(path.name, TABLE_SUFFIXES) and path.is_file()


def _is_table_name(name: str, suffixes: tuple[str, ...]) -> bool:
    return name.lower().endswith(suffixes) and not name.lower().startswith((".", "~$", "readme."))


def read_cells(
    origin: Path | Literal["-"] | Source, expected: set[str], options: ReadOptions, spaces: bool = True
) -> Cells:
    """The cells of a file in any format.

    `expected` holds folded names that mark a row as the header, and `spaces` lets spaces separate cells.
    """
    source = origin if isinstance(origin, Source) else Source(origin)
    if source.head().startswith(ZIP_STARTS):
        source.member = _zipped_table(source)
    head = source.head()
    if head.startswith(b"PAR1") and b"\0" in head:
        return read_parquet(source)
    if head.startswith((b"ARROW1\0", b"\xff\xff\xff\xff")):
        return read_arrow(source)
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return read_arrays(source, load_matlab(source))
    if head.removeprefix(codecs.BOM_UTF8).lower().startswith(b"%%matrixmarket"):
        return read_arrays(source, {"": read_matrix_market(source)})
    if head.startswith(ZIP_STARTS) and WORKBOOK_MEMBER in _members(source):
        from lloydsctl.formats.excel import read_excel  # openpyxl is slow to import

        return read_excel(source, expected, options)
    if head.startswith((b"\x93NUMPY", *ZIP_STARTS)):
        return read_arrays(source, load_arrays(source))
    for starts, kind in UNREAD_FORMATS.items():
        if head.startswith(starts):
            raise InputError(f"{source.name} is {kind}. Save the table as CSV, xlsx or Parquet.")
    return _read_text(source, expected, options, spaces)


def _read_text(source: Source, expected: set[str], options: ReadOptions, spaces: bool) -> Cells:
    fenced = _remove_fence(source)
    encoding, notes = find_encoding(source, options)
    if fenced:
        notes.append("read inside a Markdown fence")
    with open_text(source, encoding, options) as stream:
        head = stream.read(HEAD_CHARACTERS)
    if options.delimiter is None and is_json(head):
        return read_json(source, encoding, options, notes)
    with open_text(source, encoding, options) as lines:
        if is_arff(lines):
            return read_arff(source, encoding, options, notes)
    with open_text(source, encoding, options) as lines:
        if options.delimiter is None and ":" in head and is_libsvm(lines):
            return read_libsvm(source)
    return read_delimited(source, encoding, expected, options, notes, spaces)


def _remove_fence(source: Source) -> bool:
    """Remove the fence around a table that was copied from a chat, and say whether there was one.

    What stood before the table becomes blank lines, so rows keep their numbers.
    """
    opening = FENCE.match(source.head())
    if opening is None:
        return False
    with source.open() as stream:
        body = stream.read()[opening.end() :]
    closing = re.search(rb"^%s\s*$" % opening[1], body, re.MULTILINE)
    # With a second block, no one table is meant: the reader then reports the fence as a faulty row.
    if closing and opening[1] not in body[closing.end() :]:
        body = body[: closing.start()]
    source.replace(b"\n" * opening[0].count(b"\n") + body)
    return True


def _members(source: Source) -> list[str]:
    with (
        source.open() as stream,
        source.parsing("xlsx, .npz or zip file"),
        zipfile.ZipFile(stream) as archive,
    ):
        return archive.namelist()


def _zipped_table(source: Source) -> str | None:
    """The one table in a plain zip archive. None for a workbook or an .npz file, which are archives too."""
    members = _members(source)
    if WORKBOOK_MEMBER in members or any(name.endswith(".npy") for name in members):
        return None
    tables = [name for name in members if _is_table_name(name.rpartition("/")[2], (*TABLE_SUFFIXES, ".json"))]
    if len(tables) != 1:
        raise InputError(
            f"{source.name} is a zip archive with {counted(len(tables), 'table')} "
            f"among {listed(members) or 'no files'}. Unpack it, and name one."
        )
    with source.open() as stream, source.parsing("zip archive"), zipfile.ZipFile(stream) as archive:
        archive.open(tables[0]).close()  # it may need a password
    return tables[0]
