"""The interval of a solved sample size.

The search of `[solve]` is answered by draws from a curve whose root is known, at the default
precision of 1%. The search was not tuned on the last four curves.
"""

import math
from functools import cache

import numpy as np
from scipy import optimize, special, stats

from estimators.solving.designs import Designs
from estimators.solving.goal import Goal, Point


@cache
def t_power(n, d):
    df, shift = 2 * n - 2, d * math.sqrt(n / 2)
    limit = special.stdtrit(df, 0.975)
    power = 1 - special.nctdtr(df, shift, limit) + np.nan_to_num(special.nctdtr(df, shift, -limit))
    return float(min(np.nan_to_num(power, nan=1), 1))


@cache
def binomial_power(n):
    return float(stats.binom.sf(stats.binom.isf(0.05, n, 0.5), n, 0.7))


def goal(low, high, target, scale="rate", **more):
    given = {"better": 1 if scale == "rate" else -1, "precision": 0.01, "budget": 200_000} | more
    whole = isinstance(low, int) and isinstance(high, int)
    return Goal(low=low, high=high, whole=whole, target=target, scale=scale, **given)


def solve(goal, curve, seed, noise=1.0):
    return solve_designs(goal, [curve], (), seed, noise)[0]


def solve_designs(goal, curves, costs, seed, noise=1.0):
    rng, designs = np.random.default_rng(seed), Designs(goal, costs)
    draws = [drawing(goal, curve, rng, noise) for curve in curves]
    while not designs.has_ended:
        pairs = zip(designs.searches, draws, strict=True)
        designs.answer([[draw(*each) for each in search.round.items()] for search, draw in pairs])
    return designs.solutions()


def drawing(goal, curve, rng, noise):
    """A rate is drawn as hits, a size as the RMSE of normal errors, and the rest as a mean."""
    drawn = {}

    def point(value, count):
        before, total = drawn.get(value, (0, 0.0))
        exact, more = curve(value), count - before
        if goal.scale == "rate":
            total += rng.binomial(more, exact)
            share = (total + 2) / (count + 4) if total in (0, count) else total / count
            measure, mcse = total / count, math.sqrt(share * (1 - share) / count)
        elif goal.scale == "size":
            total += rng.chisquare(more)
            measure = exact * math.sqrt(total / count)
            mcse = measure / math.sqrt(2 * count)
        else:
            total += rng.normal(0, noise * math.sqrt(more))
            measure, mcse = exact + total / count, noise / math.sqrt(count)
        drawn[value] = count, total
        return Point(value, count, measure, mcse)

    return point


def cluster_power(m, k, icc=0.05, d=0.4):
    """A t test on the means of k clusters of m in each arm."""
    return t_power(k, d / math.sqrt(icc + (1 - icc) / m))


def cluster_cost(m, k):
    return 2 * k * (200 + 20 * m)


def bonferroni_power(tests):
    return special.ndtr(4.2 + special.ndtri(0.025 / tests))


def correlation_power(n):
    return special.ndtr(math.atanh(0.15) * math.sqrt(n - 3) - 1.96)


CURVES = {
    "t test, d = 0.2": (goal(10, 1000, 0.8), lambda n: t_power(n, 0.2)),
    "t test, d = 0.5": (goal(10, 1000, 0.8), lambda n: t_power(n, 0.5)),
    "t test, d = 0.8": (goal(10, 1000, 0.8), lambda n: t_power(n, 0.8)),
    "t test, power 0.95": (goal(10, 1000, 0.95), lambda n: t_power(n, 0.5)),
    "t test, a tenth of fits fail": (goal(10, 1000, 0.8), lambda n: 0.9 * t_power(n, 0.5)),
    "t test, solved for d": (goal(0.01, 2.0, 0.8), lambda d: t_power(50, d)),
    "RMSE of a mean": (goal(10, 1000, 0.1, "size"), lambda n: n**-0.5),
    "power that falls with the number of tests": (
        goal(1, 5000, 0.8, budget=1_000_000),
        bonferroni_power,
    ),
    "test of a correlation, power 0.9": (goal(5, 100_000, 0.9), correlation_power),
    "RMSE with a floor from bias": (goal(4, 4000, 0.25, "size"), lambda n: (0.04 + 4 / n) ** 0.5),
    "a mean that falls along an S": (
        goal(-5.0, 20.0, 1.0, "any", better=0),
        lambda x: 6 * special.expit(3 - x),
    ),
}


@cache
def exact_root(setting):
    wanted, curve = CURVES[setting]
    return optimize.brentq(lambda x: curve(x) - wanted.target, wanted.low, wanted.high)


def generate(rng, setting):
    return solve(*CURVES[setting], rng)


def truth(setting):
    return exact_root(setting)


def solution(found):
    if found.value is None:
        raise ValueError(f"The search ended as {found.state}.")
    return {"estimate": found.value, "lower": found.lower, "upper": found.upper}
