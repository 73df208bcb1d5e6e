"""What an analyst asks of segments: a range of k, a least size, no say for side columns, and a report."""

import html
import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl import InputError

RANDOM = np.random.default_rng(0)
GROUPS = np.arange(150) % 3
ROWS = pd.DataFrame(RANDOM.normal(20 + 7 * np.eye(3)[GROUPS]).round(2), columns=list("abc"))
TOWNS = RANDOM.integers(3, size=150)
WITH_SIDES = ROWS.assign(coin=RANDOM.choice(["yes", "no"], 150), town=40 * TOWNS + RANDOM.normal(size=150))
WITH_STRAYS = pd.concat([ROWS, pd.DataFrame(80 + np.eye(3), columns=list("abc"))], ignore_index=True)
QUICK = {"scale": "standard", "restarts": 10}


def test_unrelated_columns_are_left_out_and_named_and_their_split_is_a_runner_up(cli):
    WITH_SIDES.drop(columns="coin").to_csv("a.csv", index=False)
    outcome = cli.ok("cluster", "a.csv", "-k3", "--save=m")
    assert adjusted_rand_score(GROUPS, pd.read_csv(io.StringIO(outcome.out))["cluster"]) == 1
    assert "Unrelated to the other columns, so not used: 'town'" in outcome.err
    assert cli.ok("assign", "a.csv", "--model=m").out == outcome.out
    again, other = (
        cli.ok(*shlex.split(re.search(f"{lead}: lloydsctl (.*)", outcome.err)[1]))
        for lead in ("clusters again", "alone. For that")
    )
    assert again.out == outcome.out
    assert adjusted_rand_score(TOWNS, pd.read_csv(io.StringIO(other.out))["cluster"]) == 1


def test_the_screen_gives_the_clusters_of_the_table_without_those_columns():
    screened = lloydsctl.cluster(WITH_SIDES, 4, params="general", unrelated="drop")
    assert screened.labels.tolist() == lloydsctl.cluster(ROWS, 4, params="general").labels.tolist()
    assert screened.split(0).k == 5


@pytest.mark.parametrize("k", [(4, 6), [4, 6], "4-6"], ids=str)
def test_k_is_chosen_within_a_range(k):
    assert 4 <= lloydsctl.cluster(ROWS, k, **QUICK).k <= 6


def test_auto_chooses_within_a_range_and_does_not_call_its_end_a_limit(cli):
    ROWS.to_csv("a.csv", index=False)
    outcome = cli.ok("cluster", "a.csv", "-k", "2-3")
    assert ("Chose k = 3, and 2 came second" in outcome.err, outcome.warnings) == (True, [])
    assert lloydsctl.cluster(ROWS, (5, 6)).k in (5, 6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"k": (6, 4)}, "high end of k must be a whole number from 6"),
        ({"k": (1, 4)}, "low end of k"),
        ({"k": (2, 3, 4)}, "has two ends"),
        ({"k": (160, 170)}, "150 rows cannot make 160 clusters"),
        ({"k": (2, 4), "max_k": 3}, "Leave out `max_k=`"),
        ({"min_size": "lots"}, "a share such as 5%"),
        ({"min_size": "120%"}, "a share such as 5%"),
        ({"min_size": 0}, "min_size must be a whole number"),
        ({"min_size": 5, "label": "a"}, "Leave out `min_size=`"),
        ({"no_rows": True}, "Add `report=`"),
    ],
    ids=str,
)
def test_refusals(keywords, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lloydsctl.cluster(ROWS, **keywords)


@pytest.mark.parametrize(
    ("method", "size"),
    [
        ({}, 10),
        (QUICK, "5%"),
        ({**QUICK, "covariance": "own"}, 0.05),
        ({"centers": "medoid", "restarts": 5}, "10"),
        ({"family": "linkage"}, 10),
    ],
    ids=str,
)
def test_no_cluster_is_under_the_least_size(method, size):
    found = lloydsctl.cluster(WITH_STRAYS, 3, min_size=size, **method)
    assert adjusted_rand_score(GROUPS, found.labels[:150]) == 1
    assert found.assign(WITH_STRAYS)["cluster"].tolist() == found.labels.tolist()


def test_an_open_k_is_lowered_until_the_clusters_are_large_enough(caplog):
    caplog.set_level("INFO")
    found = lloydsctl.cluster(ROWS[:140], min_size=47, **QUICK)
    assert (found.k, np.bincount(found.labels).min() >= 47) == (2, True)
    assert "Chose k = 2" in caplog.text


def test_a_tiny_cluster_gets_a_note(cli):
    pd.concat([ROWS, ROWS + 0.01, WITH_STRAYS, WITH_STRAYS[-3:] + 0.5]).to_csv("a.csv", index=False)
    assert "1 cluster has under 2% of the rows. --min-size" in cli.ok("cluster", "a.csv", "-k4").err


def test_the_terminal_says_when_there_are_no_clear_or_stable_clusters(cli):
    pd.DataFrame(np.random.default_rng(1).normal(size=(200, 6))).add_prefix("c").to_csv("a.csv", index=False)
    unclear, unstable = cli.ok("cluster", "a.csv", "-k6").warnings
    assert ("no clear clusters" in unclear, "none of the 6 clusters is stable" in unstable) == (True, True)


def test_every_cluster_gets_a_description():
    spokes = np.vstack([np.eye(12) * 9, np.zeros((3, 12))]).repeat(12, axis=0)
    rows = spokes + np.random.default_rng(1).normal(size=spokes.shape)
    assert "; near the middle of every column" in repr(lloydsctl.cluster(rows, 13, trials=10, restarts=10))


def page_of(found, **keywords):
    found.report("page.html", **keywords)
    return html.unescape(Path("page.html").read_text())


def test_the_report_opens_with_a_table_that_has_the_totals_of_amounts(cli):
    spend = (np.arange(150) % 50 + 1) * (GROUPS + 1.0)
    table = ROWS.assign(
        spend=np.where(np.arange(150) == 0, np.nan, spend), who=[f"name{i}x" for i in range(150)]
    )
    found = lloydsctl.cluster(table, 3, ignore="spend", **QUICK)
    page = page_of(found, no_rows=True)
    rows = re.findall(
        r"<tr>.*?</tr>", page[page.index('class="comparison"') : page.index("</table>")], re.DOTALL
    )
    for number, row in enumerate(rows[1:]):
        own = table[found.labels == number]
        figures = [float(each) for each in re.findall(r"<bdi>([\d.]+)</bdi>", row)]
        medians = own[list("abc")].quantile(0.5, interpolation="lower")
        assert figures == pytest.approx([*medians, own["spend"].sum()], abs=0.006)
    assert len(rows) == 4
    assert not re.search(r"name\d+x|row \d", page)
    assert re.search(r"name\d+x", page_of(found))


def test_money_that_is_mostly_zero_gets_a_total_and_a_count_does_not(cli):
    few = np.where(np.arange(150) % 5 == 0, np.arange(150), 0)
    table = ROWS.assign(refund=[f"${each}.00" for each in few], visits=few)
    page = page_of(lloydsctl.cluster(table, 3, ignore=["refund", "visits"], **QUICK))
    head = page[page.index('class="comparison"') : page.index("</table>")]
    assert ("refund" in head, "visits" in head) == (True, False)


def test_a_far_pair_of_rows_is_not_called_middling(cli):
    pd.concat([ROWS, ROWS[:2].assign(a=27, b=27, c=27)]).to_csv("a.csv", index=False)
    [line] = re.findall(r": 2 rows .*", cli.ok("cluster", "a.csv", "-k4", "--alpha=inf").err)
    assert "too few rows to tell" in line


def test_naming_clusters_keeps_the_evidence_for_k_and_merging_does_not(cli):
    ROWS[["a", "b"]].to_csv("a.csv", index=False)
    cli.ok("cluster", "a.csv", "--scale=standard", "--restarts=5", "--save=m")
    cli.ok("edit", "m", "--name=0=Big", "--data=a.csv", "--save=n", "--report=n.html")
    assert "<b>3 scored best</b>" in Path("n.html").read_text()
    cli.ok("edit", "m", "--merge=0,1", "--data=a.csv", "--save=n", "--report=n.html")
    assert "other numbers were not scored" in Path("n.html").read_text()


def test_assign_shows_the_shares_and_refuses_a_large_shift_or_an_empty_column(cli):
    ROWS.to_csv("a.csv", index=False)
    cli.ok("cluster", "a.csv", "-k3", "--scale=standard", "--restarts=5", "--save=m")
    cli.ok("edit", "m", "--split=0", "--merge=1,2", "--data=a.csv", "--save=edited")
    for model in "m", "edited":
        shares = re.findall(
            r"\((\d+)%, fitted (\d+)%\)", cli.ok("assign", "a.csv", "--model", model, "--strict").err
        )
        assert [now == fitted for now, fitted in shares] == [True] * 3
    ROWS[GROUPS > 0].to_csv("shifted.csv", index=False)
    assert "has 0%, fitted 33%" in cli.refused("assign", "shifted.csv", "--model=m", "--strict")
    ROWS[GROUPS > 0][:20].to_csv("few.csv", index=False)
    assert cli.ok("assign", "few.csv", "--model=m").warnings == []
    ROWS.assign(b=np.nan).to_csv("empty.csv", index=False)
    assert "nearly every cell is missing in 'b'" in cli.refused(
        "assign", "empty.csv", "--model=m", "--strict"
    )
