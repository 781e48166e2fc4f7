import io
from importlib.resources import files

import numpy as np
import pytest

from benchmarks import synthetic_forest as forest


def test_the_script_reproduces_the_example():
    bundled = (files("orchestrator") / "examples/forest/forest-synthetic.csv").read_text()
    drawn = forest.example()
    assert drawn.splitlines()[0] == bundled.splitlines()[0]
    tables = [np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1) for text in (drawn, bundled)]
    # Another processor may round the sixth digit the other way.
    np.testing.assert_allclose(*tables, rtol=2e-5)


def test_the_splines_are_the_papers():
    x = np.expm1([5.0])
    population = forest.POPULATION.effect(forest.POPULATION_COEFFICIENTS, x)
    relief = forest.RELIEF.effect(forest.RELIEF_COEFFICIENTS, x)
    assert [*population, *relief] == pytest.approx([-1.0965, 1.2650], abs=2e-4)
