import cv2
import numpy as np
import pytest

from rigpipe import InputError, Rig
from rigpipe.raw.formats.decode import read_raw
from rigpipe.simulate.comparison import write_comparison
from rigpipe.simulate.demo import write_demo_rig
from rigpipe.simulate.rig import camera_rays, fisheye, render_view, write_simulated_rig
from rigpipe.simulate.scene import demo_scene_for, smooth_scene
from rigpipe.simulate.sensor import DIM_LIGHT, daylight, read_out, render_mosaic


def test_the_rig_file_describes_the_raws(tmp_path):
    scene, poses = smooth_scene(), [(10, 20, 30), (-100, -5, 7), (170, 0, 0)]
    path = write_simulated_rig(tmp_path, scene, size=(64, 48), frames=3, cfa="GBRG", poses=poses)
    rig = Rig.load(path)
    assert [(c.yaw, c.pitch, c.roll) for c in rig.cameras] == poses
    assert len(rig.views) == 3
    for camera in rig.cameras:
        frames = [read_raw(file) for file in sorted((tmp_path / camera.name).iterdir())]
        assert len({frame.samples.tobytes() for frame in frames}) == 3
        for index, frame in enumerate(frames):
            info, gain = frame.info, daylight(index)
            clean = render_mosaic(scene, camera.unproject, (64, 48), info, gain=gain)
            again = read_out(clean, info, info.noise, np.random.default_rng(0))
            assert np.abs(again.astype(int) - frame.samples).max() <= 4


def test_noise_follows_the_seed(tmp_path):
    def samples(name, seed):
        folder = tmp_path / name
        write_simulated_rig(folder, smooth_scene(), size=(32, 32), noise=DIM_LIGHT, seed=seed)
        return read_raw(folder / "left" / "000000.dng").samples

    assert np.array_equal(samples("a", 1), samples("b", 1))
    assert not np.array_equal(samples("a", 1), samples("c", 2))


def test_the_live_demo_rig_loads(tmp_path):
    rig = Rig.load(write_demo_rig(tmp_path, live=True, seconds=2))
    assert [camera.source.table.frames for camera in rig.cameras] == [8] * 4
    with pytest.raises(InputError, match="seconds"):
        write_demo_rig(tmp_path, live=True, seconds=0)


def test_the_comparison_scores_a_known_error_and_a_sound_baseline(tmp_path):
    size = 320, 320
    scene = demo_scene_for(camera_rays(fisheye(size), (0, 0, 0)), size)
    view = {"name": "v", "camera": "front", "projection": "pinhole", "size": [160, 120], "fov": 80}
    path = write_simulated_rig(tmp_path, scene, cameras=1, size=size, views=[view])
    with pytest.raises(InputError, match="Run the rig first"):
        write_comparison(path, tmp_path, tmp_path / "both.png")

    truth = render_view(scene, Rig.load(path).views[0].projection).clip(0, 1)
    coded = np.where(truth < 0.0031308, 12.92 * truth, 1.055 * truth ** (1 / 2.4) - 0.055)
    darker = np.rint((coded[..., ::-1] - 0.01).clip(0) * 65535).astype(np.uint16)
    (tmp_path / "v").mkdir()
    cv2.imwrite(str(tmp_path / "v" / "000000.png"), cv2.cvtColor(darker, cv2.COLOR_BGR2BGRA))
    baseline, joint = write_comparison(path, tmp_path, tmp_path / "both.png")
    assert joint == pytest.approx(40, abs=0.1)
    assert 22 < baseline < 40
    assert cv2.imread(str(tmp_path / "both.png")).shape[1] > 2 * 160
