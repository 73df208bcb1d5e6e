"""Tables and figures for a paper, and results that are opened again."""

import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lloydsctl
from tests.cli.driver import configure, metadata, result
from tests.figures.made_up import panels, texts


def csv(cli, *arguments):
    return pd.read_csv(io.StringIO(cli.ok("compare", *arguments, "--format=csv").out))


def test_compare_names_the_settings_that_differ(cli):
    cli.ok("tune", "my.yaml", "--out=a")
    cli.ok("tune", "my.yaml", "--out=b", "--set=tune.centers=medoid", "--set=algorithm.max_iter=9")
    assert "differ in algorithm.max_iter (3, 9); centers (mean, medoid)." in cli.ok("compare", "a", "b").out
    assert "differ in" not in cli.ok("compare", "a").out


def test_by_point_pairs_each_method_with_its_own_point_and_marks_the_lowest(cli):
    configure(dataset={"stride": 9})
    cli.ok("grid", "my.yaml", "--sweep=dataset.k=2,4", "--instances=80")
    rows = csv(cli, "results/my", "--by-point")
    alone = csv(cli, "results/my/dataset.k=4")
    assert rows[rows["dataset.k"] == 4].drop(columns="dataset.k").reset_index(drop=True).equals(alone)
    heading, _, last = (
        line.split() for line in cli.ok("compare", "results/my", "--by-point").out.splitlines()[:3]
    )
    costs = result("grid-test-costs", "results/my/dataset.k=4").pivot(index="instance", columns="method")[
        "cost"
    ]
    gaps = costs.sub(costs[costs.mean().idxmin()], axis=0)
    is_level = gaps.mean() <= stats.t.ppf(0.975, 39) * gaps.sem()
    assert [cell.startswith("*") for cell in last[1:]] == is_level[heading[1:]].tolist()
    assert 0 < is_level.sum() < 5


def test_transfer_reads_one_runs_best_in_anothers_results(cli):
    cli.ok("grid", "my.yaml", "--out=runs/a", "--set=grid.alpha=1.7", "--set=grid.beta=1")
    cli.ok("tune", "my.yaml", "--out=runs/b", "--set=dataset.stride=4")
    cli.ok("grid", "my.yaml", "--out=runs/c")
    cli.ok("tune", "rings_and_disks", "--out=runs/d", "--instances=2", "--set=dataset.points_per_cluster=5")
    rows = csv(cli, "runs", "--transfer").set_index(["learned_on", "tested_on"])
    cell = result("grid", "runs/c").query("alpha == 2 and beta == 1").iloc[0]
    excess = cell["test_cost"] - metadata("grid", "runs/c")["summary"]["best"]["test_cost"]
    assert rows.loc["a", "c"].tolist() == pytest.approx([cell["test_cost"], cell["test_stderr"], excess])
    assert rows.loc["a", "b"]["test_cost"] == pytest.approx(result("tune", "runs/b")["test_cost"][170])
    assert rows.loc["b", "b"]["excess"] == 0
    assert rows.loc["a", "d"].isna().all()
    assert "Nearest stored value for a on c: alpha 2 for 1.7." in cli.ok("compare", "runs", "--transfer").out
    (mesh,) = panels(lloydsctl.figure("transfer", "runs"))[0].collections
    assert np.ma.filled(mesh.get_array(), np.nan).ravel() == pytest.approx(100 * rows["excess"], nan_ok=True)


def test_seeds_pool_into_one_mean_and_interval(cli):
    cli.ok("tune", "my.yaml", "--sweep=seed=1,2,3", "--sweep=algorithm.max_iter=0,3")
    by_seed = (
        result("sweep")
        .query("method == 'best'")
        .pivot(index="seed", columns="algorithm.max_iter")["test_cost"]
    )
    rows = csv(cli, "results/my").query("method == 'best'")
    assert rows["run"].tolist() == ["algorithm.max_iter=0 (3 seeds)", "algorithm.max_iter=3 (3 seeds)"]
    assert rows[["test_cost", "stderr"]].to_numpy() == pytest.approx(
        by_seed.agg(["mean", "sem"]).T.to_numpy()
    )
    interval = stats.ttest_rel(by_seed[3], by_seed[0]).confidence_interval()
    assert rows.iloc[1][["ci95_low", "ci95_high"]].tolist() == pytest.approx(list(interval))
    (panel,) = panels(lloydsctl.figure("sweep-cost", "results/my"))
    assert panel.lines[0].get_ydata() == pytest.approx(100 * by_seed.mean().to_numpy())
    assert np.ptp(panel.collections[0].get_paths()[0].vertices[:2, 1]) == pytest.approx(
        200 * by_seed[0].sem()
    )
    assert "algorithm.max_iter=3 (3 seeds)" in texts(
        lloydsctl.figure("alpha-curves", "results/my", overlay=True)
    )


def test_a_figure_takes_a_width_a_style_and_new_names(cli):
    found = lloydsctl.tune("my.yaml", sweep={"dataset.k": [2, 3, 4, 5]})
    Path("mine.mplstyle").write_text("font.size: 14\npdf.fonttype: 3\n")
    names = {"dataset.k": "Clusters", "kmeans++": "D2", "best": "ours", "greedy_kmeans++": "G"}
    figure = lloydsctl.figure(
        "sweep-cost", found, width=3.3, style="mine.mplstyle", title=False, rename=names
    )
    (panel,) = panels(figure)
    assert (figure.get_figwidth(), panel.get_title(), panel.get_xlabel()) == (3.3, "", "Clusters")
    assert panel.get_xticklabels()[0].get_fontsize() == 13
    assert {"D2", "ours", "G", "random"} <= set(texts(figure))
    figure.savefig("mine.pdf")
    assert b"Type3" not in Path("mine.pdf").read_bytes()
    narrow = lloydsctl.figure("alpha-curves", found, width=3.3)
    assert panels(narrow)[0].get_subplotspec().get_geometry()[:2] == (2, 2)
    assert "95% range of the best" in texts(narrow)


def test_plot_takes_a_folder_of_runs_and_refuses_bad_options(cli):
    for name in "a", "b=1":
        cli.ok("grid", "my.yaml", "--out", f"runs/{name}")
    outcome = cli.ok("plot", "runs", "--format=svg", "--rename=b=1=Second", "--rename=absent=x")
    assert outcome.out.split() == ["runs/figures/parameter-study.svg"]
    assert "Second" in Path(outcome.out.strip()).read_text("utf-8")
    assert outcome.warnings == ["warning: no figure shows 'absent', so that is not renamed."]
    Path("bad.mplstyle").write_text("font.size: big\n")
    for flag, message in [
        ("--width=0.5", "Use 2 to 50"),
        ("--width=nan", "Use 2 to 50"),
        ("--style=absent", "No such file"),
        ("--style=bad.mplstyle", "cannot be read as a style"),
        ("--rename=x", "OLD=NEW"),
    ]:
        assert message in cli.refused("plot", "runs", flag)


@pytest.mark.parametrize("command", ["grid", "tune", "intervals"])
def test_a_stored_run_opens_as_it_was_returned(cli, command):
    for options in {"keep_instances": True}, {"sweep": {"dataset.k": [2, 3]}}:
        found = getattr(lloydsctl, command)("my.yaml", out=(out := next(iter(options))), **options)
        again = lloydsctl.load(out)
        assert (type(again), again.summary, list(again.tables)) == (
            type(found),
            found.summary,
            list(found.tables),
        )
        assert all(table.equals(found.tables[kind]) for kind, table in again.tables.items())
    assert again.points["dataset.k=3"].parameters == found.points["dataset.k=3"].parameters
    with pytest.raises(lloydsctl.InputError, match="no result is there"):
        lloydsctl.load(".")


def test_sample_gives_what_the_command_writes(cli):
    cli.ok("sample", "my.yaml", "--instances=3")
    points, labels = map(np.concatenate, zip(*lloydsctl.sample("my.yaml", instances=3), strict=True))
    assert (points.tolist(), labels.tolist()) == (
        result("sample")[["x0", "x1"]].to_numpy().tolist(),
        result("sample")["label"].tolist(),
    )


def test_a_table_and_a_figure_compile_in_two_columns(cli):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex and booktabs: on Debian, texlive-latex-recommended")
    cli.ok("tune", "my.yaml", "--sweep=algorithm.max_iter=0,3")
    cli.ok("plot", "results/my", "--only=sweep-cost", "--width=3.1", "--no-title", "--format=pdf", "--out=.")
    tables = (
        cli.ok("compare", "results/my", form, "--format=latex").out for form in ("--by-point", "--transfer")
    )
    body = "".join(f"\\begin{{table*}}\n{table}\\end{{table*}}\n" for table in tables)
    Path("paper.tex").write_text(
        r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}"
        rf"\noindent\includegraphics{{sweep-cost}}{body}\end{{document}}"
    )
    compiled = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], capture_output=True, text=True, input=""
    )
    assert compiled.returncode == 0, compiled.stdout
    assert r"\textbf{" in body


@pytest.mark.parametrize("command", ["grid", "intervals"])
def test_a_sweep_over_seeds_alone_is_one_point(cli, command):
    cli.ok(command, "my.yaml", "--sweep=seed=1,2")
    figure = lloydsctl.figure("sweep-cost" if command == "grid" else "sweep-intervals", "results/my")
    assert "the mean of 2 seeds" in " ".join(texts(figure))
    assert len(panels(figure)[0].lines[0].get_ydata()) == 1
