import pytest

from mainswatch.network import load


@pytest.fixture
def read(tmp_path):
    """Load a model from its text or its bytes."""

    def read(content):
        path = tmp_path / "model.inp"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path)

    return read
