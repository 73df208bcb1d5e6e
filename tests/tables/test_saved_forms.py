"""One table, saved in the ways that people and their programs save it."""

import codecs
import gzip
import unicodedata

import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.text import delimited

NAMES = ["length", "width", "weight"]
FEATURES = [
    [5.1, 3.5, 1200.5],
    [4.9, -3.25, 980.25],
    [6.3, 0.5, 15000.75],
    [5.8, 2.7, 1100.5],
    [7.1, 3.0, 2300.125],
    [6.5, -0.75, 870.5],
]
# Whether there is a header, and the labels.
SAMPLES = {
    "header and words": (True, ["no", "crème", "no", "01", "crème", "no"]),
    "words alone": (False, ["no", "crème", "no", "yes", "crème", "no"]),
    "numbers alone": (False, ["1", "2", "1", "2", "1", "2"]),
    "no labels": (True, None),
    "bare features": (False, None),
}


def text(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def cells(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def numbers(rows, spell):
    return cells(rows, lambda cell: spell(float(cell)) if "." in cell else cell)


def grouped(rows, thousands, decimal):
    return numbers(rows, lambda value: f"{value:,}".translate({ord(","): thousands, ord("."): decimal}))


def quoted(rows):
    return cells(rows, lambda cell: f'"{cell}"')


def with_line(rows, line):
    return text(rows[:3]) + line + text(rows[3:])


FORMS = {
    "clean": text,
    "byte-order mark": lambda rows: text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows).encode("utf-16"),
    "utf-16 big-endian": lambda rows: codecs.BOM_UTF16_BE + text(rows).encode("utf-16-be"),
    "utf-16 unmarked": lambda rows: text(rows).encode("utf-16-le"),
    "utf-32": lambda rows: text(rows).encode("utf-32"),
    "cp1252": lambda rows: text(rows).encode("cp1252"),
    "excel unicode text": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "decomposed accents": lambda rows: unicodedata.normalize("NFD", text(rows)),
    "one decomposed accent": lambda rows: text(rows).replace("è", "e\u0300", 1),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "gzipped utf-16": lambda rows: gzip.compress(text(rows).encode("utf-16")),
    "crlf": lambda rows: text(rows, end="\r\n"),
    "cr": lambda rows: text(rows, end="\r"),
    "doubled cr": lambda rows: text(rows, end="\r\r\n"),
    "mixed line ends": lambda rows: text(rows).replace("\n", "\r\n", 2),
    "no final line end": lambda rows: text(rows).rstrip(),
    "blank lines around": lambda rows: "\n\n" + text(rows) + "\n\n",
    "blank line within": lambda rows: with_line(rows, "\n"),
    "line of spaces": lambda rows: with_line(rows, "   \n"),
    "rows of separators": lambda rows: with_line(rows, ",,\n") + ",,,\n,,,\n",
    "semicolons": lambda rows: text(rows, ";"),
    "tabs": lambda rows: text(rows, "\t"),
    "doubled tabs": lambda rows: text(rows[:2], "\t\t") + text(rows[2:], "\t"),
    "pipes": lambda rows: text(rows, "|"),
    "spaces": lambda rows: text(rows, " "),
    "spaces and tabs": lambda rows: text(rows, " ").replace(" ", "\t", 4),
    "aligned columns": lambda rows: text(cells(rows, lambda cell: cell.rjust(12)), ""),
    "space after commas": lambda rows: text(rows, ", "),
    "padded cells": lambda rows: text(cells(rows, lambda cell: f" {cell}\xa0 ")),
    "nul padding": lambda rows: text(rows).replace("no", "no\0"),
    "all quoted": lambda rows: text(quoted(rows)),
    "quoted after spaces": lambda rows: text(quoted(rows), ", "),
    "quoted between spaces": lambda rows: text(quoted(rows), "  "),
    "trailing separator": lambda rows: text(rows, end=",\n"),
    "empty first column": lambda rows: text([["", *row] for row in rows]),
    "sep line": lambda rows: "sep=;\n" + text(rows, ";"),
    "title": lambda rows: "Plants measured in May\n\n" + text(rows),
    "title without a gap": lambda rows: "Plants\n" + text(rows, ";"),
    "padded title": lambda rows: text([["Plants", *[""] * (len(rows[0]) - 1)], *rows]),
    "comments": lambda rows: "# made by hand, in 2024\n#units: cm\n% 6 rows\n" + text(rows),
    "exponents": lambda rows: text(numbers(rows, lambda value: f"{value:.10E}")),
    "plus signs": lambda rows: text(numbers(rows, lambda value: f"{value:+}")),
    "typographic minus": lambda rows: text(rows).replace("-", "\u2212"),
    "decimal commas": lambda rows: text(rows, ";").replace(".", ","),
    "decimal commas and tabs": lambda rows: text(rows, "\t").replace(".", ","),
    "decimal commas and spaces": lambda rows: text(rows, " ").replace(".", ","),
    "quoted decimal commas": lambda rows: text(quoted(grouped(rows, "", ","))),
    "thousands commas": lambda rows: text(quoted(grouped(rows, ",", "."))),
    "thousands points": lambda rows: text(grouped(rows, ".", ","), ";"),
    "thousands spaces": lambda rows: text(grouped(rows, "\xa0", ","), ";"),
    "thousands apostrophes": lambda rows: text(grouped(rows, "'", "."), ";"),
}
HEADER_FORMS = {
    "capitals": lambda rows: text([[name.upper() for name in rows[0]], *rows[1:]]),
    "export details": lambda rows: "Exported,2024-05-01\nRows,6\n\n" + text(rows),
    "group names above": lambda rows: "Size,,Mass\n" + text(rows),
    "title above spaces": lambda rows: "Some measured plants of the year 2024\n" + text(rows, " "),
    "numpy header": lambda rows: "# " + text(rows),
    "numpy header and spaces": lambda rows: "# " + text(rows, " "),
    "pandas index": lambda rows: text([[str(i - 1) if i else "", *row] for i, row in enumerate(rows)]),
    "pandas index saved twice": lambda rows: text(
        [[*([str(i)] * 2 if i else ["", "Unnamed: 0"]), *row] for i, row in enumerate(rows)]
    ),
    "r row names": lambda rows: text([[f'"{i}"', *row] if i else row for i, row in enumerate(rows)], " "),
    "reversed columns": lambda rows: text([[*row[3:], *row[:3]] for row in rows]),
}


def sample_rows(header, labels):
    rows = [[*map(str, row), *([labels[i]] if labels else [])] for i, row in enumerate(FEATURES)]
    return [[*NAMES, *(["species"] if labels else [])], *rows] if header else rows


def assert_sample(table, header, labels):
    assert table.features.tolist() == FEATURES
    assert (None if table.labels is None else table.labels.tolist()) == labels
    assert [name.lower() for name in table.feature_names] == (NAMES if header else ["x0", "x1", "x2"])


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(read, form, sample):
    header, labels = SAMPLES[sample]
    assert_sample(read(FORMS[form](sample_rows(header, labels)), find_label=bool(labels)), header, labels)


@pytest.mark.parametrize("sample", ["header and words", "no labels"])
@pytest.mark.parametrize("form", HEADER_FORMS)
def test_every_form_of_header_reads_as_the_clean_one(read, form, sample):
    header, labels = SAMPLES[sample]
    table = read(HEADER_FORMS[form](sample_rows(header, labels)), find_label=bool(labels))
    assert_sample(table, header, labels)


@pytest.mark.parametrize("form", FORMS)
def test_the_size_of_blocks_changes_nothing(read, monkeypatch, form):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 30)
    header, labels = SAMPLES["header and words"]
    assert_sample(read(FORMS[form](sample_rows(header, labels)), find_label=True), header, labels)


@pytest.mark.parametrize("name", ["my files (copy 2).CSV", "données-数据.txt", "wrong.xlsx", "no_ending"])
def test_the_name_of_the_file_changes_nothing(save, name):
    assert_sample(read_table(save(text(sample_rows(True, None)), name)), True, None)


@pytest.mark.parametrize(
    "label",
    ["NA", "true", "1e3", "#1", "50%", "class 1", "a, b; c", 'the "best"', "two\nlines", "a\tb", "<b>x</b>",
     "**x**", "\x1b[32mx\x1b[0m", "Нано", "数据", "한국", "👩\u200d🔬", "6 µm ℃"],
)  # fmt: skip
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_labels_stay_as_typed(read, label, delimiter):
    cell = '"' + label.replace('"', '""') + '"' if set(label) & set(',;"\n\t') else label
    rows = [[cell, *map(str, row)] for row in FEATURES]
    table = read(text(rows, delimiter), label=0)
    assert table.features.tolist() == FEATURES
    assert table.labels.tolist() == [label] * 6


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Größe", "España", "€"]),
        ("cp1251", ["красное вино", "белое вино", "игристое", "десертное"]),
    ],
)
def test_a_code_page_is_guessed_and_named(read, encoding, labels):
    table = read(text([["size", "label"], *(["1.5", label] for label in labels)]).encode(encoding), label=1)
    assert table.labels.tolist() == labels
    assert f"encoding guessed as {encoding}" in table.describe()


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1253", "κόκκινο"), ("gb18030", "雹炒"), ("cp932", "りんごの木"), ("cp1250", "červený")],
)
def test_an_unclear_code_page_is_offered_among_the_readings(read, encoding, label):
    content = f"1.5,{label}\n".encode(encoding)
    with pytest.raises(InputError, match=f"{label!r} in {encoding}"):
        read(content, label=1)
    assert read(content, label=1, encoding=encoding).labels.tolist() == [label]
