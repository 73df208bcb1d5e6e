import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from tests.tables.writing import write_clustered

FLOATS = st.floats(allow_nan=False, allow_infinity=False)
LABELS = st.sampled_from(["no", "01", "NA", "数", "a b", "a,b", "a;b", 'a"b', "a\nb", "#a", "-1", "=a"])
PIECES = ["1", "0", "2.5", "1,200", "-", "e", "a", "label", "nan", "é", ",", ",", ";", "\t", " ", '"', "'",
          "#", "\n", "\n", "\r", "\0", "\ufeff", "\x1c", "²", "sep=", "@attribute a {", "}",
          "\n@data\n"]  # fmt: skip


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "t.csv"


@st.composite
def saved_tables(draw):
    width, height = draw(st.integers(1, 4)), draw(st.integers(2, 8))
    # A first value that shows the decimal mark keeps the file unambiguous.
    features = [[draw(FLOATS) if i or j else 0.5 for j in range(width)] for i in range(height)]
    labels = [draw(LABELS) for _ in features]
    delimiter, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", ",,"]))
    rows = [[repr(value).replace(".", decimal) for value in row] for row in features]
    rows = [[*row, label] for row, label in zip(rows, labels, strict=True)]
    rows.insert(draw(st.integers(0, height)), [])
    rows.insert(0, [*"abcd"[:width], draw(st.sampled_from(["label", "Class"]))])
    if draw(st.booleans()):
        rows[:0] = [["Measurements"], []]
    text = io.StringIO()
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
    data = text.getvalue().replace("\n", end).encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))
    return gzip.compress(data) if draw(st.booleans()) else data, features, labels


@settings(max_examples=150)
@given(saved_tables())
def test_any_dialect_gives_back_the_table(path, saved):
    data, features, labels = saved
    path.write_bytes(data)
    table = read_table(path, find_label=True)
    assert table.features.tolist() == features
    assert table.labels.tolist() == labels


def assert_read_or_refused(path, data, find_label):
    """Any exception but InputError fails the test. What is read can be written, row for row."""
    path.write_bytes(data)
    try:
        table = read_table(path, find_label=find_label)
    except InputError as error:
        message = str(error)
    else:
        message = table.describe()
        features = dense(table.features)
        assert features.size
        assert np.isfinite(features).all()
        out = path.with_name("out.csv")
        write_clustered(table, np.arange(len(features)), out)
        assert len(list(csv.reader(io.StringIO(out.read_text("utf-8"))))) == 1 + table.input_rows
        if table.is_plain:
            assert np.array_equal(read_table(out, ignore=other_columns(table)).features, features)
    assert path.name in message


def dense(features):
    return features if isinstance(features, np.ndarray) else features.toarray()


def other_columns(table):
    return [j for j in range(table.cells.width + 1) if j not in table.number_columns]


@settings(max_examples=150)
@given(st.binary(max_size=60), st.booleans())
def test_any_bytes_are_read_or_refused(path, data, find_label):
    assert_read_or_refused(path, data, find_label)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.booleans())
def test_any_table_like_text_is_read_or_refused(path, pieces, find_label):
    assert_read_or_refused(path, "".join(pieces).encode(), find_label)


@pytest.fixture(scope="module")
def binary_files():
    frame = pd.DataFrame({"a": [1.5, 2.5], "label": ["u", "v"]})
    files = [io.BytesIO() for _ in range(4)]
    frame.to_parquet(files[0])
    frame.to_excel(files[1])
    np.save(files[2], np.eye(2))
    np.savez(files[3], X=np.eye(2), y=["u", "v"])
    return [file.getvalue() for file in files]


@settings(max_examples=100)
@given(st.integers(0, 3), st.integers(0, 10_000), st.integers(0, 255), st.booleans())
def test_a_damaged_binary_file_is_read_or_refused(path, binary_files, which, place, byte, find_label):
    data = bytearray(binary_files[which])
    data[place % len(data)] = byte
    assert_read_or_refused(path, data, find_label)
