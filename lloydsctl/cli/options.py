"""The flags that several commands share."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from lloydsctl.formats.options import MISSING_RULES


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


if TYPE_CHECKING:
    from lloydsctl.formats.options import ReadOptions

Command = TypeVar("Command", bound=Callable[..., Any])


def _columns(flag: str, purpose: str) -> Callable[[Any], Any]:
    return click.option(flag, multiple=True, metavar="COLUMNS", help=f"{purpose}; repeatable.")


_OPTIONS = (
    _columns("--ignore", "Copy these columns but do not use them"),
    _columns("--use", "Use columns that would be set aside"),
    _columns("--text", "Use the words in these columns"),
    _columns("--categorical", "Read these columns as categories"),
    click.option("--weight", metavar="COLUMN", help="How many rows each row counts as."),
    click.option(
        "--missing",
        type=click.Choice(MISSING_RULES),
        default="fill",
        help="Fill the gaps, leave out their rows, or refuse.  [default: fill]",
    ),
    click.option("--na", multiple=True, metavar="VALUE", help="Another spelling of a gap; repeatable."),
    click.option("--encoder", metavar="NAME|FOLDER", help="A sentence model for text.  [default: TF-IDF]"),
    click.option(
        "--header/--no-header", default=None, help="Whether the first row holds names.  [default: detect]"
    ),
    click.option("--delimiter", metavar="CHAR", help="One character, tab or whitespace.  [default: detect]"),
    click.option("--decimal", metavar="CHAR", help="The decimal mark, . or ,  [default: detect]"),
    click.option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252.  [default: detect]"),
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
)

unlabelled_option = click.option(
    "--unlabelled", multiple=True, metavar="VALUE", help="A label, such as -1, that means none; repeatable."
)
bom_option = click.option(
    "--bom", is_flag=True, help="Start CSV with a byte-order mark, which Excel needs to show accents."
)


def table_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def pop_table_options(options: dict[str, Any]) -> tuple[tuple[str, ...], "ReadOptions"]:
    """Take the flags of `table_options` out of a command's keywords: the ignored columns, and the rest."""
    from lloydsctl.formats.options import ReadOptions

    given = {key.name: options.pop(key.name) for key in fields(ReadOptions) if key.name in options}
    return options.pop("ignore"), ReadOptions(**given, flags=True)
