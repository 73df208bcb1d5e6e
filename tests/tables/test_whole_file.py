"""Guesses that must explain the whole file, and what a format declares about its columns."""

import io
import json
import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from scipy import io as scipy_io
from scipy import sparse

from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats import arff
from lloydsctl.formats.cell_text import as_text
from lloydsctl.formats.options import ReadOptions
from lloydsctl.formats.source import Origin
from lloydsctl.formats.text import delimited, delimiter

POINTS = np.random.default_rng(0).normal(size=(30, 3)).round(2)
FRAME = pd.DataFrame(POINTS, columns=["a", "b", "c"])


def test_levels_such_as_three_plus_beside_numbers(read):
    table = read("kids,size\n" + "1,1.5\n2,2.5\n3+,3.5\n" * 4)
    assert table.features[:3].tolist() == [[1, 0, 0, 1.5], [0, 1, 0, 2.5], [0, 0, 1, 3.5]]


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("delimiter", ",\t;")
@pytest.mark.parametrize(
    "lists", [np.tile(POINTS, 3).tolist(), list(np.tile(POINTS, 3))], ids=["list", "array"]
)
def test_lists_in_cells_are_not_cut_at_their_spaces_or_commas(read, lists, delimiter, header):
    frame = pd.DataFrame({"n": range(30), "vector": lists, "meta": [{"page": row % 3} for row in range(30)]})
    table = read(frame.to_csv(index=False, sep=delimiter, header=header))
    assert np.array_equal(table.features, np.tile(POINTS, 3))


@pytest.mark.parametrize("start", ["", "vector\n"])
def test_a_list_on_each_line_as_numpy_prints_it(read, start):
    assert np.array_equal(read(start + "".join(f"{row}\n" for row in POINTS)).features, POINTS)


def test_lists_of_quoted_numbers_are_vectors_unless_they_look_like_codes(read):
    table = read('{"v": ["0.5", "2"], "codes": ["7", "12"]}\n{"v": ["1", "-1e-1"], "codes": ["3", "4"]}\n')
    assert table.features.tolist() == [[0.5, 2], [1, -0.1]]


def test_a_comma_after_the_last_item_is_named(read):
    with pytest.raises(InputError, match=r"row 2: this is not JSON \(a comma after the last item"):
        read('{"a": 1}\n{"a": 2, }\n')


def sentences(vocabulary):
    rng = np.random.default_rng(0)
    words = ["".join(rng.choice(list("abcdefgh"), 5)) for _ in range(vocabulary)]
    return [" ".join(rng.choice(words, 6)) for _ in range(40)]


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (["text"], sentences(200)),
        ([], sentences(200)),
        (["remarque"], sentences(8)),
        (["message"], [each.replace(" ", ", ", 1) for each in sentences(200)]),
        (["city"], ["New York", "San Jose"] * 6),
        (["trend"], ["+ up", "- down"] * 6),
        (["weight"], [f"{row * row} kg" for row in range(12)]),
    ],
)
def test_lines_of_equally_many_words_are_one_column(read, header, lines):
    table = read("\n".join([*header, *lines]))
    assert [row.popitem() for row in table.cells_of(range(len(lines)))] == [
        ((header or ["x0"])[0], each) for each in lines
    ]
    assert (table.cells.width, table.input_rows) == (1, len(lines))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("Points\n" + "1.5 2\n3 4.5\n" * 6, ["x0", "x1"]),
        ("Pets\nkind age colour\n" + "cat 3 red\ndog 5 grey\n" * 6, ["kind", "age", "colour"]),
        ("x s n\nb y w\nx y n\n" * 6, ["x0", "x1", "x2"]),
        ("1,5 2,5\n3,5 4,25\n" * 6, ["x0", "x1"]),
    ],
)
def test_spaces_still_separate_a_table(read, content, names):
    assert read(content).cells.names == names


@pytest.mark.parametrize("block", [8, 1000])
@pytest.mark.parametrize(
    ("rows", "total", "between"),
    [
        ("1,2\n,\n3,4\n5,6\n,\n,\n7,8\n9,1\n,\n", 4, 3),
        ("1,2\n3,4\n\n5,6\n7,8\n\n", 1, 1),
        ("1,2\n3,4\n,\n,\n", 2, 0),
        ("1,2\n\n3,4\n\n5,6\n\n", 2, 0),
        ("1,2\n3,4\n\n\n", 0, 0),
    ],
)
def test_blank_rows_are_counted_and_those_between_others_warned_of(
    read, monkeypatch, block, rows, total, between
):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", block)
    table = read("a,b\n" + rows)
    table.cells_of([-1])
    assert table.cells.notes == [f"skipped blank rows ({total})"] * bool(total)
    assert [each.split(" blank")[0] for each in table.doubts] == [f"left out {between}"] * bool(between)


@pytest.mark.parametrize("cell", ["null", "NaN", "true", '"a, [b]"'])
@pytest.mark.parametrize("width", [3, 2000])
def test_json_lists_may_hold_any_scalar_in_their_first_line(read, cell, width):
    table = read(f"[{cell}{', 1.5' * (width - 1)}]\n[{cell}{', 2' * (width - 1)}]\n" * 2)
    assert (table.cells.width, table.features[:, -1].tolist()) == (width, [1.5, 2, 1.5, 2])


def test_a_header_in_brackets_is_no_json(read):
    assert read("[1],[2],c\n1.5,2,3\n").feature_names == ["[1]", "[2]", "c"]


NAMED = FRAME.set_axis([f"p{row}" for row in range(30)])


@pytest.mark.parametrize("orient", ["columns", "index"])
@pytest.mark.parametrize(
    "frame",
    [
        NAMED,
        FRAME,
        pd.DataFrame(POINTS),
        NAMED[:2].assign(note=["x", "x"]),
        pd.DataFrame(POINTS.T).add_prefix("d"),
    ],
)
def test_either_of_pandas_objects_of_objects_is_read_the_right_way_round(read, frame, orient):
    table = read(frame.to_json(orient=orient))
    assert np.array_equal(table.features, frame.select_dtypes(float))
    assert table.doubts == []


def test_rows_keep_their_names_and_a_shape_that_shows_little_gets_a_warning(read):
    table = read(NAMED[:4].to_json())
    assert table.cells_of([3])[0]["id"] == "p3"
    assert "4 rows of 3 columns" in table.doubts[0]
    assert read(json.dumps({"p": {"a": 1.5, "b": 2, "c": 3}, "q": {"a": 2}})).feature_names == ["a", "b", "c"]


ARFF = """@relation r % a note
@attribute zip {101,202} % or {3}
@attribute a numeric
@attribute b numeric
@data
"""


@pytest.mark.parametrize("codes", [[101, 202], ["101", "202"]])
def test_declared_categories_of_digits_are_categories(read, codes):
    frame = pd.DataFrame({"zip": pd.Categorical(codes * 2), "a": [0.5, 1, 2, 3], "b": 1.0})
    text = ARFF + frame.to_csv(index=False, header=False)
    for table in read(frame.to_parquet()), read(text), read_table(frame), read_table(pa.table(frame)):
        assert table.feature_names == ["zip=101", "zip=202", "a", "b"]
    assert read(text, use=["zip"]).features[:, 0].tolist() == [101, 202] * 2


def test_arff_comments_and_weights_are_read_as_weka_does(read):
    content = (
        ARFF + "101,1,2 % checked, twice\n202,'3',4%it's fine\n101,5,6,{2.5} % heavy\n{0 202, 2 8}, {0}\n"
    )
    table = read(content)
    assert table.features[:, 1:].tolist() == [[0, 1, 2], [1, 3, 4], [0, 5, 6], [1, 0, 8]]
    assert table.weights.tolist() == [1, 1, 2.5, 0]
    assert read(content, ignore=["row weight"]).weights is None
    assert read(content, weight="b").feature_names == ["zip=101", "zip=202", "a"]


def test_a_percent_sign_in_quotes_or_after_a_number_starts_no_comment(read):
    content = "@relation r\n@attribute s string\n@attribute p numeric\n@data\n'5 % off',10%\n'no % off',20%\n"
    assert read(content).cells_of([0]) == [{"s": "5 % off", "p": "10%"}]


def test_a_large_sparse_arff_file_may_have_weights(read, monkeypatch):
    monkeypatch.setattr(arff, "DENSE_ATTRIBUTES", 1)
    monkeypatch.setattr(arff, "DENSE_CELLS", 1)
    table = read(ARFF + "{1 3}, {2}\n{0 202, 2 8}\n")
    assert (table.features.toarray().tolist(), table.weights.tolist()) == ([[3, 0], [0, 8]], [2, 1])


@pytest.mark.parametrize("start", ["", "4 2 5\n"])
@pytest.mark.parametrize(
    "labels",
    [["0,3", "1", "0,3", "1"], ["", "2,4", "", "2,4"], ["0, 3", "1"] * 2, ["news,sport", "news"] * 2],
)
def test_libsvm_rows_with_several_labels_or_none(read, start, labels):
    table = read(start + "".join(f"{label} 1:{row} 2:0.5\n" for row, label in enumerate(labels, 1)))
    assert table.features.toarray().tolist() == [[row, 0.5] for row in (1, 2, 3, 4)]
    assert table.label_like["label"].tolist() == labels


def test_names_with_times_or_scores_are_no_libsvm(read):
    for content in "id,at\n1,May 10:30\n2,May 11:45\n", "ann,bob 2:1\ncid,dan 0:3\n":
        assert read(content, categorical=[1]).cells.width == 2


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def with_saved_values(content, value):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % value, old.read(name)))
    return file.getvalue()


def test_formulas_that_were_never_worked_out_get_a_warning(read):
    unsaved = workbook([["a", "b", "zero"], *([row / 2, f"=A{row + 2}*2", 0] for row in range(5))])
    for content in unsaved, with_saved_values(unsaved, 0):
        table = read(content)
        assert table.feature_names == ["a", "zero"]
        assert "5 cells, such as B2. Open the workbook in a spreadsheet and save it" in table.doubts[0]
    assert read(with_saved_values(unsaved, 7)).doubts == []
    with pytest.raises(InputError, match="Open the workbook in a spreadsheet and save it"):
        read(workbook([["a", "b"], ["=1+1", "=2+2"]]))


def matlab(**variables):
    file = io.BytesIO()
    scipy_io.savemat(file, variables)
    return file.getvalue()


def test_a_variable_that_is_not_used_is_no_fault(read):
    # A MATLAB string is an object: the class 17, a name and no shape.
    string = struct.pack("<IIIIIIHH4s", 14, 24, 6, 8, 17, 0, 1, 1, b"s")
    file = io.BytesIO()
    np.savez(file, X=POINTS, names=np.array(["a", "b", "c"], object))
    for content in (
        matlab(X=POINTS) + string,
        matlab(X=POINTS, S=sparse.csc_array((0, 0))),
        matlab(X=POINTS, S=sparse.csc_array((2_000_000, 1))),
        matlab(X=POINTS, z=np.full(30, 1j)),
        file.getvalue(),
    ):
        assert np.array_equal(read(content).features, POINTS)


SURVEY = "id,Do you swim?,Are you a fan?,Rank these,\n,Response,Response,tea,coffee\n"
ANSWERS = "".join(f"{row},{'Yes,No,1,2' if row % 2 else 'No,Yes,2,1'}\n" for row in range(12))


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (SURVEY + ANSWERS, ["id", "Do you swim?", "Are you a fan?", "Rank these: tea", "Rank these: coffee"]),
        ("Title\n\np,p,q,q\nx,y,x,y\n" + "1,2,3,4.5\n" * 3, ["p: x", "p: y", "q: x", "q: y"]),
        (
            "sales,,cost,\n2019,2020,2019,2020\n" + "1,2,3,4.5\n" * 3,
            ["sales: 2019", "sales: 2020", "cost: 2019", "cost: 2020"],
        ),
        ("sepal,,petal,\na,b,c,d\n" + "1,2,3,4.5\n" * 3, ["a", "b", "c", "d"]),
        (
            "id,Swim?,Drinks,\n,Response,tea,coffee\n" + "".join(f"{row},Yes,tea,\n" for row in range(7, 12)),
            ["id", "Swim?: Response", "Drinks: tea", "Drinks: coffee"],
        ),
        ("Report,,May\n,a,b\n0,1.5,2\n1,3,4\n", ["x0", "a", "b"]),
        ("n,m,\n,,x\n1,2,x\n3,4,y\n5,6,y\n", ["n", "m", "x2"]),
    ],
)
def test_a_header_of_two_rows_names_the_columns_where_one_row_cannot(read, content, names):
    assert read(content).cells.names == names


def test_the_lower_names_alone_still_find_their_columns(read):
    description, arrays = (table := read(SURVEY + ANSWERS)).encoder.to_state()
    older = TableEncoder.from_state(
        {**description, "names": ["Response", "Response", "tea", "coffee"]}, arrays
    )
    assert np.array_equal(read(SURVEY + ANSWERS, encoder=older).features, table.features)
    assert "Rank these: tea" not in read(SURVEY + ANSWERS, ignore=["tea"]).feature_names


@pytest.mark.parametrize(
    ("name", "first", "outcome"),
    [
        ("created", 45000, "aside"),
        ("order date", 45000.25, "aside"),
        ("timestamp", 1.7e9 + 0.5, "aside"),
        ("orderdate", 45000, "warned"),
        ("birth date", 19950, "warned"),
        ("time", 45000, "warned"),
        ("time", 300, "used"),
        ("joined", 45000, "warned"),
        ("income", 52000, "used"),
    ],
)
def test_a_spreadsheet_s_serial_dates_are_no_feature_in_silence(name, first, outcome):
    table = read_table(FRAME.assign(**{name: first + np.arange(30) % 7 * 20}))
    warned = any("dates" in each for each in table.doubts)
    assert ("aside" if name not in table.feature_names else "warned" if warned else "used") == outcome


def test_an_id_with_gaps_in_its_numbering_is_set_aside_or_named():
    rng = np.random.default_rng(0)
    ids, other = np.sort(rng.choice(600, 300, replace=False)) + 61_000, rng.normal(size=300)
    for numbers in ids, rng.permutation(ids):
        assert read_table(pd.DataFrame({"Variable": numbers, "a": other})).feature_names == ["a"]
    for frame in {"a": other, "b": rng.permutation(ids)}, {"b": ids * 1000, "a": other}:
        (doubt,) = read_table(pd.DataFrame(frame), options=ReadOptions(flags=True)).doubts
        assert "'b' never repeats, so may be an id, and is used as a number (`--ignore b`" in doubt
    incomes = read_table(pd.DataFrame({"income": rng.permutation(ids) * 100, "a": other}))
    assert (incomes.feature_names, incomes.doubts) == (["income", "a"], [])


def test_a_null_map_is_an_empty_cell():
    maps = pa.array([[("a", 1)], None, []], pa.map_(pa.string(), pa.int8()))
    assert as_text(maps[1:]).to_pylist() == ["", "[]"]


def test_a_library_s_error_shows_no_raw_control_character():
    with pytest.raises(InputError) as refusal, Origin("t.mat").parsing("file"):
        raise ValueError("bad \x1b[2J\x9b cell")
    assert str(refusal.value).isprintable()


@pytest.mark.parametrize(
    ("keywords", "cure"),
    [
        ({"text": ["b"]}, "take the column out of `--text`"),
        ({"weight": "b"}, "take the column out of `--weight`"),
    ],
)
def test_a_cure_does_not_clash_with_the_flags_that_were_given(read, keywords, cure):
    with pytest.raises(InputError, match=cure) as refusal:
        read("a,b\n1.5,!\n2,?!\n3,(\n", flags=True, **keywords)
    assert "--ignore" not in str(refusal.value)


@pytest.mark.parametrize("cell", ["trace", "9007199254740993"])
def test_no_cure_ignores_a_column_that_the_encoder_needs(read, cell):
    with pytest.raises(InputError, match="row 3") as refusal:
        read(f"a,b\n1,2\n3,{cell}\n", flags=True, encoder=read("a,b\n1.5,2\n").encoder)
    assert "--ignore" not in str(refusal.value)


@pytest.mark.parametrize(
    "lines", [["a\tb", "1.5\t2", "3\t4"], ['""a"",b', "1.5,2", "3,4"], ["a;b", "1,5;2", "3;4"]]
)
def test_rows_that_are_quoted_whole_are_split(read, lines):
    table = read("".join(f'"{line}"\r\n' for line in lines))
    assert (table.feature_names, table.features.tolist()) == (["a", "b"], [[1.5, 2], [3, 4]])


@pytest.mark.parametrize("line", ["{0},5", "[{0}, 2.5, 3]", "we met {0} of 12 old friends"])
def test_a_quoted_number_list_or_sentence_stays_one_cell(read, line):
    assert read("".join(f'"{line.format(row)}"\n' for row in range(20))).cells.width == 1


def test_a_wide_table_is_read_in_few_batches_and_judged_by_few_rows(read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100_000)
    monkeypatch.setattr(delimited, "SAMPLE_CELLS", 100)
    frame = pd.DataFrame(np.random.default_rng(0).integers(9, size=(30, 2000)) + 0.5)
    frame.iloc[:25, 7] = np.nan  # unnamed, and empty in the rows that are sampled
    table = read(frame.to_csv(index=False, header=False))
    assert np.allclose(table.features, frame.fillna(frame.mean()))
    assert len(list(table.cells.batches())) == 2


@pytest.mark.parametrize("above", [0, 500])
def test_a_row_or_a_cell_past_the_limit_is_refused(read, monkeypatch, above):
    rows = "1.5,a\n" * above
    with pytest.raises(
        InputError, match=f"row {above + 1} has 500,001 columns, and a table may have 500,000"
    ):
        read(rows + "1," * 500_000 + "1\n")
    for module in delimited, delimiter:
        monkeypatch.setattr(module, "LONGEST_CELL", 50)
    assert read(f"{rows}2.5,{'b' * 50}\n{rows}", header=False).input_rows == 2 * above + 1
    with pytest.raises(InputError, match=f"row {above + 1}: a cell has over 50 characters"):
        read(f"{rows}2.5,{'b' * 51}\n{rows}", header=False)


def test_an_array_past_the_limit_is_refused():
    with pytest.raises(InputError, match="500,001 columns"):
        read_table(np.zeros((2, 500_001), np.int8))


@pytest.mark.parametrize("blank", ["-,-,-,-", ",NA,,?"])
def test_a_row_of_gaps_can_be_left_without_a_say(read, blank):
    header, rows = "n,a,b,side\n", "".join(f"{n},{n % 7}.5,{n % 4},{'uv'[n % 2]}\n" for n in range(30))
    clean, table = read(header + rows), read(f"{header}{blank}\n{rows}", drop_blank=True)
    assert (table.features.tolist(), table.missing) == (clean.features.tolist(), {})
    assert table.kept.tolist() == [False] + [True] * 30
    assert table.doubts == ["every feature is missing in 1 row, such as row 2. Such rows are left out"]
    assert read(f"{header}{blank}\n{rows}").kept is None


def test_a_dash_that_other_rows_give_too_is_an_answer(read):
    assert read("a,test\n" + "1.5,+\n2.5,-\n" * 5 + ",-\n", drop_blank=True).kept is None
