"""`lloydsctl learn`."""

import json
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.experiments import run_options
from lloydsctl.cli.options import pop_table_options, table_options, unlabelled_option
from lloydsctl.config.constants import EFFORT_NAMES, HOLDOUTS


@click.command(
    epilog="DATA is a labelled table. A YAML file or the name of a bundled config serves too. "
    "A FOLDER of unrelated labelled tables fits the weights of auto."
)
@click.argument("source", metavar="DATA|CONFIG|FOLDER")
@click.option("--label", metavar="COLUMN", help="The column of classes.  [default: detect]")
@unlabelled_option
@click.option("--group", metavar="COLUMN", help="Keep the rows that share this id on one side of each split.")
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
@click.option(
    "--from-scratch", is_flag=True, help="For a FOLDER: start from no weights, not the bundled ones."
)
@table_options
@run_options
def learn(source: str, label: str | None, group: str | None, **options: Any) -> None:
    """Learn a recipe from labelled rows, and compare it with scikit-learn's."""
    from lloydsctl.api.learning import Columns, ScoreLesson, prepare
    from lloydsctl.cli.summary import learn_text
    from lloydsctl.experiments.commands import Resources
    from lloydsctl.learning.folder import folder_text
    from lloydsctl.results.format import strict_json

    columns = Columns(label, group, *pop_table_options(options))
    keys = {name: options[name] for name in ("holdout", "k", "task_size", "effort")}
    lesson = prepare(
        source, columns, keys, **{name: options[name] for name in ("seed", "overrides", "from_scratch")}
    )
    out = options["out"] or Path("results", lesson.name)
    summary = lesson.run(Resources(out, options["data_dir"], options["jobs"], options["scheduler"])).summary
    if options["as_json"]:
        click.echo(json.dumps(strict_json(summary), allow_nan=False))
    elif isinstance(lesson, ScoreLesson):
        click.echo(folder_text(summary, out))
    else:
        click.echo(learn_text(lesson.config, summary, out, columns.options))
