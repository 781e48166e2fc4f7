"""The tables across cells, against closed forms and slow versions with whole matrices."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from orchestrator.rendering.row_filter import filtered
from results_store.tables.across_cells import factors, overview, rules
from results_store.tables.across_cells.figures import Figures, Measure
from results_store.tables.across_cells.grid import factor_of, full_cross, independent
from results_store.tables.across_cells.pairing import uncorrelated
from results_store.tables.source import Source, SourceCell

BIAS, RMSE = Measure("bias", "linear", "far", 0), Measure("rmse", "log", "high")
COVERAGE = Measure("coverage", "rate", "low", 0.95)


def crossed(**levels):
    return pl.DataFrame(list(product(*levels.values())), list(levels), orient="row")


def columns(grid):
    return [factor_of(column) for column in grid]


def figures(measure, value, mcse, replicates=1000):
    value = np.reshape(value, (len(value), -1)).astype(float)
    methods = [f"m{at}" for at in range(value.shape[1])]
    mcse = np.broadcast_to(np.reshape(mcse, value.shape) if np.ndim(mcse) else mcse, value.shape)
    counts = np.full(value.shape, float(replicates))
    return Figures(
        "value", measure, methods, value, mcse, counts, {m: [m] for m in methods}, 0 * counts
    )


def rates(hits, trials=1000):
    share = np.asarray(hits) / trials
    return figures(COVERAGE, share, np.sqrt(share * (1 - share) / trials), trials)


def source_of(grid, simulate, replicates=400, **asked):
    """`simulate(x, **parameters)` gives each method's columns from standard normal values."""
    rng, frames, cells = np.random.default_rng(1), [], []
    for at, parameters in enumerate(grid.to_dicts()):
        results = simulate(rng.normal(size=replicates), **parameters)
        cells.append(SourceCell(str(at), parameters, tuple(results), replicates))
        for method, given_ in results.items():
            keys = {"cell": str(at), "method": method, "estimand": "value"}
            frames.append(pl.DataFrame(keys | {"replicate": np.arange(replicates)} | given_))
    rows = pl.concat(frames, how="diagonal_relaxed").lazy()
    return Source(cells, lambda: iter([rows]), None, None, None, 0.95, "general", None, asked)


def shrinking(x, effect, **_):
    both = {"truth": float(effect), "se": 1.0}
    return {
        "plain": {"estimate": x + effect, **both},
        "twin": {"estimate": x + effect, **both, "se": 2.0},
        "half": {"estimate": (x + effect) / 2, **both},
    }


def test_halving_wins_below_the_root_of_three_and_nothing_else_matters():
    grid = crossed(effect=[0, 0.5, 1, 1.5, 2, 2.5, 3], other=[1, 2, 3], label=["a", "b"])
    source = source_of(grid, shrinking)
    found = rules.build(source).filter(measure="rmse")
    assert found["condition", "cells", "best"].rows() == [
        ("effect <= 1.5", 24, "half"),
        ("effect >= 2", 18, "plain"),
    ]
    exact = np.log(np.hypot(1, [2, 2.5, 3]) / 2).mean()
    lost = found.row(1, named=True)
    assert lost["overall_best"] == "half"
    assert abs(lost["overall_loss"] - exact) < 4 * lost["overall_loss_mcse"] < 0.05
    shares = factors.build(source).filter(measure="rmse")
    assert shares.filter(method="plain")["note"].to_list() == [factors.ALIKE]
    first = shares.filter(method="half").row(0, named=True)
    assert first["factor"] == "effect" and abs(first["share"] - 1) < 4 * first["share_mcse"]
    off = overview.build(source).filter(measure="coverage")
    assert off["cells_off", "cells_conservative"].rows()[:2] == [(0, 0), (42, 42)]
    # The coverage of "half" is 0.92 at 2.5, which 400 replicates cannot show, and 0.82 at 3.
    assert off["off_where"].to_list() == [None, None, "effect = 3"]
    assert not source.notes


def test_pairing_finds_a_lead_far_inside_each_methods_own_error():
    def simulate(x, k, **_):
        return {"a": {"estimate": x, "truth": 0.0}, "b": {"estimate": k * x, "truth": 0.0}}

    found = rules.build(source_of(crossed(k=[0.98, 1.02], z=range(4)), simulate))
    assert found.filter(measure="rmse")["best"].to_list() == ["b", "a"]


def test_size_and_power_are_kept_apart_at_the_alpha_of_the_study():
    def simulate(x, shift, **_):
        return {"z": {"p_value": 2 * stats.norm.sf(abs(x + shift))}}

    tests = {"null": {"shift": 0}, "alpha": [0.2]}
    table = overview.build(source_of(crossed(shift=[0, 2], z=range(5)), simulate, tests=tests))
    size, power, _ = table.to_dicts()
    assert table["measure"].to_list() == ["size", "power", "adjusted_power"]
    hits = (abs(np.random.default_rng(1).normal(size=(5, 400))) > stats.norm.isf(0.1)).sum(1)
    limits = [stats.binomtest(each, 400).proportion_ci(1 - 0.05 / 5) for each in hits.tolist()]
    assert (size["cells"], size["cells_off"]) == (5, sum(not a < 0.2 < b for a, b in limits))
    assert abs(size["mean"] - 0.2) < 4 * size["mean_mcse"]
    assert abs(power["mean"] - 0.7643) < 4 * power["mean_mcse"]


def test_methods_are_averaged_over_the_cells_that_they_share():
    def simulate(x, n):
        rows = {"estimate": x + n, "truth": 0.0}
        return {"always": rows} | ({"sometimes": rows | {"estimate": 2 * x}} if n < 9 else {})

    source = source_of(crossed(n=[0, 2, 9]), simulate)
    row = overview.build(source).row(0, named=True)
    assert (row["mean"], row["worst"]) == pytest.approx((1, 9), abs=0.2)
    assert row["worst_cell"] == "n = 9"
    assert "leaves 2 of 3 cells" in source.notes[0]


def test_shares_and_their_errors_match_the_formulas_with_whole_matrices():
    rng, grid = np.random.default_rng(2), crossed(a=range(4), b=range(3), c=range(2))
    a, b, _ = grid.to_numpy().T
    y, v = a * b + rng.normal(size=24), rng.uniform(0.1, 1, 24)
    table = factors.factors([figures(BIAS, y, v**0.5)], columns(grid))

    def averaging(*names):
        same = np.ones((24, 24))
        for name in names:
            same *= np.equal.outer(*[grid[name].to_numpy()] * 2)
        return same / same.sum(1)

    centring = np.eye(24) - averaging()
    total = y @ centring @ y - np.diag(centring) @ v
    assert table.height == 6
    for factor, share, mcse in table["factor", "share", "share_mcse"].iter_rows():
        effect = averaging(*(names := factor.split(":"))) - averaging()
        if len(names) == 2:
            effect -= sum(averaging(name) - averaging() for name in names)
        want = (y @ effect @ y - np.diag(effect) @ v) / total
        rest = effect - want * centring
        q = 2 * v @ rest**2 @ v
        error = max(4 * (rest @ y) ** 2 @ v - q, q) ** 0.5 / total
        assert (share, mcse) == pytest.approx((want, error))


def test_a_share_is_free_of_noise_and_its_mcse_is_its_spread():
    rng, grid = np.random.default_rng(3), crossed(a=range(4), b=range(3), c=range(12))
    a, b, _ = grid.to_numpy().T
    noisy = (a + b)[:, None] + rng.normal(size=(len(a), 400))
    found = factors.factors([figures(BIAS, noisy, 1.0)], columns(grid)).filter(factor="a")
    spread = found["share"].std()
    assert abs(found["share"].mean() - a.var() / (a.var() + b.var())) < 4 * spread / 20
    assert found["share_mcse"].mean() == pytest.approx(spread, rel=0.15)


def test_the_worst_of_many_equal_cells_looks_bad_but_its_limits_hold_the_truth():
    hits = np.random.default_rng(4).binomial(1000, 0.95, (216, 400))
    table = overview.overview([rates(hits)], [])
    assert table["worst"].mean() == pytest.approx(0.930, abs=0.001)
    assert ((table["worst_lower"] <= 0.95) & (table["worst_upper"] >= 0.95)).mean() > 0.93
    limits = stats.binomtest(int(hits[:, 0].min()), 1000).proportion_ci(1 - 0.05 / 216)
    assert table["worst_lower", "worst_upper"].row(0) == pytest.approx(tuple(limits))


def test_the_tree_finds_a_corner_that_no_single_split_improves_on():
    grid = crossed(a=range(4), b=range(4), c=["x", "y", "z"], d=range(3))
    corner = grid.select((pl.col("a") > 2) & (pl.col("b") < 1) & (pl.col("c") == "y")).to_series()
    given_ = figures(RMSE, np.column_stack([np.ones(144), np.where(corner, 0.8, 1.2)]), 0.01)
    found = rules.rules([given_], columns(grid), [uncorrelated(given_)])
    assert found.filter(best="m1")["condition"].to_list() == ["a = 3 AND b = 0 AND c = 'y'"]
    assert (found.height, found["loss"].max()) == (4, 0)


LEVELS = (
    [1e-7, 0.1 + 0.2, 2.0, 1e22, np.inf],
    [-3, 0, 7, None],
    ["it's", '"x"', "<b>", None],
    [True, False],
)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6), st.sampled_from(["n", "order", "null", 'a "b"', "current_date", "海"])
)
def test_each_condition_selects_the_cells_of_its_rule(seed, name):
    rng = np.random.default_rng(seed)
    grid = crossed(
        **dict(zip([name, "k"], [LEVELS[at] for at in rng.permutation(4)], strict=False))
    )
    given_ = figures(RMSE, rng.uniform(1, 2, (grid.height, 3)), 1e-4)
    found = rules.rules([given_], columns(grid), [uncorrelated(given_)])
    losses, seen = np.log(given_.value / given_.value.min(1, keepdims=True)), []
    for row in found.to_dicts():
        cells = filtered(grid.with_row_index(), row["condition"])["index"].to_list()
        assert losses[cells, int(row["best"][1])].mean() == pytest.approx(row["loss"])
        seen += cells
    assert sorted(seen) == list(range(grid.height))


@given(st.sets(st.integers(0, 23), min_size=1))
def test_what_is_left_of_any_grid_is_a_full_cross(present):
    grid = crossed(a=range(4), b=range(3), c=range(2))
    kept = full_cross(columns(grid), np.array(sorted(present)))
    assert set(kept.ravel()) <= present
    for axis, column in enumerate(grid):
        levels = np.moveaxis(column.to_numpy()[kept], axis, 0).reshape(kept.shape[axis], -1)
        assert (levels == levels[:, :1]).all()
    assert kept.size >= {24: 24, 23: 18}.get(len(present), 1)


def test_a_parameter_that_follows_from_others_is_no_factor():
    grid = crossed(a=range(3), b=range(2)).with_columns(c=pl.col("a") * pl.col("b"), d=1)
    assert [each.name for each in independent(columns(grid))] == ["a", "b"]
