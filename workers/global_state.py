"""Process-wide state that a user's code may depend on, and that must be equal in all workers."""

import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from workers.numpy_names import fixed_entropy


@contextmanager
def fixed_randomness() -> Iterator[None]:
    """Inside the `with` block, unseeded random draws give the same numbers in every process.

    This is for code that runs once per worker: at import, or in `truth`. Otherwise a design matrix
    drawn there would differ between the workers that compute one cell.
    """
    before = np.random.get_state(), random.getstate()
    np.random.seed(0)
    random.seed(0)
    try:
        with fixed_entropy():
            yield
    finally:
        np.random.set_state(before[0])
        random.setstate(before[1])


@dataclass
class Strictness:
    """The warnings and floating-point faults that the user's module has turned into errors."""

    filters: list[Any] = field(default_factory=list)
    faults: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Record the settings that code in the `with` block makes, and then undo them."""
        with warnings.catch_warnings(), np.errstate(all="warn", under="ignore"):
            _filters()[:] = [each for each in warnings.filters if each[0] != "error"]
            yield
            self.filters = [each for each in warnings.filters if each[0] == "error"]
            self.faults = dict(np.geterr())

    @contextmanager
    def applied(self, record: bool) -> Iterator[list[warnings.WarningMessage]]:
        """Apply the recorded settings. With `record`, other warnings go to the yielded list."""
        with warnings.catch_warnings(record=record) as raised, np.errstate(**self.faults):
            warnings.simplefilter("always")
            # The garbage collector issues these at any time, often about objects that are not the
            # user's.
            warnings.simplefilter("ignore", ResourceWarning)
            _filters()[:0] = self.filters
            yield [] if raised is None else raised


def _filters() -> Any:
    return warnings.filters
