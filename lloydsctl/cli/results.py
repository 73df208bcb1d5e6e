"""The commands that read results: `plot` and `compare`."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.options import quiet_option
from lloydsctl.figures import FIGURE_NAMES, draw_figures


def _with_wildcards_expanded(patterns: Sequence[Path]) -> list[Path]:
    """The paths that each pattern matches, or else the pattern. Windows' shells leave this to the program."""
    found = []
    for pattern in patterns:
        matches = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))
        found += [Path(match) for match in matches] or [pattern]
    return found


def _old_and_new(given: str) -> tuple[str, str]:
    """The last `=` with no space beside it divides the two, since a sweep's point has others in its name."""
    if not (found := re.fullmatch(r"(.*\S)=(\S.*|)", given) or re.fullmatch(r"(.+?) *= *(.*)", given)):
        raise click.UsageError(f"--rename {given}: expected OLD=NEW, such as dataset.k=Clusters")
    return found[1], found[2]


@click.command()
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    multiple=True,
    default=["png"],
    help="Repeatable.  [default: png]",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where figures go.  [default: figures/ in DIR, or beside several]",
)
@click.option(
    "--only",
    type=click.Choice(FIGURE_NAMES),
    multiple=True,
    metavar="FIGURE",
    help=f"Draw just this one; repeatable. One of {', '.join(FIGURE_NAMES)}.",
)
@click.option("--overlay", is_flag=True, help="Put the runs' curves on one pair of axes.")
@click.option(
    "--width", type=float, metavar="INCHES", help="Of each figure.  [default: 3.4, or 7 for several panels]"
)
@click.option(
    "--style", type=click.Path(path_type=Path), metavar="FILE.mplstyle", help="Settings of matplotlib."
)
@click.option("--no-title", is_flag=True, help="Leave out the title, for a figure that gets a caption.")
@click.option(
    "--rename", "renames", multiple=True, metavar="OLD=NEW", help="A run, key or method; repeatable."
)
@quiet_option
def plot(folders: tuple[Path, ...], no_title: bool, renames: tuple[str, ...], **options: Any) -> None:
    """Draw every figure that the results allow.

    Several folders give one row of panels. Prints the path of each figure.
    """
    found, rename = _with_wildcards_expanded(folders), dict(map(_old_and_new, renames))
    for path in draw_figures(found, title=not no_title, rename=rename, **options):
        click.echo(path)


@click.command(
    epilog="Of a folder with both, tune's result is taken; name its grid.parquet for the other. "
    "A sweep's folder stands for all its points."
)
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--format",
    "style",
    type=click.Choice(["text", "markdown", "latex", "csv"], case_sensitive=False),
    default="text",
    help="[default: text]",
)
@click.option(
    "--by-point", is_flag=True, help="A row for each point of a sweep, and a column for each method."
)
@click.option("--transfer", is_flag=True, help="Each run's best parameters on each run's test instances.")
@quiet_option
def compare(folders: tuple[Path, ...], style: str, by_point: bool, transfer: bool) -> None:
    """Print one table of the runs' best settings and baselines.

    Each difference is that row less the first run's best.
    """
    from lloydsctl.experiments.compare_formats import FORMATS
    from lloydsctl.experiments.compare_tables import comparison

    click.echo(FORMATS[style](comparison(_with_wildcards_expanded(folders), by_point, transfer)))
