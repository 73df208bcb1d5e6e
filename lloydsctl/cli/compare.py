"""`lloydsctl compare`."""

from pathlib import Path

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.plot import with_wildcards_expanded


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

    click.echo(FORMATS[style](compare_runs(with_wildcards_expanded(folders))))
