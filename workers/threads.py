"""Limits a worker to one thread for each CPU that it was given.

The number must be fixed, because the last bits of a BLAS sum depend on the number of threads.
"""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module

from threadpoolctl import threadpool_limits


def thread_variables(count: int) -> dict[str, str]:
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
    return dict.fromkeys(names, str(count))


ONE_THREAD = thread_variables(1)


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables inside the `with` block. The value None removes a variable."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    # `threadpool_limits` affects the libraries that are loaded already. The environment variables
    # affect libraries that are loaded later, and child processes.
    with environment(thread_variables(count)), threadpool_limits(count):
        yield


def load_polars(threads: int) -> None:
    """Import polars with this many threads.

    polars fixes its number of threads on first use, and by default uses every core of the machine.
    """
    if "polars" not in sys.modules:
        with environment({"POLARS_MAX_THREADS": str(threads)}):
            import_module("polars").thread_pool_size()


def one_thread() -> AbstractContextManager[None]:
    return limited_threads(1)
