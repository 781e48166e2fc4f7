"""Checks what a method returned, and turns it into figures for each estimand."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from estimators.errors import suggestion
from results_store.manifest import ONLY_ESTIMAND
from workers.kind import DataError
from workers.kinds.python.block_constants import Constants
from workers.kinds.python.fixed_arguments import fixed_seed, other_level
from workers.kinds.python.functions import Function
from workers.kinds.python.libraries.reading import Reading
from workers.kinds.python.matching import Matching, are_automatic, in_words
from workers.kinds.python.result_objects import (
    FIGURES,
    FLOATS,
    RESULTS,
    Estimands,
    described,
    is_mapping,
    is_series,
    names_of,
    positions,
)
from workers.kinds.python.spellings import UNMISTAKABLE, misspelt, same_but_for_case
from workers.kinds.python.truth import NO_TRUTH, Truth
from workers.kinds.python.written_calls import calls_in

NUMBERS = frozenset({*FIGURES, "truth"})
_OWN_COLUMNS = {"cell", "replicate", "method", "estimand", "theory_se", "warnings"}
_MOST_NOTES = 5
_NEEDS = 'It needs "estimate", "p_value", or "lower" with "upper".'

#: The columns of each estimand. A column is a number or, for a whole block, an array of `size`.
Estimates = dict[str, dict[str, Any]]


class Reader:
    """Reads one method's return values, after `plain` has converted any library objects in them."""

    def __init__(
        self,
        method: Function,
        parameters: Mapping[str, Any],
        taken: frozenset[str],
        level: float,
        size: int | None,
    ) -> None:
        """`parameters` includes the method's tuning. `taken` names every parameter's column."""
        self._place, self._size = method.place, size
        self._parameters, self._taken = taken, taken | _OWN_COLUMNS
        self.constants = Constants(method.place)
        self._matching = Matching()
        self.notes: dict[str, None] = {}
        #: Hashes of the sets of keys that have been checked. Checking every replicate would be
        #: slow.
        self._checked: set[int] = set()
        given = {"level": level} if "level" in method.required else {}
        calls = list(calls_in(method.call, given | method.arguments(parameters)))
        self._other_level = other_level(calls, level)
        self._note(fixed_seed(calls))

    def read(self, value: Any, truth: Truth) -> Estimates | Estimands:
        if type(value) in FLOATS:
            return {self._only(truth, ()): self._columns({"estimate": value}, ONLY_ESTIMAND)}
        if isinstance(value, Reading):
            value = self._from_library(value, truth)
        if isinstance(value, Estimands):
            return self._several(value, truth)
        if is_mapping(value) and RESULTS.isdisjoint(value):
            return self._by_name(value, truth)
        figures = self._as_figures(value)
        leading = figures.get("estimate", figures.get("p_value", figures.get("lower")))
        if type(leading) not in FLOATS and self._holds_several(leading, figures is value, truth):
            names = names_of(leading.index) if is_series(leading) else None
            return self._several(Estimands(names, dict(figures)), truth)
        estimand = self._only(truth, figures)
        return {estimand: self._columns(figures, estimand)}

    def note_swapped_limits(self) -> None:
        self._note(
            'returned "lower" above "upper". Such an interval counts as empty: it never covers the '
            "truth, and its width is 0. Are the two limits swapped?"
        )

    def _from_library(self, reading: Reading, truth: Truth) -> Any:
        self._note(reading.note and f"returned {reading.note}")
        self._note(self._other_level if reading.level_is_unknown else None)
        for name, meaning in reading.transformed.items():
            if truth.by_position or name in truth.places:
                self._note(f"returned {name} as {meaning}. Its truth must be on that scale too.")
        if asked := [name for name in truth.names or () if name in reading.on_request]:
            if len(asked) < len(truth.places):
                offered = _listed(reading.on_request)
                self._note(f"returned a result with the estimands {offered}. Truth names others.")
            # With a truth of their own, the rows are computed again if `truth` is edited.
            return {name: reading.on_request[name] | {"truth": truth.of(name)} for name in asked}
        if reading.names is None:
            return reading.figures
        is_plain = reading.names == positions(len(reading.names))
        if is_plain or (truth.by_position and are_automatic(reading.names)):
            return Estimands(None, reading.figures, fitted=True)
        return Estimands(reading.names, reading.figures, fitted=True)

    def _places(self, names: tuple[str, ...], truth: Truth) -> tuple[str, ...]:
        """For a truth that is an array: the position in it of each of these estimands."""
        places = self._matching.places(names, len(truth.places))
        if isinstance(places, str):
            self._refuse(places)
        if self._is_new(("matched", *names)):
            self._note(in_words(names, places))
            self._check_names(places, truth, fitted=False)
        return places

    def _only(self, truth: Truth, keys: Collection[str]) -> str:
        if truth.names is None:
            return ONLY_ESTIMAND
        if len(truth.names) == 1:
            return truth.names[0]
        if "p_value" in keys and "estimate" not in keys and truth.places.keys().isdisjoint(keys):
            return ONLY_ESTIMAND
        wanted = "an array of that length" if truth.by_position else "a dict with the same names"
        self._refuse(f"returned one estimate, but truth names several estimands. Return {wanted}.")

    def _as_figures(self, value: Any) -> Mapping[Any, Any]:
        if value is None:
            self._refuse("returned None. Is a `return` missing?")
        if not is_mapping(value):
            return {"estimate": value}
        if RESULTS.isdisjoint(value):
            self._refuse(f"returned a dict with the keys {_listed(value)}. {_NEEDS}")
        return value

    def _holds_several(self, value: Any, in_dict: bool, truth: Truth) -> bool:
        try:
            shape = np.shape(value)
        except ValueError:
            return False
        if self._size is not None:
            shape = shape[1:] if shape[:1] == (self._size,) else ()
        if len(shape) != 1:
            return False
        if is_series(value):
            return True
        return shape[0] > 1 and (truth.by_position or (in_dict and not truth.given))

    def _by_name(self, value: Mapping[Any, Any], truth: Truth) -> Estimates:
        if not value or "se" in value:
            self._refuse(f"returned a dict with the keys {_listed(value)}. {_NEEDS}")
        names = tuple(map(str, value))
        if self._is_new(names):
            self._check_names(names, NO_TRUTH if truth.by_position else truth, fitted=False)
            if not truth.given or (truth.names is None and len(names) > 1):
                self._check_spelling(value)
        estimates = {}
        places = self._places(names, truth) if truth.by_position else names
        for name, place, each in zip(names, places, value.values(), strict=True):
            if isinstance(each, Reading):
                each = self._from_library(each, NO_TRUTH)
            if isinstance(each, Estimands):
                self._refuse(f"returned several estimands for {name}. Return them by themselves.")
            if each is None:
                each = math.nan if self._size is None else np.full(self._size, math.nan)
            estimates[name] = self._columns(self._as_figures(each), name)
            if places != names:
                true = truth.of(place)
                estimates[name].setdefault("truth", np.asarray(true) if self._size else true)
        return estimates

    def _check_names(self, names: tuple[str, ...], truth: Truth, fitted: bool) -> None:
        if len({*names}) < len(names):
            twice = next(name for at, name in enumerate(names) if name in names[:at])
            self._refuse(f"returned the estimand {twice!r} twice. Give each its own name.")
        if truth.names is None:
            if truth.given and len(names) > 1:
                self._refuse(
                    f"returned the keys {_listed(names)}. For one estimand, one key must be "
                    '"estimate". For several, truth must return a dict with the same names.'
                )
            return
        unknown = [name for name in names if name not in truth.places]
        unused = [*truth.places.keys() - {*names}]
        if not unknown or (fitted and not unused):
            return
        more = f" (and {len(unknown) - 1:,} more)" if unknown[1:] else ""
        problem = f"returned the estimand {unknown[0]!r}{more}, which truth does not name"
        nearest = suggestion(unknown[0], sorted(unused or truth.names)[:200])
        nearest = nearest if len(nearest) < 200 else ""
        if len(unknown) == len(names):
            self._refuse(f"{problem}. {nearest}")
        self._note(
            f"{problem}, so it has no bias or coverage. {nearest} If it has no true value, let "
            "truth give None for it."
        )

    def _check_spelling(self, figures: Mapping[Any, Any]) -> None:
        if meant := misspelt(figures):
            keys, wanted = (_joined(each) for each in (meant, meant.values()))
            self._note(
                f"returned {keys}, which the tables do not read as a method's own "
                f"{'p-value' if [*meant.values()] == ['p_value'] else 'figures'}. "
                f"Use {wanted}, or another name if that is not meant."
            )

    def _check_keys(self, figures: Mapping[Any, Any]) -> None:
        for name in figures:
            if (meant := UNMISTAKABLE.get(name)) and meant not in figures:
                self._refuse(f"returned the key {name!r}, which no table reads. Use {meant!r}.")
            if name not in NUMBERS and str(name) in self._taken:
                fix = "Call it 'dof'." if name == "df" else "Rename it."
                self._refuse(f"returned the key {name!r}, which is taken by another column. {fix}")
        if clash := same_but_for_case(map(str, figures), self._parameters):
            self._note(f"returned a key that resembles another name. {clash}")
        if ("lower" in figures) != ("upper" in figures):
            self._refuse('returned one of "lower" and "upper". Give both; one may be infinite.')
        self._check_spelling(figures)

    def _columns(self, figures: Mapping[Any, Any], estimand: str) -> dict[str, Any]:
        if self._is_new(tuple(figures)):
            self._check_keys(figures)
        columns = {}
        for name, each in figures.items():
            if name not in NUMBERS:
                columns[str(name)] = self._extra(each, name)
            elif self._size is not None:
                columns[name] = self._reals(each, self._of_block(each, name), name)
            elif type(each) in FLOATS:
                columns[name] = each
            else:
                columns[name] = math.nan if each is None else self._number(each, name)
        if self._size is not None:
            self.notes |= dict.fromkeys(self.constants.check(estimand, columns))
        return columns

    def _several(self, given: Estimands, truth: Truth) -> Estimands:
        """Check several estimands. Each column gets the shape (estimands,) or (size, estimands)."""
        figures = given.columns
        if self._is_new(tuple(figures)):
            if RESULTS.isdisjoint(figures):
                self._refuse(f"returned a table with the columns {_listed(figures)}. {_NEEDS}")
            self._check_keys(figures)
        count = np.shape(next(v for name, v in figures.items() if name in RESULTS))[-1]
        shape = (count,) if self._size is None else (self._size, count)
        columns = {}
        for name, each in figures.items():
            if given.names and is_series(each) and names_of(each.index) not in (given.names, None):
                self._refuse(f"returned {name} under other names, or in another order.")
            array = np.asarray(math.nan if each is None and name in NUMBERS else each)
            if self._size and array.shape == (self._size,):
                array = array[:, None]
            if array.shape not in (shape, (), (count,), (self._size, 1)):
                self._refuse(f"returned {described(array)} for {name}, and not the shape {shape}.")
            columns[str(name)] = self._reals(each, array, name) if name in NUMBERS else array.copy()
        names = self._names(given, count, truth)
        if self._size is not None and count:
            first = {k: v[..., 0] if v.ndim else v for k, v in columns.items() if k in NUMBERS}
            self.notes |= dict.fromkeys(self.constants.check(names[0], first))
        if truth.by_position and given.names and (places := self._places(names, truth)) != names:
            columns.setdefault("truth", truth.over(places))
        return Estimands(names, {k: np.broadcast_to(v, shape) for k, v in columns.items()})

    def _names(self, given: Estimands, count: int, truth: Truth) -> tuple[str, ...]:
        names = given.names
        if truth.by_position:
            if names is None and count != len(truth.places):
                self._refuse(f"returned {count} estimates, and truth {len(truth.places)}.")
            if names and self._is_new(names):
                self._check_names(names, NO_TRUTH, given.fitted)
            return names or positions(count)
        if names is None and count == 1:
            return (self._only(truth, given.columns),)
        if names is None:
            names = positions(count)
            if count == len(truth.places) and truth.places.keys() != {*names}:
                self._refuse(
                    f"returned {count} estimates with no names, but truth names "
                    f"{_listed(truth.places)}. Give them those names, or let truth return an array."
                )
        if names != truth.names and self._is_new(names):
            self._check_names(names, truth, given.fitted)
        return names

    def _number(self, value: Any, what: str) -> float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = math.nan if np.ma.is_masked(value) else value.item()
        if not isinstance(value, Real | np.bool_):
            advice = " An array holds estimands by position if truth returns one as long."
            self._refuse(
                f"returned {described(value)} for {what}. Return a number, or a dict such as "
                '{"estimate": 1.2, "se": 0.3}.' + advice * isinstance(value, np.ndarray | list)
            )
        return float(value)

    def _reals(self, value: Any, array: Any, name: str) -> Any:
        if array.dtype.hasobject and all(e is None or isinstance(e, Real) for e in array.flat):
            array = array.astype(float)
        if array.dtype.kind not in "biuf":
            self._refuse(f"returned {described(value)} for {name}. Return real numbers.")
        array = array.astype(float)
        masked = isinstance(value, np.ma.MaskedArray)
        return np.where(np.ma.getmaskarray(value), math.nan, array) if masked else array

    def _of_block(self, value: Any, name: str) -> Any:
        try:
            array = np.asarray(math.nan if value is None and name in NUMBERS else value)
        except ValueError:
            array = np.empty((0, 0))
        if array.shape != (self._size,) and (array.ndim or name == "estimate"):
            self._refuse(
                f"returned {described(value)} for {name}. Since generate takes `size`, it must "
                f"return one value for each data set, shape ({self._size},): is axis=1 missing?"
            )
        return array

    def _extra(self, value: Any, name: Any) -> Any:
        if self._size is not None:
            array = self._of_block(value, name).copy()
            masked = isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value)
            return np.where(value.mask, None, array) if masked else array
        if isinstance(value, np.generic | np.ndarray) and value.size == 1:
            value = None if np.ma.is_masked(value) else value.item()
        if value is not None and not isinstance(value, bool | int | float | str):
            pair = isinstance(value, tuple | list | np.ndarray) and len(value) == 2
            advice = ' An interval goes under "lower" and "upper".' * pair
            self._refuse(
                f"returned {described(value)} for {name}. Return a number or text.{advice}"
            )
        return value

    def _is_new(self, keys: tuple[Any, ...]) -> bool:
        count = len(self._checked)
        self._checked.add(hash(keys))
        return len(self._checked) > count

    def _note(self, problem: str | None) -> None:
        if problem and len(self.notes) < _MOST_NOTES:
            self.notes[f"{self._place} {problem}".replace("  ", " ")] = None

    def _refuse(self, problem: str) -> NoReturn:
        self._checked.clear()
        raise DataError(f"{self._place} {problem}")


def with_swapped_limits(columns: Mapping[str, Any]) -> set[str]:
    """The methods in a block's rows with a finite lower limit above the upper, beyond rounding."""
    if not columns or not (is_above := columns["lower"] > columns["upper"]).any():
        return set()
    lower, upper = columns["lower"][is_above], columns["upper"][is_above]
    is_swapped = np.isfinite(lower - upper) & ~np.isclose(lower, upper, rtol=1e-9, atol=0)
    methods = columns["method"]
    return {methods.names[code] for code in np.unique(methods.codes[is_above][is_swapped])}


def _joined(keys: Collection[str]) -> str:
    *most, last = map(repr, keys)
    return f"{', '.join(most)} and {last}" if most else last


def _listed(keys: Collection[Any]) -> str:
    return str([*keys][:8]).replace("]", ", …]" if len(keys) > 8 else "]")
