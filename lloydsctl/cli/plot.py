"""`lloydsctl plot`."""

import glob
import os
from pathlib import Path

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.figures import FIGURE_NAMES, draw_figures


def _expanded(pattern: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    matches = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))
    return [Path(match) for match in matches] or [pattern]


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
@quiet_option
def plot(
    folders: tuple[Path, ...], formats: tuple[str, ...], out: Path | None, only: tuple[str, ...]
) -> None:
    """Draw every figure that the results allow.

    Several folders give one row of panels. Prints the path of each figure.
    """
    found = [folder for pattern in folders for folder in _expanded(pattern)]
    for path in draw_figures(found, out=out, formats=formats, only=only):
        click.echo(path)
