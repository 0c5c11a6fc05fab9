import shutil

import pytest

from tests.released.stored import unpack_inputs


@pytest.fixture
def inputs(run, tmp_path):
    """Returns a folder with the test's own copy of the rigs, raws and keys of its `run`."""
    folder = unpack_inputs(run.release, tmp_path / "inputs")
    verb, file, *_ = run.command.split()
    streams = verb == "launch" and "\nstream =" in (folder / file).read_text()
    if streams or run.is_video:
        pytest.importorskip("av")
    if streams and not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    return folder
