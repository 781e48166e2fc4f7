"""Sharing a sample's units among strata."""

from bisect import bisect_left

import numpy as np

from estimators.arrays import FloatArray, IntArray

#: A stratum's variance cannot be estimated from fewer units.
FEWEST = 2


def allocate(units: int, shares: FloatArray, sizes: FloatArray) -> IntArray:
    """Whole units in proportion to `shares`, by largest remainders; a tie goes to the first.

    A stratum whose quota is below two or above its size is held there, and the others share the
    rest. `units` lies between two for every stratum and the sum of `sizes`.
    """
    # A stratum with no share must still take what the others cannot hold.
    shares = np.maximum(shares / (shares.max() or 1), 1e-30)
    most = np.minimum(sizes, units)

    def quotas(scale: float) -> FloatArray:
        return np.clip(scale * shares, FEWEST, most)

    # The sum of the quotas is linear in the scale, between the scales where one meets a bound.
    bends = np.sort(np.concatenate([FEWEST / shares, most / shares]))
    above = bisect_left(bends, units - 1e-6, 1, len(bends) - 1, key=lambda at: quotas(at).sum())
    ends = bends[above - 1 : above + 1]
    exact = quotas(np.interp(units, [quotas(end).sum() for end in ends], ends))
    whole = np.floor(exact).astype(np.int64)
    # Rounded, so that the last bits do not decide a tie.
    order = np.argsort(np.round(whole - exact, 9), kind="stable")
    whole[order[: units - whole.sum()]] += 1
    return whole
