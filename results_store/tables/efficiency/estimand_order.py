"""The order of a cell's estimands in every table: the order in which the methods returned them."""

import math
import re
from collections.abc import Mapping, Sequence


def natural_order(name: str | None) -> tuple[list[str | int], str]:
    """A sort key that puts b2 before b10."""
    pieces = re.split(r"([0-9]{1,100})", (name or "").casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name or ""


def as_number(name: str | None) -> float | None:
    try:
        number = float(name or "")
    except ValueError:
        return None
    return None if math.isnan(number) else number


def in_order(methods: Sequence[Mapping[str | None, float]]) -> list[str | None]:
    """All the estimands of one cell. For each method, `methods` gives its estimands' `appearance`.

    The order depends on this cell's replicates alone, and not on how they were split into parts.
    """
    names = {name for method in methods for name in method}
    numbers = {name: as_number(name) for name in names}
    if None not in numbers.values():
        return sorted(names, key=lambda name: (numbers[name], name))
    # A method that failed at some estimands in its first replicate shows less of the order.
    methods = sorted(methods, key=lambda method: -len(_first_returned(method)))
    leading = _first_returned(methods[0])
    if leading == sorted(leading, key=natural_order) and len(leading) < len(methods[0]):
        return sorted(names, key=natural_order)
    returned = (name for method in methods for name in sorted(method, key=method.__getitem__))
    return list(dict.fromkeys(returned))


def _first_returned(method: Mapping[str | None, float]) -> list[str | None]:
    """The estimands of the first replicate in which the method gave a result."""
    following = math.floor(min(method.values())) + 1
    return sorted((name for name in method if method[name] < following), key=method.__getitem__)
