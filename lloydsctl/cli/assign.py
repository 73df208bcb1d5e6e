"""`lloydsctl assign`."""

from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.cluster import FILE, details_option, jobs_option, out_option
from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options


@click.command()
@click.argument("data")
@click.option("--model", type=FILE, required=True, metavar="FILE", help="What `cluster --save` wrote.")
@table_options
@out_option
@bom_option
@details_option
@click.option(
    "--strict", is_flag=True, help="Write nothing, and fail, if the rows are unlike the fitted ones."
)
@jobs_option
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
    from lloydsctl.system.cores import all_cores

    ignore, reading = pop_table_options(options)
    OutputFiles(out).check(reading, data, {model: "the model"})
    assignment = Assignment(
        data, read_model(model), str(model), ignore, reading, details=details, strict=strict
    )
    with all_cores(jobs, shown=False):
        write_rows(assignment.rows, out, bom, approve=assignment.finish if strict else None)
    if not strict:
        assignment.finish()
