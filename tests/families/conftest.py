from tests.cli.driver import cli, measured  # noqa: F401
