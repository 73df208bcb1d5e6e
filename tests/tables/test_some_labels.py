"""Labels on only some rows, groups, and the columns that are not used."""

import numpy as np
import pandas as pd
import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.columns.unused import unused_codes, unused_columns
from lloydsctl.errors import InputError
from lloydsctl.formats.options import KeywordOptions


def labelled(labels, name="label"):
    return f"size,{name}\n" + "".join(f"{row / 7},{label}\n" for row, label in enumerate(labels * 3))


def test_rows_with_no_label_can_be_kept(read):
    content, expected = labelled(["a", "", "?", "NA", "-1.0", "b"]), ["a", "", "", "", "", "b"] * 3
    table = read(content, label="label", keep_unlabelled=True, unlabelled=[-1], missing="error")
    assert (table.labels.tolist(), table.kept, table.unlabelled, table.doubts) == (expected, None, 12, [])
    assert "with 2 classes in 6 rows" in table.describe()
    assert read(content, unlabelled=["-1"]).label_like["label"].tolist() == expected


def test_otherwise_only_blanks_and_named_values_are_left_out(read):
    table = read(labelled(["a", "", "?", "-1", "b"]), label="label", unlabelled=["-1"], flags=True)
    assert (table.labels.tolist(), table.unlabelled) == (["a", "?", "b"] * 3, 6)
    assert "'?' in 'label' is read as a class (`--unlabelled '?'` makes it no label)" in table.doubts


def test_the_value_for_no_label_stays_a_number_elsewhere(read):
    table = read("a,label\n-1,-1\n2.5,0\n3,1\n", label="label", keep_unlabelled=True, unlabelled=["-1"])
    assert table.features.ravel().tolist() == [-1, 2.5, 3]


@pytest.mark.parametrize("keywords", [{}, {"label": "label"}, {"label": "label", "keep_unlabelled": True}])
@pytest.mark.parametrize(
    ("classes", "doubted"),
    [
        (["0", "1", "2", "-1"], "-1"),
        (["cat", "dog", "-999", "cat"], "-999"),
        (["cat", "dog", "Unknown"], "Unknown"),
        (["-1", "1"], None),
        (["-2", "-1", "0", "1"], None),
        (["soft", "hard", "none"], None),
    ],
)
def test_a_class_that_looks_like_no_label_gets_a_warning(read, keywords, classes, doubted):
    doubts = [each for each in read(labelled(classes), flags=True, **keywords).doubts if "class" in each]
    assert [each.split("`")[1] for each in doubts] == ([f"--unlabelled {doubted}"] if doubted else [])


def test_a_label_column_with_no_label_is_refused(read):
    with pytest.raises(InputError, match="no row has a label in column 'kind'"):
        read(labelled(["", "?"], "kind"), label="kind", keep_unlabelled=True)


def visits():
    return pd.DataFrame(
        {
            "patient_id": [f"p{row // 2}" for row in range(60)],
            "size": [np.nan, *np.arange(59) / 7],
            "fee": ["$1,200", "$30", "free", *(f"${row}" for row in range(57))],
            "ward": ["north", "south", None] * 20,
            "day": [f"2024-05-{1 + row % 28:02}" for row in range(60)],
            "note": [f"the patient number {row} is well" for row in range(60)],
            "label": [0, 1] * 30,
        }
    )


def test_groups_by_name_or_position():
    assert "30 groups by 'patient_id'" in read_table(visits(), group=0, ignore="fee").describe()
    with pytest.raises(InputError, match="Correct `group=`"):
        read_table(visits(), group="patient", options=KeywordOptions())


def test_unused_columns_are_read_as_numbers_and_categories(save):
    frame = visits().assign(fee=lambda each: each["fee"].replace("free", None))
    table = read_table(save(frame.to_csv()), ignore=["fee", "ward"], options=KeywordOptions(missing="drop"))
    unused = unused_columns(table, np.array([0, 2]))
    assert unused.feature_names == ["fee", "ward=north", "ward=south", "day", "label=0", "label=1"]
    assert unused.features.tolist() == [[30, 0, 1, 19845, 0, 1], [0, 1, 0, 19847, 0, 1]]
    assert [row["day"] for row in unused.cells_of([0, 1])] == ["2024-05-02", "2024-05-04"]
    assert unused_columns(table).missing == {3: 1, 4: 20}
    assert unused_columns(read_table(frame[["size", "note"]])) is None


def test_a_stray_in_an_unused_column_is_a_gap():
    frame = pd.DataFrame({"a": np.arange(30) / 7, "b": ["trace", *map(str, np.arange(29) / 4)]})
    unused = unused_columns(read_table(frame, ignore="b"))
    assert (unused.features[:2, 0].tolist(), unused.missing) == (pytest.approx([3.5, 0]), {1: 1})


def test_unused_columns_as_codes():
    codes = unused_codes(read_table(visits(), ignore=["fee", "ward"], options=KeywordOptions(missing="drop")))
    assert list(codes) == ["patient_id", "fee", "ward", "day", "note", "label"]
    assert (codes["patient_id"][:4].tolist(), codes["ward"][:4].tolist()) == ([0, 1, 1, 2], [1, -1, 0, 1])


def test_an_unused_label_of_numbers_alone_is_a_category():
    table = read_table(pd.DataFrame({"a": np.arange(30) / 7, "label": [0, 1, 2] * 10}))
    assert unused_columns(table).features[:3].tolist() == np.eye(3).tolist()
