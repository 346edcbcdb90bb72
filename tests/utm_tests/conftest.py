import pytest

from utm.formats.bundled import write_starter


@pytest.fixture
def starter(tmp_path):
    """The scenario that `utm init` writes."""
    return write_starter(tmp_path / "city")
