from tests.cli.driver import cli  # noqa: F401
