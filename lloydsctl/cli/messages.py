"""Notes and warnings on standard error."""

import logging
import sys
from contextlib import suppress

import click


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
