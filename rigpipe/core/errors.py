"""The errors that users can mend themselves."""


class InputError(ValueError):
    """An unusable file, setting or argument. The message says where, what, and how to mend it."""


class NothingRecorded(InputError):
    """A camera's recording is sound, and has no frame in it. The rest of its rig may have."""
