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
    """Read text or bytes as a file. Keywords go to ReadOptions or to read_table, whichever has them."""

    def read(content, **keywords):
        options = {key: keywords.pop(key) for key in list(keywords) if hasattr(ReadOptions, key)}
        return read_table(save(content), options=ReadOptions(**options), **keywords)

    return read
