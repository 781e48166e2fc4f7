"""The same with ten times the rows, and one whole run of each sort. It needs 9 GB of disk, and
runs only by name: `make bench ONLY=large_tables`.
"""

from collections.abc import Iterator

from benchmarks import tables
from benchmarks.measuring import Figure


def measure() -> Iterator[Figure]:
    return tables.measure(10**9, rounds=1)
