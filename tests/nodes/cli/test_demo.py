import re

import cv2

from rigpipe import Rig
from tests.running import rigpipe, statuses


def test_the_demo_beats_the_chain_and_leaves_its_rig_views_and_picture(tmp_path):
    done = rigpipe("demo", "--out", tmp_path)
    chain, joint = map(float, re.findall(r"([\d.]+) dB", done.stdout))
    assert done.returncode == 0 and joint > chain + 2
    assert cv2.imread(str(tmp_path / "comparison.png")).std() > 20
    for view in Rig.load(tmp_path / "rig/rig.toml").views:
        assert cv2.imread(str(tmp_path / view.name / "000000.png")).shape[:2] == view.shape


def test_the_live_demo_needs_no_hardware(tmp_path):
    assert rigpipe("demo", "--live", "--seconds", 2, "--out", tmp_path).returncode == 0
    assert len(statuses(tmp_path)) >= 8 and "complete" in statuses(tmp_path)


def test_the_demo_keeps_out_of_a_users_own_results(tmp_path):
    (tmp_path / "manifest.jsonl").write_text("mine")
    assert rigpipe("demo", "--out", tmp_path).returncode == 2
    assert (tmp_path / "manifest.jsonl").read_text() == "mine"
