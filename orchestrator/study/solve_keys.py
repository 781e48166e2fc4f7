"""The keys of `[solve]`, and the checks that need no cell."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from estimators.errors import InputError, suggestion
from workers.kind import Parameters


class SolveKeys(Parameters):
    vary: str
    between: Annotated[list[int | float], Field(min_length=2, max_length=2)]
    measure: str
    target: float
    precision: Annotated[float, Field(gt=0, lt=1)] = 0.01
    method: str | None = None
    estimand: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        # Imported late, since they load polars.
        from results_store.tables import RATES
        from results_store.tables.efficiency.efficiency import MEASURES
        from results_store.tables.solving.question import SIZES

        (low, high), measure, target = self.between, self.measure, self.target
        if not low < high:
            raise InputError(f"[solve]: between = {self.between} must give the smaller end first.")
        if max(abs(low), abs(high)) > 1e15:
            raise InputError(
                f"[solve]: between = {self.between} is too wide. The limit is 1e15 either way."
            )
        if measure not in MEASURES:
            near = suggestion({"power": "rejection_rate"}.get(measure, measure), MEASURES)
            raise InputError(
                f"[solve]: measure = {measure!r} is not in the table efficiency. {near}"
            )
        if measure in RATES and not 0 < target < 1:
            raise InputError(
                f"[solve]: target = {target:g} is not a rate between 0 and 1. For 80%, write 0.8."
            )
        if measure in SIZES and target <= 0:
            raise InputError(
                f"[solve]: target = {target:g} cannot be reached, since {measure} is above 0."
            )
        return self


def check_against_study(solve: SolveKeys, tables: list[dict[str, Any]], replicates: int) -> None:
    """`tables` holds `[parameters]` and each block of the grid."""
    from estimators.solving.search import LEAST_BUDGET

    if any(solve.vary in table for table in tables):
        raise InputError(
            f"[solve]: vary = {solve.vary!r} is also set in [parameters] or [[grid]]. "
            "Remove it there, since the search chooses its values."
        )
    if replicates < LEAST_BUDGET:
        raise InputError(
            f"replicates = {replicates} is too few for [solve], where it is the most that one "
            f"solution may use. Give at least {LEAST_BUDGET:,}; 200_000 is usual."
        )
