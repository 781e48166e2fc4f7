"""The two curves that describe a map at every scale, in its own unit of length.

`pairs` counts the pairs of points within each distance, and `nearest` the points whose nearest
neighbour is within it. Neither is corrected for edges, as data and simulations share their ground.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Arrays, FloatArray
from estimators.patterns.habitat import HabitatClasses, SmoothHabitat
from estimators.patterns.pairs import pair_counts
from estimators.spacing.counting import counts_within
from estimators.spacing.survey import DISTANCES, Survey


@dataclass(frozen=True, eq=False)
class Curves:
    """Measures the data and the simulated patterns in one way."""

    survey: Survey
    #: The greatest distance of `pairs`. None where there is no map.
    reach: float | None
    #: Distances are lengthened by this factor, so that on a grid a tie always counts as within.
    slack: float

    @classmethod
    def of_cell(cls, data: Arrays, reach: float | None) -> Self:
        return cls(Survey.from_arrays(data), reach, 1 + (1e-6 if "grid" in data else 1e-10))

    @cached_property
    def habitat(self) -> HabitatClasses | SmoothHabitat | None:
        survey = self.survey
        if survey.bandwidth is not None and survey.points is not None:
            return SmoothHabitat(survey.habitat[0], survey.points, survey.bandwidth)
        if survey.habitat_counts is not None:
            return HabitatClasses(survey.habitat, survey.habitat_counts)
        return None

    @cached_property
    def distances(self) -> dict[str, FloatArray]:
        """The distances at which each curve is measured."""
        found = {}
        if self.reach is not None:
            steps = self.reach * np.arange(1, DISTANCES + 1) / DISTANCES
            found["pairs"] = np.array([float(f"{each:.12g}") for each in steps])
        if self.survey.bandwidth is None:
            found["nearest"] = self.survey.nearest_limits
        return found

    @cached_property
    def observed(self) -> dict[str, FloatArray]:
        points = self.survey.points
        found = self.measure(None if points is None else points[None], self.survey.nearest[None])
        return {name: values[0] for name, values in found.items()}

    def measure(
        self,
        patterns: FloatArray | None,
        nearest: FloatArray,
        corner: FloatArray | float = 0.0,
        scale: float = 1.0,
    ) -> dict[str, FloatArray]:
        """The curves of patterns (patterns, points, 2), given their `nearest` distances.

        A place on the map is `corner` + a place in a pattern / `scale`.
        """
        found = {}
        if self.reach is not None and patterns is not None:
            weights = None
            if isinstance(self.habitat, SmoothHabitat):
                weights = self.habitat.weights(corner + patterns / scale)
            reach = self.reach * scale * self.slack
            found["pairs"] = pair_counts(patterns, reach, DISTANCES, weights)
        if "nearest" in self.distances:
            limits = self.distances["nearest"] * scale * self.slack
            found["nearest"] = counts_within(nearest, limits).astype(np.float64)
        return found
