"""The private names of numpy and `random` still do what the workers need."""

import random
import runpy

import numpy as np
import pytest

from workers import numpy_names


def test_the_global_generators_are_the_ones_behind_the_public_functions() -> None:
    assert list(numpy_names.GLOBAL_GENERATORS) == ["numpy.random.mtrand:_rand", "random:_inst"]
    of_numpy, of_python = numpy_names.GLOBAL_GENERATORS.values()
    of_numpy.seed(5)
    of_python.seed(5)
    assert np.random.normal() == np.random.RandomState(5).normal()
    assert random.random() == random.Random(5).random()


def test_they_are_found_without_their_private_names(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.delattr("numpy.random.mtrand._rand")
    monkeypatch.delattr("random._inst")
    found = runpy.run_path(numpy_names.__file__)["GLOBAL_GENERATORS"]
    assert list(found.values()) == list(numpy_names.GLOBAL_GENERATORS.values())


def test_an_unseeded_generator_is_fixed_only_inside_the_block() -> None:
    def draw() -> float:
        with numpy_names.fixed_entropy():
            return np.random.default_rng().random()

    assert draw() == draw()
    assert np.random.default_rng().random() != np.random.default_rng().random()
