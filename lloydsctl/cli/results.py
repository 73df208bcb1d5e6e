"""The commands that read results: `plot` and `compare`."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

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
@quiet_option
def plot(
    folders: tuple[Path, ...],
    formats: tuple[str, ...],
    out: Path | None,
    only: tuple[str, ...],
    overlay: bool,
) -> None:
    """Draw every figure that the results allow.

    Several folders give one row of panels. Prints the path of each figure.
    """
    found = _with_wildcards_expanded(folders)
    for path in draw_figures(found, out=out, formats=formats, only=only, overlay=overlay):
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
@quiet_option
def compare(folders: tuple[Path, ...], style: str) -> None:
    """Print one table of the runs' best settings and baselines.

    Each difference is that row less the first run's best.
    """
    from lloydsctl.experiments.compare import compare_runs
    from lloydsctl.experiments.compare_formats import FORMATS

    click.echo(FORMATS[style](compare_runs(_with_wildcards_expanded(folders))))
