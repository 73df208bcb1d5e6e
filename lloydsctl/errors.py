"""Failures that reach the user as a message, without a traceback."""


class LloydsError(Exception):
    """The work could not be done: a failed download, a full disk, a lost cluster."""

    exit_status = 1


class InputError(LloydsError, ValueError):
    """Bad usage, config or data. The message names the file, the place and the cure."""

    exit_status = 2


def install_hint(extra: str) -> str:
    """How to add an optional dependency. The project is installed from its source, not by name."""
    return f'run `pip install -e ".[{extra}]"` in a clone of lloydsctl'
