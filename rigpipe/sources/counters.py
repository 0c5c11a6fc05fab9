"""Makes sense of a camera's own clock and frame counter. Has no clock of its own."""

from collections import deque

_WINDOW_NS = 10 * 10**9
_WRAP = 2**16 - 1  # GigE Vision's ids run from 1 to 65535; USB3 Vision's never wrap
_MAX_MISSED = 2**15


class ClockMap:
    """Puts a camera's timestamps on the host's clock, without the jitter of their delivery.

    No frame arrives before it is taken, so the least of arrival minus camera time is the best
    guess of the offset. Taking it over a sliding window follows the drift between the clocks.
    """

    def __init__(self) -> None:
        self._least: deque[tuple[int, int]] = deque()  # (camera time, offset); offsets ascend

    def to_host(self, camera_ns: int, arrival_ns: int) -> int:
        least, offset = self._least, arrival_ns - camera_ns
        if least and camera_ns < least[-1][0]:  # the camera's clock was reset
            least.clear()
        while least and least[-1][1] >= offset:
            least.pop()
        least.append((camera_ns, offset))
        while camera_ns - least[0][0] > _WINDOW_NS:
            least.popleft()
        return camera_ns + least[0][1]


class FrameCounter:
    """Finds the frames that never arrived, from the gaps in the ids of those that did."""

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None

    def missed_before(self, frame_id: int, timestamp_ns: int) -> list[int]:
        """The likely timestamps of the frames between the last one and this one."""
        last, self._last = self._last, (frame_id, timestamp_ns)
        if last is None:
            return []
        steps, span = frame_id - last[0], timestamp_ns - last[1]
        if steps < 0 and last[0] <= _WRAP:
            steps += _WRAP + (frame_id == 0)
        # No camera takes frames 50 µs apart: such a jump is a counter that began anew.
        if steps > _MAX_MISSED or steps * 50_000 > span:
            return []
        return [last[1] + span * step // steps for step in range(1, steps)]
