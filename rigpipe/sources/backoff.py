"""How long to wait before trying a camera again."""

_SHORTEST = 0.25
_LONGEST = 5.0


class Backoff:
    """Waits double while attempts keep failing, and start afresh after one that worked."""

    def __init__(self) -> None:
        self._delay = 0.0

    def after(self, worked: bool) -> float:
        self._delay = _SHORTEST if worked else min(max(2 * self._delay, _SHORTEST), _LONGEST)
        return self._delay
