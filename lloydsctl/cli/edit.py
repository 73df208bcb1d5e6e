"""`lloydsctl edit`."""

from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.cluster import FILE, details_option, jobs_option, profile_option, report_option
from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.plugin_option import plugin_option
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options


def _names(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> dict[int, str]:
    names: dict[int, str] = {}
    for value in values:
        number, equals, name = value.partition("=")
        if not equals or not number.strip().isdecimal():
            raise click.BadParameter(f"{value!r} is not NUMBER=TEXT, such as 0=Large.")
        if names.setdefault(int(number), name) != name:
            raise click.BadParameter(f"cluster {int(number)} gets two names. Give it one.")
    return names


def _numbers(context: click.Context, parameter: click.Parameter, values: tuple[str, ...]) -> list[list[int]]:
    for value in values:
        if not all(part.strip().isdecimal() for part in value.split(",")):
            raise click.BadParameter(f"{value!r} is not a list of clusters' numbers, such as 1,3.")
    return [[int(part) for part in value.split(",")] for value in values]


@click.command()
@click.argument("model", type=FILE)
@click.option("--name", "names", multiple=True, callback=_names, metavar="N=TEXT", help="Name a cluster.")
@click.option(
    "--merge", multiple=True, callback=_numbers, metavar="N,M", help="Join clusters under the lowest number."
)
@click.option(
    "--split", multiple=True, callback=_numbers, metavar="N", help="Divide a cluster in two; needs --data."
)
@click.option("--save", type=FILE, required=True, metavar="FILE", help="Where the edited model goes.")
@click.option("--data", metavar="FILE", help="The rows to split, write or describe.")
@table_options
@click.option("--out", type=FILE, metavar="FILE", help="The rows of --data, as .csv or .parquet.")
@bom_option
@details_option
@report_option
@profile_option
@plugin_option
@jobs_option
@quiet_option
def edit(
    model: Path, names: dict[int, str], merge: list[list[int]], split: list[list[int]], **options: Any
) -> None:
    """Name, merge and split saved clusters.

    --name, --merge and --split may repeat, and their numbers are those of MODEL. Other clusters keep their
    numbers and rows.
    """
    from lloydsctl.clustering.edit_command import edit_and_write
    from lloydsctl.clustering.editing import Edits
    from lloydsctl.clustering.output_files import OutputFiles

    (ignore, reading), data, jobs = pop_table_options(options), options.pop("data"), options.pop("jobs")
    edits = Edits(names, merge, [number for numbers in split for number in numbers])
    edit_and_write(model, edits, data, ignore, reading, OutputFiles(**options, says_clusters=True), jobs)
