"""The pages on studies and on families run as they are written, on few instances."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import lloydsctl
from tests.cli.driver import cli, points_frame  # noqa: F401

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


WRITTEN = {
    "studies.md": [
        "instance.png",
        "results/heavy_tails/figures/sweep-baselines.png",
        "results/figures/parameter-study-overlay.pdf",
        "results/own/figures/sweep-cost.pdf",
    ],
    "families.md": ["linked.csv", "results/rings/figures/instance-0.png"],
}


@pytest.mark.parametrize("page", WRITTEN)
def test_the_examples_run(cli, page):  # noqa: F811
    """A block that starts with a file's name in a comment is that file."""
    shutil.copytree(ROOT / "data/example", "data/example")
    Path("instances").mkdir()
    for number, (points, labels) in enumerate(lloydsctl.sample("my.yaml", instances=4)):
        points_frame(points).assign(label=labels).to_csv(f"instances/{number}.csv", index=False)
    for language, code in BLOCK.findall((ROOT / "docs" / page).read_text()):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(code, {})
        elif language == "sh":
            for _, *arguments in map(shlex.split, code.splitlines()):
                count = 4 if "own.yaml" in arguments else 2
                small = ["--instances", count, "--jobs", 1] if arguments[0] in ("grid", "tune") else []
                # `cluster` warns that it has no labels to prune by.
                assert not cli.ok(*arguments, *small).warnings or arguments[0] == "cluster"
    assert [path for path in WRITTEN[page] if not Path(path).exists()] == []


def test_the_studys_table_is_that_of_the_stored_run():
    lines = re.search(
        r"^\| outliers \|.*?\n\n", (ROOT / "docs/studies.md").read_text(), re.MULTILINE | re.DOTALL
    )[0]
    heading, _, *rows = (
        [cell.strip(" `") for cell in line.strip("|").split("|")] for line in lines.strip().splitlines()
    )
    stored = pd.read_parquet(ROOT / "results/reference/heavy_tails/sweep.parquet")
    points = stored.groupby(["dataset.outliers", "dataset.tails"])
    for row, (values, found) in zip(rows, points, strict=True):
        found = found.set_index("method")
        costs = [f"{100 * cost:.1f}" for cost in found["test_cost"][heading[3:]]]
        assert row == [*(f"{value:g}" for value in values), f"{found['alpha']['best']:.2f}", *costs]
