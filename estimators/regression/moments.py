"""All that the likelihood needs to know of a batch of responses, whatever θ and ρ are.

With B₀ = I and Q an orthonormal basis of the design matrix, that is z′B_m z and Q′B_m z for each
order m. They are computed once, and the search over θ and ρ never returns to the squares.
Responses stand in columns here, so that loops over replicates are contiguous and vectorise.
"""

import numpy as np

from estimators.arrays import FloatArray, IntArray
from estimators.compiled import kernel
from estimators.regression.neighbours import neighbour_sums

#: z is a polynomial in θ through these nodes, over a range in which θ times the centred logit
#: moves by at most `_SPAN` either way. Its relative error is below 3e-7 in the farthest square.
_NODES = np.sin(np.linspace(-0.4, 0.4, 5) * np.pi)
_SPAN = 0.3
_POWERS = np.arange(len(_NODES))
#: Derivative × power of θ × node, of the polynomials that are 1 at one node and 0 at the rest.
_LAGRANGE = np.array(
    [
        np.linalg.matrix_power(np.diag(_POWERS[1:], 1), derivative)
        @ np.linalg.inv(np.vander(_NODES, increasing=True))
        for derivative in range(3)
    ]
)
#: Responses that are transformed together. More would fall out of the processor's cache.
_TOGETHER = 32


def power_transform(logits: FloatArray, theta: float) -> FloatArray:
    """(odds^θ − 1)/θ, which is the logit at θ = 0 (Miyata et al. 2012, equation 2.5)."""
    return np.expm1(theta * logits) / theta if theta else logits


def logits_of(transformed: FloatArray, theta: float) -> FloatArray:
    """Undoes `power_transform`. A value beyond its range gives an infinite logit."""
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(theta * transformed, -1)) / theta if theta else transformed


class Basis:
    """A design matrix X = QR, with its products with the neighbour matrices."""

    def __init__(self, columns: FloatArray, neighbours: IntArray) -> None:
        # The intercept comes first. Centring the rest keeps the digits of a covariate like 1e9 ± 1.
        means = np.r_[0, columns[:, 1:].mean(axis=0)]
        self.q, r = np.linalg.qr(columns - means)
        #: Takes coefficients of Q to those of X.
        self.to_columns = np.linalg.inv(r)
        self.to_columns[0] -= means @ self.to_columns
        self.neighbours = neighbours
        sums = [neighbour_sums(sides, self.q) for sides in neighbours.transpose(1, 0, 2)]
        #: Order × column × square: (B_m Q)′.
        self.summed = np.ascontiguousarray(np.array([self.q, *sums]).mT)
        #: Q′B_m Q.
        self.gram = self.summed @ self.q
        self._room = np.empty(0)

    def room(self, count: int, replicates: int) -> FloatArray:
        """Space for the vectors of `products`. Fresh memory would cost as much as the sums."""
        needed = len(self.q) * count * replicates
        if len(self._room) < needed:
            self._room = np.empty(needed)
        return self._room[:needed].reshape(-1, count, replicates)

    def products(self, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For square × vector × replicate: v_a′B_m v_b and v_a′B_m Q, by replicate and order."""
        size, count, replicates = vectors.shape
        cross = self.summed.reshape(-1, size) @ vectors.reshape(size, -1)
        cross = cross.reshape(len(self.gram), -1, count, replicates).transpose(3, 0, 2, 1)
        return _quadratic_forms(vectors, self.neighbours).transpose(3, 0, 1, 2), cross


class FixedMoments:
    """The moments of responses whose transform is known, less a `mean` that X can express.

    Taking the mean off first keeps the sums of squares from cancelling.
    """

    def __init__(self, basis: Basis, responses: FloatArray, mean: FloatArray) -> None:
        vectors = basis.room(1, responses.shape[1])
        np.subtract(responses, mean[:, None], out=vectors[:, 0])
        self._squares, self._cross = basis.products(vectors)

    def at(self, theta: FloatArray, which: IntArray) -> tuple[FloatArray, FloatArray]:
        return self._squares[which], self._cross[which]


class PowerMoments:
    """The same for the power transform of `logits` − `origin`, and its two derivatives in θ.

    A replicate whose θ leaves the range of its polynomial gets a new one, centred there.
    """

    def __init__(self, basis: Basis, logits: FloatArray, origin: float, mean: FloatArray) -> None:
        self._basis, self._logits, self._origin, self._mean = basis, logits, origin, mean
        count, (orders, columns, _) = logits.shape[1], basis.gram.shape
        self._reach = _SPAN / _farthest(logits, origin)
        self._centre = np.full(count, np.inf)
        self._squares = np.empty((count, orders, len(_NODES), len(_NODES)))
        self._cross = np.empty((count, orders, len(_NODES), columns))

    def at(self, theta: FloatArray, which: IntArray) -> tuple[FloatArray, FloatArray]:
        theta, reach = theta[:, 0], self._reach[which]
        far = np.abs(theta - self._centre[which]) > reach
        self._centre[which[far]] = theta[far]
        self._expand(which[far])
        powers = ((theta - self._centre[which]) / reach)[:, None] ** _POWERS
        weights = powers @ _LAGRANGE / reach[:, None] ** np.arange(3)[:, None, None]
        weights = weights.transpose(1, 0, 2)[:, None]
        return weights @ self._squares[which] @ weights.mT, weights @ self._cross[which]

    def _expand(self, which: IntArray) -> None:
        for first in range(0, len(which), _TOGETHER):
            some = which[first : first + _TOGETHER]
            thetas = self._centre[some] + _NODES[:, None] * self._reach[some]
            # So small a θ gives the logit to the last digit, with no case apart for 0.
            thetas[thetas == 0] = 1e-100
            vectors = self._basis.room(*thetas.shape)
            _outer(self._logits, self._origin, some, thetas, vectors)
            np.expm1(vectors, out=vectors)
            _scale_and_centre(vectors.reshape(len(vectors), -1), 1 / thetas.ravel(), self._mean)
            self._squares[some], self._cross[some] = self._basis.products(vectors)


@kernel
def _farthest(logits: FloatArray, origin: float) -> FloatArray:
    """The largest distance from `origin` in each column."""
    largest = np.zeros(logits.shape[1])
    for square in range(len(logits)):
        for replicate in range(len(largest)):
            largest[replicate] = max(largest[replicate], abs(logits[square, replicate] - origin))
    return largest


@kernel
def _outer(
    logits: FloatArray, origin: float, which: IntArray, thetas: FloatArray, products: FloatArray
) -> None:
    picked = np.empty(len(which))
    for square in range(len(logits)):
        for replicate in range(len(which)):
            picked[replicate] = logits[square, which[replicate]] - origin
        for node in range(len(thetas)):
            for replicate in range(len(which)):
                products[square, node, replicate] = thetas[node, replicate] * picked[replicate]


@kernel
def _scale_and_centre(vectors: FloatArray, scales: FloatArray, mean: FloatArray) -> None:
    for square in range(len(vectors)):
        row, centre = vectors[square], mean[square]
        for at in range(len(scales)):
            row[at] = row[at] * scales[at] - centre


@kernel
def _quadratic_forms(vectors: FloatArray, neighbours: IntArray) -> FloatArray:
    """Order × vector × vector × replicate, from square × vector × replicate."""
    size, count, replicates = vectors.shape
    orders = 1 + neighbours.shape[1]
    forms = np.zeros((orders, count, count, replicates))
    rows = vectors.reshape(size, count * replicates)
    absent, flat = np.zeros(count * replicates), np.empty(count * replicates)
    summed = flat.reshape(count, replicates)
    for square in range(size):
        for order in range(orders):
            if order == 0:
                for at in range(len(flat)):
                    flat[at] = rows[square, at]
            else:
                # Four neighbours are added at a time, which on a grid is all of them.
                for side in range(0, neighbours.shape[2], 4):
                    i, j, k, m = neighbours[square, order - 1, side : side + 4]
                    if side and i < 0:
                        break
                    a, b = rows[i] if i >= 0 else absent, rows[j] if j >= 0 else absent
                    c, d = rows[k] if k >= 0 else absent, rows[m] if m >= 0 else absent
                    if side:
                        for at in range(len(flat)):
                            flat[at] += a[at] + b[at] + c[at] + d[at]
                    else:
                        for at in range(len(flat)):
                            flat[at] = a[at] + b[at] + c[at] + d[at]
            for first in range(count):
                for second in range(first + 1):
                    for at in range(replicates):
                        forms[order, first, second, at] += (
                            vectors[square, first, at] * summed[second, at]
                        )
    for first in range(count):
        for second in range(first):
            for order in range(orders):
                for at in range(replicates):
                    forms[order, second, first, at] = forms[order, first, second, at]
    return forms
