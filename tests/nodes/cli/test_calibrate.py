import cv2
import numpy as np
import pytest
from rigpipe.nodes.cli.calibrate import calibrate

from rigpipe.core.errors import InputError
from rigpipe.geometry.lenses import lens_from_table
from rigpipe.lens_files.load import load_lens
from tests.calibration.boards import board_poses, render, worst_difference


def test_writes_a_lens_a_picture_and_a_report_and_can_run_again(tmp_path, capsys):
    truth = lens_from_table({"model": "equidistant", "size": [480, 480], "focal": 140, "fov": 190})
    for index, picture in enumerate(render(truth, board_poses(truth, 6, 0, distance=(4, 6)))):
        cv2.imwrite(str(tmp_path / f"[{index}].jpg"), (picture * 255).astype(np.uint8))
    (tmp_path / "broken.png").write_bytes(b"")
    for _ in range(2):
        calibrate([tmp_path], "8x6", tmp_path / "lens.toml")
        report = capsys.readouterr().out
        assert "on 6 of 7 photographs" in report
        assert f"rejected  {tmp_path / 'broken.png'}: not a JPEG" in report
    assert worst_difference(load_lens(tmp_path / "lens.toml"), truth, 70) < 0.3
    assert cv2.imread(str(tmp_path / "lens-coverage.png")).std() > 10


@pytest.mark.parametrize(
    ("photos", "board", "out", "message"),
    [
        ("rig.toml", "8", "lens.toml", "such as 8x6"),
        ("rig.toml", "8x2", "lens.toml", "from 3"),
        ("absent", "8x6", "lens.toml", "absent: no photograph"),
        ("rig.toml", "8x6", "lens.toml", "at least 3 are needed"),
        ("rig.toml", "8x6", "rig.toml", "not a lens file"),
        ("rig.toml", "8x6", ".", "folder"),
    ],
)
def test_refusals_write_nothing(tmp_path, photos, board, out, message):
    (tmp_path / "rig.toml").write_text("[[camera]]\n")
    with pytest.raises(InputError, match=message):
        calibrate([tmp_path / photos], board, tmp_path / out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["[[camera]]\n"]
