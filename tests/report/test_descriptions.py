"""A description holds for the cluster's rows, and the report covers what took no part."""

import re

import numpy as np
import pandas as pd

import lloydsctl
from tests.report.pages import card, report, shop

SIDES = np.repeat([0, 1], 200)
APART = np.random.default_rng(0).normal(50 * SIDES)


def first_clusters(found, column):
    return found.profile.set_index(["cluster", "column"]).loc[found.labels[0], column]


def test_a_median_that_equals_the_others_is_not_called_high():
    visits = np.concatenate([np.resize([3, 3, 3, 9, 8], 200), np.resize([3, 3, 3, 3, 2], 200)])
    found = lloydsctl.cluster(pd.DataFrame({"x": APART, "visits": visits}), 2, alpha=9)
    row = first_clusters(found, "visits")
    assert row[["median", "median_elsewhere", "description"]].tolist() == [3, 3, "visits is above 3 (40%)"]


def test_rare_words_and_values_describe_nothing():
    notes = [f"the usual order {'saffron' if row < 6 else 'bread'} {row}" for row in range(400)]
    shops = np.concatenate([[f"a{row % 12}" for row in range(200)], [f"b{row % 12}" for row in range(200)]])
    rows = pd.DataFrame({"x": APART, "note": notes, "shop": shops})
    found = lloydsctl.cluster(rows, 2, alpha=9, text="note", categorical="shop")
    assert "saffron" not in repr(found)
    assert "shop is" not in repr(found)


def test_blank_labels_are_no_class(cli):
    rows = shop().assign(label=lambda rows: rows["plan"].str.upper().mask(rows.index % 3 > 0))
    assert "at 1.00 on its 30 labelled rows" in report(cli, rows, "-k", 3)
    assert "on its 30 labelled rows: adjusted Rand index 1.00" in cli.ok("cluster", "data.csv", "-k3").err


def test_ignored_columns_and_members_are_shown_apart(cli):
    rows = shop().assign(id=range(100, 190), who=[f"shop {row}" for row in range(90)])
    told = card(report(cli, rows, "-k", 3, "--ignore", "age"), 0)
    used, unused = told.split("In columns that took no part")
    assert "age" not in used
    assert re.search(r"age is low .* here 20 elsewhere", unused)
    assert f"Members {' , '.join(rows['who'][:30])} " in unused
