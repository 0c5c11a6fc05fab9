import shutil

import pytest

from rigpipe.raw.frame import NoiseModel
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.cluster import Cluster, pictures
from tests.running import FRAMES, rigpipe


@pytest.fixture(scope="session")
def small_rig(tmp_path_factory):
    """Cameras "front" and "back", each with noisy raws in a folder of its name."""
    folder = tmp_path_factory.mktemp("small-rig")
    noise = NoiseModel(1e-3, 1e-5)
    return write_simulated_rig(
        folder, smooth_scene(), cameras=2, size=(160, 160), frames=FRAMES, noise=noise
    )


@pytest.fixture(scope="session")
def calm_pictures(small_rig, tmp_path_factory):
    """What an undisturbed run on one machine makes of the small rig."""
    out = tmp_path_factory.mktemp("calm")
    assert rigpipe("run", small_rig, "--out", out, "--workers", 1).returncode == 0
    assert len(pictures(out)) == 2 * FRAMES
    return pictures(out)


@pytest.fixture
def own_rig(small_rig, tmp_path):
    """A copy that a test may spoil."""
    return shutil.copytree(small_rig.parent, tmp_path / "rig") / small_rig.name


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path / "logs") as made:
        yield made
