"""The bootstrap of parametric curves.

The same data. Every refit is a search, so there are only 39 replicates and few data sets. These
rows can show only a large fault.
"""

import numpy as np
from regression_curves import generate, truth
from regression_limits import DataSet, Figures, of_a_bootstrap

__all__ = ["generate", "parametric", "truth"]


def parametric(data: DataSet, rng: np.random.Generator) -> Figures:
    return of_a_bootstrap(data, rng, "parametric", 39)
