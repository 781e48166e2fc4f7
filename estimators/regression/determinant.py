"""log|A| as a table of polynomial tiles around the fitted ρ, and exactly everywhere else.

A tile is a box in coordinates that count standard errors from the fit, along the principal axes
of ρ's covariance. It is kept only if A is positive definite at its corners, and so throughout,
and if its polynomial matches exact values and slopes at every node. Other boxes are halved, so
tiles shrink towards the edge of the positive definite region, where log|A| plunges.
"""

import heapq
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit

from estimators.arrays import FloatArray
from estimators.regression.cholesky import Precision

#: The most by which a tile may miss log|A|, or its change over a tenth of the tile, at a node.
TOLERANCE = 2e-5
_DEGREE = 11
_NODES = -np.cos(np.linspace(0, np.pi, 5))
#: Standard errors covered on each side of the fit.
_REACH = 5.5
#: Factorisations that a table may cost.
_BUDGET = 1000
#: Orders of derivative along the two axes, for each number of a jet.
_JET = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])
_HESSIAN = np.array([[3, 4], [4, 5]])
#: Derivative × power of x × Chebyshev polynomial.
_POLYNOMIALS = np.array(
    [
        [
            np.r_[chebyshev.cheb2poly(chebyshev.chebder(unit, order)), np.zeros(_DEGREE)][
                : _DEGREE + 1
            ]
            for unit in np.eye(_DEGREE + 1)
        ]
        for order in range(3)
    ]
).transpose(0, 2, 1)


@dataclass(frozen=True)
class DeterminantTable:
    """Tiles in two coordinates. With one ρ, the second coordinate is always 0."""

    centre: FloatArray
    #: Takes ρ − centre, as a row, to the tiles' coordinates.
    to_tiles: FloatArray
    middles: FloatArray
    half_widths: FloatArray
    #: Tile × degree × degree, of Chebyshev polynomials.
    coefficients: FloatArray


def log_determinant(
    precision: Precision, table: DeterminantTable | None, rho: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """log|A|, its gradient and its Hessian for each row of `rho`. NaN if A is not definite."""
    count, orders = rho.shape
    value, gradient = np.empty(count), np.empty((count, orders))
    hessian = np.empty((count, orders, orders))
    exact = np.ones(count, dtype=bool)
    if table is not None and len(table.middles):
        within = (((rho - table.centre) @ table.to_tiles)[:, None] - table.middles) / (
            table.half_widths
        )
        inside = np.all(np.abs(within) <= 1, axis=2)
        exact = ~inside.any(axis=1)
        tile = inside[~exact].argmax(axis=1)
        first, second = _chebyshev(within[~exact, tile])
        jets = (first @ table.coefficients[tile] @ second.mT)[:, _JET[:, 0], _JET[:, 1]]
        chain = table.to_tiles / table.half_widths[tile, None]
        value[~exact], gradient[~exact], hessian[~exact] = _in_other_coordinates(jets, chain)
    if exact.any():
        jets = precision.log_determinant(rho[exact])
        value[exact], gradient[exact], hessian[exact] = _in_other_coordinates(
            jets, np.eye(orders, 2)
        )
    return value, gradient, hessian


def tabulate(precision: Precision, centre: FloatArray, covariance: FloatArray) -> DeterminantTable:
    """Tile the region where estimates of ρ fall, the likeliest boxes first."""
    orders = len(centre)
    variances, axes = np.linalg.eigh(covariance)
    to_tiles = axes / np.sqrt(variances) @ np.eye(orders, 2)
    to_rho = np.eye(2, orders) @ (axes * np.sqrt(variances)).T

    def exact(points: FloatArray) -> FloatArray:
        return precision.log_determinant(centre + points @ to_rho)

    queue: list[tuple[float, tuple[float, ...], tuple[float, ...]]] = []

    def offer(middle: FloatArray, half: FloatArray) -> None:
        # A logistic distribution stands in for that of the estimates, to allow for long tails.
        chance = np.prod(expit(middle + half) - expit(middle - half))
        heapq.heappush(queue, (-chance, tuple(middle), tuple(half)))

    offer(np.zeros(2), np.full(2, _REACH))
    # The first axis is the best determined, so it runs across any edge that is near. Estimates
    # then trail far off on the other side.
    for sign in (-1, 1):
        if np.isnan(exact(np.array([[sign * _REACH, 0]]))[0, 0]):
            for times in (1, 3, 9):
                offer(np.array([-2 * sign * times, 0]) * _REACH, np.array([times, 1]) * _REACH)

    nodes = np.array(list(itertools.product(_NODES, _NODES if orders == 2 else [0.0])))
    corners = np.array(list(itertools.product((-1, 1), (-1, 1) if orders == 2 else [0])))
    middles, half_widths, tiles = [], [], []
    spent = 0
    while queue and spent < _BUDGET:
        middle, half = map(np.array, heapq.heappop(queue)[1:])
        spent += len(corners)
        definite = np.isfinite(exact(middle + half * corners)[:, 0]).reshape(2, -1)
        if definite.all():
            spent += len(nodes)
            jets = exact(middle + half * nodes)
            coefficients, error = _fit_tile(nodes, jets, half[:, None] * to_rho)
            if error <= TOLERANCE:
                middles.append(middle)
                half_widths.append(half)
                tiles.append(coefficients)
                continue
            axis = int(np.abs(coefficients[:, -2:]).sum() > np.abs(coefficients[-2:]).sum())
        elif definite.any() or np.all(np.abs(middle) <= half):
            axis = int(orders == 2 and np.all(definite[0] == definite[1]) and half[1] >= half[0])
            axis |= int(np.any(definite[:, 0] != definite[:, -1]) and half[1] >= half[0] * 4)
        else:
            continue
        half[axis] /= 2
        for sign in (-1, 1):
            offer(middle + sign * half * np.eye(2)[axis], half)
    return DeterminantTable(
        centre,
        to_tiles,
        np.reshape(middles, (-1, 2)),
        np.reshape(half_widths, (-1, 2)),
        np.reshape(tiles, (-1, _DEGREE + 1, _DEGREE + 1)),
    )


def _fit_tile(nodes: FloatArray, jets: FloatArray, to_rho: FloatArray) -> tuple[FloatArray, float]:
    """The polynomial nearest to the exact jets at the nodes, and its largest error.

    The jets hold more numbers than the polynomial has terms (150 to 78, or 15 to 12 with one ρ),
    so a good match cannot come from interpolation alone.
    """
    orders = to_rho.shape[1]
    value, gradient, hessian = _in_other_coordinates(jets, to_rho @ np.eye(orders, 2))
    wanted = np.column_stack([value, gradient, hessian[:, 0], hessian[:, 1, 1]])
    first, second = _chebyshev(nodes)
    terms = first[:, _JET[:, 0], :, None] * second[:, _JET[:, 1], None, :]
    degrees = np.indices((_DEGREE + 1, _DEGREE + 1))
    used = (degrees.sum(axis=0) <= _DEGREE) & ((orders == 2) | (degrees[1] == 0))
    weights = 0.1 ** _JET.sum(axis=1)
    matrix = (terms[:, :, used] * weights[:, None]).reshape(-1, used.sum())
    target = (wanted * weights).ravel()
    coefficients = np.zeros(used.shape)
    coefficients[used] = np.linalg.lstsq(matrix, target)[0]
    return coefficients, float(np.abs(matrix @ coefficients[used] - target).max())


def _chebyshev(points: FloatArray) -> FloatArray:
    """Axis × point × derivative × degree."""
    powers = np.vander(points.T.ravel(), _DEGREE + 1, increasing=True)
    return (powers @ _POLYNOMIALS).transpose(1, 0, 2).reshape(2, len(points), 3, _DEGREE + 1)


def _in_other_coordinates(
    jets: FloatArray, chain: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Value, gradient and Hessian, where `chain` takes new coordinates, as a row, to the jets'."""
    return jets[:, 0], (chain @ jets[:, 1:3, None])[..., 0], chain @ jets[:, _HESSIAN] @ chain.mT
