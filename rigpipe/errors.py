"""The error that users can mend themselves."""


class InputError(ValueError):
    """An unusable file, setting or argument. The message says where, what, and how to mend it."""
