"""The flags that several commands share."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import click

from lloydsctl.formats.options import LISTS, MISSING_RULES, OPTIONS, Option, ReadOptions

Command = TypeVar("Command", bound=Callable[..., Any])


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        # Looked up each time, as a progress bar swaps the stream while it shows.
        with suppress(OSError):
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _show_messages(context: click.Context, parameter: click.Parameter, quiet: bool) -> None:
    logger, handler = logging.getLogger("lloydsctl"), _ToStandardError()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    context.find_root().call_on_close(lambda: logger.removeHandler(handler))
    context.find_root().call_on_close(lambda: logger.setLevel(level))


quiet_option = click.option(
    "--quiet",
    "-q",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_messages,
    help="Show no progress or notes; warnings and results remain.",
)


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


def _reading_flag(key: str, option: Option) -> Callable[[Any], Any]:
    flag, text = f"--{key}", option.help + (f"  [default: {option.default}]" if option.default else "")
    if key in LISTS:
        return click.option(flag, multiple=True, metavar=option.metavar, help=f"{text}; repeatable.")
    if option.metavar == "BOOL":
        return click.option(f"{flag}/--no-{key}", default=None, help=text)
    if option.metavar == "RULE":
        return click.option(flag, type=click.Choice(MISSING_RULES), default=option.default, help=text)
    return click.option(flag, metavar=option.metavar, help=text)


unlabelled_option = _reading_flag("unlabelled", OPTIONS["unlabelled"])
bom_option = click.option(
    "--bom", is_flag=True, help="Start CSV with a byte-order mark, which Excel needs to show accents."
)


def table_options(command: Command) -> Command:
    """Give a command the flags for reading a table: first those on its columns, then those on its format."""
    options = {"ignore": Option("COLUMNS", "Copy these columns but do not use them"), **OPTIONS}
    del options["unlabelled"]  # only for the commands that take labels
    keys = sorted(options, key=lambda key: options[key].metavar in ("BOOL", "CHAR", "NAME"))
    for key in reversed(keys):
        command = _reading_flag(key, options[key])(command)
    return command


def pop_table_options(options: dict[str, Any]) -> tuple[tuple[str, ...], ReadOptions]:
    """Take the flags of `table_options` out of a command's keywords: the ignored columns, and the rest."""
    given = {key: options.pop(key) for key in OPTIONS if key in options}
    return options.pop("ignore"), ReadOptions(**given, flags=True)
