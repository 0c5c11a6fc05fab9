"""Maps a camera's clock to the host's, and finds missed frames from its frame counter."""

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
        self._minima: deque[tuple[int, int]] = deque()  # (camera time, offset); offsets ascend

    def to_host(self, camera_ns: int, arrival_ns: int) -> int:
        minima, offset = self._minima, arrival_ns - camera_ns
        if minima and camera_ns < minima[-1][0]:  # the camera's clock was reset
            minima.clear()
        while minima and minima[-1][1] >= offset:
            minima.pop()
        minima.append((camera_ns, offset))
        while camera_ns - minima[0][0] > _WINDOW_NS:
            minima.popleft()
        return camera_ns + minima[0][1]


class FrameCounter:
    """Finds the frames that never arrived, from the gaps in the ids of those that did."""

    def __init__(self) -> None:
        self._last: tuple[int, int] | None = None

    def missed_before(self, frame_id: int, timestamp_ns: int) -> list[int]:
        """Returns the likely timestamps of the frames between the last one and this one."""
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
