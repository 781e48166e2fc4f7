"""Calls the user's functions for a block, one replicate at a time or all at once."""

import copy
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from estimators.arrays import Arrays
from estimators.errors import InputError
from workers.block import Block, Results
from workers.kind import Cell, DataError, Setting
from workers.kinds.python.collecting import Collector
from workers.kinds.python.functions import Function, function
from workers.kinds.python.returns import Reader, read_truth
from workers.kinds.python.streams import Stream, global_state, own_generators, seed_globals
from workers.user_code import at_users_line, load

_ERRORS = (Exception, SystemExit)
_GENERATE = -1


class Simulation:
    def __init__(self, cell: Cell, setting: Setting) -> None:
        assert setting.code is not None
        self._cell, self._code = cell, load(setting.code)
        self._generate = function(self._code, "generate")
        self._methods = [function(self._code, name) for name in cell.methods]
        self._truth = self._call_truth() if "truth" in self._code.namespace else None
        self._seeds_globals = False
        spaces = [getattr(f.call, "__globals__", {}) for f in (self._generate, *self._methods)]
        self._namespaces = list({id(space): space for space in spaces}.values())

    def __call__(self, block: Block) -> Results:
        own, shared = own_generators(self._namespaces), global_state()
        with self._code.active(), warnings.catch_warnings(record=not block.replaying) as raised:
            warnings.simplefilter("always")
            results = self._simulate(block, [] if raised is None else raised)
        for name, state in own_generators(self._namespaces).items():
            if own.get(name, state) != state:
                raise DataError(
                    f"{self._code.name}: the global variable {name} is a random generator, and "
                    "every worker would repeat its numbers. Give the function an argument `rng`, "
                    "and draw from that."
                )
        # Seeding numpy's and Python's global generators is slow, so only code that uses them pays.
        if not self._seeds_globals and global_state() != shared:
            self._seeds_globals = True
            return self(block)
        return results

    def data(self, block: Block) -> Any:
        """What `generate` returns for the replicate `block.first`, or for its whole block."""
        self._seeds_globals = True
        with self._code.active():
            return self._caller(block, _GENERATE)(block.first if self._cell.divisible else -1)

    def _simulate(self, block: Block, raised: list[warnings.WarningMessage]) -> Results:
        cell, collector = self._cell, Collector(self._truth)
        size = None if cell.divisible else block.size
        generate = self._caller(block, _GENERATE)
        names = frozenset(cell.parameters)
        methods = [
            (index, name, self._caller(block, index), Reader(each.place, self._truth, names, size))
            for index, (name, each) in enumerate(zip(cell.methods, self._methods, strict=True))
        ]

        def attempt(position: int, index: int, call: Callable[..., Any], *data: Any) -> Any:
            """The call's value, or the collector where it has failed."""
            if block.fatal and (failure := block.fatal.get((position, index))):
                collector.add_fatal(covered(position), failure)
                return collector
            if block.announce:
                block.announce(position, index)
            try:
                return call(position, *data)
            except _ERRORS as error:
                if block.replaying:
                    raise
                collector.add_error(covered(position), cell.methods[index] if data else None, error)
                return collector

        def covered(position: int) -> range:
            return range(block.size) if position < 0 else range(position, position + 1)

        for position in range(block.first, block.last) if size is None else (-1,):
            data = attempt(position, _GENERATE, generate)
            shared = len(raised)
            if data is not collector:
                self._check_data(data, size)
                for index, name, call, reader in methods:
                    before = len(raised)
                    if (value := attempt(position, index, call, data)) is not collector:
                        count = shared + len(raised) - before
                        if size is None:
                            collector.add_one(position, name, reader.read(value), count)
                        else:
                            collector.add_block(size, name, reader.read(value), count)
            raised.clear()
        return collector.results()

    def _caller(self, block: Block, index: int) -> Callable[..., Any]:
        """A function bound to its parameters, which takes the position and any data."""
        each: Function = self._generate if index == _GENERATE else self._methods[index]
        name = None if index == _GENERATE else self._cell.methods[index]
        fixed = each.arguments(self._cell.parameters)
        changeable = {key: v for key, v in fixed.items() if isinstance(v, list | dict)}
        if "size" in each.names and not self._cell.divisible:
            fixed["size"] = block.size
        stream = Stream(block, name) if "rng" in each.names else None

        def call(position: int, *data: Any) -> Any:
            if stream:
                fixed["rng"] = stream.at(max(position, 0))
            if changeable:
                fixed.update(copy.deepcopy(changeable))
            if self._seeds_globals:
                seed_globals(block, position, name or "generate")
            return each.call(_copied(data[0]), **fixed) if data else each.call(**fixed)

        return call

    def _check_data(self, data: Any, size: int | None) -> None:
        if data is None:
            raise DataError(f"{self._generate.place} returned None. Is a `return` missing?")
        if size is not None and isinstance(data, np.ndarray) and data.shape[:1] != (size,):
            raise DataError(
                f"{self._generate.place} returned an array of shape {data.shape}. It takes `size`, "
                f"so it must return size = {size} data sets along the first axis."
            )

    def _call_truth(self) -> float | dict[str, float] | None:
        truth = function(self._code, "truth")
        try:
            with self._code.active():
                value = truth.call(**copy.deepcopy(truth.arguments(self._cell.parameters)))
        except _ERRORS as error:
            raise DataError(at_users_line(error, self._code.folder, truth.place)) from None
        return read_truth(value, truth.place)


def simulated_data(cell: Cell, setting: Setting, block: Block) -> Arrays:
    data = Simulation(cell, setting).data(block)
    if isinstance(data, tuple):
        data = {f"data_{number}": each for number, each in enumerate(data, start=1)}
    columns: dict[str, Any] = {}
    for name, values in (data if isinstance(data, Mapping) else {"data": data}).items():
        array = np.asarray(values)
        array = np.atleast_1d(array if cell.divisible or not array.ndim else array[block.first])
        if array.ndim == 2:
            columns |= {f"{name}_{number}": each for number, each in enumerate(array.T, start=1)}
        else:
            columns[str(name)] = array
    shapes = {column.shape for column in columns.values()}
    if (
        len(shapes) != 1
        or len(shapes.pop()) != 1
        or any(c.dtype == object for c in columns.values())
    ):
        raise InputError("This replicate's data do not form a table. Look at them in a debugger.")
    return columns


def _copied(data: Any) -> Any:
    """Each method gets its own copy, so that none can spoil the data for the next."""
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy("K")
    if type(data) is tuple:
        return tuple(map(_copied, data))
    if type(data) is dict:
        return {key: _copied(value) for key, value in data.items()}
    if type(data) is list and all(type(value) in (float, int) for value in data):
        return data.copy()
    return copy.deepcopy(data)
