"""Raw frames in MCAP files, as ROS 2 messages."""

from rigpipe.recording.preamble import recorded_camera, recorded_rig_files
from rigpipe.recording.recorder import Recorder

__all__ = ["Recorder", "recorded_camera", "recorded_rig_files"]
