"""The screen keeps the columns that depend on each other."""

import numpy as np
import pandas as pd
import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.formats.options import ReadOptions
from lloydsctl.pipeline.stages.screen import related_features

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
