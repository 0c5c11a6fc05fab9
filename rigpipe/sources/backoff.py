"""Works out how long to wait before trying a camera again."""

_MIN_SECONDS = 0.25
_MAX_SECONDS = 5.0


class Backoff:
    """Doubles the delay while attempts keep failing, and resets it after one that worked."""

    def __init__(self) -> None:
        self._delay = 0.0

    def after(self, worked: bool) -> float:
        self._delay = (
            _MIN_SECONDS if worked else min(max(2 * self._delay, _MIN_SECONDS), _MAX_SECONDS)
        )
        return self._delay
