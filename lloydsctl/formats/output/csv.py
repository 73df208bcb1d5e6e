"""Rows as CSV."""

import codecs
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.cells import is_numeric, raw_bytes
from lloydsctl.formats.formulas import guarded
from lloydsctl.formats.output.rows import Rows
from lloydsctl.formats.spelling import PLAIN_NUMBER, matches

# Semicolons and tabs are quoted too, since some spreadsheets split cells at them.
NEEDS_QUOTES = '",;\t\r\n'


def write_csv(rows: Rows, stream: IO[bytes], bom: bool) -> None:
    names, numbers = rows.names(), set(rows.number_columns)
    header = [*rows.index_name(), *(names[j] for j in rows.copied), *rows.added.names]
    # The header waits for the first batch, so that a refusal of that leaves no output.
    pending = codecs.BOM_UTF8 * bom + _lines([_cells(pa.array([name])) for name in header])
    for batch, index, added in rows.extended_batches():
        respelled = numbers & rows.numbers.respelled
        columns = [
            _cells(_plain(rows, batch.columns[j]) if j in respelled else batch.columns[j])
            for j in rows.copied
        ]
        data = memoryview(pending + _lines([*map(as_text, index), *columns, *map(_cells, added)]))
        pending = b""
        while data:  # unbuffered standard output may take only a part
            data = data[stream.write(data) :]


def _lines(columns: list[pa.Array]) -> bytes:
    """The cells joined into lines. Arrow's own CSV writer would quote every one, since all are text here."""
    lines = pc.binary_join_element_wise(*columns, ",").to_pylist()
    return "\n".join([*lines, ""]).encode()


def _plain(rows: Rows, cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    plain = rows.numbers.plain(text)
    return pc.if_else(matches(plain, PLAIN_NUMBER), plain, text)


def _cells(cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    if is_numeric(cells.type):
        return text
    text = guarded(text)
    raw = raw_bytes(text)
    if not any(sign in raw for sign in NEEDS_QUOTES.encode()):
        return text
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f"[{NEEDS_QUOTES}]"), quoted, text)
