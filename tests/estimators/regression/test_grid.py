import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.regression.grid import grid_indices, mesh_indices, neighbour_table

PLACES = st.sets(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1)


@given(PLACES)
def test_neighbours_match_distances(dense, places):
    places = np.array(sorted(places))
    table = neighbour_table(*places.T).reshape(-1, 2, 4)
    for order, links in enumerate(dense.links(places)):
        for found, linked in zip(table[:, order], links, strict=True):
            assert sorted(found[found >= 0]) == list(np.flatnonzero(linked))


@pytest.mark.parametrize(
    ("origin", "step", "decimals"),
    [(0, 1, 0), (-7, 2, 0), (4_400_500, 1000, 0), (132.00625, 1 / 80, 5), (34.004, 1 / 120, 3)],
)
def test_rounded_coordinates_with_gaps_give_their_indices(origin, step, decimals):
    indices = np.repeat(np.r_[0:20, 22:30, 33, 50:60], 3)
    found, _, stray = grid_indices(np.round(origin + step * indices, decimals))
    assert found.tolist() == indices.tolist()
    assert not stray.any()


def test_rounding_noise_does_not_split_a_line():
    assert grid_indices(np.array([0.1, 0.2, 0.3, 0.1 + 0.2]))[0].tolist() == [0, 1, 2, 2]


@pytest.mark.parametrize("odd", [2500, 2001, 2370, -400, 9500])
def test_one_stray_coordinate_is_singled_out(odd):
    values = np.r_[np.repeat(np.arange(10) * 1000.0, 5), odd]
    assert np.flatnonzero(grid_indices(values)[2]).tolist() == [50]


def test_scattered_points_form_no_grid():
    assert grid_indices(np.random.default_rng(0).random(50))[2].any()


@pytest.mark.parametrize(("digits", "per_degree"), [(8, 1), (9, 2), (10, 4)])
def test_mesh_codes_match_latitude_and_longitude(digits, per_degree):
    rng = np.random.default_rng(digits)
    latitude, longitude = rng.uniform(30, 40, 200), rng.uniform(130, 140, 200)
    north, east, codes = latitude * 1.5, longitude - 100, 0
    for parts, places in [(1, 100), (8, 10), (10, 10)]:
        (up, north), (across, east) = np.divmod(north * parts, 1), np.divmod(east * parts, 1)
        codes = (codes * places + up) * places + across
    for _ in range(digits - 8):
        (up, north), (across, east) = np.divmod(north * 2, 1), np.divmod(east * 2, 1)
        codes = codes * 10 + 1 + across + 2 * up
    column, row, impossible = mesh_indices(codes.astype(np.int64), digits)
    assert row.tolist() == np.floor(latitude * 120 * per_degree).tolist()
    assert column.tolist() == np.floor((longitude - 100) * 80 * per_degree).tolist()
    assert not impossible.any()


def test_impossible_mesh_codes_are_flagged():
    codes = np.array([513243211, 513283211, 513248211, 513243210, 513243215])
    assert mesh_indices(codes, 9)[2].tolist() == [False, True, True, True, True]
