"""Synthetic tables with one slip of the pen."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from workers.data_checks.far_values import far_values

QUARTERS = np.random.default_rng(1).rayleigh(5, (10, 4)).round(1)


def sheet(distances):
    return {f"Q{k + 1}": column for k, column in enumerate(distances.T)}


def pollard(distances):
    return 4 * (distances.size - 1) / (np.pi * np.sum(distances**2)) * 10_000


@pytest.mark.parametrize("slip", [65.0, 88888.0])
def test_a_far_distance_is_named_with_the_density_without_it(command, slip):
    distances = QUARTERS.copy()
    distances[7, 1] = slip
    done = command("estimate density", sheet(distances))
    assert f"line 9: Q2 = {slip} stands far" in done.warnings
    assert f"pollard would be {pollard(distances[distances != slip]):.4g} " in done.warnings
    assert done.rows[0]["density"] == pytest.approx(pollard(distances))
    assert "clumped" not in done.stderr + done.stdout
    assert command("estimate density", sheet(QUARTERS)).warnings == ""


def test_a_far_diameter_is_named_with_the_cross_section_without_it(command):
    diameters = np.random.default_rng(9).gamma(9, 3, 40).round()
    area, diameters[0] = np.mean(np.pi * (diameters[1:] / 200) ** 2), 340
    table = {
        "point": np.repeat(np.arange(1, 11), 4),
        "distance": QUARTERS.ravel(),
        "dbh": diameters,
    }
    said = command("estimate density", table, "--diameter dbh").warnings
    assert "line 2: dbh = 340.0 stands far" in said and f"would be {area:.4g} " in said


def test_two_far_values_do_not_hide_each_other(command):
    distances = QUARTERS.copy()
    distances[[2, 5], [0, 3]] = 777
    said = command("estimate density", sheet(distances)).warnings
    assert "line 4: Q1 = 777.0 stands far" in said and "line 7: Q4 = 777.0" in said


def test_a_tiny_distance_to_the_third_tree_is_far_too(command):
    distances = np.sqrt(np.random.default_rng(2).gamma(3, 10, (20, 4))).round(2)
    distances[3, 2] = 0.5
    assert (
        "Q3 = 0.5 stands far" in command("estimate density", sheet(distances), "--order 3").stderr
    )


@pytest.mark.parametrize(
    ("name", "column", "slip", "figure"),
    [
        ("estimate spacing", "distance", 333, "the mean distance"),
        ("estimate dispersion", "count", 333, "the mean"),
        ("summarise", "estimate", -333, "the mean estimate"),
    ],
)
def test_each_command_gives_its_figure_without_the_value(command, name, column, slip, figure):
    values = np.random.default_rng(3).poisson(8, 80)
    values[50] = slip
    done = command(name, {"site": np.repeat(["a", "b"], 40), column: values}, "--by site")
    assert f"line 52: {column} = {slip} stands far" in done.warnings
    assert f"{figure} would be {np.delete(values[40:], 10).mean():.4g} " in done.warnings


def test_a_far_value_that_moves_nothing_is_not_mentioned(command):
    counts = np.random.default_rng(4).poisson(8, 5000)
    counts[9] = 100
    assert len(far_values(counts)) == 1
    assert command("estimate dispersion", {"count": counts}).warnings == ""


def test_a_far_count_in_an_overlap_is_named(command):
    oak, ash = np.random.default_rng(5).poisson(6, (2, 30))
    oak[4] = 600
    a, b = np.delete(oak, 4), np.delete(ash, 4)
    horn = 2 * a @ b / ((a @ a / a.sum() ** 2 + b @ b / b.sum() ** 2) * a.sum() * b.sum())
    said = command("estimate overlap", {"oak": oak, "ash": ash}).warnings
    assert "line 6: oak = 600 stands far" in said and f"would be {horn:.4g} " in said
    long = {"kind": ["oak"] * 30 + ["ash"] * 30, "plot": [*range(30)] * 2, "count": [*oak, *ash]}
    assert "line 6: count = 600" in command("estimate overlap", long, "--by kind").warnings


def test_a_mistyped_coordinate_that_stretches_the_hull_is_named(command):
    points = np.random.default_rng(6).uniform(0, 100, (80, 2)).round(2)
    hull = shapely.multipoints(np.delete(points, 11, axis=0)).convex_hull
    area = hull.area / (1 - (len(hull.exterior.coords) - 1) / 79)
    points[11, 1] = 654.3
    said = command("estimate spacing", {"x": points[:, 0], "y": points[:, 1]}, "--outline hull")
    assert "line 13: y = 654.3 stands far" in said.warnings and f"{area:.4g} " in said.warnings


def test_a_far_covariate_is_named_with_the_slope_without_it(command):
    w, noise = np.random.default_rng(7).normal(10, 1, (2, 60))
    z, slope = 2 * w + noise, np.polyfit(w[1:], (2 * w + noise)[1:], 1)[0]
    w[0] = 104
    options = "--response z --covariates w --knots 0 --neighbours 0 --transform identity"
    said = command("estimate regression", {"z": z, "w": w}, options).warnings
    assert "line 2: w = 104.0 stands far" in said and f"would be {slope:.4g} " in said


@pytest.mark.parametrize("size", [8, 40, 400])
def test_an_exponential_tail_seldom_has_a_far_value_and_a_code_is_always_one(size):
    samples = np.random.default_rng(8).exponential(size=(2000, size))
    assert sum(len(far_values(each)) > 0 for each in samples) <= 5
    samples[:, 3] = 888
    assert all(3 in far_values(each) for each in samples[:200])


@given(st.lists(st.floats(0, 1e6), max_size=40), st.sampled_from([2.0**-20, 2.0**20]))
def test_far_values_are_the_largest_in_any_unit(values, factor):
    sizes = np.array(values).round(3)
    far = far_values(sizes)
    assert far_values(sizes * factor).tolist() == far.tolist()
    assert not len(far) or sizes[far].min() >= 3 * np.delete(sizes, far).max()
