"""The commands that take a config."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.messages import quiet_option
from lloydsctl.errors import InputError

_FOLDER = click.Path(path_type=Path)

_SHARED = [
    click.option("--seed", type=int, metavar="S", help="Fixes the instances and their draws."),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="SECTION.KEY=VALUE",
        help="Change a config key; repeatable.",
    ),
    click.option("--out", type=_FOLDER, metavar="DIR", help="Where results go.  [default: results/<name>]"),
    click.option(
        "--data-dir",
        type=_FOLDER,
        metavar="DIR",
        help="Where downloads go.  [default: $LLOYDSCTL_DATA_DIR, or data]",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help="Instances at a time.  [default: every usable core]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object."),
    quiet_option,
]

_keep_instances = click.option("--keep-instances", is_flag=True, help="Also write each instance's own costs.")


def run_options(function: Callable[..., None]) -> Callable[..., None]:
    for decorate in reversed(_SHARED):
        function = decorate(function)
    return function


def _config_command(function: Callable[..., None]) -> click.Command:
    instances = click.option(
        "--instances", type=click.IntRange(1), metavar="N", help="How many instances to use."
    )
    function = click.argument("source", metavar="CONFIG")(instances(run_options(function)))
    epilog = (
        "CONFIG is a YAML file, or the name of a bundled one, such as gaussian_grid, digits, mnist or cnae9."
    )
    return click.command(epilog=epilog)(function)


def _run(command: str, options: dict[str, Any]) -> None:
    from lloydsctl.config.limits import MAX_INSTANCES
    from lloydsctl.config.loading import load_config

    flags = {name: options[name] for name in ("overrides", "instances", "seed")}
    if (flags["instances"] or 0) > MAX_INSTANCES:
        raise InputError(f"--instances {flags['instances']}: the limit is {MAX_INSTANCES:,}")
    config = load_config(options["source"], command=command, **flags)

    from lloydsctl.cli.summary import summary_text
    from lloydsctl.experiments.commands import Resources, run_experiment, run_sample
    from lloydsctl.results.format import strict_json

    out = options["out"] or Path("results", config.name)
    resources = Resources(out, options["data_dir"], options["jobs"], options["scheduler"])
    if command == "sample":
        summary = run_sample(config, resources, options["instances"])
    else:
        summary = run_experiment(command, config, resources, options.get("keep_instances", False))
    if options["as_json"]:
        click.echo(json.dumps(strict_json(summary), allow_nan=False))
    else:
        click.echo(summary_text(command, config, summary))


@_config_command
def sample(**options: Any) -> None:
    """Write instances and their draws (default: 10)."""
    _run("sample", options)


@_config_command
@_keep_instances
def grid(**options: Any) -> None:
    """Find the mean cost of every parameter combination."""
    _run("grid", options)


@_config_command
@_keep_instances
def tune(**options: Any) -> None:
    """Find the best alpha, or beta, exactly, with no grid."""
    _run("tune", options)


@_config_command
def intervals(**options: Any) -> None:
    """Count alpha-intervals against the size of an instance."""
    _run("intervals", options)
