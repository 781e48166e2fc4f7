"""One regression fitted to a user's table, with no bootstrap."""

import polars as pl
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from estimators.errors import InputError
from workers.kinds.regression.cells import checked_design
from workers.kinds.regression.parameters import RegressionParameters, resolved
from workers.sheet import Sheet


def regression_table(sheet: Sheet, given: RegressionParameters, level: float) -> pl.DataFrame:
    """A row for each estimand, with a normal interval, beside the figures of the whole fit."""
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} must be between 0 and 1, such as 0.95.")
    _, design = checked_design(sheet, given, resolved(given))
    # This imports numba, which bad input should not wait for.
    from workers.kinds.regression.fitting import checked_fit

    # As in a run, so that both give the same digits.
    with threadpool_limits(1):
        fit = checked_fit(design)
    reach = ndtri((1 + level) / 2) * fit.se
    columns = {
        "estimand": design.estimands,
        "estimate": fit.estimates,
        "se": fit.se,
        "lower": fit.estimates - reach,
        "upper": fit.estimates + reach,
        "n": len(fit.mean),
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
    }
    return pl.DataFrame(columns).fill_nan(None)
