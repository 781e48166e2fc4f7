"""Every use of a private name of numpy or `random`. Check this module for each new numpy."""

import pkgutil
import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

#: The generators behind `np.random.normal` and `random.random`, each under a name that
#: `pkgutil.resolve_name` can look up. The private name is used while it exists, because it is
#: part of the fingerprints in stored runs. The fallback is the owner of a public method.
GLOBAL_GENERATORS: dict[str, Any] = {}
for _private, _public in (
    ("numpy.random.mtrand:_rand", "numpy.random:normal.__self__"),
    ("random:_inst", "random:random.__self__"),
):
    for _name in (_private, _public):
        with suppress(ImportError, AttributeError):
            GLOBAL_GENERATORS[_name] = pkgutil.resolve_name(_name)
            break


@contextmanager
def fixed_entropy() -> Iterator[None]:
    """Inside the `with` block, `default_rng()` gets the same seeds in every process.

    numpy takes those seeds from its `randbits`. If that name is gone, this does nothing.
    """
    source: Any = np.random.bit_generator
    before, source.randbits = getattr(source, "randbits", None), random.Random(0).getrandbits
    try:
        yield
    finally:
        source.randbits = before
