from dataclasses import replace

import numpy as np
import pytest

from rigpipe.calibration.align.align import Alignment
from rigpipe.calibration.align.rewrite import aligned_text
from rigpipe.calibration.out_file import save_rig
from rigpipe.rig.model import Rig
from rigpipe.rig.vignetting import Vignetting

LENS = 'model = "equidistant"\nsize = [64, 64]\nfocal = 20\n'
RIG = """# Mine, café
[[camera]]
name = "a"
source = { files = ["a/*.dng", 'more/a.dng'] }  # two takes
lens = "lens.toml"
yaw = 10  # by eye
vignetting = { flat = "flat.dng" }

# The second one
[[camera]]
name = "b"
source = "b"
yaw = 270

[camera.lens]
model = "equidistant"  # for now
size = [64, 64]
focal = 20

[[camera]]
name = "c"
source = { bag = "c.mcap" }
lens.file = "lens.toml"
lens.fov = 170

[[camera]]
name = "d"
lens = { file = "lens.toml" }

[color]
brightness = 0.5
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", ["new.toml", "else/where/new.toml"])
def test_only_what_changed_is_written_and_paths_still_lead_there(tmp_path, name, encoding):
    (tmp_path / "lens.toml").write_text(LENS)
    (tmp_path / "rig.toml").write_text(RIG, encoding, newline="\r\n")
    before, out = Rig.load(tmp_path / "rig.toml"), tmp_path / name
    a, b, c, d = before.cameras
    curve = Vignetting(curve=(-0.25,), radius=30)
    cameras = (
        replace(a, lens=a.lens.shifted(1, 2), gain=(1.1, 1.1, 1.1)),
        replace(
            b, lens=b.lens.shifted(3, 4), yaw=-89.5, roll=1.0, gain=(1, 0.9, 0.8), vignetting=curve
        ),
        replace(c, lens=c.lens.shifted(5, 6), pitch=2.0),
        d,
    )
    alignment = Alignment(before, replace(before, cameras=cameras), 1, [], [[0, 1, 2, 3]], [], [])
    save_rig(out, aligned_text(alignment, ["a note"], out))

    text, after = out.read_text(), Rig.load(out)
    for kept in (
        "# Mine, café",
        "# two takes",
        "# by eye",
        "# for now",
        "# The second one\n[[camera]]",
    ):
        assert kept in text
    assert text.count("lens.toml") == 1
    assert (after.color, after.cameras[1].yaw, after.cameras[1].vignetting) == (
        before.color,
        270.5,
        curve,
    )
    for found, wanted in zip(after.cameras, cameras, strict=True):
        assert (found.lens, found.gain) == (wanted.lens, wanted.gain)
        assert np.allclose(found.rig_from_camera, wanted.rig_from_camera)
        if wanted.source:
            assert [path.resolve() for path in found.source.paths] == list(wanted.source.paths)
    assert (tmp_path / after.cameras[0].vignetting.flat).resolve() == tmp_path / "flat.dng"
