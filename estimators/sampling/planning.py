"""What pilot counts say about a survey to come."""

import math
from bisect import bisect_left

from scipy import special


def units_needed(
    mean: float, index: float, precision: float, level: float, between: float = 1, strata: int = 1
) -> int:
    """The fewest units q with which t√((I* − I_M)/q + 1/(qm)) is at most `precision` (40).

    That is the half-width of the mean's interval, as a share of the mean. The sample is simple, or
    stratified in proportion with two units or more to a stratum. t has q − `strata` degrees of
    freedom.
    """
    spread = math.sqrt(max(index - between + 1 / mean, 0))

    def suffices(units: int) -> bool:
        t = special.stdtrit(float(units - strata), (1 + level) / 2)
        return bool(t * spread <= precision * math.sqrt(units))

    return bisect_left(range(2**62), True, lo=2 * strata, key=suffices)
