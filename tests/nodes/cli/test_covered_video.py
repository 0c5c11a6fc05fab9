"""A turned and covered video through the real commands."""

import numpy as np
import pytest

from tests.output.video.test_video import decode
from tests.running import rigpipe


@pytest.mark.long
def test_dask_and_zeromq_turn_and_cover_it_alike(own_rig, tmp_path):
    pytest.importorskip("distributed")
    own_rig.write_text(own_rig.read_text() + "[panorama]\nroll = 180\nnadir = { fov = 90 }\n")
    command = "run", own_rig, "--only-panorama", "--format", "mp4", "--workers", 1, "--frames", 8
    for name, flags in ("dask", ("--dask", "local")), ("zeromq", ()):
        assert rigpipe(*command, "--out", tmp_path / name, *flags).returncode == 0
    dask, zeromq = (decode(tmp_path / n / "panorama.mp4", (320, 160)) for n in ("dask", "zeromq"))
    assert len(dask) == 8 and np.array_equal(dask, zeromq)
    detail = np.abs(np.diff(zeromq / 65535, axis=1))
    assert detail[:, :20].mean() < 0.5 * detail[:, -20:].mean()
