"""All the nests on a known ground, as a cell holds them for the simulator and the tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimators.arrays import Arrays, FloatArray, IntArray
from estimators.patterns.outline import Outline

#: The distances at which each curve is measured.
DISTANCES = 25


@dataclass(frozen=True, eq=False)
class Survey:
    area: float
    #: Each nest's distance to its nearest neighbour, in rising order.
    nearest: FloatArray
    #: The distances at which the curve `nearest` is measured.
    nearest_limits: FloatArray
    #: None where only the distances were recorded.
    points: FloatArray | None = None
    #: The ground of each class of habitat, and its nests. With a `bandwidth`, the whole ground.
    habitat: Sequence[Outline] = ()
    habitat_counts: IntArray | None = None
    bandwidth: float | None = None

    def to_arrays(self) -> Arrays:
        arrays: dict[str, Any] = {
            "area": [self.area],
            "nearest": self.nearest,
            "nearest_limits": self.nearest_limits,
            "nests": self.points,
            "habitat_counts": self.habitat_counts,
            "bandwidth": self.bandwidth and [self.bandwidth],
        }
        for k, outline in enumerate(self.habitat):
            arrays |= {f"habitat_{k}": outline.vertices, f"habitat_{k}_rings": outline.starts}
        return {name: np.asarray(each) for name, each in arrays.items() if each is not None}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        classes = range(sum(name.endswith("_rings") for name in arrays))
        return cls(
            arrays["area"].item(),
            arrays["nearest"],
            arrays["nearest_limits"],
            arrays.get("nests"),
            [Outline(arrays[f"habitat_{k}"], arrays[f"habitat_{k}_rings"]) for k in classes],
            arrays.get("habitat_counts"),
            arrays["bandwidth"].item() if "bandwidth" in arrays else None,
        )
