"""Calls the user's functions for a block, one replicate at a time or all at once."""

import copy
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from results_store.manifest import function_of
from workers.block import Block, Results
from workers.global_state import fixed_randomness
from workers.kind import Cell, DataError, Setting
from workers.kinds.python.cells import block_size, takes_data
from workers.kinds.python.collector import Collector
from workers.kinds.python.copies import copied, handed_over
from workers.kinds.python.float_buffer import FloatBuffer
from workers.kinds.python.functions import Function, function
from workers.kinds.python.own_generators import search
from workers.kinds.python.preparation import restored
from workers.kinds.python.repetition import mentions_seeding, repeats_itself
from workers.kinds.python.result_objects import FLOATS, Estimands, plain
from workers.kinds.python.returns import ONLY_ESTIMAND, Reader
from workers.kinds.python.streams import Stream, global_state, seed_globals
from workers.kinds.python.truth import NO_TRUTH, Truth, read_truth
from workers.user_code import at_users_line, load

_ERRORS = (Exception, SystemExit)
_GENERATE = -1
#: Takes the position in the block, and a list that holds the data. `generate` is given None.
_Call = Callable[[int, Any], Any]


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
        self._notes: list[str] = []
        size = None if cell.divisible else block_size(cell)
        taken = frozenset(cell.parameters).union(*setting.variants.values())
        self._readers = [Reader(each.place, taken, size) for each in self._methods]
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
        # Seeding numpy's and Python's global generators is slow, so only code that uses them pays.
        if not self._seeds_globals:
            if (seen := global_state()) != shared:
                self._seeds_globals = True
                return self(block)
            # This saves a look, and mistakes another's draw between two blocks for the code's own.
            # Needless seeding changes no result, and costs little where a block is one call.
            self._last_seen = None if self._cell.divisible else seen
        notes = [*self._notes, *(note for reader in self._readers for note in reader.notes)]
        return replace(results, notes=notes)

    def data(self, block: Block) -> Any:
        """What `generate` returns for the replicate `block.first`, or for its whole block."""
        self._seeds_globals, self._seeds_numba = True, search(self._code).numba_draws
        with self._code.active():
            generate, _ = self._caller(block, self._generate, None)
            return generate(block.first if self._cell.divisible else -1, None)

    def truths(self, estimands: Sequence[str]) -> list[float] | None:
        """The truth of each, unless a method's estimands may have other names under this truth."""
        if not isinstance(truth := self._truth, Truth):
            return None
        named = set(truth.names or (ONLY_ESTIMAND,))
        fits = named.issuperset(estimands) or (len(named) > 1 and named.intersection(estimands))
        return [float(truth.of(name)) for name in estimands] if fits else None

    def _simulate(self, block: Block, raised: list[warnings.WarningMessage]) -> Results:
        cell, collector = self._cell, Collector()
        size = None if cell.divisible else block.size
        generate, stream = self._caller(block, self._generate, None)
        methods = [
            (index, name, self._caller(block, each, name)[0], FloatBuffer(block.first))
            for index, (name, each) in enumerate(zip(cell.methods, self._methods, strict=True))
        ]
        seconds: list[list[float]] = [[] for _ in methods]
        known: Any = self._truth
        find_truth = None if isinstance(known, Truth) else self._caller(block, known, "truth")[0]
        has_buffers = size is None and not find_truth and known.names is None

        def attempt(position: int, index: int, call: _Call, data: list[Any] | None) -> Any:
            """The call's value, or the collector where it has failed."""
            if block.fatal and (failure := block.fatal.get((position, index))):
                collector.add_fatal(covered(position), failure)
                return collector
            if block.announce:
                block.announce(position, index)
            try:
                return call(position, data)
            except _ERRORS as error:
                if block.replaying:
                    raise
                method = None if index == _GENERATE else cell.methods[index]
                collector.add_error(covered(position), method, error)
                return collector

        def covered(position: int) -> range:
            return range(block.size) if position < 0 else range(position, position + 1)

        for position in range(block.first, block.last) if size is None else (-1,):
            # In a list, so that the calls below add no reference to the data themselves.
            data = [attempt(position, _GENERATE, generate, None)]
            truth: Any = known if data[0] is not collector else collector
            if truth is not collector:
                if data[0] is None or size is not None:
                    self._check_data(data[0], size)
                if position < 1 and _is_first(block) and not (stream and stream.was_drawn_from()):
                    self._check_repetition(block, position, data[0], raised)
                if find_truth:
                    truth = attempt(position, _GENERATE, find_truth, data)
                    truth = truth if truth is collector else read_truth(truth, known.place, size)
            shared = len(raised)
            for index, name, call, buffer in methods if truth is not collector else ():
                before, began = len(raised), perf_counter()
                value = attempt(position, index, call, data)
                seconds[index].append(perf_counter() - began)
                count = shared + len(raised) - before
                if has_buffers and not count and buffer.take(position, value):
                    if position == block.first:
                        collector.add_buffer(name, buffer, truth)
                    continue
                if value is collector:
                    continue
                found = self._readers[index].read(value, truth)
                if isinstance(found, Estimands):
                    collector.add_several(covered(position), name, found, truth, count)
                elif size is None:
                    collector.add_one(position, name, found, truth, count)
                else:
                    collector.add_block(size, name, found, truth, count)
            raised.clear()
        each_took = [np.array(each) / (size or 1) for each in seconds]
        sums = [(len(each), float(each.sum()), float(each @ each)) for each in each_took]
        return replace(collector.results(), timings=dict(zip(cell.methods, sums, strict=True)))

    def _caller(
        self, block: Block, each: Function, name: str | None
    ) -> tuple[_Call, Stream | None]:
        """A function bound to its parameters.

        `name` is a method's, or "truth", or None for `generate`.
        """
        fixed = each.arguments({**self._cell.parameters, **self._variants.get(name or "", {})})
        is_last = name == self._cell.methods[-1]
        # Variants share their function's streams.
        name = name and function_of(name, self._variants)
        prepared = self._prepared_for(each)
        changeable = {key: v for key, v in fixed.items() if isinstance(v, list | dict | np.ndarray)}
        if "level" in each.required:
            fixed.setdefault("level", self._level)
        if "size" in each.names and not self._cell.divisible:
            fixed["size"] = block.size
        stream = Stream(block, name) if "rng" in each.names else None
        vectorised = not self._cell.divisible
        hands_over = vectorised and is_last

        def call(position: int, data: list[Any] | None) -> Any:
            if stream:
                fixed["rng"] = stream.at(0 if vectorised else position)
            if changeable:
                fixed.update(copy.deepcopy(changeable))
            if prepared:
                fixed.update(copied(prepared))
            if self._seeds_globals or self._seeds_numba:
                seed_globals(block, position, name or "generate", self._seeds_numba)
            if data is None:
                return each.call(**fixed)
            if name == "truth":
                return each.call(data=copied(data[0]), **fixed)
            value = each.call(handed_over(data) if hands_over else copied(data[0]), **fixed)
            return value if type(value) in FLOATS else plain(value, self._level, vectorised)

        return call, stream

    def _prepared_for(self, each: Function) -> dict[str, Any]:
        takes = self._prepared is not None and "prepared" in each.names and each.takes("prepared")
        return {"prepared": self._prepared} if takes else {}

    def _check_repetition(
        self, block: Block, position: int, data: Any, raised: list[warnings.WarningMessage]
    ) -> None:
        # Fixed data are a fair use where the methods are what is random.
        random_methods = any("rng" in each.names for each in self._methods)
        if self._seeds_numba or (random_methods and not mentions_seeding(self._generate)):
            return
        other, count = replace(block, index=1), len(raised)
        if block.announce:
            block.announce(position, _GENERATE)
        again = partial(self._caller(other, self._generate, None)[0], position, None)
        if repeats_itself(data, again, partial(seed_globals, other, position, "generate", False)):
            each = "replicate" if position == 0 else "block"
            self._notes = [
                f"{self._generate.place} gives the same data in every {each}, so the figures and "
                "their Monte Carlo errors cannot be trusted. Remove any seed from it, and draw "
                "from an argument `rng`."
            ]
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
    """Checks that need a second call are made once in each cell."""
    return block.index == block.first == 0 and not block.replaying
