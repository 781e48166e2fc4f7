"""An observed sample of distances as a cell holds it, for the simulator and the tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray


@dataclass(frozen=True)
class Histogram:
    #: The distance that stands for each class, and the nests in it.
    classes: FloatArray
    counts: IntArray
    #: The mean distance, to which simulated patterns are scaled.
    mean: float

    def to_arrays(self) -> Arrays:
        return {"classes": self.classes, "counts": self.counts, "mean": np.array([self.mean])}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(arrays["classes"], arrays["counts"], arrays["mean"].item())
