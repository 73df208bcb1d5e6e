"""JSON Lines, and JSON documents of records."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.formats.cell_text import EXACT_INTEGERS
from lloydsctl.formats.cells import Batch, Cells, batch_rows, counted
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.formats.text.charset import open_text

MOST_DEPTH = 64
MOST_KEYS = 100_000
# Records that share few keys would make a vast table of empty cells.
FREE_CELLS = 10_000_000
MOST_CELLS_A_VALUE = 100
# Where only its shape shows which way round a table is, any other shape gets a warning.
CLEARLY_MORE, USUAL_COLUMNS = 2, 20
# A string, which may be cut off, a number or one of JSON's words.
SCALAR = re.compile(r'"(?:\\.|[^"\\\n])*(?:"|\\?$)|[-\d][-\d.eE+]*(?:Infinity)?|null|true|false|NaN|Infinity')
COMMENTS = re.compile(r"(?:\s*//.*\n)*\s*")
# With each scalar as 0: an object, a list of records, or a list of scalars, which may be cut off.
JSON_START = re.compile(r"\{\s*[0}]|\[\s*[\[{]|\[\s*(?:0\s*,\s*)*(?:0?\s*\]\s*(?:\[|$)|\w*\s*$)")

Records = Iterator[tuple[int, Any]]  # each with its line, or its place in the document from 1


def is_json(head: str) -> bool:
    """Whether a file that starts with this text is JSON."""
    return JSON_START.match(SCALAR.sub("0", COMMENTS.sub("", head, count=1))) is not None


def read_json(source: Source, encoding: str, options: ReadOptions, notes: list[str]) -> Cells:
    """The cells of JSON Lines or of a JSON document, with a row for each record."""
    doubts: list[str] = []
    records = _reader(source, encoding, options, doubts)
    with source.parsing("JSON file"):
        types, width, named = _column_types(source.name, records())

    def batches() -> Iterator[Batch]:
        remaining = records()
        with source.parsing("JSON file"):
            while chunk := list(islice(remaining, batch_rows(width))):
                rows = [_fields(record) for _, record in chunk]
                columns = [_column([row.get(key) for row in rows], kind) for key, kind in types.items()]
                yield Batch(columns, np.array([number for number, _ in chunk]))

    header = [str(key).strip() for key in types] if named else None
    return Cells(source.name, header, len(types), batches, notes, doubts, typed=True)


def _reader(source: Source, encoding: str, options: ReadOptions, doubts: list[str]) -> Callable[[], Records]:
    """A function that gives the records. It reads lines again on each call, but keeps a document."""

    def lines() -> Records:
        with open_text(source, encoding, options) as stream:
            for number, line in enumerate(stream, 1):
                if _has_content(line):
                    yield number, _parsed(source.name, line, number)

    with open_text(source, encoding, options) as stream:
        head = list(islice(filter(_has_content, stream), 2))
    with suppress(InputError):
        if len(head) == 2 and _parsed(source.name, head[0], 1) is not None:
            return lines
    with open_text(source, encoding, options) as stream, source.parsing("JSON file"):
        text = "".join(line if _has_content(line) else "\n" for line in stream)
        document = _records_in(_parsed(source.name, text, 1), doubts)
    return lambda: enumerate(document, 1)


def _has_content(line: str) -> bool:
    return line.lstrip()[:2] not in ("", "//")


def _parsed(file: str, text: str, line: int) -> Any:
    try:
        return json.loads(text.rstrip())
    except json.JSONDecodeError as error:
        is_last_comma = text[: error.pos].rstrip().endswith(",") and text[error.pos :][:1] in "}]"
        fault = "a comma after the last item" if is_last_comma else error.msg
        raise InputError(
            f"{file}, row {line + error.lineno - 1}: this is not JSON "
            f"({fault}, at character {error.colno}). Correct it."
        ) from None
    except RecursionError:
        raise _too_deep(file, line) from None
    except ValueError as error:
        raise InputError(f"{file}, row {line}: {error}.") from None


def _too_deep(file: str, row: int) -> InputError:
    return InputError(
        f"{file}, row {row}: records may be nested {MOST_DEPTH} deep, and no more. Flatten them."
    )


def _records_in(document: Any, doubts: list[str]) -> list[Any]:
    """The records in a list, in an object that wraps one, or in one of the forms that pandas writes."""
    if isinstance(document, list):
        return document
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [dict(zip(map(str, document["columns"]), row, strict=True)) for row in document["data"]]
    parts = list(document.values())
    wrapped = [part for part in parts if isinstance(part, list) and part and isinstance(part[0], dict)]
    if len(wrapped) == 1:
        return wrapped[0]
    if all(isinstance(part, list) for part in parts) and len(set(map(len, parts))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if all(isinstance(part, dict) for part in parts):
        if not _has_columns_outside(document, doubts):
            return [{"id": key, **part} for key, part in document.items()]
        rows = dict.fromkeys(row for part in parts for row in part)
        # Rows that have names keep them, in a first column.
        columns = document if _are_numbers(rows) else {"id": {row: row for row in rows}, **document}
        return [{name: part.get(row) for name, part in columns.items()} for row in rows]
    return [document]


def _has_columns_outside(document: dict[str, dict[str, Any]], doubts: list[str]) -> bool:
    """Whether the outer keys of an object of objects name the columns, and the inner ones the rows."""
    parts = list(document.values())
    inner = dict.fromkeys(key for part in parts for key in part)
    # A column's values are of one type.
    outer_fits = all(_are_alike(part.values()) for part in parts)
    by_key: dict[str, list[Any]] = {key: [] for key in inner}
    for key, value in (item for part in parts for item in part.items()):
        by_key[key].append(value)
    if outer_fits != all(map(_are_alike, by_key.values())):
        return outer_fits
    if _are_numbers(inner) != _are_numbers(document):
        return _are_numbers(inner)
    # Records may lack some fields, and tables mostly have far more rows than columns.
    if any(len(part) < len(inner) for part in parts) and not _are_numbers(inner):
        return False
    columns, rows = sorted([len(parts), len(inner)])
    if rows < CLEARLY_MORE * columns or columns > USUAL_COLUMNS:
        doubts.append(
            f"read as {counted(rows, 'row')} of {counted(columns, 'column')}. "
            "If it is the other way round, save it as a list of records"
        )
    return len(parts) < len(inner) or (len(parts) == len(inner) and _are_numbers(inner))


def _are_alike(values: Iterable[Any]) -> bool:
    return len({float if type(each) is int else type(each) for each in values if each is not None}) <= 1


def _are_numbers(keys: Iterable[str]) -> bool:
    return all(key.lstrip("-").isdigit() for key in keys)


def _fields(record: Any) -> dict[Any, Any]:
    if isinstance(record, dict):
        return record
    return dict(enumerate(record if isinstance(record, list) else [record]))


def _column_types(file: str, records: Records) -> tuple[dict[Any, pa.DataType], int, bool]:
    """Each key's type, how many numbers a row may hold, and whether the keys are names."""
    seen: dict[Any, set[type]] = {}
    rows = values = longest = 0
    form = None
    for number, record in records:
        fields = _fields(record)
        this = "an object" if isinstance(record, dict) else f"a list of {counted(len(fields), 'value')}"
        if this != (form := form or this):
            raise InputError(f"{file}, row {number}: {this}, where the first record is {form}. Correct it.")
        for key, value in fields.items():
            kind = type(value)
            if kind is list and set(map(type, value)) <= {int, float, type(None)}:
                longest = max(longest, len(value))
            elif kind in (list, dict):
                if not _is_shallow(value, MOST_DEPTH - 1):
                    raise _too_deep(file, number)
                kind = dict
            elif kind is int and abs(value) > EXACT_INTEGERS:
                kind = str  # every digit is kept
            seen.setdefault(key, set()).add(kind)
        rows, values = rows + 1, values + len(fields)
        if len(seen) > MOST_KEYS or rows * len(seen) > max(FREE_CELLS, MOST_CELLS_A_VALUE * values):
            raise InputError(
                f"{file}, row {number}: the records have {len(seen):,} different keys, which is over "
                f"{MOST_KEYS:,} or leaves nearly every cell empty. Save such data as a sparse matrix."
            )
    if not seen:
        raise InputError(f"{file} has no records. Export it again.")
    return {key: _type(kinds) for key, kinds in seen.items()}, len(seen) + longest, form == "an object"


def _is_shallow(value: Any, depth: int) -> bool:
    if not isinstance(value, list | dict):
        return True
    parts = value.values() if isinstance(value, dict) else value
    return depth > 0 and all(_is_shallow(part, depth - 1) for part in parts)


def _type(kinds: set[type]) -> pa.DataType:
    known = (
        ({int}, pa.int64()),
        ({int, float}, pa.float64()),
        ({bool}, pa.bool_()),
        ({list}, pa.list_(pa.float64())),
    )
    return next((kind for allowed, kind in known if kinds - {type(None)} <= allowed), pa.string())


def _column(values: list[Any], kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        values = [
            each if each is None or isinstance(each, str) else json.dumps(each, ensure_ascii=False)
            for each in values
        ]
    return pa.array(values, kind)
