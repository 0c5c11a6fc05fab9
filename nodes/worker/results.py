"""Sends a worker's results: through shared memory, until the collector says it cannot read that."""

from rigpipe.core.arrays import Array

from ..wire.messages import Result, Taken
from ..wire.shared_memory import BufferPool


class ResultSender:
    """Serves one session. A buffer is reused only after the collector has said it is done with it.

    So a collector that lags, even beyond the session's end, never reads another task's pixels.
    """

    def __init__(self) -> None:
        self._pool, self._sharing = BufferPool("pixels"), True
        self._lent: dict[int, Array] = {}  # by lease

    def message(self, lease: int, pixels: Array, share: bool) -> Result:
        if share and self._sharing:
            pixels = self._pool.adopt(pixels)
            if shared := self._pool.reference(pixels):
                self._lent[lease] = pixels
                return Result(lease=lease, shared=shared)
        return Result(lease=lease, pixels=pixels)

    def settle(self, taken: Taken) -> Result | None:
        """Frees a result's buffer. Returns the result again if the collector could not read it."""
        pixels = self._lent.pop(taken.lease, None)
        if pixels is None or not taken.unreadable:
            return None
        self._pool, self._sharing = BufferPool("pixels"), False
        return Result(lease=taken.lease, pixels=pixels)
