"""Every command that a warning offers mends what the warning names, and harms nothing else."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import lloydsctl
from lloydsctl.columns.reader import read_table
from lloydsctl.errors import InputError
from lloydsctl.formats.options import ReadOptions

GROUPS = np.arange(180) % 3
STEPS = ["never", "rarely", "sometimes", "often", "always"]
NAMED = "-k", 3, "--scale=clipped", "--restarts=10"


def noise(seed, size=1.0, columns=None):
    return np.random.default_rng(seed).normal(0, size, 180 if columns is None else (180, columns))


def plain():
    return pd.DataFrame((20 + 9 * np.eye(3)[GROUPS] + noise(0, 1, 3)).round(2), columns=list("abc"))


def answers():
    centers = np.array([[0.7, 3.3, 0.7, 3.3, 2, 2], [3.3, 0.7, 2, 2, 0.7, 3.3], [2, 2, 3.3, 0.7, 3.3, 0.7]])
    return pd.DataFrame(np.clip(centers[GROUPS] + noise(1, 0.5, 6), 0, 4).round().astype(int)).add_prefix("q")


def sometimes(share, columns=None):
    return np.random.default_rng(2).random(180 if columns is None else (180, columns)) < share


# The words of each warning, with a table that raises it, and the flags that it is clustered with.
CASES = {
    "far outside": (plain().assign(a=lambda t: t["a"].mask(t.index < 4, 108), d=108.0 + GROUPS), NAMED),
    "no answer": ((answers() + 1).mask(sometimes(0.06, 6), 9), NAMED),
    "may mean no value": (plain().assign(a=lambda t: (t["a"] + 500).mask(sometimes(0.1), 0)), NAMED),
    "wrap round": (pd.DataFrame({"at": (GROUPS * 8 + noise(3)).round(1) % 24}), NAMED),
    "postal codes": (plain().assign(at=np.resize([10_100, 94_100], 180) + np.arange(180) % 47), NAMED),
    "steps of a scale": (answers().map(STEPS.__getitem__), NAMED),
    "alone decides": (plain().assign(a=lambda t: t["a"] * 1000), ("-k", 3, "--restarts=10")),
    "only repeat": (
        plain().assign(flag=np.arange(180) // 60 * 1000),
        ("-k", 3, "--scale=none", "--restarts=10"),
    ),
    "is the limit": (plain(), ("--max-k=2", "--scale=clipped", "--restarts=10")),
}


def clusters(outcome):
    return pd.read_csv(io.StringIO(outcome.out))["cluster"]


def offered(message):
    return shlex.split(re.search(r": lloydsctl (cluster .*)", message)[1])


@pytest.mark.parametrize("words", CASES)
def test_the_offered_command_mends_the_problem(cli, words):
    table, flags = CASES[words]
    table.to_csv("my rows.csv", index=False)
    warnings = cli.ok("cluster", "my rows.csv", *flags).warnings
    [warning] = [each for each in warnings if "lloydsctl cluster" in each]
    assert words in warning
    mended = cli.ok(*offered(warning))
    assert mended.warnings == []
    assert adjusted_rand_score(GROUPS, clusters(mended)) > 0.9


def test_a_valid_range_blanks_the_wild_cells_and_no_others(cli):
    CASES["far outside"][0].to_csv("a.csv", index=False)
    [warning] = cli.ok("cluster", "a.csv", *NAMED).warnings
    assert "filled 4 missing cells: 'a' (4) " in cli.ok(*offered(warning)).err


def test_a_code_that_is_a_real_value_elsewhere_is_blanked_in_its_own_column_only():
    table = plain().assign(a=lambda t: t["a"].mask(t.index < 9, 999), b=np.arange(180) * 3.0 + 801)
    [doubt] = [each for each in read_table(table, options=ReadOptions(flags=True)).doubts if "999" in each]
    [rule] = re.findall(r"`--valid (.*)`", doubt)
    assert read_table(table, options=ReadOptions(valid=rule)).missing == {0: 9}


def test_the_steps_of_a_scale_are_offered_in_their_order():
    assert ",".join(STEPS[::-1]) in repr(lloydsctl.cluster(CASES["steps of a scale"][0], 3, scale="clipped"))


@pytest.mark.parametrize(
    ("steps", "are_ordered"),
    [
        (["under 18", "18-24", "25-64", "65+"], True),
        (["$0-$9,999", "$10,000-$49,999", "$50,000-$74,999", "$75,000+"], True),
        (["0-6 months", "6-12 months", "1-2 years"], False),
        (["1-499", "500-999", "1000-4999", "5k+"], False),
    ],
)
def test_ranges_are_offered_in_their_order_or_not_at_all(cli, steps, are_ordered):
    plain().assign(band=np.resize(steps[::-1], 180)).to_csv("a.csv", index=False)
    warnings = cli.ok("cluster", "a.csv", *NAMED).warnings
    assert len(warnings) == are_ordered
    for warning in warnings:
        assert sorted(steps, key=warning.index) == steps
        assert cli.ok(*offered(warning)).warnings == []


@pytest.mark.parametrize(
    "column",
    [
        np.exp(noise(4, 1.6)).round(2),
        np.random.default_rng(5).pareto(1.5, 180).round(2),
        np.resize([0, 0, 0, 0, 1, 1, 2, 3, 0, 1, 0, 8], 180),
        np.random.default_rng(6).uniform(0, 24, 180).round(1),
        np.random.default_rng(7).integers(20_000, 90_000, 180),
        np.exp(noise(8, 0.5) + 4).round() * ~sometimes(0.2),
    ],
    ids=["lognormal", "pareto", "count", "even to 24", "salaries", "spend with zeros"],
)
def test_an_ordinary_column_gets_no_warning(cli, column):
    plain().assign(other=column).to_csv("a.csv", index=False)
    assert cli.ok("cluster", "a.csv", *NAMED).warnings == []


def test_categories_with_no_order_are_not_called_a_scale():
    colours = np.array(["red", "green", "blue", "grey"])
    own = np.where(
        sometimes(0.3, 4), np.random.default_rng(3).integers(4, size=(180, 4)), np.arange(180)[:, None] % 4
    )
    assert "scale" not in repr(lloydsctl.cluster(pd.DataFrame(colours[own]).add_prefix("c"), 4, restarts=5))


def test_a_least_size_that_cannot_be_is_refused_with_one_that_can(cli):
    plain()[:100].to_csv("a.csv", index=False)
    message = cli.refused("cluster", "a.csv", *NAMED, "--min-size=40%")
    assert "the smallest of 3 has 33 rows" in message
    assert clusters(cli.ok(*offered(message))).value_counts().min() == 33


def test_a_new_group_gets_a_new_number_and_room_is_offered(cli):
    old = pd.DataFrame(np.array([[0, 0], [7, 0], [30, 30]])[GROUPS] + noise(9, 0.7, 2)).add_prefix("c")
    old.to_csv("old.csv", index=False)
    pd.concat([old, old[GROUPS == 0] + np.array([-15, 20])]).to_csv("grown.csv", index=False)
    before = clusters(cli.ok("cluster", "old.csv", *NAMED, "--save=m"))
    cli.ok("edit", "m", *(f"--name={number}=old {number}" for number in range(3)), "--save=m")
    refit = cli.ok("cluster", "grown.csv", "--like=m")
    assert set(pd.read_csv(io.StringIO(refit.out))["cluster_name"][180:]) == {"cluster 3"}
    assert "units" not in refit.err
    [warning] = [each for each in refit.warnings if "new group" in each]
    assert clusters(cli.ok(*offered(warning))).tolist() == [*before, *[3] * 60]


def test_an_id_that_repeats_points_to_the_manual(cli):
    plain().assign(CustomerID=np.arange(180) // 3 * 7).to_csv("lines.csv", index=False)
    [warning] = cli.ok("cluster", "lines.csv", *NAMED).warnings
    assert "'CustomerID' repeats (60 values in 180 rows)" in warning
    assert '"One row for each customer" in docs/clustering.md' in warning
    plain().assign(CustomerID=np.arange(180) * 7).to_csv("customers.csv", index=False)
    assert cli.ok("cluster", "customers.csv", *NAMED).warnings == []


def test_columns_that_outweigh_a_text_are_named_with_the_way_to_its_themes(cli):
    themes, random = np.arange(180) // 60, np.random.default_rng(10)
    words = [[f"{theme}{letter}" for letter in "abcdefgh"] for theme in ("rain", "bread", "train")]
    plain().assign(review=[" ".join(random.choice(words[each], 9)) for each in themes]).to_csv(
        "a.csv", index=False
    )
    lines = cli.ok("cluster", "a.csv", "-k", 3, "--text=review").err.splitlines()
    [note] = [line for line in lines if "also follow 'a', 'b', 'c'" in line]
    mended = cli.ok(*offered(note))
    assert "also follow" not in mended.err
    assert adjusted_rand_score(themes, clusters(mended)) == 1


@pytest.mark.parametrize("values", [[3, 4, 4, 5, 6, 6, 8], [1, 2, 2, 3, 4, 4, 6, 8]])
def test_a_real_8_beyond_some_counts_is_not_called_no_answer(cli, values):
    plain().assign(cylinders=np.resize(values, 180)).to_csv("a.csv", index=False)
    assert cli.ok("cluster", "a.csv", *NAMED).warnings == []


@pytest.mark.parametrize("words", ["no answer", "steps of a scale", "far outside", "wrap round"])
@pytest.mark.parametrize("ending", [", or not", "=x", ' "y", z=1'])
def test_a_cure_works_whatever_the_columns_are_called(cli, words, ending):
    table, flags = CASES[words]
    table.add_suffix(ending).to_csv("a.csv", index=False)
    [warning] = [each for each in cli.ok("cluster", "a.csv", *flags).warnings if words in each]
    assert cli.ok(*offered(warning)).warnings == []


def test_a_refit_judges_the_least_size_after_its_merges_and_splits(cli):
    plain().to_csv("a.csv", index=False)
    cli.ok("cluster", "a.csv", *NAMED, "--save=m")
    cli.ok("edit", "m", "--split=0", "--data=a.csv", "--save=split")
    message = cli.refused("cluster", "a.csv", "--like=split", "--min-size=50")
    assert "the smallest of 4" in message
    assert clusters(cli.ok(*offered(message))).nunique() == 4
    cli.ok("edit", "m", "--merge=0,1", "--save=merged")
    message = cli.refused("cluster", "a.csv", "--like=merged", "--min-size=70")
    assert sorted(clusters(cli.ok(*offered(message))).value_counts()) == [60, 120]


def test_a_refit_keeps_the_least_size_of_its_model(cli):
    plain().assign(a=lambda t: t["a"].mask(t.index < 2, 900)).to_csv("a.csv", index=False)
    before = cli.ok(
        "cluster", "a.csv", "-k", 3, "--scale=none", "--restarts=10", "--min-size=10%", "--save=m"
    )
    assert clusters(cli.ok("cluster", "a.csv", "--like=m")).equals(clusters(before))
    assert clusters(cli.ok("cluster", "a.csv", "--like=m", "--min-size=1")).value_counts().min() == 2


def test_no_second_k_is_offered_that_may_miss_the_least_size(cli):
    plain().to_csv("a.csv", index=False)
    assert "Chose k = 3.\n" in cli.ok("cluster", "a.csv", "-k", "3-6", "--min-size=30%", *NAMED[2:]).err


@pytest.mark.parametrize(
    ("fitted", "later"),
    [
        ([], "--cyclic=a=24"),
        (["--cyclic=a=24"], "--cyclic=a=12"),
        (["--ordered=s=S,M,L"], "--ordered=s=M,S,L"),
    ],
)
def test_a_model_refuses_to_read_a_column_otherwise(cli, fitted, later):
    plain().assign(s=np.resize(list("SML"), 180)).to_csv("a.csv", index=False)
    cli.ok("cluster", "a.csv", *NAMED, *fitted, "--save=m")
    cli.ok("cluster", "a.csv", "--like=m", *fitted)
    assert "read otherwise in fitting" in cli.refused("cluster", "a.csv", "--like=m", later)


def test_a_range_that_leaves_no_number_is_refused(cli):
    plain().to_csv("a.csv", index=False)
    assert "no number from 100 to 200" in cli.refused("cluster", "a.csv", *NAMED, "--valid=a=100..200")


def test_shares_that_filled_gaps_have_shifted_name_the_flag(cli):
    table = plain().assign(c=lambda t: t["c"].mask((GROUPS == 0) & (t.index > 20)))
    table.to_csv("a.csv", index=False)
    cli.ok("cluster", "a.csv", *NAMED, "--missing=drop", "--save=m")
    assert "`--missing drop`" in cli.refused("assign", "a.csv", "--model=m", "--strict")
    cli.ok("assign", "a.csv", "--model=m", "--strict", "--missing=drop")


def test_a_cycle_is_described_in_the_numbers_that_it_holds(cli):
    east = (np.array([180, -60, 60])[GROUPS] + noise(3, 5) + 180).round() % 360 - 180
    pd.DataFrame({"east": east}).to_csv("a.csv", index=False)
    said = cli.ok("cluster", "a.csv", *NAMED, "--cyclic=east=360").err
    ends = np.array(re.findall(r"east is (\S+) to (\S+)", said), float)
    assert ends.shape == (3, 2)
    assert np.isin(ends, east).all()


@pytest.mark.parametrize("open_end", [None, "null", ".inf"])
def test_an_open_end_may_be_spelled_as_in_python_or_yaml(open_end):
    assert ReadOptions(valid={"a": [3, open_end]}).rules("valid") == [("a", (3, np.inf))]


@pytest.mark.parametrize(
    "options", [{"ordered": {"s": {"S", "M"}}}, {"ordered": {"s": {"S": 2, "M": 1}}}, {"cyclic": "h=1e-320"}]
)
def test_steps_with_no_order_and_a_vanishing_period_are_refused(options):
    with pytest.raises(InputError, match="takes columns"):
        ReadOptions(**options)
