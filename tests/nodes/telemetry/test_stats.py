from collections import Counter

from rigpipe.nodes.telemetry.stats import RunStats

from rigpipe import FrameInfo
from rigpipe.sync.sets import FrameSet, SetResult


def test_a_raws_warning_is_given_once_for_all_cameras_and_frames(caplog):
    stats = RunStats(["a", "b"], Counter())
    info = FrameInfo("RGGB", (0, 0, 0, 0), 255, warnings=("a tag is not applied",))
    for frame in range(3):
        stats.committed(
            SetResult(FrameSet(frame, {}), {"a": "a", "b": "b"}, {"a": info, "b": info}), 0
        )
    assert caplog.messages == ["a tag is not applied"]
