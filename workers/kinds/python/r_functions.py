"""Makes a function of a user's R module look like a Python function, with Python's results."""

import warnings
from typing import Any

import numpy as np

from results_store.manifest import DATA, TRUTH
from workers.kind import DataError
from workers.kinds.python.r_names import interval_level, keys_of
from workers.kinds.python.result_objects import FIGURES, RESULTS, Estimands, from_columns
from workers.r.process import Reply
from workers.r.serialisation import RObject, RValue, Unconvertible
from workers.user_code import Loaded

#: The first number of `.Random.seed`. It chooses L'Ecuyer-CMRG, inversion and rejection sampling.
_GENERATOR = 10407


class RError(Exception):
    """An error in R, with R's message and call."""


class RWarning(UserWarning):
    pass


class RMessage(UserWarning):
    pass


class RFunction:
    def __init__(self, code: Loaded, name: str) -> None:
        assert code.r is not None
        self._module, self._observer, self._name = code.r, code.observer, name
        self._module.check_packages(name)
        self.place = self._module.place_of(name)
        #: Whether each argument has a default, by name.
        self.arguments = self._module.functions[name].arguments or {}
        self.is_library = self._module.functions[name].is_library
        #: The data, the other arguments and the seed of the latest call.
        self.last_call: tuple[Any, ...] = ()
        #: The levels of the intervals in the tests that it has returned.
        self._levels: set[float] = set()
        reached = self._module.reached(name)
        self._seeds_itself = any("set.seed" in each.names for k, each in reached.items() if k)

    def __call__(self, *data: Any, rng: np.random.Generator | None = None, **given: Any) -> Any:
        returns = {DATA: "object", "prepare": "object", TRUTH: "plain"}.get(self._name, "result")
        arguments = {name: as_vector(value) for name, value in given.items()}
        self.last_call = (data, arguments, seed_of(rng))
        try:
            reply = self._module.ask("call", self._name, *self.last_call, returns)
        except Unconvertible as error:
            raise DataError(f"{self.place}: {error}") from None
        self._report(reply)
        return RObject(reply.value) if isinstance(reply.value, bytes) else self._read(reply.value)

    def notes(self, level: float) -> list[str]:
        notes = [
            f"{self.place} returned an interval at the level {each:g}, and the study's level is "
            f"{level:g}. Give it an argument `level`, and pass that on, as in `conf.level`."
            for each in sorted(self._levels)
            if abs(each - level) > 1e-9
        ]
        return notes + self._seeds_itself * [
            f"{self.place} calls set.seed, so its replicates may all get the same random numbers. "
            "Remove the call: mcstudy seeds R before each call."
        ]

    def _report(self, reply: Reply) -> None:
        for path in reply.opened:
            self._observer.opens(path)
        for kind, text in reply.conditions:
            warnings.warn(text, RWarning if kind == "warning" else RMessage, stacklevel=1)
        if reply.error:
            message, call = reply.error
            cause = MemoryError() if "cannot allocate" in message else None
            raise RError(f"{message} (in {call})" if call else message) from cause

    def _read(self, value: RValue | None) -> Any:
        if value is None:
            return None
        kind = value.attributes.get("kind", [None])[0]
        if kind == "unknown":
            raise DataError(
                f"{self.place} returned an R {value.attributes['name'][0]}, which mcstudy cannot "
                "read. Return its figures by name, as in c(estimate = 1.2, se = 0.3) or "
                "c(p_value = 0.04)."
            )
        self._levels.update(map(float, value.attributes.get("level", ())))
        if "names" not in value.attributes:
            return _unnamed(value, self._read)
        given = tuple(value.attributes["names"])
        items = dict(zip(keys_of(given), value.values, strict=True))
        if "lower" in items and (level := interval_level(given)):
            self._levels.add(level)
        if kind:
            rows = tuple(value.attributes["rows"]) if "rows" in value.attributes else None
            columns = {name: each.values for name, each in items.items()}
            return (
                Estimands(rows, columns, True) if kind == "model" else from_columns(columns, rows)
            )
        if not isinstance(value.values, list):
            return dict(zip(items, value.values.tolist(), strict=True))
        items = {name: each for name, each in items.items() if each is not None}
        if RESULTS.isdisjoint(items):
            return {name: self._read(each) for name, each in items.items()}
        # A figure keeps a name that it had, as in `coef(fit)[2]`. Several names are estimands.
        figures = {name: _unnamed(each, self._read) for name, each in items.items()}
        names = next(items[name] for name in FIGURES if name in items).attributes.get("names", ())
        if len(names) < 2:
            return figures
        for key, each in items.items():
            own = list(each.attributes.get("names", names))
            if own != list(names) and sorted(own) == sorted(names):
                figures[key] = np.asarray(figures[key])[[own.index(name) for name in names]]
            elif own != list(names) and key in FIGURES and {*own} & {*names}:
                raise DataError(
                    f"{self.place} returned {key} for {', '.join(own)}, and its other figures for "
                    f"{', '.join(names)}. Give each figure the same names."
                )
        return Estimands(tuple(names), figures)


def seed_of(rng: np.random.Generator | None) -> np.ndarray:
    """A whole `.Random.seed`. `set.seed` takes only 32 bits, so replicates would share seeds."""
    seed = np.full(7, _GENERATOR, np.int32)
    if rng:
        # 31 bits keep each number below the generator's moduli, and the last bit keeps it from 0.
        seed[1:] = rng.bit_generator.random_raw(6) >> 33 | 1
    return seed


def as_vector(value: Any) -> Any:
    """A parameter such as `[1, 2]` is a vector in R, and `[[1, 2], [3, 4]]` is a matrix."""
    if isinstance(value, list) and value:
        leaves = np.array(value, object)
        if (kinds := {*map(type, leaves.flat)}) <= {int, float}:
            return leaves.astype(float)
        if kinds in ({str}, {bool}):
            return leaves
    return value


def as_columns(value: RValue | None) -> Any:
    """Simulated data as arrays, in a dict where they have names."""
    if value is None or not isinstance(value.values, list):
        values: Any = None if value is None else _unnamed(value, as_columns)
        return values.astype(str) if getattr(values, "dtype", None) == np.dtype(object) else values
    items = tuple(map(as_columns, value.values))
    return (
        dict(zip(value.attributes["names"], items, strict=True))
        if "names" in value.attributes
        else items
    )


def _unnamed(value: RValue, read: Any) -> Any:
    if isinstance(value.values, list):
        return [read(each) for each in value.values]
    if "dim" in value.attributes:
        return value.values.reshape(value.attributes["dim"], order="F")
    return value.values.tolist()[0] if len(value.values) == 1 else value.values
