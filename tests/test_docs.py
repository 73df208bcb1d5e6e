"""The docs' examples run, their links lead somewhere, and every flag is described."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from lloydsctl.cli.main import lloydsctl
from lloydsctl.kernels.seeding.families import FAMILIES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("[!.]*/README.md")), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("first-clusters.md", ["customers.html", "next-week-clustered.csv"]),
        ("own-data.md", ["clustered.csv", "results/seeds/figures/comparison.png", "results/unlabelled"]),
        ("python.md", ["results/small/grid.parquet"]),
        ("results.md", []),
    ],
)
def test_the_examples_run(page, written, tmp_path, monkeypatch, request):
    for folder in "data/example", "results/reference":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    request.addfinalizer(lambda: FAMILIES.pop("lifted", None))
    blocks, names = [block for block in BLOCK.findall((ROOT / "docs" / page).read_text()) if block[0]], {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            subprocess.run(["bash", "-e", "-o", "pipefail", "-c", code], check=True)
    assert [path for path in written if not Path(path).exists()] == []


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


def test_every_flag_is_described():
    described = set(re.findall(r"`(-[-\w]+)", (ROOT / "docs/commands.md").read_text()))
    options = [
        each for command in lloydsctl.commands.values() for each in command.get_params(click.Context(command))
    ]
    assert {each.opts[0] for each in options if isinstance(each, click.Option)} - described <= {
        "--help",
        "-h",
    }
