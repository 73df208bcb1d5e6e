"""`lloydsctl cluster`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.cli.recipe_options import RecipeCommand, pop_recipe_options
from lloydsctl.cli.table_options import bom_option, pop_table_options, table_options
from lloydsctl.errors import InputError, LloydsError

if TYPE_CHECKING:
    from lloydsctl.clustering.report.profiles import Profiles
    from lloydsctl.columns.table import Table
    from lloydsctl.method.model import Fitted
    from lloydsctl.results.recipe_file import Learned

log = logging.getLogger(__name__)

FILE = click.Path(path_type=Path)
out_option = click.option(
    "--out", type=FILE, metavar="FILE", help="A .csv or .parquet file.  [default: standard output]"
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
@click.option("--report", type=FILE, metavar="FILE", help="An .html page that explains the clusters.")
@jobs_option
@quiet_option
def cluster(data: str, k: int | None, params: str | None, **options: Any) -> None:
    """Cluster the rows of a table.

    Writes the rows of DATA (a table, or - for standard input) with a `cluster` column added.
    A parameter's own flag beats --params.
    """
    from lloydsctl.clustering.applying import all_cores, check_width, read_for
    from lloydsctl.clustering.output import check_output, write_clustered
    from lloydsctl.clustering.report.evidence import Request
    from lloydsctl.columns.distances import check_distances
    from lloydsctl.columns.reader import read_table
    from lloydsctl.formats.source import Source
    from lloydsctl.method.center_rules import PRECOMPUTED
    from lloydsctl.method.features import Features, Kind
    from lloydsctl.method.model import fit_model
    from lloydsctl.method.recipe import Recipe, with_changes
    from lloydsctl.results.learned import find_learned
    from lloydsctl.results.recipe_file import Learned, write_recipe

    (ignore, reading), given = pop_table_options(options), pop_recipe_options(options)
    learned = find_learned(params).as_recipe() if params else Learned({})
    recipe = Recipe.of(with_changes(learned.settings, given)).checked()
    check_output(options["out"])
    _check_other_files(data, options)
    source = Source("-" if data == "-" else Path(data))
    table = read_for(learned, params, partial(read_table, source, ignore=ignore, options=reading))
    table.announce()
    values = check_distances(data, table.features) if recipe.metric == PRECOMPUTED else table.features
    rows, features = values.shape
    check_width(learned, features, data)
    has_own_width = recipe.metric == PRECOMPUTED or Kind.WORD in table.kinds
    if not has_own_width and features > (learned.features or features):
        message = (
            "%s has %d features, and the parameters were learned on %d. --ignore leaves out a label or id."
        )
        log.warning(message, data, features, learned.features)
    if k and k > rows:
        raise InputError(f"{data}: {rows} rows cannot make {k} clusters. Lower -k.")
    if not params and not given:
        recipe = Recipe.of(_default_for(table, k).settings).checked()
    points = Features(values, table.kinds, table.weights)
    request = Request(points, recipe, k, options["seed"], learned.arrays, options["max_k"])
    with all_cores(options["jobs"]):
        found = fit_model(*request, data)
        _announce(table, found, k)
    if options["save"]:
        fitted = {"settings": found.model.recipe.values(), "arrays": found.model.arrays, "features": features}
        write_recipe(options["save"], replace(learned, columns=table.encoder.to_state(), **fitted))
    try:
        # This reads the input again, which --out may be about to replace.
        with _only_describing():
            profiles = _profiles(table, found, options["report"])
    finally:
        # A reader that has seen enough, as `head` does, still gets its report.
        with suppress(BrokenPipeError):
            write_clustered(table, found.solution.labels, options["out"], bom=options["bom"])
    if profiles and options["report"]:
        with _only_describing(), all_cores(options["jobs"], shown=False):
            from lloydsctl.clustering.report.page import write_report

            log.info("Testing and mapping the clusters for the report.")
            write_report(options["report"], table, request, found, profiles)
        log.info("Wrote %s. It holds rows of the data.", options["report"])


def _profiles(table: "Table", found: "Fitted", report: Path | None) -> "Profiles | None":
    if not report and not log.isEnabledFor(logging.INFO):
        return None
    from lloydsctl.clustering.report.profiles import profile_clusters

    profiles = profile_clusters(table, found, with_rows=bool(report))
    if not report:
        log.info("%s", "\n  ".join(["Clusters (--report FILE.html says more):", *profiles.lines()]))
    return profiles


@contextmanager
def _only_describing() -> Iterator[None]:
    """Whatever goes wrong here, the user must learn that the clusters are sound."""
    try:
        yield
    except Exception as error:
        reason = error if isinstance(error, LloydsError) else repr(error)
        raise LloydsError(f"the clustered rows were written, but describing them failed: {reason}") from error


def _check_other_files(data: str, options: dict[str, Any]) -> None:
    """Before any work is spent. Only --out may replace the input, since it holds all of it."""
    from lloydsctl.system.files import check_file_writable

    taken = {Path(data).resolve(): "the data"} | (
        {options["out"].resolve(): "--out"} if options["out"] else {}
    )
    if (report := options["report"]) and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report {report} is a web page. End its name in .html.")
    for flag in ("save", "report"):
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


def _announce(table: "Table", found: "Fitted", k: int | None) -> None:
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
