"""The screen keeps the columns that depend on each other."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from lloydsctl.columns.reader import read_table
from lloydsctl.formats.options import ReadOptions
from lloydsctl.pipeline.stages.screen import _dependent, _trends, related_features

RANDOM = np.random.default_rng(0)
GROUPS, TOWNS, ANGLES = (
    RANDOM.integers(3, size=600),
    RANDOM.integers(4, size=600),
    RANDOM.uniform(0, 6.28, 600),
)
COLUMNS = pd.DataFrame(
    {
        **{name: RANDOM.normal(4 * GROUPS) for name in "abcd"},
        "across": np.cos(ANGLES),
        "up": np.sin(ANGLES),
        "kind": np.array(list("xyz"))[GROUPS],
        "coin": RANDOM.choice(["yes", "no"], 600),
        "town": np.array(list("pqrs"))[TOWNS],
        "postal": 1000.5 * TOWNS,
        "noise": RANDOM.normal(size=600),
        "same": 1.5,
        "words": [" ".join(f"t{group}w{word}" for word in RANDOM.integers(9, size=4)) for group in GROUPS],
    }
)


def dropped(frame, **options):
    table = read_table(frame, options=ReadOptions(**options))
    kept = table.origins.columns[related_features(table.data)]
    return " ".join(each.name for place, each in enumerate(table.encoder.columns) if place not in kept)


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ("a b coin noise same", {}, "coin noise"),
        ("a kind town", {}, "town"),
        ("across up noise", {}, "noise"),
        ("a coin noise town", {}, ""),
        ("a b c d town postal", {}, "town postal"),
        ("a b town postal", {}, ""),
        ("a b coin noise", {"use": "noise"}, "coin"),
        ("words kind coin", {"text": "words"}, "kind coin"),
        ("words a b kind coin", {"text": "words"}, "coin"),
    ],
)
def test_which_columns_are_dropped(columns, options, expected):
    frame = COLUMNS[columns.split()]
    assert dropped(frame, **options) == dropped(frame[::-1], **options) == expected


def test_too_few_rows_prove_nothing():
    assert dropped(COLUMNS[["a", "b", "noise"]][:30]) == ""


def test_gaps_in_the_same_rows_make_no_tie():
    frame = COLUMNS[["a", "b", "noise"]].copy()
    frame.loc[:200, ["a", "noise"]] = np.nan
    assert dropped(frame) == "noise"


def test_an_independent_column_is_seldom_kept():
    tables = (COLUMNS[list("abc")][:300].assign(noise=RANDOM.normal(size=300)) for _ in range(40))
    assert sum(dropped(each) == "noise" for each in tables) >= 38


@pytest.mark.parametrize(("width", "expected"), [(200, "noise"), (201, "")])
def test_only_tables_of_up_to_200_columns_are_screened(width, expected):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(4 * random.integers(3, size=(1100, 1)), size=(1100, width - 1)))
    assert dropped(frame.add_prefix("c").assign(noise=random.normal(size=1100))) == expected


def test_the_lowest_level_counts_in_a_trend_and_a_gap_does_not():
    assert _trends(np.array([[0], [1], [2], [-1]]))[:, 0] == pytest.approx(np.array([-1, 0, 1, 0]) / 2**0.5)


@pytest.mark.parametrize(("shift", "expected"), [(3, False), (4, True)])
def test_a_pattern_with_no_trend_is_found_where_the_chi_squared_test_finds_it(shift, expected):
    table = 25 + shift * np.outer([1, -2, 1], [1, -2, 1])
    levels = np.argwhere(table).repeat(table.ravel(), axis=0)
    assert _dependent(levels)[0, 1] == (chi2_contingency(table).pvalue < 1 / len(levels) / 2) == expected
