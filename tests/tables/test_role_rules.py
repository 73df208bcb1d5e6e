"""Each rule for roles, on a column just inside it and one just outside."""

import numpy as np
import pandas as pd
import pytest

from lloydsctl.columns.decision import Reason, Role
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.options import ReadOptions


def scattered(rows, distinct=None):
    """Whole numbers far apart and in no order."""
    return np.resize(np.random.default_rng(0).choice(10**6, distinct or rows, replace=False) + 10**6, rows)


def texts(pattern, rows, distinct=None):
    return [pattern.format(row % (distinct or rows)) for row in range(rows)]


def sizes(rows):
    return np.sin(np.arange(rows) + 1)


def decisions(columns, ignore=(), label=None, **options):
    table = read_table(pd.DataFrame(columns), ignore=ignore, label=label, options=ReadOptions(**options))
    return [table.decisions[j] for j in range(len(columns))]


def outcomes(columns, **keywords):
    """Each column's role, or if it is set aside the reason."""
    return [each.reason if each.role is Role.ASIDE else each.role for each in decisions(columns, **keywords)]


@pytest.mark.parametrize(
    ("name", "cells", "outcome"),
    [
        ("v", texts("red fox {}", 30), Reason.FREE_TEXT),
        ("v", texts("fox {}", 30), Reason.NAMES),
        ("full name", texts("Ann Lee {}", 30), Reason.NAMES),
        ("v", texts("red fox {}", 400, 100), Role.CATEGORY),
        ("v", texts("red fox {}", 404, 101), Reason.FREE_TEXT),
        ("surname", texts("Lee{}", 100, 20), Role.CATEGORY),
        ("surname", texts("Lee{}", 100, 21), Reason.ID),
        ("v", texts("town{}", 440, 110), Role.CATEGORY),
        ("v", texts("town{}", 448, 112), Reason.MANY_VALUES),
        ("v", ["yes"] * 3 + [None] * 297, Role.CATEGORY),
        ("v", ["yes"] * 2 + [None] * 298, Reason.NEARLY_EMPTY),
        ("v", ["yes"] * 30, Reason.CONSTANT),
        ("v", [*texts("2024-05-1{}", 9), "soon"], Reason.DATES),
        ("v", [*texts("2024-05-1{}", 8), "soon", "later"], Reason.ID),
        ("v", [*map(str, range(30)), *texts("odd{}x", 6)], Reason.MIXED),
        ("code", scattered(100, 90), Reason.ID),
        ("code", scattered(100, 89), Role.NUMBER),
        ("shop_id", scattered(200, 50), Reason.ID),
        ("shop_id", scattered(200, 49), Role.NUMBER),
        ("v", range(10), Reason.ROW_COUNTER),
        ("v", range(9), Role.NUMBER),
        ("created", scattered(30) + 1_700_000_000_000, Reason.DATES),
        ("outcome", np.arange(100) % 50, Reason.LABEL_NAME),
        ("outcome", np.arange(102) % 51, Role.NUMBER),
        ("outcome", sizes(30), Role.NUMBER),
        ("class", texts("kind{}", 600, 200), Reason.LABEL_NAME),
        ("type", texts("kind{}", 30, 3), Reason.LABEL_NAME),
    ],
)
def test_a_column_beside_one_of_sizes(name, cells, outcome):
    assert outcomes({"size": sizes(len(cells)), name: cells}) == [Role.NUMBER, outcome]


def test_five_spellings_of_a_stray_are_refused():
    with pytest.raises(InputError, match="is not a number"):
        decisions({"size": sizes(35), "v": [*map(str, range(30)), *texts("odd{}x", 5)]})


def test_words_far_below_numbers_make_a_column_text(monkeypatch):
    monkeypatch.setattr("lloydsctl.formats.cells.BATCH_CELLS", 1)
    cells = ["1.5", "2.5"] * 150 + ["low", "high", "none at all"] * 10
    assert outcomes({"size": sizes(330), "v": cells})[1] is Role.CATEGORY


@pytest.mark.parametrize(
    ("cells", "role"),
    [
        (texts("red fox {}", 30, 28), Role.WORDS),
        (texts("A{}", 30), Role.CATEGORY),
        (texts("2024-05-1{}", 9), Role.NUMBER),
        (texts("1{}/05/2024", 9), Role.NUMBER),
        ([*texts("20{:02}-05-01", 30), "01/05/2024"], Role.NUMBER),
    ],
)
def test_what_use_makes_of_a_column(cells, role):
    assert decisions({"size": sizes(len(cells)), "v": cells}, use="v")[1] == (role, Reason.ASKED, "")


def test_text_is_used_for_want_of_other_features_and_sentences_come_first():
    sentences, names, towns = texts("red fox {}", 600), texts("Ann B{}", 600), texts("town{}", 600, 200)
    assert outcomes({"a": names, "b": sentences, "c": towns}) == [
        Reason.NAMES,
        Role.WORDS,
        Reason.MANY_VALUES,
    ]
    assert outcomes({"a": names, "c": towns}) == [Role.WORDS, Reason.MANY_VALUES]
    assert outcomes({"c": towns}) == [Role.WORDS]


def test_the_last_feature_is_set_aside_only_where_text_takes_its_place():
    assert outcomes({"n": range(30)}) == [Role.NUMBER]
    assert outcomes({"n": range(30), "b": texts("red fox {}", 30)}) == [Reason.ROW_COUNTER, Role.WORDS]
    assert outcomes({"b": texts("red fox {}", 30), "stars": [1, 5] * 15}) == [Role.WORDS, Reason.BESIDE_TEXT]
    assert outcomes({"b": texts("red fox {}", 30), "size": sizes(30)}) == [Reason.FREE_TEXT, Role.NUMBER]


def test_a_copy_of_a_guessed_label_goes_with_it_unless_chance_explains_it():
    def table(rows):
        return {"size": sizes(rows), "shelf": texts("s{}", rows, 2), "label": np.arange(rows) % 2}

    assert decisions(table(10))[1].why == "a copy of 'label'"
    assert outcomes(table(8))[1] is Role.CATEGORY


def test_a_name_that_is_as_often_a_feature_s_needs_an_end_and_no_other_label():
    kinds, other = texts("k{}", 30, 3), texts("o{}", 30, 2)
    assert outcomes({"a": sizes(30), "type": kinds, "b": sizes(30)})[1] is Role.CATEGORY
    assert outcomes({"o": other, "a": sizes(30), "type": kinds}, label="o")[2] is Role.CATEGORY
    assert outcomes({"label": other, "a": sizes(30), "type": kinds}, ignore="label")[2] is Role.CATEGORY


def test_the_only_words_in_a_table_with_no_names_are_its_label_unless_a_column_is_ignored():
    columns = {0: sizes(30), 1: sizes(30), 2: texts("k{}", 30, 3)}
    assert outcomes(columns)[2] is Reason.LONE_WORDS
    assert outcomes(columns, ignore=0)[2] is Role.CATEGORY


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        (scattered(40), np.arange(40) % 24, Reason.ID),
        (scattered(40) - 1_500_000, np.arange(40) % 24, Role.NUMBER),
        (scattered(40), scattered(40, 24), Role.NUMBER),
    ],
)
def test_an_unnamed_first_column_is_an_id_unless_it_could_be_a_coordinate(first, second, outcome):
    assert outcomes({0: first, 1: second, 2: sizes(40)})[0] is outcome


def test_a_named_first_column_that_differs_by_chance_is_no_id():
    numbers = np.random.default_rng(0).choice(400, 40, replace=False)
    assert outcomes({"score": numbers, "size": sizes(40)})[0] is Role.NUMBER


@pytest.mark.parametrize(
    ("name", "cells", "is_index"),
    [
        ("index", [3, 9, 4, 7], True),
        ("index", [3, 9, 3, 7], False),
        ("Unnamed: 0", ["a", "b", "a", "b"], True),
        ("Unnamed: 0", [0.5, 1.5, 2.5, 3.5], False),
    ],
)
def test_a_leading_index(name, cells, is_index):
    assert (decisions({name: cells, "size": sizes(4)})[0].why == "index") is is_index
