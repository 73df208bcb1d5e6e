"""Parquet, workbooks, ARFF and NumPy files."""

import datetime
import gzip
import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.options import ReadOptions

POINTS = [[1.5, 2.0], [3.0, -4.25], [5.0, 6.0]]
STRICT = ReadOptions(missing="error")
ARFF = """% A comment
@RELATION plants
@attribute 'leaf size' numeric
@Attribute b REAL
@attribute kind {no, 'a, b', 01}

@data
"""


def parquet(tmp_path, **columns):
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    return tmp_path / "t.parquet"


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    return tmp_path / "t.xlsx"


def test_parquet_with_instances(tmp_path):
    path = parquet(tmp_path, instance=[0, 0, 1], label=["01", "no", "01"], x0=[1.5, 3, 5], x1=[2, -4.25, 6])
    table = read_table(path, find_label=True, group="instance")
    assert table.features.tolist() == POINTS
    assert table.labels.tolist() == ["01", "no", "01"]
    assert table.groups.tolist() == ["0", "0", "1"]
    assert table.describe().endswith(
        "3 rows, 2 features, label 'label' with 2 classes, 2 groups by 'instance'"
    )


def test_parquet_of_every_numeric_type(tmp_path):
    kinds = [pa.uint8(), pa.int64(), pa.float32(), pa.bool_(), pa.string(), pa.large_string()]
    columns = {f"c{j}": pa.array([1, 0]).cast(kind) for j, kind in enumerate(kinds)}
    table = read_table(parquet(tmp_path, **columns, exact=[Decimal("1.0"), Decimal("0.0")]))
    assert table.features.tolist() == [[1] * 7, [0] * 7]
    assert "numbers stored as text" in table.describe()


def test_parquet_from_pandas_with_an_index_and_categories(tmp_path):
    frame = pd.DataFrame(POINTS, columns=["a", "b"], index=[9, 2, 4]).assign(kind=pd.Categorical(list("uvu")))
    frame.to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", find_label=True)
    assert (table.features.tolist(), table.labels.tolist()) == (POINTS, list("uvu"))
    assert "set aside: '__index_level_0__' (index)" in table.describe()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.0, None], "row 2, column 'b': the value is missing"),
        ([True, None], "row 2, column 'b': the value is missing"),
        ([1.0, np.nan], "row 2, column 'b': the value is missing"),
        ([1.0, -np.inf], "row 2, column 'b'.*not a finite"),
        ([1, 2**53 + 1], "row 2, column 'b'.*too many digits"),
        (pa.array([b"1", b"\xff"]).view(pa.string()), "not a readable Parquet file"),
    ],
)
def test_a_faulty_parquet_column_is_named(tmp_path, column, message):
    with pytest.raises(InputError, match=message):
        read_table(parquet(tmp_path, a=[1, 2], b=column), options=STRICT)


def test_a_workbook_with_a_title_a_margin_and_notes(tmp_path):
    rows = [[None, *row, label] for row, label in zip(POINTS, ["01", 7, "no"], strict=True)]
    data = [["Plants"], [], [None, "a", " b ", "Class"], rows[0], [], *rows[1:]]
    table = read_table(workbook(tmp_path, Notes=[["Measured in May"]], Data=data), find_label=True)
    assert (table.features.tolist(), table.labels.tolist()) == (POINTS, ["01", "7", "no"])
    assert "sheet 'Data': 3 rows" in table.describe()
    assert "skipped blank rows" in table.describe()


def numbers_as_text(sheet):
    for row in sheet["A2:B4"]:
        for cell in row:
            cell.value = f" {cell.value} "


def merged_title(sheet):
    sheet.insert_rows(1)
    sheet["A1"] = "Plants"
    sheet.merge_cells("A1:B1")


def hidden_sheet(sheet):
    other = sheet.parent.copy_worksheet(sheet)
    other["A2"] = 99
    other.sheet_state = "hidden"


@pytest.mark.parametrize(
    "change",
    [
        numbers_as_text,
        merged_title,
        hidden_sheet,
        lambda sheet: setattr(sheet["A2"], "number_format", "0%"),
        lambda sheet: setattr(sheet["ZZ500"], "number_format", "0.00"),
        lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True),
        lambda sheet: sheet.move_range("A1:B4", rows=3, cols=2),
    ],
)
def test_the_looks_of_a_workbook_change_nothing(tmp_path, change):
    book = openpyxl.Workbook()
    for row in ["a", "b"], *POINTS:
        book.active.append(row)
    change(book.active)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx").features.tolist() == POINTS


def test_merged_cells_hidden_rows_and_escapes_are_read_as_a_spreadsheet_shows_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["net_x000D_\nsales", "region", "colour"])
    for row in range(8):
        book.active.append([row / 2, ["north", "south"][row // 4], ["red", "red_x000D_\n", "blue"][row % 3]])
    book.active.merge_cells("B2:B5")
    book.active.merge_cells("B6:B9")
    book.active.row_dimensions.group(3, 4, hidden=True)
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx")
    assert table.feature_names == ["net\nsales", "region=north", "region=south", "colour=blue", "colour=red"]
    assert table.features[:, 1:3].tolist() == [[1, 0]] * 4 + [[0, 1]] * 4
    assert table.cells.notes == ["read 2 hidden rows too"]


def test_a_strict_workbook_is_named_as_such(tmp_path):
    usual = b"schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(workbook(tmp_path, Data=POINTS)) as old, zipfile.ZipFile(tmp_path / "s", "w") as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(usual, b"purl.oclc.org/ooxml/officeDocument/relationships")
            )
    with pytest.raises(InputError, match=r"Strict Open XML. Save it as"):
        read_table(tmp_path / "s")


def test_the_files_that_macos_adds_to_an_archive_are_no_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.json", str(POINTS))
        archive.writestr("__MACOSX/._t.json", b"\0\5")
    assert read_table(tmp_path / "t.zip").features.tolist() == POINTS


def test_a_category_that_an_arff_file_declares_is_no_gap_then_or_later(read):
    rows = "NA,1\nEU,2\n?,3\n" * 3
    table = read("@relation r\n@attribute land {NA,EU}\n@attribute a real\n@data\n" + rows)
    assert table.feature_names == ["land=EU", "land=NA", "a"]
    assert (table.features[:3, :2].tolist(), table.missing) == ([[0, 1], [1, 0], [0, 0]], {0: 3})
    later = read("land,a\n" + rows, encoder=pickle.loads(pickle.dumps(table.encoder)))
    assert (later.features.tolist(), later.missing) == (table.features.tolist(), {0: 3})
    assert read("land,a\n" + rows, encoder=table.encoder, na=["NA"]).missing == {0: 6}


def test_one_of_several_sheets_must_be_chosen(tmp_path):
    path = workbook(tmp_path, May=[[7, 8], [9, 9]], June=POINTS)
    with pytest.raises(InputError, match=r"Choose one of 'May', 'June' with `dataset\.sheet`"):
        read_table(path)
    with pytest.raises(InputError, match="no sheet 'July'"):
        read_table(path, options=ReadOptions(sheet="July"))
    assert read_table(path, options=ReadOptions(sheet="june")).features.tolist() == POINTS


def test_a_workbook_s_number_never_passes_for_thousands(tmp_path):
    path = workbook(tmp_path, Data=[["a", "b"], [1.234, "2,5"], [5.678, "3,5"]])
    with pytest.raises(InputError, match=r"row 2, column 'b'.*decimal mark"):
        read_table(path)
    assert read_table(path, options=ReadOptions(decimal=",")).features.tolist() == [
        [1.234, 2.5],
        [5.678, 3.5],
    ]


@pytest.mark.parametrize("cell", [None, "#DIV/0!", "=1+1", datetime.datetime(2024, 5, 1)])
def test_a_faulty_workbook_cell_is_named(tmp_path, cell):
    with pytest.raises(InputError, match="sheet 'Data', row 5, column 'b'"):
        read_table(workbook(tmp_path, Data=[["a", "b"], *POINTS, [1, cell]]), options=STRICT)


@pytest.mark.parametrize(
    "data",
    [
        "1.5,2,no\n% skipped\n3, -4.25, 'a, b'\n5,6,01\n",
        "{0 1.5, 1 2}\n{0 3,1 -4.25,2 'a, b'}\n{0 5, 1 6, 2 01}\n",
        "1.5 2 no\n3 -4.25 'a, b'\n5\t6\t01\n",
    ],
)
def test_arff_dense_or_sparse(read, data):
    table = read(gzip.compress((ARFF + data).encode()), find_label=True)
    assert (table.features.tolist(), table.labels.tolist()) == (POINTS, ["no", "a, b", "01"])
    assert table.feature_names == ["leaf size", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARFF + "1,?,no\n1,2,no\n", "row 8, column 'b': the value is missing"),
        (ARFF + "1,2\n", "row 8: 2 values for 3 attributes"),
        (ARFF + "{3 1}\n", "row 8: '3 1' is not an attribute's index"),
        (ARFF, "no rows"),
        (ARFF.replace("@data", ""), "no @data line"),
    ],
)
def test_a_faulty_arff_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, find_label=True, missing="error")


@pytest.mark.parametrize("dtype", ["float16", "float32", ">f8", "U8", "S8"])
@pytest.mark.parametrize("order", "CF")
def test_npy(tmp_path, dtype, order):
    np.save(tmp_path / "t.npy", np.array(POINTS).astype(dtype, order=order))
    features = read_table(tmp_path / "t.npy").features
    assert features.tolist() == POINTS
    assert features.dtype == np.float64
    assert features.flags.c_contiguous


def test_a_structured_array_has_names(tmp_path):
    np.save(tmp_path / "t.npy", np.array([(1.5, "u"), (2.5, "v")], [("size", "f8"), ("label", "U1")]))
    table = read_table(tmp_path / "t.npy", find_label=True)
    assert (table.feature_names, table.labels.tolist()) == (["size"], ["u", "v"])


def test_npz_keeps_labels_out_of_the_features(tmp_path):
    np.savez_compressed(tmp_path / "t.npz", X=POINTS, y=[1.0, 2.0, 1.0], names=["a", "b"])
    assert read_table(tmp_path / "t.npz", find_label=True).labels.tolist() == ["1", "2", "1"]
    table = read_table(tmp_path / "t.npz")
    assert table.features.tolist() == POINTS
    assert "read array 'X', not 'names'\n  set aside: 'y'" in table.describe()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": POINTS, "b": POINTS}, "no array of points can be chosen"),
        ({"distances": np.zeros((2, 2)), "labels": [1, 2]}, "precomputed"),
        ({"X": np.zeros((2, 2, 2))}, "reshape"),
        ({"X": np.zeros((0, 2))}, "shape"),
        ({"X": np.ones((2, 2), complex)}, "real numbers"),
        ({"X": [[1, 2], [3, np.nan]]}, "row 2, column 1 .*missing"),
    ],
)
def test_unfit_arrays_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "t.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "t.npz", options=STRICT)


@pytest.mark.parametrize(("write", "name"), [(np.save, "t.npy"), (np.savez, "t.npz")])
def test_no_pickle_is_run(tmp_path, write, name):
    class MakesAFile:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    write(tmp_path / name, np.array([MakesAFile()]))
    with pytest.raises(InputError, match="Python objects"):
        read_table(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_zip_archive_must_hold_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "1,2\n")
        archive.writestr("README.txt", "About")
    assert read_table(tmp_path / "t.zip").features.tolist() == [[1, 2]]
    with zipfile.ZipFile(tmp_path / "t.zip", "a") as archive:
        archive.writestr("u.csv", "3,4\n")
    with pytest.raises(InputError, match="Unpack it"):
        read_table(tmp_path / "t.zip")


def test_a_file_cut_short_is_refused(tmp_path):
    np.save(tmp_path / "t.npy", POINTS)
    for path in tmp_path / "t.npy", parquet(tmp_path, a=[1]), workbook(tmp_path, Data=POINTS):
        path.write_bytes(path.read_bytes()[:-20])
        with pytest.raises(InputError, match="is not a readable"):
            read_table(path)


def test_a_copy_of_standard_input_is_private_and_a_killed_run_s_is_removed(tmp_path, monkeypatch):
    code = "from lloydsctl.formats.source import Source; import os; kept = Source('-'); os._exit(1)"
    subprocess.run([sys.executable, "-c", code], input=b"1,2\n", env={**os.environ, "TMPDIR": str(tmp_path)})
    (left,) = tmp_path.iterdir()
    assert left.stat().st_mode & 0o777 == 0o600
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"3,4\n")))
    assert read_table("-").features.tolist() == [[3, 4]]
    assert not left.exists()
