"""What is detected, how it is reported, and how it is overridden."""

import io
import sys

import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.detection import is_table_file

FLOATS = "1.5,2.5\n3.5,4.5\n5.5,6.5\n7.5,8.0\n"


def test_one_line_says_what_was_read(read, tmp_path):
    line = read("a,b,Species\n1,2,x\n3,4,y\n5,6,x\n", find_label=True).describe()
    assert line == f"{tmp_path / 't.csv'}: 3 rows, 2 features, label 'Species' with 2 classes"


@pytest.mark.parametrize(
    ("content", "keywords", "note"),
    [
        (FLOATS, {}, "no header"),
        ("Plants\n\na,b\n" + FLOATS, {}, "skipped 1 row above the table ('Plants')"),
        ("a,b\n1,2\n,\n3,4\n", {}, "skipped blank rows"),
        ("a,b\n1,2\n \n3,4\n", {}, "skipped blank rows"),
        ("a,,b\n1,,2\n3,,4\n", {}, "skipped 1 empty column"),
        (",a\n0,1.5\n1,2.5\n", {}, "set aside: 'x0' (index)"),
        ("a;b\n1,5;2\n3;4\n", {}, "separated by semicolons; decimal commas"),
        ("a;b\n1.200,5;2\n3;4\n", {}, "thousands separators"),
        ("a,b\n1,True\n2,FALSE\n", {}, "true and false read as 1 and 0"),
        ("0,1\n" + FLOATS, {}, "'0', '1' read as column names"),
        ("a,b\n" + FLOATS, {"ignore": ["B"]}, "ignored 'b'"),
        ("1,rose\n2,Rose\n", {"label": 1}, "'Rose', 'rose' are different classes"),
        ("1,rose\n2,rose.\n", {"label": 1}, "are different classes"),
        ("1,rose\n2,\uff52ose\n", {"label": 1}, "are different classes"),
        ("1.5,3\n2.5,3.0\n", {"label": 1}, "'3', '3.0' are different classes"),
    ],
)
def test_nothing_is_dropped_or_retyped_silently(read, content, keywords, note):
    table = read(content, **keywords)
    assert note in " ".join([table.describe(), *table.doubts])


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("ID,b\n7,1\n9,2\n", ["ID"]),
        ("".join(f"{i},5\n" for i in range(12)), ["x0"]),
        ("".join(f"5,{i}\n" for i in range(1000, 1012)), ["x1"]),
        ("".join(f"5,{i * i}\n" for i in range(12)), []),
        ("".join(f"1e150,{i * i}\n" for i in range(12)), []),
    ],
)
def test_features_that_look_like_ids_are_set_aside(read, content, names):
    table = read(content)
    assert [name for name in table.cells.names if name not in table.feature_names] == names


@pytest.mark.parametrize(
    ("content", "keywords", "features"),
    [
        ("0\n1\n3\n", {}, [[0], [1], [3]]),
        ("0\n0.5\n1.5\n", {}, [[0], [0.5], [1.5]]),
        (
            "Source,WDI\n\nland,1960,1961,1962,1963\nPeru,5,3,1,2\nChad,4,8,7,6\n",
            {},
            [[5, 3, 1, 2], [4, 8, 7, 6]],
        ),
        ("value\n0.5\n", {}, [[0.5]]),
        ("1,2,3\n", {}, [[1, 2, 3]]),
        ("0,1\n1,0\n5,5\n", {}, [[0, 1], [1, 0], [5, 5]]),
        ("0,1,2\n1,0,1\n2,1,0\n", {}, [[0, 1, 2], [1, 0, 1], [2, 1, 0]]),
        ("0,1,2\n3,4,5\n", {}, [[0, 1, 2], [3, 4, 5]]),
        (",0,1\n0,7,8\n1,9,3\n", {}, [[7, 8], [9, 3]]),
        (",0\n0,7\n1,9\n", {}, [[7], [9]]),
        ("0,1,2\n" + "1.5,2.5,1\n" * 4, {}, [[1.5, 2.5, 1]] * 4),
        ("0,1,2\n" + "a,1.5,2.5\n" * 4, {"label": 0}, [[1.5, 2.5]] * 4),
        ("0,1,label\n7,8,a\n", {"find_label": True}, [[7, 8]]),
        ("One\nTwo\nThree\nFour\nFive\na;b\n1;2\n3;4\n", {}, [[1, 2], [3, 4]]),
        ("Two words\na b c\n1 2 3\n4 5 6\n", {}, [[1, 2, 3], [4, 5, 6]]),
        ("#,a\n1,5\n2,6\n", {"ignore": ["#"]}, [[5], [6]]),
        ("#1,5,6\nb,7,8\nc,9,1\n", {"label": 0}, [[5, 6], [7, 8], [9, 1]]),
        ("a\tb\tnote\n1\t2\t\n3\t4\t\n5\t6\t\n", {"ignore": ["note"]}, [[1, 2], [3, 4], [5, 6]]),
        ("1, 2, class 1\n3, 4, class 2\n", {"find_label": True}, [[1, 2], [3, 4]]),
        ("1 2\ta\n3 4\tb\n", {"find_label": True}, [[1, 2], [3, 4]]),
        ("a,b,t\n1,2,1 May 2024\n3,4,2 May 2024\n", {"ignore": ["t"]}, [[1, 2], [3, 4]]),
        ("a,b\n1,True\n2,false\n", {}, [[1, 1], [2, 0]]),
        ("1.234,5.678\n2.345,6.789\n", {}, [[1.234, 5.678], [2.345, 6.789]]),
        ("1e308,-1e308\n5e-324,9007199254740992\n", {}, [[1e308, -1e308], [5e-324, 2.0**53]]),
        ("2019,2020\n5,3\n", {"header": True}, [[5, 3]]),
        ("2019,2020\n5,3\n", {"header": False}, [[2019, 2020], [5, 3]]),
        ("1:2\n3:4\n", {"delimiter": ":"}, [[1, 2], [3, 4]]),
        ("1 \t 2\n3 4\n", {"delimiter": "whitespace"}, [[1, 2], [3, 4]]),
        ("v\n1,5\n2,5\n", {"delimiter": "semicolon"}, [[1.5], [2.5]]),
        ("a;b\n1,200;3\n", {"decimal": ","}, [[1.2, 3]]),
        ("a;b\n1,200;3\n", {"decimal": "."}, [[1200, 3]]),
    ],
)
def test_awkward_tables_give_the_right_numbers(read, content, keywords, features):
    assert read(content, **keywords).features.tolist() == features


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("CLASS,a\n1,2\n2,3\n", "CLASS"),
        ("a,kind,b\n1,u,2\n2,v,3\n", "kind"),
        ("a,ok,kind\n1,True,u\n2,False,v\n", "kind"),
        ("a,y\n1.5,1\n2.5,2\n3.5,1\n4.5,2\n", "y"),
        ("u,1,2\nv,3,4\n", "x0"),
    ],
)
def test_the_label_is_found(read, content, name):
    assert read(content, find_label=True).label_name == name


@pytest.mark.parametrize("key", ["Kind", "kind", " KIND ", 1, -2, "1"])
def test_a_column_is_given_by_name_or_position(read, key):
    table = read("a,Kind,b\n1,01,2\n3,1,4\n", label=key)
    assert table.labels.tolist() == ["01", "1"]
    assert table.feature_names == ["a", "b"]


def test_an_exact_name_beats_another_letter_case(read):
    assert read("a,A,b\n1,2,3\n", ignore=["A"]).feature_names == ["a", "b"]


def test_a_given_encoding_is_used(read):
    assert read("1,łąka\n".encode("cp1250"), label=1, encoding="cp1250").labels.tolist() == ["łąka"]


def test_standard_input_is_a_table(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("a;b\n1,5;2\n".encode("utf-16"))))
    table = read_table("-")
    assert table.features.tolist() == [[1.5, 2]]
    assert table.describe().startswith("standard input: 1 row, 2 features")


def test_a_terminal_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(sys, "stdin", type("Terminal", (), {"isatty": lambda self: True})())
    with pytest.raises(InputError, match="nothing is piped"):
        read_table("-")


def test_a_folder_s_tables_are_told_from_its_other_files(save):
    names = ["a.CSV", "b.tsv.gz", "c.npz", "README.txt", ".d.csv", "~$e.xlsx", "f.png"]
    assert [name for name in names if is_table_file(save("", name))] == names[:3]


@pytest.mark.parametrize(
    ("name", "shape", "label", "classes", "first"),
    [
        ("iris.data", (150, 4), "x4", 3, "Iris-setosa"),
        ("letter-recognition.data", (20000, 16), "x0", 26, "T"),
        ("pendigits.tra", (7494, 16), "x16", 10, "8"),
        ("seeds_dataset.txt", (210, 7), "x7", 3, "1"),
        ("segment.arff", (2310, 19), "class", 7, "path"),
    ],
)
def test_public_data_sets_read_as_they_are(real_data, name, shape, label, classes, first):
    path = real_data / "tables" / name
    if not path.exists():
        pytest.skip(f"needs {path}")
    table = read_table(path, find_label=True)
    assert (table.features.shape, table.label_name) == (shape, label)
    assert (len(set(table.labels)), table.labels[0]) == (classes, first)
