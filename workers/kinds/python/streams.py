"""The random streams that a user's functions draw from."""

import random
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from workers.block import Block

# The distance between the starts of two replicates, which is the step of `PCG64.jumped`. A power of
# two would be bad, since the states would then share their low bits.
_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
_LOW_128 = 2**128 - 1


class PCG64(np.random.PCG64):
    """numpy's generator, except that `jumped` does not lead to another replicate's stream.

    Replicates start one jump apart, so numpy's own `jumped()` would give the next replicate's
    numbers. The class keeps numpy's name, which is part of its `state`.
    """

    def jumped(self, jumps: int = 1) -> Any:
        if not jumps or not isinstance(self.seed_seq, Stream):
            return super().jumped(jumps)
        words = self.state["state"]
        return np.random.PCG64([words["state"], words["inc"]]).jumped(jumps)


class Stream(ISpawnableSeedSequence):
    """A block's stream, in which each replicate starts at its own fixed offset."""

    def __init__(self, block: Block, name: str | None, vectorised: bool = False) -> None:
        self._seeds = block.seeds(name)
        self._position = self._spawned = 0
        # A vectorised function uses only the offset 0, so numpy's jumps are safe for it.
        self._bits = (np.random.PCG64 if vectorised else PCG64)(self)  # type: ignore[arg-type]
        self._start: Any = self._bits.state
        self._rng = np.random.Generator(self._bits)
        # Advancing by one stride maps the state to `state * factor + addend`. Find both numbers by
        # advancing from the states 0 and 1. This formula is much faster than `advance`.
        self._placed: Any = {**self._start, "state": dict(self._start["state"])}
        self._addend = self._advanced(0, 1)
        self._factor = (self._advanced(1, 1) - self._addend) & _LOW_128
        self.at(0)

    def at(self, position: int) -> np.random.Generator:
        """The generator, set to the start of the replicate at `position` in the block."""
        words = self._placed["state"]
        if position == self._position + 1:
            words["state"] = (words["state"] * self._factor + self._addend) & _LOW_128
        else:
            words["state"] = self._advanced(self._start["state"]["state"], position)
        self._position, self._spawned = position, 0
        self._bits.state = self._placed
        return self._rng

    def _advanced(self, state: int, strides: int) -> int:
        self._placed["state"]["state"] = state
        self._bits.state = self._placed
        return self._bits.advance(strides * _STRIDE & _LOW_128).state["state"]["state"]

    def was_drawn_from(self) -> bool:
        """Whether the generator has been used since `at` was last called. This also resets it."""
        now, spawned = self._bits.state, self._spawned
        self.at(self._position)
        return bool(spawned) or now != self._bits.state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._seeds.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        """Seeds for `rng.spawn`. They depend on this replicate only, not on earlier ones."""
        first, self._spawned = self._spawned, self._spawned + n_children
        key = (*self._seeds.spawn_key, 0, self._position)
        return [
            np.random.SeedSequence(self._seeds.entropy, spawn_key=(*key, child))
            for child in range(first, self._spawned)
        ]


def global_state() -> tuple[object, object]:
    """The state of the global generators, which `np.random.normal` or `random.random` use."""
    state: Any = np.random.get_state(legacy=False)
    inner = {key: np.asarray(value).tobytes() for key, value in state["state"].items()}
    return (inner, state["has_gauss"]), random.getstate()


def seed_globals(block: Block, position: int, name: str, numba_too: bool) -> None:
    words = block.seeds(f"global {position} {name}").generate_state(9)
    np.random.seed(words[:4])
    random.seed(words[4:8].tobytes())
    if numba_too:
        _numba_seeder()(words[8])


@cache
def _numba_seeder() -> Callable[[int], None]:
    """A compiled function that seeds numba's own generators. Plain Python cannot seed them."""
    import numba

    def seed(value: int) -> None:
        np.random.seed(value)
        random.seed(value ^ 0x5BD1E995)

    return numba.njit(seed)
