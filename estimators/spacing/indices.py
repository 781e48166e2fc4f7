"""Indices of spacing, from the distances between nearest neighbours."""

import numpy as np

from estimators.arrays import FloatArray, IntArray


def clark_evans_index(mean_distance: FloatArray | float, points: int, area: float) -> FloatArray:
    """Mean distance over 1/(2√density), its value in a Poisson pattern (Clark and Evans 1954).

    Parameters
    ----------
    mean_distance : float or array
        The mean distance to the nearest neighbour, in one pattern or many.
    points : int
        The number of points in a pattern.
    area : float
        The area that holds them.

    Returns
    -------
    float or array
        Above 1 for a regular pattern, and below 1 for a clumped one.

    Examples
    --------
    >>> from estimators import clark_evans_index
    >>> print(clark_evans_index(1.0, points=100, area=100))  # A square lattice
    2.0
    """
    return mean_distance * 2 * np.sqrt(points / area)


def clark_evans_donnelly_index(
    mean_distance: FloatArray | float, points: int, area: float, perimeter: float
) -> FloatArray:
    """The Clark-Evans index for a rectangle with hard edges (Donnelly 1978).

    Among n points, the edges add (0.0514 + 0.0412/√n)·perimeter/n to the expected distance.
    """
    edge_effect = (0.0514 + 0.0412 / np.sqrt(points)) * perimeter / points
    return mean_distance / (0.5 * np.sqrt(area / points) + edge_effect)


def eberhardt_index(distances: FloatArray, counts: IntArray | None = None) -> FloatArray:
    """Mean square over squared mean, along the last axis (Eberhardt 1967).

    Parameters
    ----------
    distances : array of shape (..., points)
        Distances to the nearest neighbour.
    counts : array of int, optional
        How many times each distance occurs.

    Returns
    -------
    float or array
        4/π for a Poisson pattern, and smaller for a regular one.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import eberhardt_index
    >>> print(eberhardt_index(np.array([1.0, 3.0])))
    1.25
    """
    if counts is None:
        return np.mean(distances**2, axis=-1) / np.mean(distances, axis=-1) ** 2
    return counts.sum() * (distances**2 @ counts) / (distances @ counts) ** 2
