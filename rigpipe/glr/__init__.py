"""The solvers: Bayer samples to output pixels by graph Laplacian regularization."""

from typing import TYPE_CHECKING

from rigpipe.errors import InputError

if TYPE_CHECKING:
    from rigpipe.glr.method import Method

METHOD_NAMES = ("fast", "best", "paper")


def get_method(name: str) -> "Method":
    """Imports the method only now, since its kernels take a moment to load."""
    if name not in METHOD_NAMES:
        raise InputError(f"method is {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    if name == "paper":
        from rigpipe.glr.paper import Paper

        return Paper()
    from rigpipe.glr.steered import Steered

    return Steered(name)
