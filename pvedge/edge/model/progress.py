"""How long work says how far it has got."""

from collections.abc import Callable

Progress = Callable[[float, float], None]  # is given what is done, and the total


def unwatched(done: float, total: float) -> None:
    """For work that nobody waits for."""
