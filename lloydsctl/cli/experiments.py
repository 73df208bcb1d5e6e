"""The commands that take a config."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.options import plugin_option, quiet_option
from lloydsctl.config.constants import MAX_INSTANCES
from lloydsctl.errors import InputError

_FOLDER = click.Path(path_type=Path)

CONFIG_EPILOG = (
    "CONFIG is a YAML file, or the name of a bundled one, such as gaussian_grid, digits, mnist or cnae9."
)

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _together(*options: _Decorator) -> _Decorator:
    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


config_options = _together(
    click.option("--seed", type=int, metavar="S", help="Fixes the instances and their draws."),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="SECTION.KEY=VALUE",
        help="Change a config key; repeatable.",
    ),
    click.option(
        "--data-dir",
        type=_FOLDER,
        metavar="DIR",
        help="Where downloads go.  [default: $LLOYDSCTL_DATA_DIR, or data]",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object."),
    quiet_option,
)
run_options = _together(
    click.option("--out", type=_FOLDER, metavar="DIR", help="Where results go.  [default: results/<name>]"),
    click.option(
        "--jobs",
        type=click.IntRange(1),
        metavar="N",
        help="Instances at a time.  [default: every usable core]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    plugin_option,
    config_options,
)
_keep_instances = click.option("--keep-instances", is_flag=True, help="Also write each instance's own costs.")
_sweep = click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    metavar="KEY=V1,V2,...",
    help="Run once for each value of a config key; repeatable, for all combinations.",
)


def _config_command(function: Callable[..., None]) -> click.Command:
    instances = click.option(
        "--instances", type=click.IntRange(1), metavar="N", help="How many instances to use."
    )
    function = click.argument("source", metavar="CONFIG")(instances(run_options(function)))
    return click.command(epilog=CONFIG_EPILOG)(function)


def print_json(summary: dict[str, Any]) -> None:
    """Print a summary as one line of strict JSON."""
    from lloydsctl.results.format import strict_json

    click.echo(json.dumps(strict_json(summary), allow_nan=False))


def _run(command: str, options: dict[str, Any]) -> None:
    from lloydsctl.config.loading import load_config
    from lloydsctl.config.sweeps import Point, load_points

    source, flags = options["source"], {name: options[name] for name in ("overrides", "instances", "seed")}
    if (flags["instances"] or 0) > MAX_INSTANCES:
        raise InputError(f"--instances {flags['instances']}: the limit is {MAX_INSTANCES:,}")
    points: Sequence[Point]
    if command == "sample":
        points = [Point("", {}, load_config(source, command=command, **flags))]
    else:
        points = load_points(source, command, sweeps=options["sweeps"], **flags)

    from lloydsctl.cli.summary import summary_text, sweep_text
    from lloydsctl.experiments.commands import Resources, run_sample
    from lloydsctl.experiments.sweep import run_command

    config = points[0].config
    out = options["out"] or Path("results", config.name)
    resources = Resources(out, options["data_dir"], options["jobs"], options["scheduler"])
    if command == "sample":
        summary = run_sample(config, resources, options["instances"])
        text = summary_text(command, config, summary)
    else:
        summary, points, dataset = run_command(
            command, points, resources, options.get("keep_instances", False)
        )
        text = (
            summary_text(command, config, summary, dataset)
            if dataset
            else sweep_text(command, points, summary)
        )
    if options["as_json"]:
        print_json(summary)
    else:
        click.echo(text)


@_config_command
def sample(**options: Any) -> None:
    """Write instances and their draws (default: 10)."""
    _run("sample", options)


@_config_command
@_sweep
@_keep_instances
def grid(**options: Any) -> None:
    """Find the mean cost of every parameter combination."""
    _run("grid", options)


@_config_command
@_sweep
@_keep_instances
def tune(**options: Any) -> None:
    """Find the best alpha, or beta, exactly, with no grid."""
    _run("tune", options)


@_config_command
@_sweep
def intervals(**options: Any) -> None:
    """Count alpha-intervals against the size of an instance."""
    _run("intervals", options)


@click.command(epilog=CONFIG_EPILOG)
@click.argument("source", metavar="CONFIG")
@click.option(
    "--instance",
    "index",
    type=click.IntRange(0, MAX_INSTANCES - 1),
    default=0,
    metavar="I",
    help="Which instance; the odd ones are for testing.  [default: 0]",
)
@click.option(
    "--alpha", type=float, metavar="A", help="A number, or inf.  [default: the family's; 2 for Lloyds++]"
)
@click.option(
    "--beta", type=float, metavar="B", help="A number, or inf.  [default: the family's; 2 for Lloyds++]"
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="A .png, .pdf or .svg.  [default: results/<name>/figures/instance-I.png; none with --json]",
)
@plugin_option
@config_options
def show(
    source: str, index: int, out: Path | None, data_dir: Path | None, as_json: bool, **settings: Any
) -> None:
    """Replay one instance with the settings of `grid`, and draw what happened."""
    from lloydsctl.cli.summary import show_text
    from lloydsctl.experiments.commands import data_folder
    from lloydsctl.experiments.show import ReplayedInstance
    from lloydsctl.figures import check_figure_path

    if out:
        check_figure_path(out)
    replayed = ReplayedInstance(source, index, data_folder(data_dir), **settings)
    if out or not as_json:
        out = out or Path("results", replayed.config.name, "figures", f"instance-{index}.png")
        replayed.draw(out)
    if as_json:
        print_json(replayed.summary())
    else:
        click.echo(f"{show_text(replayed.config, replayed.summary())}\n{out}")
