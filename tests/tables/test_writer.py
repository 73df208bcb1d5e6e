import csv
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lloydsctl.clustering.output import check_output
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.text import delimited
from tests.tables.writing import write_clustered


@pytest.fixture
def printed(capsysbinary):
    def printed(table):
        write_clustered(table, np.arange(len(table.features)), None)
        return capsysbinary.readouterr().out.decode()

    return printed


@pytest.mark.parametrize(
    ("content", "ignore", "output"),
    [
        ("id,a\n007,1.50\nné,-2e3\n", ["id"], "id,a,cluster\n007,1.50,0\nné,-2e3,1\n"),
        ("1 2\n\n3 4\n", [], "x0,x1,cluster\n1,2,0\n3,4,1\n"),
        ("Title\n\na;b\r\n1.200,5;-3\r\n0,5;4\r\n", [], "a,b,cluster\n1200.5,-3,0\n0.5,4,1\n"),
        (",a\n5,1.5\n9,2.5\n", [], "index,a,cluster\n5,1.5,0\n9,2.5,1\n"),
        ('a,t\n1,"x,""y""\nz"\n2,\n', ["t"], 'a,t,cluster\n1,"x,""y""\nz",0\n2,,1\n'),
        ("=a,@b\n-1.5,+2\n", [], "'=a,'@b,cluster\n-1.5,+2,0\n"),
    ],
)
def test_the_rows_come_back_with_a_cluster(read, printed, content, ignore, output):
    assert printed(read(content, ignore=ignore)) == output


def test_an_old_cluster_column_is_kept_under_another_name(read, printed, caplog):
    assert printed(read("a,Cluster\n1,7\n", ignore=["cluster"])) == "a,Cluster_1,cluster\n1,7,0\n"
    assert "'Cluster' is written as 'Cluster_1'" in caplog.text


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path, printed):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1", '=T("a,b")', "-1\n+A1"]
    harmless = ["-1.5", "+3", "-1e-3", "a=b", "x;=1"]
    texts = formulas + harmless
    pq.write_table(pa.table({"a": [-1.5] * len(texts), "t": texts}), tmp_path / "t.parquet")
    output = printed(read_table(tmp_path / "t.parquet", ignore=["t"]))
    _, *rows = csv.reader(io.StringIO(output, newline=""))
    assert [row[1] for row in rows] == [f"'{text}" for text in formulas] + harmless
    assert {row[0] for row in rows} == {"-1.5"}
    assert '"x;=1"' in output


def test_standard_input_is_written_back(monkeypatch, printed):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a\n1\n2\n")))
    assert printed(read_table("-")) == "a,cluster\n1,0\n2,1\n"


def test_an_array_is_written_to_the_last_digit(tmp_path):
    points = np.random.default_rng(0).normal(size=(5, 3))
    np.save(tmp_path / "t.npy", points)
    write_clustered(read_table(tmp_path / "t.npy"), np.arange(5), tmp_path / "new" / "out.CSV")
    assert np.array_equal(read_table(tmp_path / "new" / "out.CSV", ignore=["cluster"]).features, points)


@pytest.mark.parametrize("block", [1, 1000])
def test_parquet_from_text_loses_nothing(read, tmp_path, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    table = read("n,f,code,id,t\n1,1,7,5,=1\n2,2.5,007,,x\n", ignore=["code", "id", "t"])
    write_clustered(table, np.array([1, 0], np.int32), tmp_path / "out.parquet")
    columns = {"n": [1, 2], "f": [1, 2.5], "code": ["7", "007"], "id": [5, None], "t": ["=1", "x"]}
    assert pq.read_table(tmp_path / "out.parquet").equals(pa.table({**columns, "cluster": [1, 0]}))


def test_parquet_keeps_its_types(tmp_path):
    given = pa.table({"a": pa.array([1.5, 2], pa.float32()), "t": ["", None], "v": [[1], [2, 3]]})
    pq.write_table(given, tmp_path / "t.parquet")
    write_clustered(read_table(tmp_path / "t.parquet", ignore=["t", "v"]), np.arange(2), tmp_path / "out.pq")
    assert pq.read_table(tmp_path / "out.pq").to_pydict() == {**given.to_pydict(), "cluster": [0, 1]}
    assert pq.read_schema(tmp_path / "out.pq").field("a").type == pa.float32()


def test_the_input_may_be_replaced(save):
    path = save("a\n1\n2\n")
    write_clustered(read_table(path), np.arange(2), path)
    assert path.read_text() == "a,cluster\n1,0\n2,1\n"


def test_an_input_that_changed_leaves_the_old_output_whole(save, tmp_path):
    table, out = read_table(save("a\n1\n2\n")), save("old", "out.csv")
    save("a\n1\n2\n3\n")
    with pytest.raises(LloydsError, match="changed while it was in use"):
        write_clustered(table, np.arange(2), out)
    assert out.read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "t.csv"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xlsx", "End it in .csv or .parquet"),
        ("folder.csv", "is a folder"),
        ("t.csv/a.csv", "cannot write"),
    ],
)
def test_an_unusable_output_is_refused_early(save, tmp_path, name, message):
    save("")
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name)


def test_gaps_units_and_dropped_rows_come_back_as_typed(read, capsysbinary, tmp_path):
    table = read("a;b;c\n1,5;5%;x\n-;7%;y\n-9;9%;x\n2;1%;y\n", missing="drop", na=["-9"])
    write_clustered(table, np.array([1, 0]), None, bom=True)
    assert (
        capsysbinary.readouterr().out.decode()
        == "\ufeffa,b,c,cluster\n1.5,5%,x,1\n-,7%,y,\n-9,9%,x,\n2,1%,y,0\n"
    )
    write_clustered(table, np.array([1, 0]), tmp_path / "out.parquet")
    written = pq.read_table(tmp_path / "out.parquet").to_pydict()
    assert (written["a"], written["cluster"]) == ([1.5, None, -9, 2], [1, None, None, 0])


@pytest.mark.parametrize(
    ("cells", "text"),
    [
        (pa.array([90_500], pa.duration("ms")), "00:01:30.5"),
        (pa.array([12345678901234567.0 // 1000]), "12345678901234"),
        (pa.array([1_700_000_000 * 10**9], pa.timestamp("ns", "UTC")), "2023-11-14 22:13:20Z"),
        (pa.array([b"\xff\x00"]), "0xff00"),
        (pa.array(["u"]).dictionary_encode(), "u"),
        (pa.array([[0.1, None]], pa.list_(pa.float32())), "[0.1, null]"),
        (pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())), '[{"key": "k", "value": 1}]'),
        (pa.StructArray.from_arrays([pa.array([2932897], pa.date32())], ["d"]), '{"d": "10000-01-01"}'),
        (pa.array([Decimal("1.10")]), "1.10"),
        (pa.nulls(1), ""),
        *([(pa.array(["é"], pa.string_view()), "é")] if int(pa.__version__.split(".")[0]) >= 21 else []),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_copied_arrow_column_keeps_its_type_and_reads_well_in_csv(tmp_path, printed, cells, text):
    pq.write_table(pa.table({"a": [1.5], "b": cells}, metadata={"made": "here"}), tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", ignore=["b"])
    write_clustered(table, np.array([0]), tmp_path / "out.parquet")
    written = pq.read_table(tmp_path / "out.parquet").drop_columns("cluster")
    assert written.equals(pq.read_table(tmp_path / "t.parquet"))
    assert written.schema.metadata == {b"made": b"here"}
    assert list(csv.reader(io.StringIO(printed(table))))[1] == ["1.5", text, "0"]


@pytest.mark.parametrize("index", [pd.RangeIndex(10, 14, 2, name="n"), pd.Index([10, 12], name="n")])
def test_pandas_gets_its_frame_back(tmp_path, printed, index):
    frame = pd.DataFrame({"a": [1.5, 2.5], "month": pd.period_range("2024-01", periods=2, freq="M")}, index)
    frame = frame.assign(cluster=pd.array([7, None], "Int8"))
    frame.to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet", ignore=["cluster"])
    write_clustered(table, np.arange(2), tmp_path / "out.parquet")
    expected = frame.rename(columns={"cluster": "cluster_1"}).assign(cluster=[0, 1])
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), expected)
    assert pd.read_csv(io.StringIO(printed(table)))[["n", "month"]].values.tolist() == [
        [10, "2024-01"],
        [12, "2024-02"],
    ]
