from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import typer
from rigpipe.nodes.cli.align import align
from rigpipe.nodes.cli.init import init

from rigpipe.core.errors import InputError
from rigpipe.raw.formats.decode import read_raw
from rigpipe.rig.model import Rig
from rigpipe.rig.portable import bundle
from rigpipe.simulate.rig import fisheye
from rigpipe.simulate.sensor import render_mosaic, typical_info
from rigpipe.sources.recording.recorder import Recorder
from tests.calibration.align.rigs import (
    SIZE,
    blank_scene,
    save_mosaic,
    seam_error,
    simulated,
    textured_scene,
)


def test_two_circles_in_one_frame_from_init_to_a_rig_that_meets(tmp_path, capsys):
    truth = simulated(tmp_path / "truth", poses=[(0, 0, 0), (181, 1, -2)], lens=fisheye(SIZE, 202))
    halves = [
        render_mosaic(textured_scene(), c.unproject, SIZE, typical_info()) for c in truth.cameras
    ]
    save_mosaic(tmp_path / "raws" / "beach.dng", np.hstack([halves[0], 0.8 * halves[1]]))
    init([tmp_path / "raws"], tmp_path / "rig.toml")
    align(tmp_path / "rig.toml")
    assert '"front" + "back"' in capsys.readouterr().out
    found = Rig.load(tmp_path / "rig-aligned.toml")
    front, back = truth.cameras
    truth = replace(truth, cameras=(front, replace(back, lens=back.lens.shifted(SIZE[0], 0))))
    assert seam_error(found, truth) < 0.2
    assert found.cameras[1].gain == pytest.approx((1.25,) * 3, rel=0.01)
    assert "Guessed" not in (tmp_path / "rig-aligned.toml").read_text()
    with pytest.raises(InputError, match="--overwrite"):
        align(tmp_path / "rig.toml")


def test_a_camera_with_its_cap_on_is_named_and_left_alone(tmp_path, capsys):
    truth = simulated(tmp_path, cameras=3, size=(200, 200))
    save_mosaic(tmp_path / "cam2" / "000000.dng", np.zeros((200, 200), np.float32))
    with pytest.raises(typer.Exit) as ending:
        align(truth.path, tmp_path / "new.toml")
    assert ending.value.exit_code == 1
    for text in (capsys.readouterr().out, (tmp_path / "new.toml").read_text()):
        assert 'NOT ALIGNED: "cam2"' in text
    assert Rig.load(tmp_path / "new.toml").cameras[2] == truth.cameras[2]


@pytest.mark.parametrize(("cameras", "message"), [(2, "too little to go on"), (1, "one camera")])
def test_refusals_write_nothing(tmp_path, cameras, message):
    rig = simulated(tmp_path, blank_scene, cameras=cameras, size=(64, 64))
    with pytest.raises(InputError, match=message):
        align(rig.path, tmp_path / "new.toml")
    assert not (tmp_path / "new.toml").exists()


def test_a_live_rig_is_aligned_from_a_recording_and_stays_live(tmp_path):
    truth = simulated(tmp_path)
    text = truth.path.read_text().replace("yaw = 180.0", "yaw = 182.0")
    for name in ("front", "back"):
        text = text.replace(f'source = "{name}"', f'source = {{ watch = "{name}" }}')
    truth.path.write_text(text)
    with pytest.raises(InputError, match="--recording"):
        align(truth.path)
    (tmp_path / "take").mkdir()
    for name in ("front", "back"):
        with closing(
            Recorder(tmp_path / "take" / f"{name}.mcap", name, bundle(Rig.load(truth.path)))
        ) as bag:
            bag.add(replace(read_raw(tmp_path / name / "000000.dng"), timestamp_ns=10**18))
    align(truth.path, recording=tmp_path / "take")
    back = Rig.load(tmp_path / "rig-aligned.toml").cameras[1]
    assert back.source.live
    assert back.yaw == pytest.approx(180, abs=0.05)
