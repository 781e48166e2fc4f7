"""Retries a read that failed because another driver rewrote the run's parts at the same time."""

from collections.abc import Callable
from typing import TypeVar

State = TypeVar("State")
T = TypeVar("T")


def read_with_retry(
    read: Callable[[State], T],
    state: State,
    refresh: Callable[[], State],
    errors: tuple[type[Exception], ...] = (FileNotFoundError,),
) -> T:
    """Call `read(state)`. After one of `errors`, retry for as long as `refresh` finds a change."""
    while True:
        try:
            return read(state)
        except errors:
            if state == (state := refresh()):
                raise
