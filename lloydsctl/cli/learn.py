"""`lloydsctl learn`."""

import json
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lloydsctl.cli.experiments import run_options
from lloydsctl.cli.table_options import pop_table_options, table_options
from lloydsctl.config.vocabulary import EFFORT_NAMES, HOLDOUTS

if TYPE_CHECKING:
    from lloydsctl.config.schema import Config


@click.command(epilog="DATA is a labelled table. A YAML file or the name of a bundled config serves too.")
@click.argument("source", metavar="DATA|CONFIG")
@click.option("--label", metavar="COLUMN", help="The column of classes.  [default: detect]")
@click.option(
    "--holdout",
    type=click.Choice(HOLDOUTS),
    help="Whether new data will hold more rows of these classes, or other classes.  [default: rows]",
)
@click.option("-k", "k", type=click.IntRange(2), metavar="K", help="Classes in a task.  [default: up to 10]")
@click.option(
    "--task-size", type=click.IntRange(4), metavar="N", help="Rows in a task.  [default: 250 to 500]"
)
@click.option("--effort", type=click.Choice(EFFORT_NAMES), help="How much to try.  [default: normal]")
@table_options
@run_options
def learn(source: str, label: str | None, **options: Any) -> None:
    """Learn a recipe from labelled rows, and compare it with scikit-learn's."""
    from lloydsctl.cli.learn_summary import learn_text
    from lloydsctl.columns.reader import read_table
    from lloydsctl.config.bundled import names_a_config
    from lloydsctl.config.loading import default_name, load_config
    from lloydsctl.experiments.commands import Resources
    from lloydsctl.formats.options import ReadOptions
    from lloydsctl.learning import examples
    from lloydsctl.learning.command import run_learn
    from lloydsctl.results.folder import check_writable
    from lloydsctl.results.format import strict_json

    ignore, reading = pop_table_options(options)
    flags = {f"learn.{name}": options[name] for name in ("holdout", "k", "task_size", "effort")}
    is_config = names_a_config(source)
    if is_config:
        usual = asdict(ReadOptions(flags=True))
        given = {name: value for name, value in asdict(reading).items() if value != usual[name]}
        position = int(label) if label and label.removeprefix("-").isdecimal() else label
        given |= {"label": position, "ignore": ignore or None}
        flags |= {f"dataset.{name}": value for name, value in given.items()}
    name = default_name(None if source == "-" else Path(source), "learn")
    document = source if is_config else {"name": name, "dataset": {"kind": "arrays"}}
    config: Config = load_config(document, overrides=options["overrides"], seed=options["seed"], flags=flags)
    out = options["out"] or Path("results", config.name)
    resources = Resources(out, options["data_dir"], options["jobs"], options["scheduler"])
    check_writable(out, "learn")
    if is_config:
        labelled = examples.of_config(config, resources.data_folder)
    else:
        origin: Any = "-" if source == "-" else Path(source)
        labelled = examples.of_table(
            read_table(origin, label=label, find_label=True, ignore=ignore, options=reading)
        )
    summary, _ = run_learn(config, labelled, resources)
    if options["as_json"]:
        click.echo(json.dumps(strict_json(summary), allow_nan=False))
    else:
        click.echo(learn_text(config, summary, shlex.quote(str(out))))
