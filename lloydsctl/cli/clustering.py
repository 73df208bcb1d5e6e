"""The commands on one table: `cluster`, `assign` and `edit`."""

import re
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.options import (
    bom_option,
    plugin_option,
    pop_table_options,
    quiet_option,
    table_options,
    unlabelled_option,
)

_FILE = click.Path(path_type=Path)
_out_option = click.option(
    "--out", type=_FILE, metavar="FILE", help="A .csv or .parquet file.  [default: standard output]"
)
_details_option = click.option("--details", is_flag=True, help="Add the columns `confidence` and `outlier`.")
_report_option = click.option(
    "--report", type=_FILE, metavar="FILE", help="An .html page that explains the clusters."
)
_no_rows_option = click.option("--no-rows", is_flag=True, help="Leave the data's rows out of the report.")
_profile_option = click.option(
    "--profile", type=_FILE, metavar="FILE", help="A .csv or .parquet row for each cluster and column."
)
_jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: every usable one]"
)


class _RecipeCommand(click.Command):
    """A command whose method flags are added on first use, so that `lloydsctl --help` loads no NumPy."""

    _has_flags = False

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        if not self._has_flags:
            place = [each.name for each in self.params].index("params") + 1
            self.params[place:place], self._has_flags = _flags(), True
        return super().get_params(ctx)


class _WholeOrAuto(click.ParamType):
    name = "integer|auto"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        return "auto" if value == "auto" else int(click.INT.convert(value, param, ctx))


def _flags() -> list[click.Parameter]:
    from lloydsctl.pipeline.recipe import AXES

    return [
        click.Option(
            [f"--{name.replace('_', '-')}"],
            type=_WholeOrAuto() if axis.allows_auto and axis.kind is int else axis.kind,
            metavar="|".join(axis.choices) or None,
            help=f"{axis.help}  [default: {format(axis.default, 'g' if axis.kind is float else '')}]",
        )
        for name, axis in AXES.items()
        if not axis.learned
    ]


def _pop_recipe_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take the method's flags out of a command's keywords, and return those that were given."""
    from lloydsctl.pipeline.recipe import AXES

    return {name: value for name in AXES if (value := options.pop(name, None)) is not None}


def _count_or_auto(context: click.Context, parameter: click.Parameter, value: Any) -> int | str:
    is_text = value.lower() == "auto" or re.fullmatch(r"\d+(-|\.\.)\d+", value)
    return str(value.lower()) if is_text else int(click.IntRange(1).convert(value, parameter, context))


@click.command(cls=_RecipeCommand)
@click.argument("data")
@click.option(
    "-k",
    "k",
    default="auto",
    callback=_count_or_auto,
    metavar="K",
    help="The number of clusters, or a range such as 4-6.  [default: auto]",
)
@click.option(
    "--max-k",
    type=click.IntRange(2, 200),
    metavar="K",
    help="The most that are tried.  [default: 200; 20 with a named recipe]",
)
@click.option("--min-size", metavar="N|N%", help="No cluster is smaller than this many rows, or this share.")
@click.option(
    "--params", metavar="SOURCE", help="auto, general, a recipe file, or a result of learn, tune or grid."
)
@click.option(
    "--like", type=_FILE, metavar="MODEL", help="Refit with this model's recipe and k, and keep its numbers."
)
@click.option("--label", metavar="COLUMN", help="Classes for some of the rows, which steer the clusters.")
@unlabelled_option
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Fixes the draws.  [default: 0]")
@table_options
@_out_option
@bom_option
@_details_option
@click.option("--save", type=_FILE, metavar="FILE", help="Keep the clusters, for `assign`.")
@_report_option
@_no_rows_option
@_profile_option
@plugin_option
@_jobs_option
@quiet_option
def cluster(data: str, **options: Any) -> None:
    """Cluster the rows of a table.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    With neither --params nor a flag of the method, it tries many recipes and takes the best.
    A flag of the method beats --params.
    """
    from lloydsctl.clustering.cluster_options import ClusterOptions, k_or_range, size_or_share
    from lloydsctl.clustering.command import cluster_and_write
    from lloydsctl.clustering.output_files import OutputFiles

    (ignore, reading), axes = pop_table_options(options), _pop_recipe_options(options)
    outputs = {
        name: options.pop(name) for name in ("out", "save", "report", "profile", "details", "bom", "no_rows")
    }
    options |= {
        "k": None,
        **k_or_range("-k", options["k"]),
        "min_size": size_or_share("--min-size", options["min_size"]),
    }
    plugins = click.get_current_context().meta.get("plugins", ())
    files = OutputFiles(**outputs, prints_rows=True, says_clusters=True)
    cluster_and_write(
        data, ClusterOptions(reading, ignore, axes, **options, plugins=plugins, file=data), files
    )


@click.command()
@click.argument("data")
@click.option("--model", type=_FILE, required=True, metavar="FILE", help="What `cluster --save` wrote.")
@table_options
@_out_option
@bom_option
@_details_option
@click.option(
    "--strict", is_flag=True, help="Write nothing, and fail, if the rows are unlike the fitted ones."
)
@_jobs_option
@quiet_option
def assign(
    data: str,
    model: Path,
    out: Path | None,
    bom: bool,
    details: bool,
    strict: bool,
    jobs: int | None,
    **options: Any,
) -> None:
    """Give later rows the numbers of saved clusters.

    Writes the rows of DATA (a table of any length, or - for standard input) with a `cluster` column added.
    """
    from lloydsctl.clustering.later_rows import Assignment
    from lloydsctl.clustering.output import write_rows
    from lloydsctl.clustering.output_files import OutputFiles
    from lloydsctl.results.recipe_file import read_model
    from lloydsctl.system.machine import all_cores

    ignore, reading = pop_table_options(options)
    OutputFiles(out).check(reading, data, model)
    assignment = Assignment(
        data, read_model(model), str(model), ignore, reading, details=details, strict=strict
    )
    with all_cores(jobs, shown=False):
        write_rows(assignment.rows, out, bom, approve=assignment.finish if strict else None)
    if not strict:
        assignment.finish()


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
@click.argument("model", type=_FILE)
@click.option("--name", "names", multiple=True, callback=_names, metavar="N=TEXT", help="Name a cluster.")
@click.option(
    "--merge", multiple=True, callback=_numbers, metavar="N,M", help="Join clusters under the lowest number."
)
@click.option(
    "--split", multiple=True, callback=_numbers, metavar="N", help="Divide a cluster in two; needs --data."
)
@click.option("--save", type=_FILE, required=True, metavar="FILE", help="Where the edited model goes.")
@click.option("--data", metavar="FILE", help="The rows to split, write or describe.")
@table_options
@click.option("--out", type=_FILE, metavar="FILE", help="The rows of --data, as .csv or .parquet.")
@bom_option
@_details_option
@_report_option
@_no_rows_option
@_profile_option
@plugin_option
@_jobs_option
@quiet_option
def edit(
    model: Path, names: dict[int, str], merge: list[list[int]], split: list[list[int]], **options: Any
) -> None:
    """Name, merge and split saved clusters.

    --name, --merge and --split may repeat, and their numbers are those of MODEL. Other clusters keep their
    numbers and rows.
    """
    from lloydsctl.clustering.cluster_options import ClusterOptions
    from lloydsctl.clustering.editing import Edits, edit_and_write
    from lloydsctl.clustering.output_files import OutputFiles

    (ignore, reading), data = pop_table_options(options), options.pop("data")
    asked = ClusterOptions(reading, ignore, jobs=options.pop("jobs"))
    edits = Edits(names, merge, [number for numbers in split for number in numbers])
    edit_and_write(model, edits, data, asked, OutputFiles(**options, says_clusters=True))
