"""`lloydsctl cluster`."""

import logging
from pathlib import Path
from typing import Any

import click

from lloydsctl.choices import CENTERS, METRICS, SCALES
from lloydsctl.cli.messages import quiet_option

log = logging.getLogger(__name__)

_READING = ("header", "delimiter", "decimal", "encoding", "sheet")


@click.command()
@click.argument("data")
@click.option("-k", "k", type=click.IntRange(1), required=True, metavar="K", help="The number of clusters.")
@click.option(
    "--params", type=click.Path(path_type=Path), metavar="DIR", help="Use the best of a tune or grid result."
)
@click.option("--alpha", type=float, help="Seeding exponent; inf is farthest-first.  [default: 2]")
@click.option("--beta", type=float, help="Exponent of the medoids' objective.  [default: 2]")
@click.option("--trials", type=int, help="Candidates for each seed.  [default: 1]")
@click.option("--centers", type=click.Choice(CENTERS), help="[default: mean where possible]")
@click.option("--scale", type=click.Choice(SCALES), help="[default: none]")
@click.option("--metric", type=click.Choice(METRICS), help="[default: euclidean]")
@click.option("--seeding", metavar="FAMILY", help="power, softmax or mixture.  [default: power]")
@click.option("--max-iter", type=int, help="The most Lloyd iterations.  [default: 100]")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Fixes the draws.  [default: 0]")
@click.option(
    "--ignore", multiple=True, metavar="COLUMN", help="Copy this column but do not use it; repeatable."
)
@click.option(
    "--header/--no-header", default=None, help="Whether the first row holds names.  [default: detect]"
)
@click.option("--delimiter", metavar="CHAR", help="One character, tab or whitespace.  [default: detect]")
@click.option("--decimal", metavar="CHAR", help="The decimal mark, . or ,  [default: detect]")
@click.option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252.  [default: detect]")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .csv or .parquet file.  [default: standard output]",
)
@quiet_option
def cluster(
    data: str,
    k: int,
    params: Path | None,
    seed: int,
    ignore: tuple[str, ...],
    out: Path | None,
    **options: Any,
) -> None:
    """Label new data with learned or given parameters.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    A parameter's own flag beats --params.
    """
    from lloydsctl.clustering import Parameters, best_parameters, cluster_points, learning_run, with_changes
    from lloydsctl.datasets.base import draws
    from lloydsctl.errors import InputError
    from lloydsctl.tables import ReadOptions, check_output, read_table, write_clustered

    reading = ReadOptions(**{name: options.pop(name) for name in _READING}, flags=True)
    given = {name: value for name, value in options.items() if value is not None}
    run = learning_run(params) if params else None
    learned = best_parameters(run.command, run.config, run.summary) if run else {}
    parameters = Parameters(**with_changes(learned, given)).checked()
    check_output(out)
    table = read_table("-" if data == "-" else Path(data), ignore=ignore, options=reading)
    table.announce()
    if run and parameters.metric != "precomputed" and table.features.shape[1] > run.summary["features"]:
        log.warning(
            "%s has %d features, and the parameters were learned on %d. --ignore leaves out a label or id.",
            data,
            table.features.shape[1],
            run.summary["features"],
        )
    if k > len(table.features):
        raise InputError(f"{data}: {len(table.features)} rows cannot make {k} clusters. Lower -k.")
    log.info(
        "Clustering with %s", ", ".join(f"{name} {value}" for name, value in parameters._asdict().items())
    )
    labels = cluster_points(table.features, parameters, draws(seed, 0, k, parameters.trials), data).labels
    if (found := len(set(labels.tolist()))) < k:
        log.warning(
            "found only %d of %d clusters; the data may have fewer than %d distinct points", found, k, k
        )
    write_clustered(table, labels, out)
