"""The docs' examples run, their links lead somewhere, and every flag is described."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pandas as pd
import polars as pl
import pytest

from lloydsctl.cli.main import lloydsctl, run
from lloydsctl.learning.measuring import Measurer
from lloydsctl.learning.quantities import AutoCost

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("[!.]*/README.md")), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, folder, monkeypatch):
    """Run a page's blocks in order, and return the names that its Python leaves."""
    for own in "data/example", "results/reference":
        shutil.copytree(ROOT / own, folder / own)
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    blocks, names = [block for block in BLOCK.findall((ROOT / "docs" / page).read_text()) if block[0]], {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif all(re.fullmatch(r"lloydsctl [^|<>$*]*", line) for line in code.splitlines()):
            # A new process takes seconds to start, so only what needs a shell gets one.
            for line in code.splitlines():
                assert run(shlex.split(line, comments=True)[1:]) == 0
        else:
            subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], check=True)
    return names


@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("learning.md", ["clustered.csv", "results/seeds/figures/comparison.png", "results/my/tune.parquet"]),
        ("python.md", ["results/small/tune.parquet"]),
        ("recipes.md", ["three.csv"]),
        ("results.md", []),
    ],
)
def test_the_examples_run(page, written, tmp_path, monkeypatch):
    # On small data, this one baseline takes longer than all the rest of `learn`.
    monkeypatch.setattr(AutoCost, "measure", lambda *arguments: 0.5)
    monkeypatch.setattr(Measurer, "portable", False)
    run_examples(page, tmp_path, monkeypatch)
    assert [path for path in written if not Path(path).exists()] == []


def test_the_clustering_page_runs_and_gives_the_commands_labels_from_python(tmp_path, monkeypatch):
    names = run_examples("clustering.md", tmp_path, monkeypatch)
    assert Path("customers.html").exists()
    assert names["customers"].to_numpy().tolist() == [[2, 55.5, 0], [1, 8, 19]]
    assert names["found"].labels.tolist() == pd.read_csv("clustered.csv")["cluster"].tolist()
    (printed,) = (
        code for language, code in BLOCK.findall((ROOT / "docs/clustering.md").read_text()) if not language
    )
    assert [line.strip() for line in repr(names["found"]).splitlines()[1:5]] == printed.splitlines()
    assert names["segments"].labels.tolist() == pd.read_csv("segments.csv")["cluster"].tolist()
    assert list(names["segments"].names.values()) == ["retired", "returner", "student", "new 1"]
    added, expected = (
        ["confidence", "outlier", "cluster_name", "cluster"],
        pd.read_csv("next-week-clustered.csv"),
    )
    from_polars = names["shop"].assign(pl.read_csv("data/example/next-week.csv"), details=True)
    assert names["later"][added].to_csv() == from_polars[added].to_csv() == expected[added].to_csv()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
            if path.startswith("http"):
                continue
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_files_that_the_architecture_names_exist():
    named = set(re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text()))
    present = [path.as_posix() for folder in ("lloydsctl", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert {name for name in named if not any(path.endswith(f"/{name}") for path in present)} == set()


def test_every_flag_is_described():
    described = set(re.findall(r"`(-[-\w]+)", (ROOT / "docs/commands.md").read_text()))
    options = [
        each for command in lloydsctl.commands.values() for each in command.get_params(click.Context(command))
    ]
    assert {each.opts[0] for each in options if isinstance(each, click.Option)} - described <= {
        "--help",
        "-h",
    }
