"""A worker's threads: one for each CPU that it holds. BLAS sums can differ with their count."""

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
    """Set variables for a while. None removes one."""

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
    # The variables reach the libraries that are loaded from here on, and child processes.
    with environment(thread_variables(count)), threadpool_limits(count):
        yield


def load_polars(threads: int) -> None:
    """polars chooses its number of threads once, and by default takes every core of the machine."""
    if "polars" not in sys.modules:
        with environment({"POLARS_MAX_THREADS": str(threads)}):
            import_module("polars").thread_pool_size()


def one_thread() -> AbstractContextManager[None]:
    return limited_threads(1)
