"""The random streams that a user's functions draw from."""

import random
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from workers.block import Block

# The step of `PCG64.jumped`. Offsets a power of two apart would share the state's low bits.
_STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835


class Stream(ISpawnableSeedSequence):
    """A block's stream, in which each replicate starts at its own fixed offset."""

    def __init__(self, block: Block, name: str | None) -> None:
        self._seeds = block.seeds(name)
        self._position = self._spawned = 0
        self._bits = np.random.PCG64(self)  # type: ignore[arg-type]
        self._start = self._bits.state
        self._rng = np.random.Generator(self._bits)

    def at(self, position: int) -> np.random.Generator:
        self._position, self._spawned = position, 0
        self._bits.state = self._start
        self._bits.advance(position * _STRIDE % 2**128)
        return self._rng

    def was_drawn_from(self) -> bool:
        """Since `at` was last called."""
        now, spawned = self._bits.state, self._spawned
        self.at(self._position)
        return bool(spawned) or now != self._bits.state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._seeds.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        """For `rng.spawn`, whose children must not depend on the replicates that ran before."""
        first, self._spawned = self._spawned, self._spawned + n_children
        key = (*self._seeds.spawn_key, 0, self._position)
        return [
            np.random.SeedSequence(self._seeds.entropy, spawn_key=(*key, child))
            for child in range(first, self._spawned)
        ]


def global_state() -> tuple[object, object]:
    """Changes whenever `np.random.normal`, `random.random` or their like are called."""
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
    """Compiled code has generators of its own, which only compiled code can seed."""
    import numba

    def seed(value: int) -> None:
        np.random.seed(value)
        random.seed(value ^ 0x5BD1E995)

    return numba.njit(seed)
