"""Valid ranges, scales, cycles, lists, captions, limits, dates and durations."""

import re

import numpy as np
import pandas as pd
import pytest

import lloydsctl
from lloydsctl import InputError
from lloydsctl.columns.encoders.encoder import TableEncoder
from lloydsctl.columns.reader import read_table
from lloydsctl.config.loading import load_config
from lloydsctl.datasets.table import read_configured
from lloydsctl.features import dense
from lloydsctl.formats.options import KeywordOptions


def read(cells, encoder=None, **options):
    frame = pd.DataFrame({"own": cells, "other": np.arange(len(cells)) * 0.5})
    restored = encoder and TableEncoder.from_state(*encoder.to_state())
    return read_table(frame, options=KeywordOptions(**options), encoder=restored)


def first(table):
    return dense(table.features)[:, 0].tolist()


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["13/01/1970", "02/01/1970", "1.2.1970 12:00"], [12, 1, 31.5]),
        (["01/13/1970", "02/01/1970", "1970-01-03"], [12, 31, 2]),
        (["03/01/1970", "02/01/1970", "NA"], [2, 1, 1.5]),
        (["31-Jan-1970", "Feb 2, 1970", "1970/01/02"], [30, 32, 1]),
        (["1:30:00", "0:45:36", "26:00:00"], [1.5, 0.76, 26]),
        (["1:30:00", "45:36", "30:00"], [1.5, 0.76, 0.5]),
        (["08:30", "12:15 AM", "1:45 pm"], [8.5, 0.25, 13.75]),
        (["1h 30m", "PT45M", "1 days 02:00:00"], [1.5, 0.75, 26]),
    ],
    ids=lambda each: str(each[0]),
)
def test_dates_and_durations_are_numbers_when_used(cells, numbers):
    table = read(cells, use="own")
    assert first(table) == pytest.approx(numbers)
    assert first(read(cells[1:2], table.encoder)) == pytest.approx(numbers[1:2])


def test_a_later_date_in_the_other_order_is_refused():
    with pytest.raises(InputError, match="'01/13/1970' is not spelled as the column's other times are"):
        read(["01/13/1970"], read(["13/01/1970", "02/01/1970"], use="own").encoder)


@pytest.mark.parametrize(
    "ends", [("1 - Not at all", "5 - Very much"), ("1=no", "5 (yes)"), ("No (1)", "5. Yes")]
)
def test_a_number_with_a_caption_is_that_number(ends):
    assert first(read([ends[0], "2", "4", ends[1]] * 3)) == [1, 2, 4, 5] * 3


@pytest.mark.parametrize(
    "cells", [["18 - 24", "25 - 34"], ["1 - red", "1 - blue"], ["0", "1", "2", ">2"]], ids=str
)
def test_these_stay_categories(cells):
    assert read(cells * 8).roles()["role"][0] == "category"


def test_a_limit_is_a_low_value_and_is_written_as_it_was_typed(tmp_path):
    cells = ["<0.5", "1.5", "2.25", "> 10"]
    assert first(table := read(cells)) == [0.25, 1.5, 2.25, 15]
    assert "in 'own', <x read as the low value x/2" in table.describe()
    assert read(cells, na="<0.5").missing == {0: 1}
    pd.DataFrame({"own": cells}).to_csv(tmp_path / "a.csv", index=False)
    assert lloydsctl.cluster(tmp_path / "a.csv", 2, alpha=2).rows["own"].tolist() == cells


@pytest.mark.parametrize("rule", ["own=1..3", ["0=1..3"], {"own": (1, 3)}, {"own": "1..3"}], ids=str)
def test_a_number_outside_the_valid_range_is_a_gap_in_that_column_alone_and_in_later_rows(rule):
    table = read([0, 1, 3, 9], valid=rule)
    assert (table.features.tolist(), table.missing) == ([[2, 0], [1, 0.5], [3, 1], [2, 1.5]], {0: 2})
    assert first(read([3, 4], table.encoder)) == [3, 2]


def test_either_end_of_a_range_may_be_left_out():
    assert first(read([-5, 1, 2, 9], valid="own=..2")) == [-5, 1, 2, -2 / 3]
    assert first(read([-5, 1], read([-5, 1, 2, 9], valid={"own": (1, None)}).encoder)) == [4, 1]


def test_steps_are_numbered_in_order_and_a_later_stranger_is_a_gap():
    table = read(["Large", "small", "", "a, b", "NA"], ordered={"own": ["small", "a, b", "NA", "large"]})
    assert first(table) == pytest.approx([3, 0, 1.5, 1, 2])
    later = read(["huge", "NA"], table.encoder)
    assert (first(later), later.drift.counts) == (pytest.approx([1.5, 2]), {0: 1})


def test_a_cycle_joins_its_ends_and_stays_a_circle_when_standardised():
    table = read([23.9, 0.1, 0.3, 6, -18, 3], cyclic="own=24")
    points = table.features[:, :2]
    assert np.linalg.norm(np.diff(points, axis=0), axis=1)[[0, 1, 3]] == pytest.approx(
        [0.2, 0.2, 0], abs=1e-3
    )
    assert np.divide(*points.std(axis=0)) == pytest.approx(1)
    assert read([24.1], table.encoder).features[0, :2] == pytest.approx(points[1])


def test_cycles_steps_and_lists_are_described_in_their_own_terms():
    rows = pd.DataFrame(
        {
            "hour": [23, 0, 1, 11, 12, 13] * 4,
            "size": list("SSSLLL") * 4,
            "tags": ["a;b", "b;c;a", "c;a", "x;y", "y;z;x", "z;x"] * 3
            + ["b;a", "a", "a;c", "y;x", "x", "x;z"],
        }
    )
    found = repr(lloydsctl.cluster(rows, 2, cyclic="hour=24", ordered="size=S,M,L", restarts=5))
    assert all(
        phrase in found for phrase in ("hour is 23 to 1 (100%)", "size is L (100%)", "tags has a (100%)")
    )


@pytest.mark.parametrize("separator", [";", ", ", "|"])
def test_a_cell_that_lists_values_is_those_values(separator):
    lists = [["whole milk", "tea"], ["Tea", "rye bread"], ["rye bread"], ["rye bread", "whole milk"], ["tea"]]
    table = read([separator.join(each) for each in lists], use="own")
    assert table.feature_names[:3] == ["own:rye bread", "own:tea", "own:whole milk"]
    later = read([separator.join(["tea", "jam", "whole milk"])], table.encoder)
    assert (dense(later.features)[0, :3] > 0).tolist() == [False, True, True]


def test_places_with_a_comma_are_no_lists():
    towns = [f"{town}, {state}" for town in ("Salem", "Dover", "Troy") for state in ("Ohio", "Maine", "Utah")]
    assert read(towns * 3).roles()["role"][0] == "category"


def test_only_takes_columns_that_would_be_set_aside_and_ignores_the_rest():
    assert read(np.arange(12), only="own").roles()["role"].tolist() == ["number", "ignored"]


def test_blank_and_repeated_texts_are_counted():
    table = read(["love it", "love it", "love it", "", "it is fine"], text="own")
    assert "texts in 'own': 1 blank, 2 repeated" in table.describe()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valid": "own=5..1"}, "with the low end first"),
        ({"valid": "1..5"}, "`valid=` takes columns, an equals sign and a range"),
        ({"valid": "own=1..5"}, "'own' is not read as numbers"),
        ({"cyclic": "own=0"}, "a period above 0"),
        ({"cyclic": "hour=24"}, "has no column 'hour'"),
        ({"ordered": "own=a,a"}, "two or more different steps"),
        ({"ordered": "own=a,c"}, "has no step 'b'"),
        ({"ordered": "own=a,b", "categorical": "own"}, "is given to both"),
        ({"only": "own", "ignore": "own"}, "is given to both"),
    ],
    ids=str,
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lloydsctl.cluster(pd.DataFrame({"own": list("abab"), "other": [1.0, 2, 3, 5]}), 2, **options)


def test_a_config_takes_the_same_rules(tmp_path):
    (tmp_path / "a.csv").write_text("age,size,hour,label\n15,S,23,a\n108,L,1,b\n17,L,2,a\n")
    rules = "valid: {age: [13, 20]}, ordered: {size: [S, L]}, cyclic: hour=24"
    (tmp_path / "a.yaml").write_text(f"dataset: {{kind: table, path: a.csv, {rules}}}")
    table = read_configured(load_config(tmp_path / "a.yaml", command="grid"), tmp_path / "a.csv")
    assert (table.features.shape, table.features[:, :2].tolist()) == ((3, 4), [[15, 0], [16, 1], [17, 1]])


def test_only_cells_that_were_empty_are_gaps_to_the_stages():
    assert read([0.0, 0, 0, 0, -3.5, 3.5]).origins.fills[0] == np.inf
    assert read([0.0, np.nan, -3.5, 3.5]).origins.fills[0] == np.inf  # the mean is a real value too
    assert read([1.0, np.nan, 2, 6]).origins.fills[0] == 3
