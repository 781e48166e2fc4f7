"""State of the whole process that a user's code may lean on, and that must not differ by worker."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@contextmanager
def fixed_randomness() -> Iterator[None]:
    """Unseeded draws give the same numbers in every process.

    For code that runs once, on import or in `truth`: a design matrix drawn there would otherwise
    differ from worker to worker within one cell.
    """
    source: Any = np.random.bit_generator
    before = np.random.get_state(), random.getstate(), source.randbits
    np.random.seed(0)
    random.seed(0)
    source.randbits = random.Random(0).getrandbits  # Where `default_rng()` takes its seed.
    try:
        yield
    finally:
        np.random.set_state(before[0])
        random.setstate(before[1])
        source.randbits = before[2]


@dataclass
class Strictness:
    """The warnings and floating-point faults that a module has asked to be raised as errors."""

    filters: list[Any] = field(default_factory=list)
    faults: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def learning(self) -> Iterator[None]:
        with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"):
            _filters()[:] = [each for each in warnings.filters if each[0] != "error"]
            yield
            self.filters = [each for each in warnings.filters if each[0] == "error"]
            self.faults = dict(np.geterr())

    @contextmanager
    def applied(self, record: bool) -> Iterator[list[warnings.WarningMessage]]:
        """Gives the list that every other warning is added to."""
        with warnings.catch_warnings(record=record) as raised, np.errstate(**self.faults):
            warnings.simplefilter("always")
            # The garbage collector raises these at any time, about anyone's objects.
            warnings.simplefilter("ignore", ResourceWarning)
            _filters()[:0] = self.filters
            yield [] if raised is None else raised


def _filters() -> Any:
    return warnings.filters
