"""Moran's I of a regression's residuals, with a p-value from simulation.

The index is I = (n/S)·e′BAe/e′Ae. Here e holds the residuals, B marks edge neighbours, S is the sum
of B, and n counts the units that have a neighbour, as in R's spdep. For independent errors A is the
identity, and I is the usual index (Cliff and Ord 1981). With one ρ it is the usual index of A^½·e,
which are the residuals freed of the fitted dependence. Unlike residuals whitened by a Cholesky
factor, they do not depend on the order of the units.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from estimators.arrays import FloatArray
from estimators.regression.cholesky import Precision
from estimators.regression.design import Design
from estimators.regression.determinant import DeterminantTable, log_determinant, tabulate
from estimators.regression.fit import Fit, tangents_of
from estimators.regression.likelihood import Likelihood
from estimators.regression.model import Squares
from estimators.regression.moments import Basis
from estimators.regression.neighbours import matrix_of

DRAWS = 999
#: About this many random numbers are held at a time.
_BATCH = 2**20


@dataclass(frozen=True)
class MoranTest:
    index: float
    #: Two-sided.
    p_value: float
    p_value_mcse: float


def moran_tests(
    squares: Squares,
    design: Design,
    fit: Fit,
    rng: np.random.Generator,
    table: DeterminantTable | None = None,
    draws: int = DRAWS,
) -> dict[str, MoranTest]:
    """The tests "before" allowing for dependence and, if the model has any, "after".

    θ is held at its estimate, and parametric curves are replaced by their tangents. There is no
    test if no two units are neighbours.
    """
    neighbours = squares.neighbours(squares.modelled(design.transform))
    if neighbours is None or not (edges := matrix_of(neighbours[:, 0])).nnz:
        return {}
    scale = np.count_nonzero(np.diff(edges.indptr)) / edges.nnz
    tangents, kept, _ = tangents_of(design, fit.estimates)
    basis, residuals = Basis(tangents[:, kept], design.neighbours), fit.residuals(design)[:, None]
    size = len(residuals)
    counts = np.diff(np.r_[0 : draws : max(_BATCH // size, 16), draws])

    def index(left: FloatArray, weighted: FloatArray) -> FloatArray:
        """For each column e of `left`, given Ae."""
        across = np.einsum("ur,ur->r", edges @ left, weighted)
        return scale * across / np.einsum("ur,ur->r", left, weighted)

    def before(errors: FloatArray) -> FloatArray:
        left = errors - basis.q @ (basis.q.T @ errors)
        return index(left, left)

    simulated = [before(rng.standard_normal((size, count))) for count in counts]
    tests = {"before": _test(before(residuals)[0], np.concatenate(simulated))}
    if not len(fit.rho):
        return tests

    precision = Precision(design.neighbours)
    table = table or tabulate(precision, fit.rho, fit.rho_covariance)
    factor, determinant = precision.factor(fit.rho), partial(log_determinant, precision, table)

    matrices = [matrix_of(sides) for sides in design.neighbours.transpose(1, 0, 2)]

    def after(left: FloatArray, rho: FloatArray) -> FloatArray:
        return index(left, left - sum(r * (b @ left) for r, b in zip(rho.T, matrices, strict=True)))

    # Fitting ρ takes most of the spread out of the index, so each simulated map is fitted too.
    simulated, orders = [], len(fit.rho)
    for count in counts:
        errors = rng.standard_normal((size, count))
        factor.colour(errors, 1.0)
        fits = Likelihood(basis, errors, np.zeros(size), None).maximise(fit.rho, determinant, 5e-4)
        estimates = fits.estimates[fits.converged]
        left = errors[:, fits.converged] - tangents[:, kept] @ estimates[:, orders + 1 :].T
        simulated.append(after(left, estimates[:, :orders]))
    tests["after"] = _test(after(residuals, fit.rho[None])[0], np.concatenate(simulated))
    return tests


def _test(index: float, simulated: FloatArray) -> MoranTest:
    # On a tiny map the design can fix the index. Its values then differ only by rounding.
    beyond = min(np.sum(simulated >= index - 1e-12), np.sum(simulated <= index + 1e-12))
    tail = (1 + beyond) / (1 + len(simulated))
    error = 2 * np.sqrt(tail * (1 - tail) / max(len(simulated), 1))
    return MoranTest(float(index), float(min(2 * tail, 1)), float(error))
