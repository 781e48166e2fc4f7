"""The combinations of parameter values that `[parameters]` and `[[grid]]` stand for."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import Any

from estimators.errors import InputError

MOST_CELLS = 100_000


def combinations(
    fixed: Mapping[str, Any], grid: Sequence[Mapping[str, Any]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Check the whole grid, then yield each combination with the number of its grid block."""
    blocks = [
        {name: value if isinstance(value, list) else [value] for name, value in block.items()}
        for block in grid or [{}]
    ]
    for number, block in enumerate(blocks, start=1):
        for name, values in block.items():
            if not values:
                raise InputError(
                    f"[[grid]] block {number}: {name} = [] gives no cell. List a value."
                )
            if name in fixed:
                raise InputError(
                    f"[[grid]] block {number}: {name} is also in [parameters]. Keep one of the two."
                )
    check_count(sum(count_of(block.values()) for block in blocks))
    for number, block in enumerate(blocks, start=1):
        for chosen in itertools.product(*block.values()):
            yield number, {**fixed, **dict(zip(block, chosen, strict=True))}


def count_of(lists: Iterable[Sized]) -> float:
    """The number of combinations. It is a float, since an integer might be too long to print."""
    return math.prod(map(len, lists), start=1.0)


def check_count(cells: float) -> None:
    if cells > MOST_CELLS:
        count = f"{cells:,.0f}" if cells <= 1e15 else "over 10^15"
        raise InputError(
            f"[[grid]] gives {count} cells, and the limit is {MOST_CELLS:,}. "
            "List fewer values, or split the study."
        )
