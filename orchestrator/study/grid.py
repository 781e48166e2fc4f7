"""The combinations of parameter values that `[parameters]` and `[[grid]]` stand for."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from estimators.errors import InputError

MOST_CELLS = 100_000


def combinations(
    fixed: Mapping[str, Any], grid: Sequence[Mapping[str, Any]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each combination, with the number of its block. The whole grid is checked first."""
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
    check_count(sum(math.prod(map(len, block.values())) for block in blocks))
    for number, block in enumerate(blocks, start=1):
        for chosen in itertools.product(*block.values()):
            yield number, {**fixed, **dict(zip(block, chosen, strict=True))}


def check_count(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"[[grid]] gives {cells:,} cells, and the limit is {MOST_CELLS:,}. "
            "List fewer values, or split the study."
        )
