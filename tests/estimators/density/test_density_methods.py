import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.density.methods import (
    EDGE,
    VACANT,
    Occurrences,
    applicable_methods,
    estimate_density,
    species_density,
)
from estimators.density.populations import lattice_population
from estimators.density.search import index_stand, sector_distances
from estimators.density.theory import density_variance


def obvious(method, points, n, k):
    """The paper's formulas, from a list of each point's usable distances."""
    r = np.concatenate(points)
    several = [p for p in points if len(p) * n > 1]
    match method:
        case "pollard":
            return k * (n * len(r) - 1) / (np.pi * sum(r**2))
        case "cottam_curtis" | "warde_petranka":
            return 1 / r.mean() ** 2
        case "morisita_1":
            return k * (n - 1) / len(r) * sum(1 / r**2) / np.pi
        case "morisita_2":
            local = [k * (len(p) * n - 1) / sum(p**2) / np.pi for p in several]
            return np.average(local, weights=[len(p) for p in several])
    first, second = (obvious(each, points, n, k) for each in ("morisita_1", "morisita_2"))
    return (first + second) / 2 if first < second else first


def poisson_distances(rng, shape, order, density=1.0):
    return np.sqrt(rng.gamma(order, size=shape) * shape[-1] / (np.pi * density))


def assert_mean(values, want):
    assert abs(np.mean(values) - want) < 4 * stats.sem(values)


@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([1, 2, 4, 4, 6]), st.booleans())
def test_estimates_and_jackknife_match_the_obvious_loops(seed, order, sectors, edges):
    rng = np.random.default_rng(seed)
    distances = poisson_distances(rng, (9, sectors), order)
    if edges:
        distances[3:][rng.random((6, sectors)) < 0.5] = EDGE
    points = [row[~np.isnan(row)] for row in distances if not np.isnan(row).all()]
    for method, got in estimate_density(distances, order, level=0.9).items():
        assert got.density == pytest.approx(obvious(method, points, order, sectors))
        if method != "pollard":
            rest = [points[:i] + points[i + 1 :] for i in range(len(points))]
            se = np.std([obvious(method, each, order, sectors) for each in rest]) * np.sqrt(
                len(points) - 1
            )
            interval = stats.t.interval(0.9, len(points) - 1, got.density, se)
            assert (got.se, got.lower, got.upper) == pytest.approx((se, *interval))


@given(st.integers(0, 2**32), st.sampled_from([1, 3]), st.sampled_from([1, 2, 15]))
def test_each_species_share_has_the_obvious_jackknife(seed, order, number):
    rng = np.random.default_rng(seed)
    distances, species = poisson_distances(rng, (9, 4), order), rng.integers(number, size=(9, 4))
    distances[3:][rng.random((6, 4)) < 0.5] = EDGE
    species[np.isnan(distances)] = -1
    counts = (species == np.arange(number)[:, None, None]).sum(axis=2)
    where = Occurrences(*counts.nonzero(), 1.0 * counts[counts > 0], number)
    used = [i for i in range(9) if counts[:, i].any()]

    def shares(method, kept):
        points = [row[~np.isnan(row)] for row in distances[kept]]
        return obvious(method, points, order, 4) * counts[:, kept].sum(1) / counts[:, kept].sum()

    for method in applicable_methods(order, 4):
        got = species_density(distances, order, method, 0.9, where)
        left_out = [shares(method, [i for i in used if i != out]) for out in used]
        se = np.std(left_out, axis=0) * np.sqrt(len(used) - 1)
        assert got.density == pytest.approx(shares(method, used), rel=1e-9)
        assert got.se == pytest.approx(se, rel=1e-9)
        assert got.upper == pytest.approx(got.density + se * stats.t.ppf(0.95, len(used) - 1))


def test_pollards_interval_is_exact_and_edge_sectors_bring_no_bias():
    distances = poisson_distances(np.random.default_rng(2), (40_000, 3, 4), order=3)
    distances[:, 0, 1:] = distances[:, 1, :2] = EDGE
    found = estimate_density(distances, 3)
    for method in ("pollard", "morisita_1", "morisita_2"):
        assert_mean(found[method].density, 1)
    assert_mean(found["pollard"].lower > 1, 0.025)
    assert_mean(found["pollard"].upper < 1, 0.025)


def test_warde_petranka_undoes_a_limited_search():
    distances = poisson_distances(np.random.default_rng(3), (100_000, 4), order=1)
    found = estimate_density(np.where(distances > 1.1, VACANT, distances), 1)
    corrected = found.pop("warde_petranka")
    assert abs(corrected.density - 1) < 4 * corrected.se < 0.02
    assert all(np.isnan([each.density, each.se, each.lower]).all() for each in found.values())


def test_a_distance_of_zero_stops_only_the_inverse_squares():
    found = estimate_density(np.array([[0.0, 1, 2, 3], [1, 2, 3, 4]]), 3)
    lost = [method for method, each in found.items() if np.isnan(each.density)]
    assert lost == ["morisita_1", "morisita"]


@pytest.mark.parametrize(
    ("order", "sectors", "methods"),
    [
        (1, 4, "pollard cottam_curtis warde_petranka morisita_2"),
        (1, 1, "pollard"),
        (1, 2, "pollard morisita_2"),
        (2, 1, "pollard morisita_1 morisita_2"),
        (2, 4, "pollard morisita_1 morisita_2"),
        (3, 1, "pollard morisita_1 morisita_2 morisita"),
    ],
)
def test_methods_apply_where_their_formulas_hold(order, sectors, methods):
    assert applicable_methods(order, sectors) == tuple(methods.split())


@pytest.mark.parametrize("method", ["morisita_1", "morisita_2"])
def test_patch_variances_match_the_gamma_mixture(method):
    rng, densities = np.random.default_rng(4), np.array([0.2, 1.8])
    shared = rng.choice(densities, (100_000, 3, 1))
    distances = poisson_distances(rng, (100_000, 3, 4), 6, shared)
    estimates = estimate_density(distances, 6, [method])[method].density
    assert_mean(estimates, 1)
    assert_mean((estimates - 1) ** 2, density_variance(method, densities, 6, 4, 3))


@pytest.mark.parametrize(
    ("turns", "ratios"), [(6, (0.872, 1.116, 0.994)), (90, (0.868, 1.114, 0.991))]
)
def test_hexagonal_lattice_gives_the_known_ratios(turns, ratios):
    # Six turns are the 15° steps of Morisita's table 1; ninety stand for a random rotation.
    lattice, width, height = lattice_population(4, hexagonal=True)
    count = np.arange(180_000)
    even = (count[:, None] * [2**0.5, 3**0.5]) % 1 * [width, height]
    rotations = count % turns * np.pi / 2 / turns
    distances = sector_distances(index_stand(lattice, width, height), even, rotations, 3, 4)
    found = estimate_density(distances, 3, ["morisita_1", "morisita_2", "morisita"])
    assert [each.density for each in found.values()] == pytest.approx(ratios, abs=0.0007)
