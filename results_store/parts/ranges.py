"""Sets of replicate indices. They are stored as ranges, so a large set takes little memory."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple


class Span(NamedTuple):
    """The replicates of one cell from `start` up to, but not including, `stop`."""

    cell: str
    start: int
    stop: int


class Ranges:
    def __init__(self) -> None:
        # The limits of the ranges in ascending order: start, stop, start, stop and so on.
        self._edges: list[int] = []
        self._count = 0

    def add(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=True)

    def remove(self, start: int, stop: int) -> None:
        self._set(start, stop, inside=False)

    def gaps(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The ranges between `start` and `stop` that are not in the set."""
        position = bisect_right(self._edges, start)
        while start < stop:
            end = min(self._edges[position], stop) if position < len(self._edges) else stop
            if position % 2 == 0:
                yield start, end
            start, position = end, position + 1

    def count_below(self, stop: int) -> int:
        return self._count - self._count_within(stop, self._edges[-1] if self._edges else 0)

    def _count_within(self, start: int, stop: int) -> int:
        return max(stop - start, 0) - sum(high - low for low, high in self.gaps(start, stop))

    def _set(self, start: int, stop: int, inside: bool) -> None:
        if start < stop:
            self._count += (stop - start) * inside - self._count_within(start, stop)
            low, high = bisect_left(self._edges, start), bisect_right(self._edges, stop)
            self._edges[low:high] = [
                edge for edge, position in ((start, low), (stop, high)) if position % 2 != inside
            ]
