"""Where no method is named, `auto` chooses, and every command that a message suggests does what it says."""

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
from lloydsctl import LloydsPP
from lloydsctl.clustering.cluster_options import ClusterOptions
from lloydsctl.formats.options import ReadOptions

GROUPS = np.arange(150) % 3
RANDOM = np.random.default_rng(0)
# Unscaled, the noise in `salary` hides the groups.
ROWS = pd.DataFrame(RANDOM.normal(20 + 9 * np.eye(3)[GROUPS]).round(2), columns=list("abc")).assign(
    salary=RANDOM.normal(50_000, 4000, 150).round(), spare=RANDOM.normal(size=150).round(2)
)
FILE = "my rows.csv"
COMMAND = "cluster", FILE, "--ignore=spare", "--seed=2"


@pytest.fixture(autouse=True)
def rows(cli):
    ROWS.to_csv(FILE, index=False)


def clusters(outcome):
    return pd.read_csv(io.StringIO(outcome.out))["cluster"].tolist()


def followed(cli, text, lead):
    program, *arguments = shlex.split(re.search(rf"{lead}(lloydsctl cluster [^\n<]*)", text)[1])
    assert program == "lloydsctl"
    return cli.ok(*arguments)


@pytest.mark.parametrize("k", [3, "auto"])
def test_every_way_to_ask_for_auto_gives_the_same_clusters(cli, k):
    outcome = cli.ok(*COMMAND, "-k", k)
    expected, used = clusters(outcome), ROWS.drop(columns="spare")
    assert adjusted_rand_score(GROUPS, expected) == 1
    assert clusters(cli.ok(*COMMAND, "-k", k, "--params=auto", "--jobs=1")) == expected
    assert lloydsctl.cluster(used, k, seed=2).labels.tolist() == expected
    model = LloydsPP(**LloydsPP.from_results("auto", k, random_state=2).get_params()).fit(used)
    assert model.labels_.tolist() == model.predict(used).tolist() == expected
    again = followed(cli, outcome.err, "just these clusters again: ")
    assert clusters(again) == expected
    assert "auto's" not in again.err


def test_beside_auto_a_flag_fixes_its_axis():
    assert lloydsctl.cluster(ROWS, 3, params="auto", scale="none").recipe["scale"] == "none"
    unscaled = LloydsPP.from_results("auto", 3, scale="none", unrelated="keep", random_state=0).fit(ROWS)
    assert adjusted_rand_score(GROUPS, unscaled.labels_) < 0.2


def test_the_hint_for_another_k_keeps_the_method(cli):
    outcome = cli.ok(*COMMAND, "--params=general", "--restarts=3")
    second = int(re.search(r"and (\d+) came second", outcome.err)[1])
    expected = cli.ok(*COMMAND, "--params=general", "--restarts=3", "-k", second)
    assert followed(cli, outcome.err, "came second: ").out == expected.out


@pytest.mark.parametrize("params", ["auto", "general"])
def test_a_k_at_the_limit_names_the_flag(cli, params):
    [warning] = cli.ok(*COMMAND, "--ignore=salary", "--max-k=2", "--params", params).warnings
    assert "k = 2 is the limit that --max-k sets" in warning
    assert max(clusters(followed(cli, warning, "try more: "))) == 2


def test_a_flag_without_a_scale_warns_of_the_column_that_decides(cli):
    [warning] = cli.ok(*COMMAND, "-k3", "--trials=8").warnings
    assert "'salary' alone decides" in warning
    assert adjusted_rand_score(GROUPS, clusters(followed(cli, warning, "scale them: "))) == 1
    assert cli.ok(*COMMAND, "-k3", "--scale=none").warnings == []


def test_clusters_that_only_repeat_a_column_are_said_to(cli):
    ROWS[["a"]].assign(flag=np.arange(150) // 75 * 100).to_csv(FILE, index=False)
    [warning] = cli.ok("cluster", FILE, "-k2", "--scale=none").warnings
    assert "only repeat the column 'flag'" in warning
    assert adjusted_rand_score(GROUPS == 0, clusters(followed(cli, warning, "for others: "))) == 1


@pytest.mark.parametrize(("file", "typed"), [("-a.csv", "./-a.csv"), ("a.csv", "a.csv"), ("-", "-")])
def test_a_suggested_command_names_its_file_so_that_it_is_no_flag(file, typed):
    assert (
        ClusterOptions(ReadOptions(flags=True), file=file).command(k=2) == f"lloydsctl cluster {typed} -k 2"
    )


def test_the_shell_python_and_the_report_each_word_a_warning(cli):
    unsettled = "the clusters had not settled after max_iter = 1 iterations. Raise "
    unscaled = "the columns are not scaled, so 'salary' alone decides the clusters"
    assert cli.ok("cluster", FILE, "-k9", "--max-iter=1").warnings == [
        f"warning: {unsettled}--max-iter",
        f"warning: {unscaled}. To scale them: lloydsctl cluster '{FILE}' -k 9 --max-iter 1 --scale standard",
    ]
    found = lloydsctl.cluster(ROWS, 9, max_iter=1, report="page.html")
    assert repr(found).splitlines()[-2:] == [
        f"Take care: {unsettled}`max_iter=`.",
        f"Take care: {unscaled}. To scale them: lloydsctl.cluster(data, k=9, max_iter=1, scale='standard').",
    ]
    said = re.findall(r"Take care:</b> (.*)\.</p>", html.unescape(Path("page.html").read_text()))
    assert said[-2:] == [f"{unsettled}`max_iter=`", unscaled]


def test_a_cure_is_offered_for_a_setting_that_is_a_numpy_number():
    assert "scale='standard')" in repr(lloydsctl.cluster(ROWS, 3, alpha=np.float64(3)))


def test_a_wild_cell_is_named_by_its_line(cli):
    ROWS.assign(b=ROWS["b"].mask(ROWS.index == 10, 2150.5)).to_csv(FILE, index=False)
    [warning] = cli.ok(*COMMAND, "-k3").warnings
    assert "row 12 of 'b' (2150.5)" in warning


def test_the_report_names_runners_up_with_their_commands(cli):
    winner = clusters(cli.ok(*COMMAND, "--report=page.html"))
    others = re.findall(r"<li><b>(\d+) clusters: it (.*?)</li>", Path("page.html").read_text())
    assert others
    for k, text in others:
        labels = clusters(followed(cli, html.unescape(text), "<code>"))
        assert len(set(labels)) == int(k)
        assert adjusted_rand_score(winner, labels) < 0.9
