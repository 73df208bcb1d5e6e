"""`--plugin`, for every command that can name what a plugin registers."""

from pathlib import Path

import click


def _run_plugins(context: click.Context, parameter: click.Parameter, files: tuple[Path, ...]) -> None:
    if context.resilient_parsing:  # The shell is only completing a word.
        return
    from lloydsctl.experiments.plugins import load_installed_plugins, load_plugin

    context.meta["plugins"] = files  # A command that suggests another repeats them.
    load_installed_plugins()
    for file in files:
        load_plugin(file)


plugin_option = click.option(
    "--plugin",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE.py",
    expose_value=False,
    callback=_run_plugins,
    help="Run this file first, to register your own data set, cost, baseline or seeding; repeatable.",
)
