"""An assured value, and the cheapest design.

The searches are answered by draws from the exact power of a cluster trial, for 8 sizes of cluster.
The "size" of `assured` is how often the design that is called cheapest has too little power. That
of `cheapest` is how often its size of cluster is not the truly cheapest. In the hard setting, 12
clusters of 15 would be cheapest, but have a power of 0.7999.
"""

from functools import cache, partial

from scipy import optimize

from calibration.solving import cluster_cost, cluster_power, goal, solve_designs

SIZES = (2, 5, 10, 15, 20, 30, 50, 100)


@cache
def curves(setting):
    d = 0.4
    if setting == "hard":
        d = optimize.brentq(lambda d: cluster_power(15, 12, d=d) - 0.7999, 0.3, 0.5)
    return [partial(cluster_power, m, d=d) for m in SIZES]


def generate(rng, setting):
    costs = [partial(cluster_cost, m) for m in SIZES]
    found = solve_designs(goal(2, 100, 0.8), curves(setting), costs, rng)
    return next((at, each.assured) for at, each in enumerate(found) if each.cheapest)


def assured(choice, setting):
    """A p-value of 0 marks an error."""
    at, k = choice
    return {"p_value": float(curves(setting)[at](k) >= 0.8)}


def cheapest(choice, setting):
    needed = (next(k for k in range(2, 101) if curve(k) >= 0.8) for curve in curves(setting))
    costs = list(map(cluster_cost, SIZES, needed))
    return {"p_value": float(costs[choice[0]] == min(costs))}
