import pytest

from lloydsctl.config.loading import load_config
from lloydsctl.errors import InputError


@pytest.fixture
def load(tmp_path):
    """Load text or bytes as the file my.yaml."""

    def load(content, **options):
        path = tmp_path / "my.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, **options)

    return load


@pytest.fixture
def refusal(load, tmp_path):
    """The message that refuses a config, without the folder's name."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            load(content, **options)
        return str(caught.value).replace(str(tmp_path / "my.yaml"), "my.yaml")

    return refusal
