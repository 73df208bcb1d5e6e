"""Telling the formats apart. Content decides, since endings are often wrong and pipes have none."""

import zipfile
from pathlib import Path
from typing import Literal

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Cells
from lloydsctl.tables.formats.arff import is_arff, read_arff
from lloydsctl.tables.formats.arrays import read_arrays
from lloydsctl.tables.formats.excel import read_excel
from lloydsctl.tables.formats.source import Source
from lloydsctl.tables.formats.text.charset import find_encoding, open_text
from lloydsctl.tables.formats.text.delimited import read_delimited
from lloydsctl.tables.options import ReadOptions

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".tra", ".tes", ".arff")
BINARY_SUFFIXES = (".parquet", ".pq", ".xlsx", ".xlsm", ".npy", ".npz")
TABLE_SUFFIXES = (*TEXT_SUFFIXES, *(f"{suffix}.gz" for suffix in TEXT_SUFFIXES), *BINARY_SUFFIXES)

UNREAD_FORMATS = {
    (b"\xd0\xcf\x11\xe0",): "an .xls or password-protected workbook",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "compressed with something other than gzip",
    (b"\x89HDF", b"MATLAB 5", b"ARROW1", b"SQLite format", b"%PDF"): "in a format that is not read",
    (b'{"', b"{\n", b"[{", b"[[", b"[\n"): "JSON",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML",
    (b"version https://git-lfs",): "a Git LFS pointer whose data was not fetched",
}


def is_table_file(path: Path) -> bool:
    """Whether a folder's entry is a table, and not a hidden file, Excel's lock file or a read-me."""
    name = path.name.lower()
    return name.endswith(TABLE_SUFFIXES) and not name.startswith((".", "~$", "readme.")) and path.is_file()


def read_cells(
    origin: Path | Literal["-"], expected: set[str], options: ReadOptions, spaces: bool = True
) -> Cells:
    """`expected` holds folded names that mark a row as the header; `spaces` lets spaces separate cells."""
    source = Source(origin)
    head = source.head()
    if head.startswith(b"PAR1") and b"\0" in head:
        from lloydsctl.tables.formats.arrow import read_parquet

        return read_parquet(source)
    if head.startswith(b"\x93NUMPY"):
        return read_arrays(source)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_excel(source, expected, options) if _is_workbook(source) else read_arrays(source)
    for starts, kind in UNREAD_FORMATS.items():
        if head.startswith(starts):
            raise InputError(f"{source.name} is {kind}. Save the table as CSV, xlsx or Parquet.")
    encoding, notes = find_encoding(source, options)
    with open_text(source, encoding, options) as lines:
        arff = is_arff(lines)
    if arff:
        return read_arff(source, encoding, options, notes)
    return read_delimited(source, encoding, expected, options, notes, spaces)


def _is_workbook(source: Source) -> bool:
    with source.open() as stream, source.parsing("xlsx or .npz file"), zipfile.ZipFile(stream) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" not in members and not any(name.endswith(".npy") for name in members):
        raise InputError(f"{source.name} is a zip archive, not xlsx or .npz. Unpack it, or save it as CSV.")
    return "[Content_Types].xml" in members
