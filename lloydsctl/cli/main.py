"""The entry point: commands, exit statuses, Ctrl-C and other signals to stop."""

import errno
import gc
import io
import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

import click

from lloydsctl import __version__
from lloydsctl.cli.clustering import assign, cluster, edit
from lloydsctl.cli.experiments import grid, intervals, sample, show, tune
from lloydsctl.cli.learn import learn
from lloydsctl.cli.results import compare, plot
from lloydsctl.errors import LloydsError
from lloydsctl.system.files import remove_scratch_files

ON_WINDOWS = sys.platform == "win32"
_SHOW_CURSOR = "\x1b[?25h"


@click.group(
    commands=[sample, grid, tune, intervals, plot, compare, show, cluster, learn, assign, edit],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Try: lloydsctl tune digits --instances 200 && lloydsctl plot results/digits",
)
@click.version_option(__version__, prog_name="lloydsctl")
def lloydsctl() -> None:
    """Learn a clustering algorithm from examples, with (alpha, beta)-Lloyds++."""


def _fail(message: object, status: int) -> int:
    with suppress(OSError):
        click.echo(f"error: {message}", err=True)
    return status


def run(arguments: Sequence[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        with lloydsctl.make_context("lloydsctl", list(arguments)) as context:
            lloydsctl.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        with suppress(OSError):
            error.show()
        return error.exit_code
    except LloydsError as error:
        return _fail(error, error.exit_status)
    except BrokenPipeError:
        # The reader has seen enough, as `head` does.
        return 0
    except MemoryError:
        return _fail("out of memory. Use smaller instances or fewer --jobs.", 1)
    except OSError as error:
        return _fail(f"{error.filename or 'input or output failed'}: {error.strerror or error}", 1)
    return 0


class _WindowsPipe(io.RawIOBase):
    """On Windows, a pipe whose reader has gone raises EINVAL, which elsewhere means a real failure."""

    def __init__(self, text: Any) -> None:
        self._text, self._raw = text, getattr(text.buffer, "raw", text.buffer)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def write(self, content: Any) -> int:
        try:
            return self._raw.write(content)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise


def _prepare_streams() -> None:
    if ON_WINDOWS and sys.stdout and not sys.stdout.isatty():
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(_WindowsPipe(sys.stdout)), sys.stdout.encoding)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed by whoever started the command
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        # A console that cannot show a character gets an escape for it, not a crash.
        if hasattr(stream := getattr(sys, name), "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


def _flush_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            # Otherwise Python tries again on its way out, complains, and changes the exit status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _leave_at_once(signal_number: int, frame: object = None) -> NoReturn:
    """Leaving at once is safe: every file appears whole or not at all, and locks die with the process."""
    try:
        remove_scratch_files()
        # A progress bar's stand-in for the stream may deny that it is a terminal.
        cursor = f"{_SHOW_CURSOR}\n" if os.isatty(sys.stderr.fileno()) else ""
        message = f"{cursor}Interrupted. The same command carries on from any finished work.\n"
        os.write(sys.stderr.fileno(), message.encode())
    finally:
        os._exit(128 + signal_number)


def main() -> None:
    """The command runs in a second thread, so that Ctrl-C need not wait for compiled code."""
    status = [1]

    def work() -> None:
        try:
            status[0] = run(sys.argv[1:])
        except Exception:
            traceback.print_exc()

    _prepare_streams()
    for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
        # Windows has no SIGHUP, and under `nohup` it is ignored, as it must stay.
        if number and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _leave_at_once)
    worker = threading.Thread(target=work, daemon=True)
    try:
        worker.start()
        while worker.is_alive():
            worker.join(0.1)
    except KeyboardInterrupt:
        _leave_at_once(signal.SIGINT)
    _flush_streams()
    # Collecting numba's objects on the way out would be a good part of a small run's time.
    gc.freeze()
    sys.exit(status[0])
