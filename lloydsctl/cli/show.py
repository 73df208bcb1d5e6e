"""`lloydsctl show`."""

from pathlib import Path
from typing import Any

import click

from lloydsctl.cli.experiments import CONFIG_EPILOG, config_options, print_json
from lloydsctl.cli.plugin_option import plugin_option
from lloydsctl.config.limits import MAX_INSTANCES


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
@click.option("--alpha", type=float, metavar="A", help="A number, or inf.  [default: 2]")
@click.option("--beta", type=float, metavar="B", help="A number, or inf.  [default: 2]")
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
