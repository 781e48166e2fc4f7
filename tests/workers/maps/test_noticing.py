"""Rounding and empty ground are noticed where they are, and not elsewhere."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.maps.coordinates import nearest_distinct
from workers.maps.emptiness import empty_share
from workers.maps.rounding import grid_origin, recorded_unit


def unit_of(points, degrees=False):
    return recorded_unit(points, np.median(nearest_distinct(points)[0]), degrees)


@given(
    st.integers(0, 10**6),
    st.sampled_from([0.01, 0.25, 0.3048, 1.0, 3.0, 50.0]),
    st.sampled_from([0, 0.5]),
    st.sampled_from([0, 4_800_000]),
)
def test_a_grid_is_found_with_its_origin(seed, unit, offset, start):
    places = np.random.default_rng(seed).uniform(0, 100, (150, 2))
    points = (np.rint(places + start // unit) + offset) * unit
    assert unit_of(points) == pytest.approx(unit)
    assert grid_origin(points, unit) == pytest.approx([offset * unit] * 2)
    assert unit_of(places * unit + start) == 0


def test_strays_and_seconds_of_arc_do_not_hide_a_grid():
    places = np.random.default_rng(1).uniform(0, 100, (150, 2))
    assert unit_of(np.concatenate([np.rint(places[5:]), places[:5]])) == 1
    assert unit_of((np.rint(places) / 3600 + [-3, 56]).round(6), True) == 1 / 3600
    assert unit_of((places / 1e5 + [-3, 56]).round(5), True) == 1e-5


def test_a_plantation_is_not_taken_for_rounding(estimate, tmp_path):
    rows = "".join(f"{3 * i + 1},{3 * j + 1}\n" for i in range(10) for j in range(10))
    (tmp_path / "n.csv").write_text(f"x,y\n{rows}")
    (row,), said = estimate("n.csv --window 0,30,0,30")
    assert row["clark_evans"] == pytest.approx(2) and "rounded" not in said


@pytest.mark.parametrize("count", [8, 20, 60, 300])
@pytest.mark.parametrize("length", [1, 200])
def test_random_points_seldom_leave_ground_empty(count, length):
    rng, box = np.random.default_rng(count), np.array([[0, 0], [length, 1]])
    assert not any(empty_share(rng.uniform(*box, (count, 2)), box) for _ in range(25))


def test_an_empty_half_is_measured():
    points = np.random.default_rng(1).uniform(0, [50, 100], (5000, 2))
    assert empty_share(points, np.array([[0, 0], [100, 100]])) == pytest.approx(0.47, abs=0.05)
