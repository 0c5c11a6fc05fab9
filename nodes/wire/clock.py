"""Measures this host's clock against the collector's, from the round trips of heartbeats."""

from collections import deque

_WINDOW = 40  # round trips: ten seconds, in which two clocks drift by less than a millisecond
_FIRST_TRIPS = 5


class ClockOffset:
    """Finds how far this clock is ahead. It has no socket or clock of its own.

    The collector read its clock between a heartbeat's sending and its echo's arrival, so each round
    trip bounds the offset on both sides. Delays only widen the bounds.
    """

    def __init__(self) -> None:
        self._bounds = deque[tuple[int, int]](maxlen=_WINDOW)
        self._trips = self._estimate = 0

    @property
    def ahead_ns(self) -> int | None:
        """The offset, or None until it is measured. It is 0 wherever that cannot be ruled out."""
        return self._estimate if self._trips >= _FIRST_TRIPS else None

    def add(self, sent_ns: int, collector_ns: int, received_ns: int) -> None:
        if received_ns < sent_ns:  # this clock was set back meanwhile
            return
        self._bounds.appendleft((sent_ns - collector_ns, received_ns - collector_ns))
        self._trips += 1
        low, high = self._bounds[0]
        for older_low, older_high in self._bounds:
            if older_low > high or older_high < low:  # from before a clock was set, or drifted
                break
            low, high = max(low, older_low), min(high, older_high)
        if low <= 0 <= high:
            self._estimate = 0
        elif not low <= self._estimate <= high or self._trips <= _FIRST_TRIPS:
            self._estimate = (low + high) // 2
