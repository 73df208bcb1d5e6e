import pytest

from lloydsctl.columns.reader import read_table
from lloydsctl.formats.options import ReadOptions


@pytest.fixture
def save(tmp_path):
    def save(content, name="t.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(save):
    """Read text or bytes as a file. Keywords go to read_table if it has them, or else to ReadOptions."""

    def read(content, **keywords):
        keys = [key for key in keywords if hasattr(ReadOptions, key) and key != "encoder"]
        options = {key: keywords.pop(key) for key in keys}
        return read_table(save(content), options=ReadOptions(**options), **keywords)

    return read
