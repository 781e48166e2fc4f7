"""Turns pandas and polars objects, named tuples and dataclasses into plain figures.

Each is recognised by its attributes, so neither library is imported. The result objects of
statistical libraries are read in `libraries`.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from workers.kinds.python.libraries import read_listed, read_unlisted

FIGURES = ("estimate", "se", "lower", "upper", "p_value")
#: A dict with one of these holds figures. Any other dict holds estimands.
RESULTS = frozenset({"estimate", "lower", "upper", "p_value"})
FLOATS = (float, np.float64)
_LABELS = ("estimand", "term")


@dataclass(frozen=True)
class Estimands:
    """Several estimands at once: each column has a value for each, along its last axis."""

    #: None where they have only positions.
    names: tuple[str, ...] | None
    columns: dict[str, Any]
    #: Whether they are all the coefficients of a model. `truth` then need not name every one.
    fitted: bool = False


def plain(value: Any, level: float, vectorised: bool) -> Any:
    """Convert a return value to a number, an array, `Estimands`, a `Reading` or a dict of these.

    A value that is not recognised is returned unchanged.
    """
    shape = type(value)
    if (shape is dict and "estimate" in value) or shape in FLOATS or shape is np.ndarray:
        return value
    if shape is Estimands:
        return value
    if is_mapping(value):
        if not RESULTS.isdisjoint(value):
            return value
        return {name: plain(each, level, vectorised) for name, each in value.items()}
    if is_series(value):
        return value if vectorised else _series(value)
    if hasattr(value, "columns") and hasattr(value, "dtypes"):
        return _frame(value, vectorised)
    if reading := read_listed(value, level):
        return reading
    fields = _fields(value)
    if "estimate" not in fields and (reading := read_unlisted(value, level)):
        return reading
    if list(fields) == ["low", "high"]:
        return {"lower": fields["low"], "upper": fields["high"]}
    return plain(fields, level, vectorised) if fields else value


def is_mapping(value: Any) -> bool:
    return type(value) is dict or isinstance(value, Mapping)


def is_series(value: Any) -> bool:
    """Whether the value is a pandas Series."""
    return hasattr(value, "iloc") and getattr(value, "ndim", 0) == 1


def names_of(index: Any) -> tuple[str, ...] | None:
    """The labels of a pandas index as text, or None if they are just 0, 1, 2 and so on."""
    names = tuple(map(str, index.tolist()))
    return None if names == positions(len(names)) else names


@lru_cache(maxsize=8)
def positions(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(count)))


def described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and type {value.dtype}"
    if isinstance(value, int | float | np.number):
        return "a single number"
    kind = type(value).__name__
    return "None" if value is None else f"a{'n' * (kind[0].lower() in 'aeio')} {kind}"


def _series(series: Any) -> Any:
    names = names_of(series.index)
    if names and not RESULTS.isdisjoint(names):
        return dict(zip(names, series.tolist(), strict=True))
    return Estimands(names, {"estimate": series.to_numpy()})


def _frame(frame: Any, vectorised: bool) -> Any:
    columns = {str(name): frame[name] for name in frame.columns}
    columns = {name: column.to_numpy() for name, column in columns.items()}
    if vectorised:
        return columns
    return from_columns(columns, names_of(frame.index) if hasattr(frame, "iloc") else None)


def from_columns(columns: dict[str, Any], names: tuple[str, ...] | None) -> Estimands:
    """A table with a row for each estimand. `names` are the names of its rows, if it has any."""
    label = next((name for name in _LABELS if name in columns), None)
    if label is None and names is None:
        texts = (k for k, v in columns.items() if len(v) and isinstance(v[0], str))
        label = next(
            (name for name in texts if len({*columns[name]}) == len(columns[name]) > 1), None
        )
    if label is not None:
        names = tuple(map(str, columns.pop(label)))
    return Estimands(names, columns)


def _fields(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value._asdict() if isinstance(value, tuple) and hasattr(value, "_asdict") else {}
