"""Which role each column gets, what the summary says, and the options that change it."""

import shlex

import click
import numpy as np
import pandas as pd
import pytest

from lloydsctl.cli.options import pop_table_options, table_options
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.features import Kind
from lloydsctl.formats.options import ReadOptions

ROWS = 24
SIZES = [round(0.37 * i * (-1) ** i, 2) + 0.005 for i in range(ROWS)]
SCATTERED = [1000 + 37 * (i * 7 % ROWS) ** 2 for i in range(ROWS)]


def cycle(*cells):
    return [cells[i % len(cells)] for i in range(ROWS)]


def each(pattern):
    return [pattern.format(i=i, day=i + 1) for i in range(ROWS)]


def csv(header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header)


def roles(table):
    return {column.name: column.role for column in table.encoder.columns}


@pytest.mark.parametrize(
    ("name", "cells", "role"),
    [
        ("income", SCATTERED, "number"),
        ("amount_paid", SCATTERED, "number"),
        ("number_of_visits", SCATTERED, "number"),
        ("price index", SCATTERED, "number"),
        ("store_id", cycle(1, 2, 5), "number"),
        ("ok", cycle("TRUE", "false", ""), "number"),
        ("price", each("${i}.50"), "number"),
        ("share", each("{i}.5%"), "number"),
        ("mass", each("{i}.5 kg"), "number"),
        ("passenger_class", cycle(1, 2, 3), "number"),
        ("airbags", cycle("None", "Driver only", "Both"), "category"),
        ("sign", cycle("+", "-"), "category"),
        ("doors", cycle(2, 3, 4, "5more"), "category"),
        ("Name", cycle("setosa", "virginica"), "category"),
        ("answer", cycle("I agree with all of it", "I do not agree at all"), "category"),
        ("place", each("[{i}.5, 2]"), "vector"),
        ("place", each("[ {i}.  -2.5e-01]"), "vector"),
    ],
)
def test_a_feature_gets_its_role(read, name, cells, role):
    assert roles(read(csv(size=SIZES, **{name: cells}))) == {"size": "number", name: role}


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("n", list(range(5, 5 + ROWS)), "(row counter)"),
        ("CustomerID", SCATTERED, "(id)"),
        ("userid", SCATTERED, "(id)"),
        ("Sample Number", cycle(*range(1, 13)), "(id)"),
        ("tweet_id", [2**60 + 1000 * i + 1 for i in SCATTERED], "(id)"),
        ("ref", each("A-{i}-x"), "(id)"),
        ("ticket", [*SCATTERED[1:], "136A"], "(numbers mixed with text"),
        ("who", each("Ann B{i}"), "(names or ids)"),
        ("contact", each("a{i}@example.org"), "(e-mail"),
        ("when", cycle("2024-05-01", "2024-05-02 10:30:00"), "(dates"),
        ("when", each("{day}/5/2024"), "(dates"),
        ("when", each("May {day}, 2024"), "(dates"),
        ("order_date", cycle(20240501, 20240502), "(dates"),
        ("meta", each('{{"a": {i}}}'), "(nested records)"),
        (
            "path",
            [str([1.5] * (1 + i % 2)) for i in range(ROWS)],
            "(row 3 holds a list of 2 numbers, not of 1)",
        ),
        ("blank", cycle("", "NA"), "(empty)"),
        ("site", cycle("north"), "(constant)"),
        ("Classification", cycle(1, 2), "(named like a label)"),
        ("true_label", cycle("a", "b"), "(named like a label)"),
        ("target", SIZES, "(named like a label)"),
        ("remark", each("this is remark {i}"), "(change with `--text`)"),
    ],
)
def test_a_column_is_set_aside_with_its_reason(read, name, cells, said):
    table = read(csv(size=SIZES, **{name: cells}), flags=True)
    assert table.features.ravel().tolist() == SIZES
    assert f"{name!r} {said}" in table.describe()


def test_a_first_column_with_no_name_is_an_id_unless_another_is_like_it(read):
    assert read(csv(False, a=SCATTERED, b=SIZES, c=cycle(1, 2))).feature_names == ["x1", "x2"]
    assert read(csv(False, a=SCATTERED, b=SCATTERED[::-1])).feature_names == ["x0", "x1"]
    assert read(csv(False, a=SCATTERED)).feature_names == ["x0"]


def test_distances_along_a_line_hold_no_row_counter(tmp_path):
    np.save(tmp_path / "d.npy", np.abs(np.arange(12) - np.arange(12)[:, None]))
    assert read_table(tmp_path / "d.npy").features.shape == (12, 12)


def test_a_mixed_table_by_hand(read):
    table = read('a,sex,v,w\n1,m,"[1, 2]",1\n,f,"[3, 6]",1\n4,m,,2\n7,?,"[5, 1]",0\n', weight="w")
    assert table.feature_names == ["a", "sex=f", "sex=m", "v[0]", "v[1]"]
    assert table.features.tolist() == [[1, 0, 1, 1, 2], [3, 1, 0, 3, 6], [4, 0, 1, 2, 4], [7, 0, 0, 5, 1]]
    assert table.kinds.tolist() == [Kind.NUMBER, Kind.CATEGORY, Kind.CATEGORY, Kind.VECTOR, Kind.VECTOR]
    assert table.weights.tolist() == [1, 1, 2, 0]
    assert "filled 3 missing cells" in table.describe()


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$1,200.50", "-$3", "($4.25)"], [1200.5, -3, -4.25]),
        (["5%", "7.5 %", "-1%"], [5, 7.5, -1]),
        (["1.5", "(2.5)", "3.5-"], [1.5, -2.5, -3.5]),
        (["\uff11\uff0e\uff15", "\uff0d\uff12", "\u0663"], [1.5, -2, 3]),
        (["$53,855", "$61,000"], [53855, 61000]),
        (["950", "1,200", "12,500"], [950, 1200, 12500]),
        (["1", "unknown", "2"], [1, 1.5, 2]),
        (["1e308", "", "1e308"], [1e308] * 3),
        (["0.1", "0.1", "0.1", ""], [0.1] * 4),
    ],
)
def test_numbers_in_other_spellings(read, cells, numbers):
    assert read(csv(a=cells, b=range(len(cells)))).features[:, 0].tolist() == numbers


def test_spellings_of_one_category_are_joined_but_codes_are_not(read):
    table = read(
        csv(plan=cycle("Basic", "Basic", "BASIC", "basic.", "A b", "A\xa0b"), gene=cycle("AA", "Aa"))
    )
    assert table.feature_names == ["plan=A b", "plan=Basic", "gene=AA", "gene=Aa"]
    assert "read as one category" in table.describe()


def test_the_label_s_copies_are_set_aside_and_a_likely_label_is_kept_as_text(read):
    content = csv(size=SIZES, survived=cycle(0, 1), alive=cycle("no", "yes"), code=cycle(7, 3))
    assert read(content, label="survived").feature_names == ["size"]
    assert read(content, ignore=["survived"]).feature_names == ["size", "code"]
    assert read(csv(size=SIZES, Class=cycle(1, 2))).label_like["Class"].tolist() == cycle("1", "2")
    assert list(read(csv(False, size=SIZES, kind=cycle("a", "b"))).label_like) == ["x1"]
    assert read(csv(False, id=SCATTERED, kind=cycle("M", "B"), size=SIZES)).feature_names == ["x2"]
    assert "first column looks like a label" in read(csv(False, kind=cycle(1, 2), size=SIZES)).doubts[0]
    assert read(csv(x=SIZES, y=cycle(1, 2))).feature_names == ["x", "y"]


def test_the_last_nominal_attribute_is_the_label(read):
    head = "@relation r\n@attribute a numeric\n@attribute sex {m,f}\n@attribute num {ill,well}\n@data\n"
    content = head + "1.5,m,ill\n2.5,f,well\n3.5,?,ill\n"
    assert read(content, find_label=True).label_name == "num"
    assert read(content).feature_names == ["a", "sex=f", "sex=m"]


def test_options_change_the_roles(read):
    content = csv(
        id=SCATTERED, zone=cycle(1, 2), day=cycle("1970-01-03"), note=each("red fox {i}"), **{"a,b": SIZES}
    )
    table = read(content, use=["id,day"], categorical=["ZONE"], text=["note"], ignore=["a,b"])
    assert roles(table) == {"id": "number", "zone": "category", "day": "number", "note": "words"}
    assert table.features[[0]].toarray()[0, :4].tolist() == [SCATTERED[0], 1, 0, 2]


@pytest.mark.parametrize(
    ("columns", "keywords", "plain"),
    [
        ({}, {}, True),
        ({"id": SCATTERED, "label": cycle(1, 2)}, {}, True),
        ({"t": cycle("a", "b")}, {"ignore": ["t"]}, True),
        ({"label": cycle("a", "b")}, {}, False),
        ({"b": cycle(1, "")}, {}, False),
        ({"b": cycle(1, 2)}, {"weight": "b"}, False),
    ],
)
def test_only_complete_numbers_are_plain(read, columns, keywords, plain):
    assert read(csv(size=SIZES, **columns), **keywords).is_plain is plain


def test_rows_with_gaps_can_be_dropped_and_rows_with_no_label_are(read):
    content = "a,b,label\n1,2,x\n-9,3,y\n4,5,\n6,7,y\n"
    table = read(content, label="label", na=["-9.0"], missing="drop")
    assert (table.kept.tolist(), table.labels.tolist()) == ([True, False, False, True], ["x", "y"])
    assert table.cells_of([1, 0]) == [{"a": "6", "b": "7", "label": "y"}, {"a": "1", "b": "2", "label": "x"}]
    assert table.row_numbers.tolist() == [2, 5]
    assert "1 row with no label, such as row 4" in table.doubts[0]


@pytest.mark.parametrize(
    ("cells", "code"),
    [
        (cycle(3, 5, 140, -9), "-9"),
        (cycle(3, 5, 9999), "9999"),
        (cycle(-9, -7, 4), None),
        (cycle(99, 80), None),
    ],
)
def test_a_likely_code_gets_a_warning_and_stays(read, cells, code):
    cells = [60, *cells[1:]]
    table = read(csv(size=SIZES, b=cells), flags=True)
    assert table.features[:, 1].tolist() == cells
    assert [f"`--na {code}`" in doubt and "'b'" in doubt for doubt in table.doubts] == [True] * bool(code)


def test_a_row_of_totals_is_left_out_only_if_it_adds_up(read):
    rows = "id,a\n11,1.5\n25,2\n37,4\n"
    table = read(rows + "Total,7.5\n")
    assert (table.features.tolist(), table.kept.tolist()) == ([[1.5], [2], [4]], [True, True, True, False])
    assert read("firm,a\nShell,1.5\nBP,2\nEni,4\nTotal,3\n").kept is None


def test_every_problem_is_listed_and_the_suggested_flags_work(save):
    path = save(
        csv(a=[*SIZES[1:], "<0.1 or so"], b=["", *SIZES[1:]], c=[*SIZES[1:], "-inf"], d=cycle(2**60 + 1))
    )

    @click.command()
    @table_options
    def command(**given):
        ignore, options = pop_table_options(given)
        return read_table(path, ignore=ignore, options=options)

    with pytest.raises(InputError, match="has 4 problems") as refusal:
        command(["--missing", "error"], standalone_mode=False)
    suggested = shlex.split(str(refusal.value).rpartition("add: ")[2])
    assert command(["--missing", "error", *suggested], standalone_mode=False).feature_names == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"ignore": ["lenght"], "use": ["widht"]}, "(?s)2 problems.*nearest is 'length'.*nearest is 'width'"),
        ({"ignore": ["width"], "text": ["width"]}, "given to both"),
        ({"weight": "width"}, "row 3, column 'width': a weight cannot be missing or negative"),
        ({"missing": "guess"}, "fill, drop or error"),
    ],
)
def test_faulty_options_are_refused(read, keywords, message):
    with pytest.raises(InputError, match=message):
        read("length,width\n1,2\n3,-4\n", **keywords)


def test_the_summary_of_many_columns_is_short(read):
    columns = {f"c{j}": [["u", "v", "u", "v"], [1.5, "", 2, 3], ["a@b.org"] * 4][j % 3] for j in range(300)}
    summary = read(csv(**columns)).describe()
    assert len(summary.splitlines()) == 5
    assert len(summary) < 1000


@pytest.mark.parametrize(
    ("name", "label", "features"),
    [
        ("penguins_raw.csv", "Species", 16),
        ("breast-cancer-wisconsin.data", 10, 9),
        ("heart.c.arff", "num", 25),
        ("Cars93.csv", "Type", 66),
        ("mpg.csv", "origin", 7),
    ],
)
def test_messy_public_files_read_as_they_are(real_data, name, label, features):
    path = real_data / "messy" / name
    if not path.exists():
        pytest.skip(f"needs {path}")
    assert read_table(path, label=label, options=ReadOptions()).features.shape[1] == features
