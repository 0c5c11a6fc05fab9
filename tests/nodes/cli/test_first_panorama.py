"""The manual's first panorama, by its own commands."""

import re
import shlex

import numpy as np
from PIL import Image
from rigpipe.nodes.cli.app import build_app
from typer.testing import CliRunner

from rigpipe.rig.model import Rig
from rigpipe.simulate.rig import fisheye
from tests.calibration.align.rigs import SIZE, simulated
from tests.output.rigs import files_in
from tests.running import edit, rigpipe
from tests.support import ROOT


def test_three_commands_lead_from_raws_to_one_jpeg_and_each_names_the_next(tmp_path, monkeypatch):
    manual = (ROOT / "docs/first-panorama.md").read_text()
    init, align, run = re.findall(r"^rigpipe .*", manual, re.MULTILINE)
    simulated(tmp_path / "raws", poses=[(0, 0, 0), (181, 1, -2)], lens=fisheye(SIZE, 202))
    (tmp_path / "raws/rig.toml").unlink()
    monkeypatch.chdir(tmp_path)

    def last_line(command):
        done = CliRunner().invoke(build_app(), shlex.split(command)[1:])
        assert done.exit_code == 0, done.output
        return done.stdout.splitlines()[-1]

    assert last_line(init).endswith(f"Next: {align}")
    for start in "[panorama]", "yaw = 90", "nadir =":
        edit(tmp_path / "rig.toml", f"# {start}", start)
    edit(tmp_path / "rig.toml", "{ fov = 40 }", '{ color = "#f00" }')
    assert last_line(align).endswith(f"Next: {run}")
    aligned = Rig.load(tmp_path / "rig-aligned.toml")
    assert aligned.panorama.yaw == 90 and abs(aligned.cameras[0].yaw) < 1
    assert rigpipe(*shlex.split(run)[1:]).returncode == 0
    out = tmp_path / "out"
    assert [name for name in files_in(out) if (out / name).stat().st_size > 4096] == [
        "panorama/000000.jpg"
    ]
    with Image.open(out / "panorama/000000.jpg") as photo:
        assert photo.width == 2 * photo.height and b"equirectangular" in photo.info["xmp"]
        assert np.abs(np.array(photo)[-photo.height // 12 :] - np.array([255, 0, 0])).max() < 6
