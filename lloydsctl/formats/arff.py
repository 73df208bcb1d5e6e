"""Weka's ARFF, dense or sparse. SciPy's reader takes neither strings, sparse rows nor non-ASCII labels."""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from lloydsctl.errors import InputError
from lloydsctl.formats.cells import Batch, Cells, batch_rows, counted, shown
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Source
from lloydsctl.formats.sparse import matrix_cells
from lloydsctl.formats.spelling import PLAIN_NUMBER
from lloydsctl.formats.text.charset import open_text

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
ATTRIBUTE = re.compile(rf"@attribute\s+({QUOTED}|[^\s{{]+)\s*(\S.*)", re.IGNORECASE)
NUMERIC = re.compile(r"numeric|real|integer|\{\s*0\s*,\s*1\s*\}", re.IGNORECASE)
FIELD = re.compile(rf"(?:^|,)((?:\s*(?:\d+\s+)?(?:{QUOTED}))?[^,]*)")
# A comment starts at a % outside quotes, unless that ends a number.
BEFORE_COMMENT = re.compile(rf"(?:{QUOTED}|\d ?%(?=\s*(?:[,}}]|$))|[^%])*")
ROW_WEIGHT = re.compile(rf"(?<=[^,\s])[,\s]*(?<=[,\s}}])\{{\s*({PLAIN_NUMBER})\s*\}}$")
# A smaller sparse file is read as a table, whose columns keep their names.
DENSE_ATTRIBUTES = 1000
DENSE_CELLS = 10_000_000
WEIGHT = "row weight"
ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}


class _Attribute(NamedTuple):
    name: str
    nominal: list[str]  # the declared values, if it has any
    numeric: bool

    @property
    def omitted(self) -> str:
        """What a sparse row means by leaving the attribute out."""
        return self.nominal[0] if self.nominal else "0"


def is_arff(lines: Iterable[str]) -> bool:
    """Whether a file that starts with these lines is ARFF."""
    _, first = next(_statements(lines), (0, ""))
    return re.match(r"@(relation|attribute)\s", first, re.IGNORECASE) is not None


def read_arff(source: Source, encoding: str, options: ReadOptions, notes: list[str]) -> Cells:
    """The attributes as columns, and then the rows' weights if any row has one."""
    with open_text(source, encoding, options) as stream:
        statements = _statements(stream)
        attributes = _attributes(source.name, statements)
        rows, sparse, weighted = 0, False, False
        for _, line in statements:
            rows, sparse = rows + 1, sparse or line.startswith("{")
            weighted = weighted or _with_weight(line)[0] != line
    numbers = sum(each.numeric for each in attributes)
    if sparse and numbers > DENSE_ATTRIBUTES and len(attributes) * rows > DENSE_CELLS:
        return _read_sparse(source, encoding, options, weighted)

    def cells_of(number: int, line: str) -> list[str]:
        values, weight = _with_weight(line)
        return _row(f"{source.name}, row {number}", values, attributes) + [weight] * weighted

    def batches() -> Iterator[Batch]:
        with open_text(source, encoding, options) as stream:
            statements = _statements(stream)
            _attributes(source.name, statements)
            while lines := list(islice(statements, batch_rows(len(attributes)))):
                yield Batch.from_rows([number for number, _ in lines], [cells_of(*each) for each in lines])

    header = [each.name for each in attributes] + [WEIGHT] * weighted
    cells = Cells(source.name, header, len(header), batches, notes)
    # Sparse files declare the presence of a word as {0, 1}.
    cells.nominal = {j for j, each in enumerate(attributes) if each.nominal and not (sparse and each.numeric)}
    cells.categories = {value for each in attributes for value in each.nominal}
    if attributes[-1].nominal:
        cells.declared_label = len(attributes) - 1
    if weighted:
        cells.declared_weight, cells.set_aside = len(attributes), {len(attributes): "the rows' weights"}
    return cells


def _statements(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that hold more than a comment, without it, each with its number."""
    for number, line in enumerate(lines, 1):
        code = BEFORE_COMMENT.match(line) if "%" in line else None
        if statement := (code[0] if code else line).strip():
            yield number, statement


def _with_weight(line: str) -> tuple[str, str]:
    """A row's values, and its weight, which Weka writes after them as {2}."""
    found = ROW_WEIGHT.search(line) if line.endswith("}") else None
    return (line[: found.start()], found[1]) if found else (line, "1")


def _attributes(file: str, statements: Iterator[tuple[int, str]]) -> list[_Attribute]:
    attributes: list[_Attribute] = []
    for number, line in statements:
        if line.lower().startswith("@data") and attributes:
            return attributes
        if match := ATTRIBUTE.fullmatch(line):
            name, kind = match.groups()
            values = list(map(_unquoted, _fields(kind[1:].rpartition("}")[0]))) if kind[0] == "{" else []
            attributes.append(_Attribute(_unquoted(name), values, NUMERIC.match(kind) is not None))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"{file}, row {number}: {shown(line)} is no `@attribute NAME TYPE`. Correct it.")
    raise InputError(f"{file} has no @data line. Export it again.")


def _row(place: str, line: str, attributes: list[_Attribute]) -> list[str]:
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


def _sparse_row(place: str, entries: str, attributes: list[_Attribute]) -> list[str]:
    row = [attribute.omitted for attribute in attributes]
    for index, cell in _entries(place, entries, len(row)).items():
        row[index] = cell
    return row


def _entries(place: str, entries: str, width: int) -> dict[int, str]:
    found = {}
    for entry in filter(str.strip, _fields(entries)):
        match = re.fullmatch(r"\s*(\d{1,9})\s+(.+)", entry)
        if not match or int(match[1]) >= width:
            raise InputError(f"{place}: {shown(entry)} is not an attribute's index and a value. Correct it.")
        found[int(match[1])] = _unquoted(match[2])
    return found


def _read_sparse(source: Source, encoding: str, options: ReadOptions, weighted: bool) -> Cells:
    """The numeric attributes as one matrix, and the others, with a nominal last one, set aside."""
    from scipy.sparse import csr_array

    indices, data, starts = array("i"), array("d"), [0]
    weights = array("d")
    with open_text(source, encoding, options) as stream, source.parsing("sparse ARFF file"):
        statements = _statements(stream)
        attributes = _attributes(source.name, statements)
        labelled, last = bool(attributes[-1].nominal), len(attributes) - 1
        others: dict[int, list[str]] = {
            j: [] for j, each in enumerate(attributes) if not each.numeric or (labelled and j == last)
        }
        places = {j: place for place, j in enumerate(j for j in range(last + 1) if j not in others)}
        for number, line in statements:
            line, weight = _with_weight(line)
            weights.append(float(weight))
            entries = _entries(f"{source.name}, row {number}", line.strip("{}"), len(attributes))
            for column, cells in others.items():
                cells.append(entries.pop(column, attributes[column].omitted))
            indices.extend(places[column] for column in entries)
            data.extend(float(cell or "nan") for cell in entries.values())
            starts.append(len(data))
    matrix = csr_array((data, indices, starts), shape=(len(starts) - 1, len(places)))
    beside = {attributes[j].name: pa.array(cells) for j, cells in others.items()}
    table = matrix_cells(source, matrix, beside | ({WEIGHT: pa.array(weights)} if weighted else {}))
    table.set_aside = dict.fromkeys(range(len(others) + weighted), "beside a sparse matrix")
    table.categories = set(attributes[-1].nominal)
    table.declared_weight = len(others) if weighted else None
    table.declared_label = len(others) - 1 if labelled else None
    return table


def _fields(line: str) -> list[str]:
    if "'" not in line and '"' not in line:
        return line.split(",")
    return FIELD.findall(" " + line)  # the space keeps an empty first field


def _unquoted(field: str) -> str:
    field = field.strip()
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return re.sub(r"\\(.)", lambda escape: ESCAPES.get(escape[1], escape[1]), field[1:-1]).strip()
    return "" if field == "?" else field
