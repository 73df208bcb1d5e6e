"""A faulty or ambiguous text table: the message names the file, the place and the cure."""

import gzip
import pickle

import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.text import delimited

BODY = "1.5,2.5,3.5\n" * 5
BAD_CELLS = {
    "": "missing",
    "NaN": "missing",
    "n/a": "missing",
    "?": "missing",
    "#N/A": "missing",
    "inf": "not a finite number",
    "-Infinity": "not a finite number",
    "1e999": "not a finite number",
    "#DIV/0!": "missing",
    "#NAME?": "not a number",
    "about 5": "not a number",
    "5%": "not a number",
    "0x10": "not a number",
    '"1,5"': "decimal mark",
    "9007199254740993": "too many digits",
}


@pytest.mark.parametrize("cell", BAD_CELLS)
def test_a_bad_cell_is_named(read, cell):
    with pytest.raises(InputError, match=rf"t\.csv, row 8, column 'b': .*{BAD_CELLS[cell]}.*`dataset\."):
        read(f"a,b,c\n{BODY}\n1,{cell},3\n", missing="error")


@pytest.mark.parametrize("cell", BAD_CELLS)
@pytest.mark.parametrize("header", [None, False])
def test_a_bad_first_cell_does_not_make_its_row_a_title_or_header(read, cell, header):
    with pytest.raises(InputError, match=r"t\.csv, row 1\b"):
        read(f"{cell},2,3\n{BODY}", header=header, missing="error")


@pytest.mark.parametrize("block", [20, 1000])
def test_rows_are_numbered_as_an_editor_shows_them(read, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    content = "Title\n\na,label\n" + '1.5,"two\nlines"\n\n2,x\n' * 100 + "oops,x\n"
    with pytest.raises(InputError, match="row 404, column 'a'"):
        read(content, find_label=True)


@pytest.mark.parametrize(
    ("content", "keywords", "message"),
    [
        ("", {}, "is empty"),
        ("\ufeff\n,,\n", {}, "is empty"),
        ("a,b\n", {}, "no value below it"),
        ("a,b\n,\n,\n", {}, "rows hold only gaps"),
        ("a,b\nNA,-\n?,\n", {}, "rows hold only gaps"),
        ("a,label\n1,x\n2,\n", {"find_label": True}, "row 3, column 'label': the value is missing"),
        (",,x\n1,2,x\n3,4,y\n", {"label": 2}, "row 1, column 0.*missing"),
        ("#REF!,#REF!,#REF!\n" + BODY, {}, "row 1, column 0.*not a number"),
        ("a,b,c\ncm,cm,kg\n" + BODY, {}, "row 2, column 'a'.*units"),
        ("a,b,c\n" + BODY + "a,b,c\n" + BODY, {}, "row 7.*second header"),
        ("a,b,c\n" + BODY + "1,2\n", {}, "row 7: 2 cells.*other rows have 3"),
        ("a,b,c\n" + BODY + "1,2,3,4\n", {}, "row 7: 4 cells"),
        ("1,2\n" + BODY, {}, "row 1: 2 cells"),
        ("1\t\t3\n\t5\t6\n7\t8\t\n", {}, "missing"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "row 1: the header has 2 names, but the rows have 4"),
        ("1,,2\n" * 300 + "1,5,2\n", {}, "row 301: '5' stands in a column that has no name"),
        ('a,label\n1,"x,y\n2,y\n3,z\n', {"label": 1}, "row 2: a quote is not closed"),
        ("a;b\n1,200;3\n", {}, "row 2, column 'a'.*decimal mark or a thousands.*`dataset.decimal: .,.`"),
        ("a;b\n1.200;3\n35;4\n", {}, "decimal mark or a thousands"),
        ("v\n1,5\n2,5\n", {}, "row 2: '1,5' could be one number or two"),
        ("a,2,3\n" + BODY, {"flags": True}, "row 1.*names or data.*`--header`.*`--no-header`"),
        ("0,1,2\n7,3,9\n4,8,2\n", {}, "names or data"),
        ("0,1\n0.5,1.5\n", {}, "names or data"),
        ("0\n" + "0.5\n" * 9, {}, "names or data"),
        ("land,2019,2020\nPeru,5,3\nChad,4,8\n", {"label": 0}, "names or data"),
        ("400,402.5,405,407,411,415,420,431\n5,3,1,4,2,6,7,1\n", {}, "names or data"),
        ("a,b,c\n" + BODY, {"find_label": True}, "cannot tell which column is the label.*`dataset.label`"),
        (BODY, {"find_label": True}, "cannot tell which column"),
        ("x,y\n1,1\n2,2\n3,1\n4,2\n", {"find_label": True}, "cannot tell which column"),
        ("1,0.5,3\n2,0.7,4\n" * 3, {"find_label": True}, "both the first and the last"),
        ("a,u,v\n1,p,q\n2,p,q\n", {"find_label": True}, "any of 'u', 'v'"),
        ("".join(f"p{i},{i}.5\n" for i in range(10)), {"find_label": True}, "no column looks like one"),
        ("a,b\n1,2\n", {"label": "c"}, "no column 'c': its columns are 'a', 'b'"),
        ("a,b\n1,2\n", {"ignore": [2]}, "positions are 0 to 1"),
        ("a,a,b\n1,2,3\n", {"label": "a"}, "Give a position"),
        ("a,b\n1,2\n", {"ignore": ["a", "b"]}, "no column is left"),
        ("a,b\n1,2\n", {"group": "instance"}, "no column 'instance'"),
        ("1,Raë\n".encode() + "2,Gäb\n".encode("cp1252"), {"label": 1}, "row 2.*not UTF-8"),
        ("1,雹炒\n".encode("gbk"), {"label": 1}, "row 1.*encoding is unclear.*`dataset.encoding`"),
        (b"1,\xe9\n", {"encoding": "utf-8"}, "not valid utf-8"),
        (gzip.compress(BODY.encode(), mtime=0)[:-10], {}, "cut short"),
        (pickle.dumps([1]), {}, "a pickle"),
        (b"\xd0\xcf\x11\xe0", {}, r"an \.xls"),
        ('[{"a": 1}', {}, "row 1: this is not JSON"),
        (b"\1\0\0\0\2", {}, "binary data"),
    ],
)
def test_a_faulty_or_ambiguous_table_is_refused(read, content, keywords, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(content, missing="error", **keywords)


@pytest.mark.parametrize(
    ("key", "value"), [("delimiter", "::"), ("decimal", ";"), ("encoding", "klingon"), ("encoding", "zip")]
)
def test_a_bad_option_is_named(read, key, value):
    with pytest.raises(InputError, match=f"`--{key}`"):
        read(BODY, flags=True, **{key: value})


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)
