"""The headers that span several columns of a wide table."""

from collections.abc import Sequence
from itertools import groupby

from orchestrator.rendering.readable import Column


def spanning_rows(columns: Sequence[Column]) -> list[list[tuple[str, int, int]]]:
    """For each row of them: every header's text, or "" for none, its first column and its count."""
    rows = []
    for depth in range(max(len(column.spans) for column in columns)):
        row, first = [], 0
        for above, run in groupby(column.spans[: depth + 1] for column in columns):
            count = len(list(run))
            row.append((above[depth] if above else "", first, count))
            first += count
        rows.append(row)
    return rows
