"""`lloydsctl cluster`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.recipe_options import RecipeCommand, pop_recipe_options
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options
from lloydsctl.errors import InputError

if TYPE_CHECKING:
    from lloydsctl.method.model import Clustering
    from lloydsctl.results.recipe_file import Learned
    from lloydsctl.tables import Table

log = logging.getLogger(__name__)

FILE = click.Path(path_type=Path)
out_option = click.option(
    "--out", type=FILE, metavar="FILE", help="A .csv or .parquet file.  [default: standard output]"
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: every usable one]"
)


def _count_or_auto(context: click.Context, parameter: click.Parameter, value: str) -> int | None:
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
    default=20,
    metavar="K",
    help="The most that auto tries.  [default: 20]",
)
@click.option(
    "--params", metavar="SOURCE", help="A result of learn, tune or grid, a recipe file, or general."
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="Fixes the draws.  [default: 0]")
@table_options
@out_option
@bom_option
@click.option("--save", type=FILE, metavar="FILE", help="Keep the clusters, for `assign`.")
@jobs_option
@quiet_option
def cluster(data: str, k: int | None, params: str | None, **options: Any) -> None:
    """Cluster the rows of a table.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    A parameter's own flag beats --params.
    """
    from lloydsctl.applying import all_cores, check_width, read_for
    from lloydsctl.method.choices import PRECOMPUTED
    from lloydsctl.method.features import Features
    from lloydsctl.method.model import fit_clustering
    from lloydsctl.method.recipe import Recipe, with_changes
    from lloydsctl.results.learned import find_learned
    from lloydsctl.results.recipe_file import Learned, write_recipe
    from lloydsctl.tables import check_distances, check_output, read_table, write_clustered
    from lloydsctl.tables.formats.source import Source

    (ignore, reading), given = pop_table_options(options), pop_recipe_options(options)
    learned = find_learned(params).as_recipe() if params else Learned({})
    recipe = Recipe.of(with_changes(learned.settings, given)).checked()
    check_output(options["out"])
    _check_other_files(data, options)
    source = Source("-" if data == "-" else Path(data))
    table = read_for(
        learned, params, lambda encoder: read_table(source, ignore=ignore, options=reading, encoder=encoder)
    )
    table.announce()
    values = check_distances(data, table.features) if recipe.metric == PRECOMPUTED else table.features
    rows, features = values.shape
    check_width(learned, features, data)
    if recipe.metric != PRECOMPUTED and features > (learned.features or features):
        message = (
            "%s has %d features, and the parameters were learned on %d. --ignore leaves out a label or id."
        )
        log.warning(message, data, features, learned.features)
    if k and k > rows:
        raise InputError(f"{data}: {rows} rows cannot make {k} clusters. Lower -k.")
    if not params and not given:
        recipe = Recipe.of(_default_for(table, k).settings).checked()
    with all_cores(options["jobs"]):
        found = fit_clustering(
            Features(values, table.kinds, table.weights),
            recipe,
            k,
            options["seed"],
            learned.arrays,
            options["max_k"],
            data,
        )
        _announce(table, found, k)
    if options["save"]:
        fitted = {"settings": found.model.recipe.values(), "arrays": found.model.arrays, "features": features}
        write_recipe(options["save"], replace(learned, columns=table.encoder.to_state(), **fitted))
    write_clustered(table, found.solution.labels, options["out"], bom=options["bom"])


def _check_other_files(data: str, options: dict[str, Any]) -> None:
    """Before any work is spent. Only --out may replace the input, since it holds all of it."""
    from lloydsctl.files import check_file_writable

    taken = {Path(data).resolve(): "the data"} | (
        {options["out"].resolve(): "--out"} if options["out"] else {}
    )
    for flag in ("save",):
        if path := options[flag]:
            if path.resolve() in taken:
                raise InputError(
                    f"--{flag} {path} would overwrite {taken[path.resolve()]}. Name another file."
                )
            check_file_writable(path)
            taken[path.resolve()] = f"--{flag}"


def _default_for(table: "Table", k: int | None) -> "Learned":
    from lloydsctl.method.general import GENERAL, GENERAL_NAME
    from lloydsctl.results.recipe_file import Learned

    if k and table.is_plain:
        log.info(
            "Recipe: Lloyds++ at its defaults. `--params %s` usually gives better clusters.", GENERAL_NAME
        )
        return Learned({})
    log.info("Recipe: %s, for data with no labels.", GENERAL_NAME)
    return Learned(dict(GENERAL))


def _announce(table: "Table", found: "Clustering", k: int | None) -> None:
    from lloydsctl.method.wording import sentence

    log.info("%s", sentence(found.model.recipe))
    if found.choice:
        first, *others = found.choice.ranking
        log.info(
            "Chose k = %d%s. -k sets another.", first, f", and {others[0]} came second" if others else ""
        )
    for caution in found.cautions(k):
        log.warning("%s", caution.replace("Raise it", "Raise --max-iter"))
    for name, labels in table.label_like.items():
        from sklearn.metrics import adjusted_rand_score

        agreement = adjusted_rand_score(labels, found.solution.labels)
        log.info("Agreement with %r: adjusted Rand index %.2f (1 is full, 0 is chance)", name, agreement)
