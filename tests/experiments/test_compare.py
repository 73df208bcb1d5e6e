"""`compare`, against intervals worked out from each instance's own costs."""

import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lloydsctl
from lloydsctl.experiments.compare import stored_runs
from tests.cli.driver import configure, configure_instances, metadata, result

REFERENCE = Path(__file__).parents[2] / "results/reference"
COLUMNS = ["run", "method", "test_cost", "stderr", "difference", "ci95_low", "ci95_high", "paired"]


def table(cli, *folders):
    found = pd.read_csv(io.StringIO(cli.ok("compare", *folders, "--format", "csv").out))
    assert list(found) == COLUMNS
    return found.set_index(["run", "method"])


def best_costs(command, folder):
    """Each test instance's cost at the best settings, from the file of --keep-instances."""
    best = metadata(command, folder)["summary"]["best"]
    rows, alpha = result(f"{command}-instances", folder).query("split == 'test'"), float(best["alpha"])
    if command == "tune":
        return rows[(rows["alpha_lo"] <= alpha) & (alpha < rows["alpha_hi"])]["cost"].to_numpy()
    return rows[(rows["alpha"] == alpha) & (rows["beta"] == best["beta"])]["cost"].to_numpy()


def run(cli, command, folder, *flags):
    cli.ok(command, "my.yaml", "--instances", 40, "--keep-instances", "--out", folder, *flags)
    return best_costs(command, folder)


def interval(row):
    return pytest.approx((row["ci95_low"], row["ci95_high"]))


def test_runs_on_the_same_instances_are_paired(cli):
    first = run(cli, "tune", "a")
    second = run(cli, "grid", "b", "--set", "algorithm.max_iter=0", "--set", "dataset.metric=manhattan")
    found = table(cli, "a", "b")
    row = found.loc["b", "best"]
    assert (row["test_cost"], row["stderr"]) == pytest.approx((second.mean(), stats.sem(second)))
    assert row["difference"] == pytest.approx((second - first).mean())
    assert tuple(stats.ttest_rel(second, first).confidence_interval()) == interval(row)
    random = result("grid-instances", "b").query("split == 'test' and alpha == 0 and beta == 2")["cost"]
    assert tuple(stats.ttest_rel(random, first).confidence_interval()) == interval(found.loc["b", "random"])
    assert found["paired"].all()
    pd.testing.assert_frame_equal(lloydsctl.compare("a", "b").set_index(["run", "method"]), found)


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--seed", 1], "other instances"),
        (["--set", "dataset.points_per_cluster=6"], "other instances"),
        (["--set", "dataset.test_labels=[0, 1, 2]"], "other instances"),
        (["--instances", 30], "15 test instances"),
    ],
)
def test_other_runs_get_welchs_interval_and_say_so(cli, flags, reason):
    first, second = run(cli, "grid", "a"), run(cli, "grid", "b", *flags)
    row = table(cli, "a", "b").loc["b", "best"]
    assert not row["paired"]
    assert tuple(stats.ttest_ind(second, first, equal_var=False).confidence_interval()) == interval(row)
    assert reason in cli.ok("compare", "a", "b").out


def test_repeats_of_a_given_instance_count_once(cli):
    rng = np.random.default_rng(0)
    configure_instances([(rng.normal(size=(12, 2)), np.arange(12) % 3) for _ in range(8)])
    first, second = run(cli, "grid", "a"), run(cli, "grid", "b", "--set", "algorithm.max_iter=0")
    by_instance = (second - first).reshape(-1, 4).mean(axis=0)
    expected = stats.ttest_1samp(by_instance, 0).confidence_interval()
    assert tuple(expected) == interval(table(cli, "a", "b").loc["b", "best"])


def test_test_costs_of_another_run_are_not_paired(cli):
    for folder, iterations in ("a", 3), ("b", 0):
        run(cli, "grid", folder, "--set", f"algorithm.max_iter={iterations}")
    shutil.copy("a/grid-test-costs.parquet", "b")
    assert not table(cli, "a", "b").loc["b"]["paired"].any()


@pytest.mark.parametrize("other", ["algorithm.cost=ari", "algorithm.p=1", "grid.scale=standard"])
def test_different_costs_get_no_difference(cli, other):
    configure(algorithm={"cost": "objective"})
    cli.ok("grid", "my.yaml", "--out", "a")
    cli.ok("grid", "my.yaml", "--out", "b", "--set", other)
    found = table(cli, "a", "b")[["difference", "ci95_low", "ci95_high"]]
    assert found.loc["b"].isna().all(axis=None)
    assert found.loc["a"].notna().all(axis=None)


def test_two_users_costs_of_one_name_get_no_difference(cli):
    for folder, value in ("a", 1), ("b", 2), ("c", 1):
        lloydsctl.register_cost("mine", lambda *given, value=value: value)
        cli.ok("grid", "my.yaml", "--out", folder, "--set", "algorithm.cost=mine", "--jobs", 1)
    assert table(cli, "a", "b", "c")["difference"].xs("best", level=1).isna().tolist() == [False, True, False]


def test_the_reference_results_are_read_as_they_stand(cli):
    found = table(cli, REFERENCE / "mnist", *sorted(REFERENCE.iterdir()), REFERENCE / "cnae9/grid.parquet")
    summary = metadata("tune", REFERENCE / "mnist")["summary"]
    assert found.loc["mnist", "kmeans++"]["difference"] == pytest.approx(
        -summary["baselines"]["kmeans++"]["difference"]
    )
    assert {"cnae9 (grid)", "cnae9 (tune)", "gaussian_grid_2_iterations"} <= set(found.index.levels[0])
    assert not found["paired"].any()
    assert list(found.index[found["ci95_low"] == found["ci95_high"]]) == [("mnist", "best")]
    assert found.notna().all(axis=None)
    assert "Unpaired for" in cli.ok("compare", REFERENCE).out


def test_names_tell_runs_apart_and_a_sweep_stands_for_its_points(cli):
    for folder in "x/run", "y/run":
        cli.ok("grid", "my.yaml", "--out", folder)
    cli.ok("grid", "my.yaml", "--sweep", "algorithm.max_iter=3,0")
    runs = table(cli, "x/run", "y/run", "results/my").index.get_level_values(0).unique()
    assert list(runs) == ["x/run", "y/run", "algorithm.max_iter=3", "algorithm.max_iter=0"]


def test_the_settings_are_alpha_and_the_other_axes_that_are_not_at_their_defaults(cli):
    cli.ok("grid", "my.yaml", "--set", "grid={alpha: 2, beta: 2, trials: 4}")
    (run,) = stored_runs([Path("results/my")])
    settings = {method: run.settings(method) for method in run.methods}
    assert settings["best"] == {"alpha": 2, "trials": 4}
    assert settings["kmeans++"] == {"alpha": 2}
    assert settings["random"] == {"alpha": 0}


def test_the_csv_guards_a_name_that_a_spreadsheet_would_run(cli):
    cli.ok("grid", "my.yaml", "--out", "=1+1")
    found = table(cli, "=1+1")
    assert set(found.index.get_level_values(0)) == {"'=1+1"}
    assert found["ci95_low"].min() < 0
    assert set(lloydsctl.compare("=1+1")["run"]) == {"=1+1"}


def test_what_is_no_result_is_refused(cli):
    cli.ok("intervals", "my.yaml")
    assert "no grid or tune result" in cli.refused("compare", "results/my")
    assert "no such folder" in cli.refused("compare", "absent")
    assert "is no grid.parquet" in cli.refused("compare", "results/my/intervals.parquet")


AWKWARD = ["my_run 50% R&D", "[a]#{b}$~^", "*c|<d>\\e"]


@pytest.fixture
def awkward(cli):
    cli.ok("grid", "my.yaml")
    for name in AWKWARD:
        shutil.copytree("results/my", name)
    return cli


def test_users_text_is_escaped(awkward):
    latex, markdown = (
        awkward.ok("compare", *AWKWARD, "--format", each).out for each in ("latex", "markdown")
    )
    assert r"my\_run 50\% R\&D & best" in latex
    assert r"& kmeans++ & $\alpha = 2$ &" in latex
    assert re.search(r"& \$[-+]\$[\d.]+\\% to ", latex)
    rows = [line.replace(r"\|", "") for line in markdown.splitlines() if line.startswith("|")]
    assert [row.count("|") for row in rows] == [9] * 17
    assert list(table(awkward, *AWKWARD).index.get_level_values(0).unique()) == AWKWARD


def test_the_latex_compiles(awkward):
    if (
        not shutil.which("pdflatex")
        or subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode
    ):
        pytest.skip("needs pdflatex and booktabs: on Debian, texlive-latex-recommended")
    Path("table.tex").write_text(awkward.ok("compare", *AWKWARD, "--format", "latex").out)
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    compiled = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper"], capture_output=True, text=True
    )
    assert compiled.returncode == 0, compiled.stdout
