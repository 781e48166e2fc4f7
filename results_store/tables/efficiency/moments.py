"""Sums of powers that can be added up batch by batch without losing digits.

Each segment's sums are taken about one of its own values, so a large mean cancels before
anything is squared. The binomial theorem then moves them to another centre: a common one to add
them, and at last the mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import comb
from operator import add, mul

import polars as pl

from results_store.tables.efficiency.batches import by_segment, spread, without_nulls


@dataclass(frozen=True)
class Moments:
    """The columns that hold Σ(a − centre)ⁱ(b − centre)ʲ per group, for one or two variables."""

    name: str
    #: The highest powers that are needed, such as (4,) or (2, 2). All lower ones are kept too.
    highest: tuple[tuple[int, ...], ...]

    @property
    def axes(self) -> range:
        return range(len(self.highest[0]))

    @property
    def powers(self) -> list[tuple[int, ...]]:
        return sorted({power for top in self.highest for power in _up_to(top)})

    @property
    def columns(self) -> list[str]:
        return [*map(self._centre, self.axes), *map(self._sum, self.powers)]

    def total(self, *power: int) -> pl.Expr:
        return pl.col(self._sum(power))

    def centre(self, axis: int = 0) -> pl.Expr:
        return pl.col(self._centre(axis))

    @property
    def count(self) -> pl.Expr:
        return self.total(*(0 for _ in self.axes))

    def of(self, rows: pl.DataFrame, *variables: pl.Expr) -> pl.DataFrame:
        """The sums for each `segment`, over the rows in which no variable is null."""
        names = [self._centre(axis) for axis in self.axes]
        values = without_nulls(rows.select("segment", *map(pl.Expr.alias, variables, names)))
        if values.is_empty():
            return values
        centres = by_segment(values.lazy(), **{name: pl.col(name).first() for name in names})
        deviations = values.lazy().with_columns(pl.col(n) - spread(centres, n) for n in names)
        zeroth, *powers = self.powers
        sums = {self._sum(power): _monomial([*map(pl.col, names)], power).sum() for power in powers}
        sums[self._sum(zeroth)] = pl.len()
        return centres.join(by_segment(deviations, **sums), "segment")

    def rescaled(self, source: "Moments", centre: pl.Expr, scale: pl.Expr) -> list[pl.Expr]:
        """These sums from those of `source`, for a variable that is a linear function of that."""
        sums = [
            (source.total(*power) * scale ** power[0]).alias(self._sum(power))
            for power in self.powers
        ]
        return [centre.alias(self._centre(0)), *sums]

    def moved_to(self, centres: Sequence[pl.Expr]) -> list[pl.Expr]:
        return self._moved([self.centre(axis) - centres[axis] for axis in self.axes], centres)

    def about_means(self) -> list[pl.Expr]:
        """The sums about the variables' means, which become the centres."""
        units = [[int(axis == other) for other in self.axes] for axis in self.axes]
        offsets = [self.total(*unit) / self.count for unit in units]
        means = [self.centre(axis) + offsets[axis] for axis in self.axes]
        return self._moved([-offset for offset in offsets], means)

    def added(self) -> list[pl.Expr]:
        """Aggregates rows that share their centres."""
        centres = [self.centre(axis).max() for axis in self.axes]
        return [*centres, *(self.total(*power).sum() for power in self.powers)]

    def _moved(self, shifts: Sequence[pl.Expr], centres: Sequence[pl.Expr]) -> list[pl.Expr]:
        moved = [centres[axis].alias(self._centre(axis)) for axis in self.axes]
        for power in self.powers:
            terms = [self.total(*power)]
            for lower in _up_to(power)[:-1]:
                weight = reduce(mul, map(comb, power, lower))
                rest = [high - low for high, low in zip(power, lower, strict=True)]
                terms.append(weight * self.total(*lower) * _monomial(shifts, rest))
            moved.append(reduce(add, terms))
        return moved

    def _centre(self, axis: int) -> str:
        return f"{self.name}_centre_{axis}"

    def _sum(self, power: Sequence[int]) -> str:
        return f"{self.name}_sum_{''.join(map(str, power))}"


def _up_to(power: Sequence[int]) -> list[tuple[int, ...]]:
    return list(product(*(range(each + 1) for each in power)))


def _monomial(variables: Sequence[pl.Expr], power: Sequence[int]) -> pl.Expr:
    pairs = zip(variables, power, strict=True)
    return reduce(mul, [variable for variable, times in pairs for _ in range(times)])
