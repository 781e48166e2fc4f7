"""Means and covariances of a few variables by group, added up batch by batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import FloatArray
from results_store.tables.efficiency.outcomes import Indices, sums_by


@dataclass(frozen=True)
class Covariances:
    """Groups lie along the last axis."""

    count: FloatArray
    means: FloatArray
    #: The sums of products of deviations from those means.
    products: FloatArray

    @classmethod
    def none(cls, groups: int, variables: int) -> "Covariances":
        shape = (variables, variables, groups)
        return cls(np.zeros(groups), np.zeros(shape[1:]), np.zeros(shape))

    @classmethod
    def of(cls, groups: Indices, size: int, variables: Sequence[FloatArray]) -> "Covariances":
        """Over the rows in which no variable is NaN."""
        missing = np.isnan(variables[0])
        for each in variables[1:]:
            missing |= np.isnan(each)
        if missing.any():
            groups, variables = groups[~missing], [each[~missing] for each in variables]
        total, found = sums_by(groups, size), cls.none(size, len(variables))
        found.count[:] = np.bincount(groups, minlength=size)
        found.means[:] = [total(each) / found.count.clip(1) for each in variables]
        apart = [each - mean[groups] for each, mean in zip(variables, found.means, strict=True)]
        for i, j in zip(*np.triu_indices(len(variables)), strict=True):
            found.products[i, j] = found.products[j, i] = total(apart[i] * apart[j])
        return found

    def __add__(self, other: "Covariances") -> "Covariances":
        """Chan, Golub and LeVeque's update, which loses no digits to a large mean."""
        count = self.count + other.count
        with np.errstate(all="ignore"):
            share, step = other.count / count.clip(1), other.means - self.means
            between = step[:, None] * step * (self.count * share)
            means = self.means + step * share
        return Covariances(count, means, self.products + other.products + between)

    def mean(self, variable: int = 0) -> FloatArray:
        return np.where(self.count > 0, self.means[variable], np.nan)

    def standard_error(self, *weights: Any) -> FloatArray:
        """Of the mean of a weighted sum of the variables."""
        each = np.array([np.broadcast_to(weight, self.count.shape) for weight in weights], float)
        with np.errstate(all="ignore"):
            squares = np.einsum("ig,ijg,jg->g", each, self.products, each).clip(0)
            return np.sqrt(
                squares / np.where(self.count > 1, self.count * (self.count - 1), np.nan)
            )

    def standard_error_of_share(self) -> FloatArray:
        """Values that have never varied may yet do so: their MCSE is that of a share of 0."""
        mcse, unseen = self.standard_error(1), np.sqrt(2 * (self.count + 2) / (self.count + 4) ** 3)
        return np.where(mcse > 1e-14, mcse, unseen)
