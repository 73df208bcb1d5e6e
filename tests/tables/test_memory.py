"""Tables in memory, the roles as data, and cures in the words of each kind of caller."""

import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import yaml
from scipy import sparse

from lloydsctl.columns.reader import read_frame, read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.frame_types import is_frame
from lloydsctl.formats.options import KeywordOptions, ReadOptions
from tests.tables.writing import write_clustered

COLUMNS = {
    "id": list(range(12)),
    "size": [None, *(np.arange(11) / 4)],
    "colour": ["red", "a rather dark blue", None] * 4,
    "place": [[row / 2, 1.0] for row in range(12)],
    "tags": [["a", "b"]] * 12,
}
MAKERS = [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch]


@pytest.mark.parametrize("make", MAKERS)
def test_any_frame_is_read_and_matched_by_name(make):
    expected = read_frame(pd.DataFrame(COLUMNS))
    table = read_frame(make(COLUMNS))
    assert table.feature_names == ["size", "colour=a rather dark blue", "colour=red", "place[0]", "place[1]"]
    assert np.array_equal(table.features, expected.features)
    turned = make(dict(reversed(COLUMNS.items())))
    assert np.array_equal(read_frame(turned, encoder=expected.encoder).features, expected.features)


def test_a_frame_is_told_from_a_column_and_an_array_without_heavy_imports():
    assert all(is_frame(make(COLUMNS)) for make in MAKERS)
    assert not any(map(is_frame, [pd.Series([1]), pl.Series([1]), pa.chunked_array([[1]]), np.eye(2), "a"]))
    code = "import sys, lloydsctl.formats.frame_types; sys.exit(bool({'pandas', 'pyarrow'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_polars_own_types_go_from_an_arrow_file_to_parquet(tmp_path):
    frame = pl.DataFrame(COLUMNS).with_columns(
        pl.col("colour").cast(pl.Categorical), record=pl.struct("tags")
    )
    frame.write_ipc(tmp_path / "t.arrow")
    write_clustered(read_table(tmp_path / "t.arrow"), np.arange(12), tmp_path / "t.parquet")
    assert pl.read_parquet(tmp_path / "t.parquet").drop("cluster").rows() == frame.rows()


@pytest.mark.parametrize(
    "frame", [pd.DataFrame(np.eye(3), columns=["a", "b", "a"]), pa.table([[1], [2]], ["a", "a"])]
)
def test_two_columns_of_one_name_are_refused(frame):
    with pytest.raises(InputError, match="several columns called 'a'"):
        read_frame(frame)


def test_arrays_lists_and_paths(tmp_path):
    points = np.array([[1.5, 0], [0, 2], [4, 1]])
    np.save(tmp_path / "t.npy", points)
    for source in points, points.tolist(), str(tmp_path / "t.npy"):
        assert read_table(source).features.tolist() == points.tolist()
    assert read_table(np.ma.masked_equal(points, 4)).features[2, 0] == 0.75
    mixed = read_table([[0.1, "a", 1], [2, "b", None], [3, "a", 2], [1, "b", 3]])
    assert mixed.features[:2].tolist() == [[0.1, 1, 0, 1], [2, 0, 1, 2]]
    for wrong, message in ([[1], [1, 2]], "different lengths"), ({"a": 1}, "not dict"):
        with pytest.raises(InputError, match=message):
            read_table(wrong)


def test_a_sparse_matrix_is_left_as_it_was():
    matrix = sparse.csr_matrix(([0.0, 2.0, np.nan], [1, 0, 1], [0, 2, 3]))
    assert read_table(matrix).features.toarray().tolist() == [[2, 0], [0, 0]]
    assert np.array_equal(matrix.data, [0, 2, np.nan], equal_nan=True)


def test_labels_may_be_given_apart():
    frame = pl.DataFrame({"labels": np.arange(12) / 7, "size": np.arange(12) / 5, "shelf": ["x", "y"] * 6})
    table = read_frame(frame, labels=np.arange(12) % 2)
    assert (table.labels.tolist(), table.feature_names) == (["0", "1"] * 6, ["size"])
    with pytest.raises(InputError, match="12 rows, and there are 2 labels"):
        read_frame(frame, labels=[1, 2])


def test_the_roles_as_a_frame():
    frame = pd.DataFrame({**COLUMNS, "n": 1, "kind": ["a", "b"] * 6, "note": "x"})
    table = read_table(frame, label="kind", ignore="note", options=KeywordOptions(weight=np.int64(5)))
    assert list(table.roles().columns) == ["column", "role", "reason", "features", "missing"]
    assert table.roles().fillna(-1).to_numpy().tolist() == [
        ["id", "set aside", "row counter", 0, -1],
        ["size", "number", "numbers", 1, 1],
        ["colour", "category", "a few repeated values", 2, 4],
        ["place", "vector", "lists of numbers", 2, 0],
        ["tags", "set aside", "nested records", 0, -1],
        ["n", "weight", "as asked", 0, -1],
        ["kind", "label", "as asked", 0, -1],
        ["note", "ignored", "as asked", 0, -1],
    ]


def strays(word):
    return pd.DataFrame({"a": [*map(str, np.arange(30) / 7), word], "b": np.arange(31) / 3})


def cure(frame, options):
    with pytest.raises(InputError) as refusal:
        read_table(frame, options=options)
    assert str(refusal.value).replace("\n", "").isprintable()
    return str(refusal.value).partition("add: ")[2]


@pytest.mark.parametrize("word", ["trace", "it's low", "a\x1b[2Jb", "\u202e\\x\x9b'"])
def test_a_cure_can_be_typed_as_it_is_shown(word):

    frame = strays(word)
    assert eval(f"dict({cure(frame, KeywordOptions())})") == {"na": [word]}
    assert yaml.safe_load(cure(frame, ReadOptions())) == {"dataset.na": [word]}
    shell = f"printf '%s\\n' {cure(frame, ReadOptions(flags=True))}"
    assert subprocess.check_output(["bash", "-c", shell]).decode().split("\n") == ["--na", word, ""]
    assert read_table(frame, options=KeywordOptions(na=word)).features.shape == (31, 2)


def test_a_cure_quotes_the_name_of_a_column():
    frame = pd.DataFrame({"my count": ["9007199254740993", "5"], "b": [1.5, 2]})
    assert shlex.split(cure(frame, ReadOptions(flags=True))) == ["--ignore", "my count"]
    assert cure(frame.rename(columns={"my count": "\x1b[2J"}), ReadOptions(flags=True)) == "--ignore 0"
