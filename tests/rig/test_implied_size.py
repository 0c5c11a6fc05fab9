import pytest

from rigpipe import InputError, Rig
from rigpipe.simulate.rig import write_simulated_rig
from rigpipe.simulate.scene import smooth_scene
from tests.running import edit, rigpipe

SAID = 'camera "front": the focal length 36000 implies'
LAYER = {"name": "v", "camera": "front", "projection": "equirect"}


def rig_of(folder, size, focal, *views):
    camera = {"name": "front", "lens": {"model": "equidistant", "size": size, "focal": focal}}
    return Rig.from_table({"camera": [camera], "view": list(views)}, folder / "rig.toml")


def test_each_command_refuses_a_focal_length_in_micrometres(tmp_path):
    rig = write_simulated_rig(tmp_path, smooth_scene(), cameras=1, size=(128, 128), views=[])
    edit(rig, "focal = 35.523", "focal = 36000")
    edit(rig, "size = [128, 128], ", "")  # the raws tell it
    (lens := tmp_path / "lens.toml").write_text('model="equidistant"\nsize=[128,128]\nfocal=36000')
    for command in (
        ["doctor", rig],
        ["prepare", rig],
        ["run", rig, "--out", tmp_path / "out", "--workers", 1],
        ["init", tmp_path / "front", "--lens", lens, "--out", rig, "--overwrite"],
    ):
        done = rigpipe(*command)
        assert done.returncode == 2
        assert f"{rig}: {SAID}" in done.stderr and "pixels, not micrometres" in done.stderr


def test_an_equirect_with_no_size_is_refused_too(tmp_path):
    with pytest.raises(InputError, match=f'view "v": {SAID}'):
        rig_of(tmp_path, [128, 128], 36000, LAYER)


@pytest.mark.parametrize(
    ("size", "focal", "views", "width"),
    [
        ([128, 128], 36000, [{**LAYER, "size": [32768, 16384]}], 32768),
        ([128, 128], 36000, [{**LAYER, "projection": "pinhole", "size": [99, 99], "fov": 1}], 99),
        ([128, 128], 2500, [], 15708),
        ([640, 480], 36000, [], 32768),
    ],
)
def test_a_narrow_lens_loads_with_a_stated_or_feasible_view(tmp_path, size, focal, views, width):
    assert rig_of(tmp_path, size, focal, *views).views[0].size[0] == width
