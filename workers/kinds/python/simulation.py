"""Calls the user's functions for a block, one replicate at a time or all at once."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from results_store.manifest import DATA, ONLY_ESTIMAND, function_of
from workers.block import Block, Results
from workers.global_state import fixed_randomness
from workers.interruption import Interrupted
from workers.kind import Cell, DataError, Setting
from workers.kinds.python.cells import block_size, takes_data
from workers.kinds.python.collector import Collector
from workers.kinds.python.copies import copied
from workers.kinds.python.float_buffer import FloatBuffer
from workers.kinds.python.functions import Function, function
from workers.kinds.python.own_generators import search
from workers.kinds.python.preparation import restored
from workers.kinds.python.r_functions import RFunction
from workers.kinds.python.repetition import mentions_seeding, repeats_itself
from workers.kinds.python.result_objects import FLOATS, Estimands, plain
from workers.kinds.python.returns import Reader, with_swapped_limits
from workers.kinds.python.streams import Stream, global_state, seed_globals
from workers.kinds.python.truth import NO_TRUTH, Truth, read_truth
from workers.user_code import at_users_line, load

_ERRORS = (Exception, SystemExit)
_GENERATE = -1
_FAILED: Any = object()
#: A bound function. It takes the position in the block and the data, which is None for `generate`.
_Call = Callable[[int, Any], Any]


@dataclass(slots=True)
class _Method:
    """One method, for the duration of one block."""

    index: int
    name: str
    call: _Call
    reader: Reader
    #: False if its code has no `return` with a value. None from it is then a mistake in the code.
    can_return: bool
    #: None where the method's values can never be buffered.
    buffer: FloatBuffer | None
    seconds: list[float] = field(default_factory=list)


class _Calls:
    """Calls the user's functions for one block, and collects their results and failures."""

    def __init__(self, block: Block, raised: list[warnings.WarningMessage], size: int | None):
        self.collector = Collector()
        self._block, self._raised, self._size = block, raised, size

    def attempt(self, position: int, method: _Method | None, call: _Call, data: Any) -> Any:
        """Return the call's value, or record its failure and return `_FAILED`."""
        block, index = self._block, method.index if method else _GENERATE
        if block.fatal and (failure := block.fatal.get((position, index))):
            self.collector.add_fatal(self._covered(position), failure)
            return _FAILED
        if block.announce:
            block.announce(position, index)
        before = len(self._raised)
        try:
            return call(position, data)
        except KeyboardInterrupt as interruption:
            raise Interrupted(position) from interruption
        except _ERRORS as error:
            if block.replaying or isinstance(error, DataError):
                raise
            name = method.name if method else None
            self.collector.add_error(self._covered(position), name, error)
            return _FAILED
        finally:
            if len(self._raised) > before:
                name = method.name if method else None
                self.collector.add_warnings(position, name, self._raised[before:])

    def apply(self, methods: list[_Method], position: int, data: Any, truth: Truth) -> None:
        """Call each method on one data set, or on the data of a whole block."""
        raised, collector = self._raised, self.collector
        # The warnings of `generate` count for every method.
        shared = len(raised)
        for method in methods:
            before, began = len(raised), perf_counter()
            value = self.attempt(position, method, method.call, data)
            method.seconds.append(perf_counter() - began)
            count, buffer = shared + len(raised) - before, method.buffer
            if buffer is not None and not count and buffer.take(position, value):
                if position == self._block.first:
                    collector.add_buffer(method.name, buffer, truth)
            elif value is None and method.can_return:
                collector.add_none(self._covered(position), method.name)
            elif value is not _FAILED:
                found = method.reader.read(value, truth)
                if isinstance(found, Estimands):
                    collector.add_several(self._covered(position), method.name, found, truth, count)
                elif self._size is None:
                    collector.add_one(position, method.name, found, truth, count)
                else:
                    collector.add_block(self._size, method.name, found, truth, count)

    def _covered(self, position: int) -> range:
        return range(self._block.size) if position < 0 else range(position, position + 1)


class Simulation:
    def __init__(self, cell: Cell, setting: Setting) -> None:
        assert setting.code is not None
        self._cell, self._code = cell, load(setting.code)
        self._generate = function(self._code, "generate")
        self._variants = setting.variants
        names = [function_of(name, setting.variants) for name in cell.methods]
        self._methods = [function(self._code, name) for name in names]
        self._prepared = restored(self._code, setting.prepared) if setting.prepared else None
        truth = function(self._code, "truth") if "truth" in self._code.namespace else None
        #: `truth` itself if it is called for each data set, and otherwise what it returned.
        self._truth: Function | Truth = truth or NO_TRUTH
        if truth and not takes_data(truth, cell.parameters):
            self._truth = self._call_truth(truth)
        self._notes: dict[str, str] = {}
        size = None if cell.divisible else block_size(cell)
        taken = frozenset(cell.parameters).union(*setting.variants.values())
        self._readers = [
            Reader(each, self._parameters_of(name), taken, setting.level, size)
            for name, each in zip(cell.methods, self._methods, strict=True)
        ]
        self._level = setting.level
        self._seeds_globals = self._seeds_numba = False
        self._last_seen: object = None

    def __call__(self, block: Block) -> Results:
        own = search(self._code)
        before, shared = own.states(), self._last_seen or global_state()
        self._seeds_numba = own.numba_draws
        with self._code.active(), self._code.strictness.applied(not block.replaying) as raised:
            results = self._simulate(block, raised)
            if _is_first(block) and any(reader.constants.seen for reader in self._readers):
                self._simulate(replace(block, index=1), raised)
        for (name, _), was, now in zip(own.generators, before, own.states(), strict=True):
            if was != now:
                raise DataError(
                    f"{self._code.name}: {name} holds a random generator of its own, and every "
                    "worker would repeat its numbers. Give the function an argument `rng`, and "
                    "draw from that."
                )
        if search(self._code) is not own:
            return self(block)
        # Seeding the global generators of numpy and Python is slow. So start to seed them only once
        # the user's code has been seen to draw from them, and then repeat the block.
        if not self._seeds_globals:
            if (seen := global_state()) != shared:
                self._seeds_globals = True
                return self(block)
            # Reuse this state for the next block, to save reading it again. If other code draws
            # between two blocks, we start to seed without need. That changes no result, and is
            # cheap when a block is a single call.
            self._last_seen = None if self._cell.divisible else seen
        for name in with_swapped_limits(results.columns):
            self._readers[self._cell.methods.index(name)].note_swapped_limits()
        notes = self._notes | {
            note: function_of(name, self._variants)
            for name, reader in zip(self._cell.methods, self._readers, strict=True)
            for note in reader.notes
        }
        for name, each in zip(
            (DATA, *self._cell.methods), (self._generate, *self._methods), strict=True
        ):
            if isinstance(each.call, RFunction):
                notes |= dict.fromkeys(
                    each.call.notes(self._level), function_of(name, self._variants)
                )
        return replace(results, notes=notes)

    def data(self, block: Block) -> Any:
        """What `generate` returns for the replicate `block.first`, or for its whole block."""
        self._seeds_globals, self._seeds_numba = True, search(self._code).numba_draws
        with self._code.active():
            generate, _ = self._caller(block, self._generate, None)
            return generate(block.first if self._cell.divisible else -1, None)

    def truths(self, estimands: Sequence[str]) -> list[float] | None:
        """The true value of each estimand, for stored rows.

        Returns None if the method's estimands might get other names under the current truth.
        """
        if not isinstance(truth := self._truth, Truth):
            return None
        named = set(truth.names or (ONLY_ESTIMAND,))
        by_name = len(named) > 1 and not truth.by_position
        fits = named.issuperset(estimands) or (by_name and named.intersection(estimands))
        return [float(truth.of(name)) for name in estimands] if fits else None

    def _simulate(self, block: Block, raised: list[warnings.WarningMessage]) -> Results:
        size = None if self._cell.divisible else block.size
        calls, methods = _Calls(block, raised, size), self._bound_methods(block)
        generate, stream = self._caller(block, self._generate, None)
        known: Any = self._truth
        find_truth = None if isinstance(known, Truth) else self._caller(block, known, "truth")[0]
        for position in range(block.first, block.last) if size is None else (-1,):
            raised.clear()
            data, truth = calls.attempt(position, None, generate, None), known
            if data is _FAILED:
                continue
            if data is None or size is not None:
                self._check_data(data, size)
            if position < 1 and _is_first(block) and not (stream and stream.was_drawn_from()):
                self._check_repetition(block, position, data, raised)
            if find_truth:
                if (value := calls.attempt(position, None, find_truth, data)) is _FAILED:
                    continue
                truth = read_truth(value, known.place, size)
            calls.apply(methods, position, data, truth)
        took = {method.name: np.array(method.seconds) / (size or 1) for method in methods}
        timings = {name: (len(t), float(t.sum()), float(t @ t)) for name, t in took.items()}
        return replace(calls.collector.results(), timings=timings)

    def _bound_methods(self, block: Block) -> list[_Method]:
        truth, methods = self._truth, []
        has_buffers = self._cell.divisible and isinstance(truth, Truth) and truth.names is None
        for index, name in enumerate(self._cell.methods):
            call, _ = self._caller(block, self._methods[index], name)
            buffer = FloatBuffer(block.first) if has_buffers else None
            can_return = self._methods[index].can_return
            methods.append(_Method(index, name, call, self._readers[index], can_return, buffer))
        return methods

    def _caller(
        self, block: Block, each: Function, name: str | None
    ) -> tuple[_Call, Stream | None]:
        """Bind a function to the cell's parameters and to its random stream.

        `name` is a method's name, or "truth", or None for `generate`.
        """
        fixed = each.arguments(self._parameters_of(name))
        # Variants share their function's streams.
        name = name and function_of(name, self._variants)
        prepared = self._prepared_for(each)
        changeable = {key: v for key, v in fixed.items() if isinstance(v, list | dict | np.ndarray)}
        if "level" in each.required:
            fixed.setdefault("level", self._level)
        if "size" in each.names and not self._cell.divisible:
            fixed["size"] = block.size
        vectorised = not self._cell.divisible
        stream = Stream(block, name, vectorised) if "rng" in each.names else None
        observer, running, target = self._code.observer, name or DATA, each.call
        seeds_globals, is_truth = self._seeds_globals or self._seeds_numba, name == "truth"

        def call(position: int, data: Any) -> Any:
            observer.function = running
            if stream:
                fixed["rng"] = stream.at(0 if vectorised else position)
            if changeable:
                fixed.update(copy.deepcopy(changeable))
            if prepared:
                fixed.update(copied(prepared))
            if seeds_globals:
                seed_globals(block, position, name or "generate", self._seeds_numba)
            if data is None:
                return target(**fixed)
            if is_truth:
                return target(data=copied(data), **fixed)
            # Python makes a call without `**` much faster.
            value = target(copied(data), **fixed) if fixed else target(copied(data))
            if (type(value) is dict and "estimate" in value) or type(value) in FLOATS:
                return value
            return plain(value, self._level, vectorised)

        return call, stream

    def _parameters_of(self, name: str | None) -> dict[str, Any]:
        return {**self._cell.parameters, **self._variants.get(name or "", {})}

    def _prepared_for(self, each: Function) -> dict[str, Any]:
        takes = self._prepared is not None and "prepared" in each.names and each.takes("prepared")
        return {"prepared": self._prepared} if takes else {}

    def _check_repetition(
        self, block: Block, position: int, data: Any, raised: list[warnings.WarningMessage]
    ) -> None:
        # The same data in every replicate are acceptable if a method draws random numbers itself.
        random_methods = any("rng" in each.names for each in self._methods)
        if self._seeds_numba or (random_methods and not mentions_seeding(self._generate)):
            return
        other, count = replace(block, index=1), len(raised)
        if block.announce:
            block.announce(position, _GENERATE)
        again = partial(self._caller(other, self._generate, None)[0], position, None)
        if repeats_itself(data, again, partial(seed_globals, other, position, "generate", False)):
            each = "replicate" if position == 0 else "block"
            note = (
                f"{self._generate.place} gives the same data in every {each}, so the figures and "
                "their Monte Carlo errors cannot be trusted. Remove any seed from it, and draw "
                "from an argument `rng`."
            )
            self._notes = {note: DATA}
        del raised[count:]

    def _check_data(self, data: Any, size: int | None) -> None:
        if data is None:
            raise DataError(f"{self._generate.place} returned None. Is a `return` missing?")
        if size is not None and isinstance(data, np.ndarray) and data.shape[:1] != (size,):
            raise DataError(
                f"{self._generate.place} returned an array of shape {data.shape}. It takes `size`, "
                f"so it must return size = {size} data sets along the first axis."
            )

    def _call_truth(self, truth: Function) -> Truth:
        try:
            with self._code.active(), fixed_randomness():
                given = truth.arguments(self._cell.parameters) | self._prepared_for(truth)
                value = truth.call(**copy.deepcopy(given))
        except _ERRORS as error:
            raise DataError(at_users_line(error, truth.place)) from None
        return read_truth(value, truth.place)


def _is_first(block: Block) -> bool:
    """Whether this is a cell's first block. Checks that need a second call are made only there."""
    return block.index == block.first == 0 and not block.replaying
