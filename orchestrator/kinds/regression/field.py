"""One regression fitted to a user's table, with no bootstrap."""

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from estimators.errors import InputError
from estimators.regression.model import squares_of
from orchestrator.data_files import ReadOptions
from orchestrator.data_files.gis_tables import read_table
from workers.kinds.regression.cells import checked_design
from workers.kinds.regression.parameters import RegressionParameters
from workers.sheet import Sheet


def regression_table(sheet: Sheet, given: RegressionParameters, level: float) -> pl.DataFrame:
    """A row for each estimand, with its limits, beside the figures of the whole fit."""
    if not 0 < level < 1:
        raise InputError(f"--level {level:g} must be between 0 and 1, such as 0.95.")
    pairs = read_table(given.neighbour_list, ReadOptions()) if given.neighbour_list else None
    parameters, data, design = checked_design(sheet, given, pairs)
    # These import numba, which bad input should not wait for.
    from estimators.regression.moran import moran_tests
    from estimators.regression.restricted import restricted_fit
    from workers.kinds.regression.cautions import warn_of_weak_limits
    from workers.kinds.regression.fitting import checked_fit

    # As in a run, so that both give the same digits.
    with threadpool_limits(1):
        fit = checked_fit(design)
        warn_of_weak_limits(design, fit, None)
        restricted = restricted_fit(design, fit, level)
        tests = moran_tests(squares_of(parameters, data), design, fit, np.random.default_rng(0))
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
    for stage, test in tests.items():
        columns |= {
            f"moran_{stage}": test.index,
            f"moran_{stage}_p_value": test.p_value,
            f"moran_{stage}_p_value_mcse": test.p_value_mcse,
        }
    return pl.DataFrame(columns).fill_nan(None)
