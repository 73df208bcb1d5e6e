"""`lloydsctl assign`."""

from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.cluster import FILE, jobs_option, out_option
from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options
from lloydsctl.errors import InputError


@click.command()
@click.argument("data")
@click.option("--model", type=FILE, required=True, metavar="FILE", help="What `cluster --save` wrote.")
@table_options
@out_option
@bom_option
@jobs_option
@quiet_option
def assign(data: str, model: Path, out: Path | None, bom: bool, jobs: int | None, **options: Any) -> None:
    """Give later rows the numbers of saved clusters.

    Writes the rows of DATA (a table of any length, or - for standard input) with a `cluster` column added.
    """
    from lloydsctl.clustering.applying import all_cores, encoder_of
    from lloydsctl.clustering.output import check_output, write_assigned
    from lloydsctl.method.model import Model
    from lloydsctl.method.recipe import Recipe
    from lloydsctl.results.recipe_file import read_recipe

    ignore, reading = pop_table_options(options)
    check_output(out)
    saved = read_recipe(model)
    encoder = encoder_of(saved, model)
    if not saved.has_centers or encoder is None:
        raise InputError(
            f"{model} is a recipe, and holds no clusters. Make them with "
            f"`lloydsctl cluster DATA --params {model} --save FILE`, and give that file."
        )
    predict = Model(Recipe.of(saved.settings), saved.arrays).predict
    with all_cores(jobs, shown=False):
        write_assigned(
            "-" if data == "-" else Path(data), encoder, predict, out, ignore=ignore, options=reading, bom=bom
        )
