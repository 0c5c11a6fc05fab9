"""Makes and records test frames. Child processes import it, so it loads no MCAP reader."""

from contextlib import closing

import numpy as np

from rigpipe.raw.frame import FrameInfo, NoiseModel, RawFrame, Shading
from rigpipe.raw.shot import Shot
from rigpipe.sources.recording.recorder import Recorder
from tests.sources.capturing import samples
from tests.support import PATTERNS

RIG = {"rig.toml": "# é".encode(), "lenses/front.yaml": bytes(range(256))}
START = 1_700_000_000_123_456_789


def frame(number):
    """Every field is set, to a number with no short decimal form."""
    random = np.random.default_rng(number)
    gains = np.random.default_rng(number // 3).random((4, 3, 5), np.float32) + 1
    info = FrameInfo(
        PATTERNS[number % 4],
        tuple(random.random(4) * 64),
        4000 + random.random(),
        tuple(random.random(3, np.float32) + 1),
        tuple(map(tuple, random.random((3, 3)))),
        random.random(),
        random.random(),
        NoiseModel(random.random() * 1e-4, random.random() * 1e-7),
        Shading(gains, (0.1, -1 / 3), (16 / 3, 7.7)),
        shot=Shot("2024-05-01T12:00:00.5", "é", "X", *(random.random(7) + 1), True),
    )
    data = samples(number)[:47, : 63 - number % 2]
    data = (data >> 4).astype(np.uint8) if number % 3 == 2 else data
    return RawFrame(data, info, START + number * 33_333_333, f"shot é {number}.dng")


def record(path, numbers, camera="front", **options):
    with closing(Recorder(path, camera, RIG, **options)) as recording:
        for number in numbers:
            recording.add(frame(number))
    return recording
