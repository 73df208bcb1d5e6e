"""`lloydsctl cluster`."""

import logging
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.recipe_options import RecipeCommand, pop_recipe_options
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options

log = logging.getLogger(__name__)


@click.command(cls=RecipeCommand)
@click.argument("data")
@click.option("-k", "k", type=click.IntRange(1), required=True, metavar="K", help="The number of clusters.")
@click.option(
    "--params", type=click.Path(path_type=Path), metavar="DIR", help="Use the best of a tune or grid result."
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Fixes the draws.  [default: 0]")
@table_options
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .csv or .parquet file.  [default: standard output]",
)
@bom_option
@quiet_option
def cluster(
    data: str,
    k: int,
    params: Path | None,
    seed: int,
    bom: bool,
    out: Path | None,
    **options: Any,
) -> None:
    """Label new data with learned or given parameters.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    A parameter's own flag beats --params.
    """
    from lloydsctl.errors import InputError
    from lloydsctl.method.choices import PRECOMPUTED
    from lloydsctl.method.features import Features
    from lloydsctl.method.model import fit_model
    from lloydsctl.method.recipe import Recipe, with_changes
    from lloydsctl.results.learned import best_parameters, learning_run
    from lloydsctl.tables import check_distances, check_output, read_table, write_clustered

    ignore, reading = pop_table_options(options)
    given = pop_recipe_options(options)
    run = learning_run(params) if params else None
    learned = best_parameters(run.command, run.config, run.summary) if run else {}
    parameters = Recipe.of(with_changes(learned, given)).checked()
    check_output(out)
    table = read_table("-" if data == "-" else Path(data), ignore=ignore, options=reading)
    table.announce()
    if run and parameters.metric != PRECOMPUTED and table.features.shape[1] > run.summary["features"]:
        log.warning(
            "%s has %d features, and the parameters were learned on %d. --ignore leaves out a label or id.",
            data,
            table.features.shape[1],
            run.summary["features"],
        )
    if k > len(table.features):
        raise InputError(f"{data}: {len(table.features)} rows cannot make {k} clusters. Lower -k.")
    log.info(
        "Clustering with %s", ", ".join(f"{name} {value}" for name, value in parameters.values().items())
    )
    values = check_distances(data, table.features) if parameters.metric == PRECOMPUTED else table.features
    labels = fit_model(Features(values), parameters, k, seed, data)[1].labels
    if (found := len(set(labels.tolist()))) < k:
        log.warning(
            "found only %d of %d clusters; the data may have fewer than %d distinct points", found, k, k
        )
    write_clustered(table, labels, out, bom=bom)
