"""`lloydsctl cluster`."""

from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.plugin_option import plugin_option
from lloydsctl.cli.recipe_options import RecipeCommand, pop_recipe_options
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options, unlabelled_option

FILE = click.Path(path_type=Path)
out_option = click.option(
    "--out", type=FILE, metavar="FILE", help="A .csv or .parquet file.  [default: standard output]"
)
details_option = click.option("--details", is_flag=True, help="Add the columns `confidence` and `outlier`.")
report_option = click.option(
    "--report", type=FILE, metavar="FILE", help="An .html page that explains the clusters."
)
profile_option = click.option(
    "--profile", type=FILE, metavar="FILE", help="A .csv or .parquet row for each cluster and column."
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: every usable one]"
)


def _count_or_auto(context: click.Context, parameter: click.Parameter, value: Any) -> int | None:
    return None if value.lower() == "auto" else int(click.IntRange(1).convert(value, parameter, context))


@click.command(cls=RecipeCommand)
@click.argument("data")
@click.option(
    "-k",
    "k",
    default="auto",
    callback=_count_or_auto,
    metavar="K",
    help="The number of clusters.  [default: auto]",
)
@click.option(
    "--max-k",
    type=click.IntRange(2, 200),
    metavar="K",
    help="The most that are tried.  [default: 200; 20 with a named recipe]",
)
@click.option(
    "--params", metavar="SOURCE", help="auto, general, a recipe file, or a result of learn, tune or grid."
)
@click.option(
    "--like", type=FILE, metavar="MODEL", help="Refit with this model's recipe and k, and keep its numbers."
)
@click.option("--label", metavar="COLUMN", help="Classes for some of the rows, which steer the clusters.")
@unlabelled_option
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Fixes the draws.  [default: 0]")
@table_options
@out_option
@bom_option
@details_option
@click.option("--save", type=FILE, metavar="FILE", help="Keep the clusters, for `assign`.")
@report_option
@profile_option
@plugin_option
@jobs_option
@quiet_option
def cluster(data: str, **options: Any) -> None:
    """Cluster the rows of a table.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    With neither --params nor a flag of the method, it tries many recipes and takes the best.
    A flag of the method beats --params.
    """
    from lloydsctl.clustering.cluster_options import ClusterOptions
    from lloydsctl.clustering.command import cluster_and_write
    from lloydsctl.clustering.output_files import OutputFiles

    (ignore, reading), axes = pop_table_options(options), pop_recipe_options(options)
    outputs = {name: options.pop(name) for name in ("out", "save", "report", "profile", "details", "bom")}
    plugins = click.get_current_context().meta.get("plugins", ())
    files = OutputFiles(**outputs, prints_rows=True, says_clusters=True)
    cluster_and_write(data, ClusterOptions(reading, ignore, axes, **options, plugins=plugins), files)
