"""Reads what the user's functions return, and says what is wrong with a wrong shape."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from estimators.errors import suggestion
from workers.kind import DataError

FIGURES = ("estimate", "se", "lower", "upper", "p_value")
#: The estimand's name where the user gives it none.
ONLY_ESTIMAND = "value"
_OWN_COLUMNS = {"cell", "replicate", "method", "estimand", "truth", "theory_se", "warnings"}
_OTHER_SPELLINGS = {
    **dict.fromkeys(("pvalue", "pval", "p_val", "p.value"), "p_value"),
    **dict.fromkeys(("SE", "stderr", "std_err", "std_error", "standard_error"), "se"),
    **dict.fromkeys(("ci_low", "ci_lower", "conf_low"), "lower"),
}
_FLOATS = (float, np.float64)

Estimates = dict[str, dict[str, Any]]


def read_truth(value: Any, place: str) -> float | dict[str, float] | None:
    if value is None:
        return None
    reader = Reader(place, None, frozenset(), None)
    if isinstance(value, Mapping):
        return {str(name): reader.number(each, str(name)) for name, each in value.items()}
    return reader.number(value, "its value")


class Reader:
    """Turns a method's return value into columns by estimand: numbers, or arrays of `size`."""

    def __init__(
        self,
        place: str,
        truth: float | dict[str, float] | None,
        parameters: frozenset[str],
        size: int | None,
    ) -> None:
        self._place, self._truth, self._size = place, truth, size
        self._taken = parameters | _OWN_COLUMNS
        self._fixed_errors: set[float] = set()
        self._estimands = 1
        self._only: str | None = ONLY_ESTIMAND
        if isinstance(truth, dict):
            self._only = next(iter(truth)) if len(truth) == 1 else None

    def read(self, value: Any) -> Estimates:
        if type(value) in _FLOATS or not _is_mapping(value) or "estimate" in value:
            if self._only is None:
                self._refuse(
                    "returned one estimate, but truth names several estimands. "
                    "Return a dict with the same names."
                )
            return {self._only: self._columns(value)}
        names = list(value)
        if not names or any(name in FIGURES or not isinstance(name, str) for name in names):
            self._refuse(f'returned a dict with the keys {names}. It needs the key "estimate".')
        if isinstance(self._truth, dict):
            if not self._truth.keys() & names:
                self._refuse(
                    f"returned the estimand {names[0]!r}, which truth does not name. "
                    + suggestion(names[0], self._truth)
                )
        elif self._truth is not None and len(names) > 1:
            self._refuse(
                f'returned the keys {names}. For one estimand, one key must be "estimate". '
                "For several, truth must return a dict with the same names."
            )
        self._estimands = len(names)
        return {name: self._columns(each) for name, each in value.items()}

    def number(self, value: Any, what: str) -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = math.nan if np.ma.is_masked(value) else value.item()
        if not isinstance(value, Real | np.bool_):
            self._refuse(
                f"returned {_described(value)} for {what}. Return a number, or a dict such as "
                '{"estimate": 1.2, "se": 0.3}.'
            )
        return float(value)

    def _columns(self, value: Any) -> dict[str, Any]:
        if type(value) in _FLOATS or not _is_mapping(value):
            if value is None:
                self._refuse("returned None. Is a `return` missing?")
            value = {"estimate": value}
        elif "estimate" not in value:
            self._refuse(f'returned a dict with the keys {list(value)}. It needs "estimate".')
        columns = {}
        for name, each in value.items():
            if name not in FIGURES:
                if (meant := _OTHER_SPELLINGS.get(name)) and meant not in value:
                    self._refuse(f"returned the key {name!r}, which no table reads. Use {meant!r}.")
                columns[name] = self._further(each, name)
            elif self._size is not None:
                columns[name] = self._figures(each, name)
            elif type(each) in _FLOATS:
                columns[name] = each
            else:
                columns[name] = math.nan if each is None else self.number(each, name)
        if ("lower" in columns) != ("upper" in columns):
            self._refuse('returned one of "lower" and "upper". Give both; one may be infinite.')
        if self._size is not None:
            self._check_scalars(columns)
        return columns

    def _check_scalars(self, columns: dict[str, Any]) -> None:
        """One number may stand for a whole block if it is known, but not if it is computed."""
        scalars = {k for k in FIGURES if k in columns and not columns[k].ndim}
        scalars = {name for name in scalars if np.isfinite(columns[name])}
        if "p_value" in scalars or {"lower", "upper"} <= scalars:
            self._refuse(
                f"returned one {max(scalars - {'se'})} for all data sets: is axis=1 missing?"
            )
        if "se" in scalars:
            self._fixed_errors.add(float(columns["se"]))
            if len(self._fixed_errors) > self._estimands:
                self._refuse("returned one se for all data sets of a block: is axis=1 missing?")

    def _figures(self, value: Any, name: str) -> Any:
        array = self._array(math.nan if value is None else value, name)
        if array.dtype.kind not in "biuf":
            self._refuse(f"returned {_described(value)} for {name}. Return real numbers.")
        array = array.astype(float)
        return np.where(value.mask, math.nan, array) if np.ma.is_masked(value) else array

    def _array(self, value: Any, name: str) -> Any:
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.empty((0, 0))
        if array.shape != (self._size,) and (array.ndim or name == "estimate"):
            self._refuse(
                f"returned {_described(value)} for {name}. Since generate takes `size`, it must "
                f"return one value for each data set, shape ({self._size},): is axis=1 missing?"
            )
        return array

    def _further(self, value: Any, name: Any) -> Any:
        if not isinstance(name, str) or name in self._taken:
            self._refuse(f"returned the key {name!r}, which is taken by another column. Rename it.")
        if self._size is not None:
            array = self._array(value, name).copy()
            return np.where(value.mask, None, array) if np.ma.is_masked(value) else array
        if isinstance(value, np.generic | np.ndarray) and value.size == 1:
            value = None if np.ma.is_masked(value) else value.item()
        if value is not None and not isinstance(value, bool | int | float | str):
            self._refuse(f"returned {_described(value)} for {name}. Return a number or text.")
        return value

    def _refuse(self, problem: str) -> NoReturn:
        raise DataError(f"{self._place} {problem}")


def _is_mapping(value: Any) -> bool:
    return type(value) is dict or isinstance(value, Mapping)


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape} and type {value.dtype}"
    if isinstance(value, Real):
        return "a single number"
    return "None" if value is None else f"a {type(value).__name__}"
