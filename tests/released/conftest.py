import pytest

from tests.released.stored import unpack_inputs


@pytest.fixture
def inputs(tmp_path):
    """Returns a folder with the test's own copy of the release's rigs, raws and keys."""
    return unpack_inputs(tmp_path / "inputs")
