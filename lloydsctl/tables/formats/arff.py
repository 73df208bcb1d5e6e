"""Weka's ARFF, dense or sparse. SciPy's reader takes neither strings, sparse rows nor non-ASCII labels."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from lloydsctl.errors import InputError
from lloydsctl.tables.cells import Batch, Cells, batch_rows, counted, shown
from lloydsctl.tables.formats.source import Source
from lloydsctl.tables.formats.text.charset import open_text
from lloydsctl.tables.options import ReadOptions

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
FIELD = re.compile(rf"(?:^|,)((?:\s*(?:\d+\s+)?(?:{QUOTED}))?[^,]*)")
ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class Attribute(NamedTuple):
    name: str
    nominal: bool
    omitted: str  # what a sparse row means by leaving the attribute out


def is_arff(lines: Iterable[str]) -> bool:
    _, first = next(_statements(lines), (0, ""))
    return re.match(r"@(relation|attribute)\s", first, re.IGNORECASE) is not None


def read_arff(source: Source, encoding: str, options: ReadOptions, notes: list[str]) -> Cells:
    with open_text(source, encoding, options) as stream:
        attributes = _attributes(source.name, _statements(stream))

    def batches() -> Iterator[Batch]:
        with open_text(source, encoding, options) as stream:
            statements = _statements(stream)
            _attributes(source.name, statements)
            while lines := list(islice(statements, batch_rows(len(attributes)))):
                rows = [_row(f"{source.name}, row {number}", line, attributes) for number, line in lines]
                yield Batch.from_rows([number for number, _ in lines], rows)

    cells = Cells(source.name, [each.name for each in attributes], len(attributes), batches, notes)
    cells.nominal = {j for j, each in enumerate(attributes) if each.nominal}
    if attributes[-1].nominal:
        cells.declared_label = len(attributes) - 1
    return cells


def _statements(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("%"):
            yield number, line


def _attributes(file: str, statements: Iterator[tuple[int, str]]) -> list[Attribute]:
    attributes: list[Attribute] = []
    for number, line in statements:
        if line.lower().startswith("@data") and attributes:
            return attributes
        if match := ATTRIBUTE.fullmatch(line):
            nominal = match[2].startswith("{")
            omitted = _unquoted(_fields(match[2][1:].rpartition("}")[0])[0]) if nominal else "0"
            attributes.append(Attribute(_unquoted(match[1]), nominal, omitted))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"{file}, row {number}: {shown(line)} is no `@attribute NAME TYPE`. Correct it.")
    raise InputError(f"{file} has no @data line. Export it again.")


def _row(place: str, line: str, attributes: list[Attribute]) -> list[str]:
    if line.startswith("{") and line.endswith("}"):
        return _sparse_row(place, line[1:-1], attributes)
    fields = _fields(line)
    if len(fields) != len(attributes) and "," not in re.sub(QUOTED, "", line):
        fields = re.findall(rf"{QUOTED}|\S+", line)
    if len(fields) != len(attributes):
        raise InputError(
            f"{place}: {counted(len(fields), 'value')} for {counted(len(attributes), 'attribute')}. "
            "Complete or delete the row."
        )
    return list(map(_unquoted, fields))


def _sparse_row(place: str, entries: str, attributes: list[Attribute]) -> list[str]:
    row = [attribute.omitted for attribute in attributes]
    for entry in filter(str.strip, _fields(entries)):
        match = re.fullmatch(r"\s*(\d{1,9})\s+(.+)", entry)
        if not match or int(match[1]) >= len(row):
            raise InputError(f"{place}: {shown(entry)} is not an attribute's index and a value. Correct it.")
        row[int(match[1])] = _unquoted(match[2])
    return row


def _fields(line: str) -> list[str]:
    if "'" not in line and '"' not in line:
        return line.split(",")
    return FIELD.findall(" " + line)  # the space keeps an empty first field


def _unquoted(field: str) -> str:
    field = field.strip()
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return re.sub(r"\\(.)", lambda escape: ESCAPES.get(escape[1], escape[1]), field[1:-1]).strip()
    return "" if field == "?" else field
