"""Each measure and its MCSE, from a group's sums about its means.

The measures are those of Stata's simsum and R's rsimsum, whose MCSEs are the "normal" ones.
The general ones come from the delta method, with the fourth
moments that were seen. Below, n counts the estimates, s is their standard deviation and d is an
estimate's squared distance from their mean.
"""

import polars as pl

from results_store.tables.efficiency.moments import Moments
from results_store.tables.efficiency.sums import (
    ERROR,
    ESTIMATE,
    PAIR,
    REACH,
    RELATIVE_ERROR,
    TRUTH,
    VARIANCE,
    WIDTH,
)

#: A value and its MCSE.
WithError = tuple[pl.Expr, pl.Expr]

_n = ESTIMATE.count
_variance = ESTIMATE.total(2) / (_n - 1)
#: Σ(d − mean d)²
_d_squares = ESTIMATE.total(4) - ESTIMATE.total(2) ** 2 / _n
_own_interval = pl.col("intervals") > 0
_own_test = pl.col("own_rejects_of") > 0
_has_truth = ERROR.count > 0
RESULTS = pl.col("results")


def covering(suffix: str = "") -> pl.Expr:
    """How many intervals hold the truth, or with "_of", for how many that can be told."""
    return pl.when(_own_interval).then(f"own_covers{suffix}").otherwise(f"normal_covers{suffix}")


def rejecting(suffix: str = "") -> pl.Expr:
    """The same for tests."""
    by_interval = pl.when(_own_test).then(f"own_rejects{suffix}").when(_own_interval)
    return by_interval.then(f"interval_rejects{suffix}").otherwise(f"normal_rejects{suffix}")


_by_se = (
    pl.when(pl.col("with_df") > 0).then(pl.lit("t")).when(REACH.count > 0).then(pl.lit("normal"))
)
#: Whose intervals and tests are judged: the method's "own", or those that its `se` gives by
#: "normal" or "t" quantiles. A test may also be by the method's own "interval".
INTERVAL_BASIS = pl.when(_own_interval).then(pl.lit("own")).otherwise(_by_se)
TEST_BASIS = (
    pl.when(_own_test)
    .then(pl.lit("own"))
    .when(_own_interval)
    .then(pl.lit("interval"))
    .otherwise(_by_se)
)

#: The most replicates that any measure had to leave out for want of its inputs.
PARTIAL_REPLICATES = pl.max_horizontal(
    pl.lit(0),
    *(
        pl.when(used > 0).then(RESULTS - used)
        for used in (
            ERROR.count,
            _n,
            REACH.count,
            pl.col("intervals"),
            pl.col("own_rejects_of"),
            covering("_of"),
        )
    ),
).cast(pl.Int64)

_farthest = pl.max_horizontal(
    pl.col("highest") - ESTIMATE.centre(), ESTIMATE.centre() - pl.col("lowest")
)
HEAVY_TAILED = ((_n >= 500) & (3 * _farthest**4 > ESTIMATE.total(4))).fill_null(False)


def figures(*, normal: bool) -> dict[str, WithError]:
    """The measures in the table's order. NaN stands for undefined."""
    mse, mse_mcse = _mse()
    relative_bias = _only(RELATIVE_ERROR.count == ERROR.count, _mean(RELATIVE_ERROR))
    # Where the truth varies, s is no longer the spread of a method's errors, as some measures take
    # it to be. Rounding in the truth is not variation.
    one_truth = ~_has_truth | (TRUTH.total(2) <= 1e-12 * ESTIMATE.total(2))
    holds_mean = _either(
        _own_interval,
        share(pl.col("own_holds_mean"), pl.col("intervals")),
        share(pl.col("normal_holds_mean"), REACH.count),
    )
    return {
        "mean_estimate": _mean(ESTIMATE),
        "bias": _mean(ERROR),
        "relative_bias": relative_bias,
        "empirical_se": _empirical_se(normal),
        "mse": (mse, mse_mcse),
        "rmse": _root(mse, mse_mcse),
        "model_se": _model_se(),
        "relative_error_se": _only(one_truth, _relative_error_se(normal)),
        "coverage": share(covering(), covering("_of")),
        "bias_eliminated_coverage": _only(one_truth & (_n > 0), holds_mean),
        "interval_width": _interval_width(),
        "rejection_rate": share(rejecting(), rejecting("_of")),
        "relative_efficiency": _only(one_truth, _relative_efficiency(normal)),
    }


def _mean(moments: Moments) -> WithError:
    return moments.centre(), _standard_error(moments.total(2), moments.count)


def _empirical_se(normal: bool) -> WithError:
    s, general = _root(_variance.clip(0), _spread_error(_d_squares, _n))
    return pl.when(_n > 1).then(s), s / (2 * (_n - 1)).sqrt() if normal else general


def _mse() -> WithError:
    bias, count = ERROR.centre(), ERROR.count
    second, third, fourth = ERROR.total(2), ERROR.total(3), ERROR.total(4)
    squares = fourth - second**2 / count + 4 * bias * (third + bias * second)
    return bias**2 + second / count, _standard_error(squares, count)


def _model_se() -> WithError:
    return _root(VARIANCE.centre(), _standard_error(VARIANCE.total(2, 0), VARIANCE.count))


def _relative_error_se(normal: bool) -> WithError:
    mean_square, count = VARIANCE.centre(), VARIANCE.count
    ratio = pl.when(_variance > 0).then(mean_square / _variance).sqrt()
    # Σ(a − mean a)² and Σ(a − mean a)·d, for a = se²/model_se², over the rows that have an se.
    scale = pl.when(mean_square > 0).then(1 / mean_square).otherwise(0)
    own = VARIANCE.total(2, 0) * scale**2
    apart = VARIANCE.centre(1) - ESTIMATE.centre()
    cross = (VARIANCE.total(1, 2) + 2 * apart * VARIANCE.total(1, 1)) * scale
    if normal:
        return ratio - 1, ratio * (own / (4 * count * (count - 1)) + 1 / (2 * (_n - 1))).sqrt()
    # Each of those rows stands for this many, which is 1 unless some lack an se.
    weight = _n / count
    squares = weight**2 * own - 2 * weight * cross / _variance + _d_squares / _variance**2
    return ratio - 1, pl.when(count > 1).then(ratio * _spread_error(squares, _n) / 2)


def _interval_width() -> WithError:
    reach, reach_mcse = _mean(REACH)
    unbounded = pl.lit(float("inf")), pl.lit(None, pl.Float64)
    own = _either(WIDTH.count == pl.col("intervals"), _mean(WIDTH), unbounded)
    return _either(_own_interval, own, (2 * reach, 2 * reach_mcse))


def _relative_efficiency(normal: bool) -> WithError:
    count, own, theirs = PAIR.count, PAIR.total(2, 0), PAIR.total(0, 2)
    value = pl.when(count > 1, own > 0).then(theirs / own)
    if normal:
        unexplained = _excess(pl.lit(1.0), PAIR.total(1, 1) ** 2 / (own * theirs))
        relative_mcse = 2 * (unexplained / (count - 1)).sqrt()
    else:
        apart = PAIR.total(0, 4) / theirs**2 + PAIR.total(4, 0) / own**2
        squares = _excess(apart, 2 * PAIR.total(2, 2) / (own * theirs)) * (count - 1) ** 2
        relative_mcse = _spread_error(squares, count)
    compared = value, pl.when(value == 0).then(0.0).otherwise(value * relative_mcse)
    itself = _only((_n > 1) & (_variance > 0), (pl.lit(1.0), pl.lit(0.0)))
    return _either(pl.col("method") == pl.col("reference"), itself, compared)


def _excess(larger: pl.Expr, smaller: pl.Expr) -> pl.Expr:
    """Their difference, or 0 if rounding explains it.

    For two equal methods, the square root of a rounding error would pass for an MCSE of 10⁻⁸.
    """
    return pl.when(larger - smaller < 1e-13 * larger).then(0.0).otherwise(larger - smaller)


def share(hits: pl.Expr, count: pl.Expr) -> WithError:
    """At 0 or 1 the MCSE is that with two hits and two misses added (Agresti–Coull)."""
    added = pl.when((hits == 0) | (hits == count)).then(2).otherwise(0)
    trials = count + 2 * added
    adjusted = (hits + added) / trials
    return hits / count, (adjusted * (1 - adjusted) / trials).sqrt()


def _standard_error(squares: pl.Expr, count: pl.Expr) -> pl.Expr:
    """sd/√n from a sum of squared deviations, which rounding may have taken below 0."""
    return pl.when(count > 1).then(squares.clip(0) / (count * (count - 1))).sqrt()


def _spread_error(squares: pl.Expr, count: pl.Expr) -> pl.Expr:
    """The same for terms in d, which two replicates always share and would make look exact."""
    return pl.when(count > 2).then(_standard_error(squares, count))


def _root(value: pl.Expr, mcse: pl.Expr) -> WithError:
    root = value.sqrt()
    return root, pl.when(value == 0).then(mcse).otherwise(mcse / (2 * root))


def _only(condition: pl.Expr, figure: WithError) -> WithError:
    return pl.when(condition).then(figure[0]), pl.when(condition).then(figure[1])


def _either(condition: pl.Expr, first: WithError, second: WithError) -> WithError:
    value, mcse = (pl.when(condition).then(first[i]).otherwise(second[i]) for i in (0, 1))
    return value, mcse
