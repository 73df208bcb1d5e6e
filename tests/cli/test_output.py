"""What a command prints, and where."""

import pytest
from scipy.stats import ttest_rel

from lloydsctl import __version__
from lloydsctl.cli.summary import summary_text
from lloydsctl.config.loading import load_config
from lloydsctl.system import progress
from tests.cli.driver import configure, result

BASELINES = ["random", "kmeans++", "farthest_first", "greedy_kmeans++"]


@pytest.mark.parametrize(
    ("command", "more"),
    [
        ("grid", ["best_range"]),
        ("tune", ["smoothed", "best_range", "mean_intervals", "generalization_bound"]),
    ],
)
def test_json_has_the_promised_keys(cli, command, more):
    summary = cli.json(command, "my.yaml")
    assert list(summary) == ["instances", "features", "best", "baselines", "stderr", *more]
    assert list(summary["best"]) == ["alpha", "beta", "trials", "scale", "train_cost", "test_cost"]
    assert list(summary["baselines"]) == BASELINES
    for baseline in summary["baselines"].values():
        assert baseline["difference"] == pytest.approx(summary["best"]["test_cost"] - baseline["test_cost"])


def test_the_interval_is_students_on_the_paired_differences(cli):
    configure(grid={"instances": 20})
    summary = cli.json("grid", "my.yaml", "--keep-instances")
    costs = (
        result("grid-instances").query("split == 'test'").set_index(["alpha", "beta"])["cost"].sort_index()
    )
    best = costs[float(summary["best"]["alpha"]), summary["best"]["beta"]]
    expected = ttest_rel(best, costs[0.0, 2.0]).confidence_interval(0.95)
    assert expected.low < expected.high
    assert summary["baselines"]["random"]["ci95"] == pytest.approx([expected.low, expected.high])


def test_infinity_is_a_string_and_one_test_instance_gives_no_interval(cli):
    configure(grid={"alpha": "inf", "beta": "inf", "instances": 2})
    summary = cli.json("grid", "my.yaml")
    assert (summary["best"]["alpha"], summary["best"]["beta"]) == ("inf", "inf")
    assert summary["baselines"]["random"]["ci95"] == ["-inf", "inf"]
    assert cli.ok("grid", "my.yaml").out.count("unknown") == 4


def test_the_table_agrees_with_the_json(cli):
    summary, text = cli.json("tune", "my.yaml"), cli.ok("tune", "my.yaml").out
    rows = {line.split()[0]: line for line in text.splitlines() if line}
    for name, costs in {"best": summary["best"], **summary["baselines"]}.items():
        assert f"{costs['test_cost']:.2%}" in rows[name]
    assert summary["generalization_bound"] > 1
    assert "Worst-case" not in rows


@pytest.mark.parametrize(
    ("ci95", "verdict"),
    [
        ([-0.2, -0.1], "beats every baseline"),
        ([-0.1, 0.1], "no better than: greedy_kmeans++"),
        ([0, 0], "no better than: greedy_kmeans++"),
        ([0.1, 0.2], "worse than: greedy_kmeans++"),
    ],
)
def test_the_verdict_is_plain(ci95, verdict):
    row = {"alpha": 0, "trials": 1, "scale": "none", "train_cost": 0.5, "test_cost": 0.5}
    baselines = {"greedy_kmeans++": {**row, "trials": 3, "difference": sum(ci95) / 2, "ci95": ci95}}
    summary = {"instances": 9, "best": row, "baselines": baselines}
    one, many = (
        summary_text("grid", load_config("digits", overrides=[f"grid.trials={trials}"]), summary)
        for trials in (1, 4)
    )
    assert verdict in many.splitlines()[-1]
    assert ("grid.trials=[1, 4, 16]" in one) == (ci95[1] >= 0)


@pytest.mark.parametrize("command", ["sample", "grid", "tune", "intervals"])
def test_a_log_gets_plain_progress_and_quiet_gets_none(cli, monkeypatch, command):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    logged = cli.ok(command, "my.yaml", "--instances", 6)
    assert f"{command}: 6 of 6, about 0 s left" in logged.err
    assert not {"\x1b", "\r"} & set(logged.err + logged.out)
    assert cli.ok(command, "my.yaml", "--instances", 6, "--quiet", "--out", "quiet") == (0, logged.out, "")


def test_version(cli):
    assert __version__ in cli.ok("--version").out
