"""One regression fitted to a user's table, with no bootstrap."""

import polars as pl
from threadpoolctl import threadpool_limits

from estimators.errors import InputError
from workers.kinds.regression.cells import checked_design
from workers.kinds.regression.parameters import RegressionParameters
from workers.sheet import Sheet


def regression_table(sheet: Sheet, given: RegressionParameters, level: float) -> pl.DataFrame:
    """A row for each estimand, with its limits, beside the figures of the whole fit."""
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} must be between 0 and 1, such as 0.95.")
    *_, design = checked_design(sheet, given)
    # These import numba, which bad input should not wait for.
    from estimators.regression.restricted import restricted_fit
    from workers.kinds.regression.cautions import warn_of_weak_limits
    from workers.kinds.regression.fitting import checked_fit

    # As in a run, so that both give the same digits.
    with threadpool_limits(1):
        fit = checked_fit(design)
        warn_of_weak_limits(design, fit, None)
        restricted = restricted_fit(design, fit, level)
    columns = {
        "estimand": design.estimands,
        "estimate": fit.estimates,
        "se": fit.se,
        "lower": restricted.lower,
        "upper": restricted.upper,
        "reml_estimate": restricted.estimates,
        "n": len(fit.mean),
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
    }
    return pl.DataFrame(columns).fill_nan(None)
