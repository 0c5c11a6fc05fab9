"""Defines the errors that users can correct themselves, which are shown with no traceback."""


class InputError(ValueError):
    """Reports an unusable file, setting or argument: where, what, and how to correct it."""


class NothingRecorded(InputError):
    """Reports a valid recording with no frame in it. The rig's other cameras may have some."""


def check_range(flag: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{flag} {value:g} is out of range. Give {low:g} to {high:g}.")
    return value
