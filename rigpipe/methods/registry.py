"""The solvers: Bayer samples to output pixels by graph Laplacian regularization."""

from typing import TYPE_CHECKING

from rigpipe.core.errors import InputError

if TYPE_CHECKING:
    from rigpipe.methods.base import Method

METHOD_NAMES = ("fast", "best", "paper")


def get_method(name: str) -> "Method":
    """Imports the method only now, since its kernels take a moment to load."""
    if name not in METHOD_NAMES:
        raise InputError(f"method is {name!r}. Choose from {', '.join(METHOD_NAMES)}.")
    if name == "paper":
        from rigpipe.methods.paper import Paper

        return Paper()
    from rigpipe.methods.learned.method import LearnedMethod

    return LearnedMethod(name)
