"""The kind `spacing`, from a study to its tables."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.spatial import KDTree

import orchestrator
from estimators.errors import InputError
from estimators.patterns.packing import packed_points
from estimators.patterns.saturation import saturated_points
from estimators.patterns.window import Window
from workers.block import Block
from workers.kind import Cell, Setting
from workers.kinds.spacing import KIND
from workers.kinds.spacing.windows import cell_window

GULLS = str(Path(orchestrator.__file__).parent / "examples" / "gulls" / "gulls.csv")
MODELS = [
    {"model": "poisson"},
    {"model": "packing", "density": 0.3},
    {"model": "adjustment", "steps": 2, "smoothing": 4.0},
    {"model": "saturated"},
    {"model": "territory"},
    {"model": "mixed_packing", "density": 0.02, "radii": [1.0, 2.0], "weights": [1.0, 3.0]},
]
SETTING = Setting(prepared={}, level=0.95)


@pytest.fixture
def run(tmp_path):
    def call(replicates=10, grid=None, **parameters):
        study = {"kind": "spacing", "seed": 1, "replicates": replicates, "parameters": parameters}
        study |= {"grid": grid} if grid else {}
        return orchestrator.run(study, out=tmp_path / "run", serial=True)

    return call


def block(first=0):
    return Block(seed=1, key=2, index=3, size=4, first=first, last=4)


def assert_agree(table, column, expected, error):
    gaps = np.abs(table[column].to_numpy() - expected)
    assert (gaps < 4 * np.hypot(table[f"{column}_mcse"].to_numpy(), error)).all(), table[column]


def test_packing_gives_the_recomputed_table_8(run):
    grid = [{"density": [0.06, 0.08, 0.10]}]
    shared = {"observed": GULLS, "sample": "fuscus", "points": 500, "pool": [4, 17]}
    result = run(1000, grid, model="packing", **shared)
    assert_agree(result.table("goodness_of_fit"), "ks_distance", [0.061, 0.036, 0.063], 0.001)
    assert_agree(result.table("goodness_of_fit"), "likelihood_ratio", [14.2, 11.7, 35.2], 0.3)
    assert_agree(result.table("indices").filter(density=0.08), "clark_evans", 1.1362, 0.0002)
    assert_agree(result.table("indices").filter(density=0.08), "eberhardt", 1.1318, 0.0002)
    assert result.table("best_fit").select("density", "on_edge").rows() == [(0.08, False)]


def test_adjustment_gives_the_recomputed_indices(run):
    result = run(100, model="adjustment", steps=7)
    assert result.tables[0] == "indices"
    assert_agree(result.table("indices").filter(step=7), "clark_evans", 1.1823, 0.0005)
    assert_agree(result.table("indices").filter(step=7), "eberhardt", 1.1491, 0.0005)


def test_territory_gives_the_recomputed_table_6(run):
    result = run(50, model="territory", observed=GULLS, sample="fuscus", points=1194)
    expected = [2.1, 7.5, 15.7, 26.7, 39.1, 51.6, 62.5, 67.2, 66.8, 57.6, 43.6, 27.8, 15.2, 6.6]
    assert_agree(result.table("envelope").head(17), "mean", [*expected, 2.3, 0.7, 0.1], 0.5)
    assert result.table("goodness_of_fit")["p_value"].to_list() == [None]


def test_the_gull_study_ends_with_a_narrow_table_of_each_colonys_models(mcstudy):
    mcstudy("example", "gulls-1980")
    result = mcstudy("run", "gulls-1980.toml", "--serial", "--replicates", 10)
    assert result.returncode == 0, result.stderr
    lines = [line for line in result.stdout.splitlines() if line.startswith("crassirostris")]
    assert len(lines) == 4
    assert "packing, density 0.1" in lines[0]
    assert max(map(len, lines)) <= 80


def test_each_sample_gets_its_own_size_and_pool(run):
    cells = run(1, model="poisson", observed=GULLS, pool={"ridibundus": [0.4, 2.6]}).table("cells")
    assert cells.select(
        "sample", "points", pl.col("pool").str.json_decode(pl.List(float))
    ).rows() == [
        ("fuscus", 493, [2, 17]),
        ("argentatus", 499, [2, 22]),
        ("ridibundus", 139, [0.4, 2.6]),
        ("crassirostris", 315, [0.35, 1.15]),
    ]


def test_a_mapped_pattern_is_told_from_other_models_in_its_own_window(run, tmp_path):
    (points,) = packed_points(np.random.default_rng(1), 1, 200, Window(80, 10, periodic=False))
    pl.DataFrame(points * 3 + 1000, schema=["E", "N"]).write_csv(tmp_path / "map.csv")
    result = run(
        999,
        [{"model": "poisson"}, {"model": "packing", "density": [0.05, 0.25, 0.5]}],
        observed=str(tmp_path / "map.csv"),
        window=[1000, 1240, 1000, 1030],
        columns={"x": "E", "y": "N"},
    )
    assert result.table("best_fit").select("density", "verdict").rows() == [
        (0.25, "best fit"),
        (None, "rejected"),
    ]
    donnelly = 1 + (0.0514 + 0.0412 / 200**0.5) * 180 / 200 / (0.5 * (800 / 200) ** 0.5)
    assert_agree(result.table("indices").filter(model="poisson"), "clark_evans", donnelly, 0.002)


def test_jammed_patterns_are_counted_failures(run):
    result = run(100, model="packing", density=0.69, observed=GULLS, sample="fuscus", points=30)
    jammed = result.table("failures").height
    assert 10 < jammed < 90
    for name in ("indices", "goodness_of_fit", "best_fit", "envelope"):
        assert result.table(name).select("replicates", "failures").row(0) == (100 - jammed, jammed)


@pytest.mark.parametrize(
    "model",
    [{"model": "packing", "density": 0.697}, {"model": "saturated"}, {"model": "territory"}],
)
def test_a_window_with_no_room_for_a_second_disc_gives_failures(model, monkeypatch):
    monkeypatch.setattr("workers.kinds.spacing.windows.cell_window", lambda own: Window(1, 1))
    data = {"classes": np.arange(3.0), "mean": np.ones(1), "counts": np.ones(1)}
    results = KIND.simulator(Cell({**model, "points": 2}, data), SETTING)(block())
    assert [failure.replicate for failure in results.failures] == [0, 1, 2, 3]
    assert results.columns["counts"].shape == (0, 3)


@pytest.mark.parametrize("window", [None, [0, 1, 0, 1], [0, 1, 0, 8], [0, 5000, 0, 1]])
def test_a_saturated_window_holds_about_the_points_asked_for(window):
    found = cell_window({"model": "saturated", "points": 120, "window": window})
    sizes = [len(pattern) for pattern in saturated_points(np.random.default_rng(1), 100, found)]
    assert np.mean(sizes) == pytest.approx(120, rel=0.015)


@pytest.mark.parametrize("window", [None, [0, 3, 5, 6]])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model["model"])
def test_a_replicates_points_give_its_results(model, window):
    cell = Cell({**model, "points": 60, "window": window, "triangulated": True})
    columns = KIND.simulator(cell, SETTING)(block()).columns
    data = pl.DataFrame(KIND.simulated_data(cell, SETTING, block(first=2)))
    area = cell_window(cell.parameters)
    assert area.width / area.height == pytest.approx(3 if window else 1)
    for row in pl.DataFrame(columns).filter(replicate=2).rows(named=True):
        points = (data.filter(step=row["step"]) if "step" in data else data)["x", "y"].to_numpy()
        tree = KDTree(points, boxsize=None if window else (area.width, area.height))
        distances = tree.query(points, k=2)[0][:, 1]
        assert row["nests"] == len(points)
        assert row["clark_evans"] == pytest.approx(
            distances.mean() * 2 * (len(points) / area.area) ** 0.5
        )
        assert row["eberhardt"] == pytest.approx(1 + distances.var() / distances.mean() ** 2)
    assert ("radius" in data) == (model["model"] not in ("poisson", "adjustment"))


def test_only_adjustment_within_hard_edges_is_marked_as_triangulated(run):
    models = [{"model": "poisson"}, {"model": "adjustment", "steps": 1}]
    grid = models + [each | {"window": [[0, 3, 0, 1]]} for each in models]
    table = run(2, grid, points=20).table("indices").filter(step=0)
    (marked,) = table.filter("triangulated").rows(named=True)
    assert marked["model"] == "adjustment" and marked["window"] is not None


def test_an_earlier_releases_adjustment_within_hard_edges_builds_its_cells_afresh(monkeypatch):
    def replicates(**more):
        cell = Cell({**MODELS[2], "steps": 5, "points": 60, "window": [0, 3, 0, 1], **more})
        indices = KIND.simulator(cell, SETTING)(block()).columns["eberhardt"]
        return np.concatenate([KIND.simulated_data(cell, SETTING, block())["x"], indices])

    today = replicates(triangulated=True)
    monkeypatch.delattr("estimators.patterns.adjustment.follow_within")
    np.testing.assert_allclose(replicates(), today, rtol=1e-11)
    assert today[-1] == pytest.approx(1.049123734941, rel=1e-11)


def test_seeded_replicates_keep_their_values():
    # A change here means that old runs can no longer be extended: raise `Kind.version`.
    found = [
        KIND.simulator(Cell({**model, "points": 60}), SETTING)(block()).columns["eberhardt"][-1]
        for model in MODELS
    ]
    pinned = [1.198111666144, 1.049548779433, 1.08950965709]
    pinned += [1.001333216547, 1.128697125767, 1.039715838975]
    assert (KIND.version, [float(value) for value in found]) == (1, pytest.approx(pinned, rel=1e-9))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"model": "packing", "density": 0.9}, "density = 0.9 cannot be reached"),
        ({"model": "packing", "density": 0}, "density"),
        ({"model": "packing"}, 'model = "packing" needs density'),
        ({"model": "adjustment"}, "needs steps"),
        ({"model": "poisson", "steps": 3}, 'steps does not apply to model = "poisson"'),
        ({"model": "poisson", "points": 1}, "points"),
        ({"model": "poisson", "points": 10**9}, "points"),
        ({"model": "adjustment", "steps": 10**6}, "steps"),
        ({"model": "adjustment", "steps": 1000, "points": 10**6}, "limit of 100,000,000"),
        ({"model": "mixed_packing", "density": 0.1}, "jam at 0.0155"),
        ({"model": "mixed_packing", "density": 0.001, "weights": [1, 2]}, "one weight for each"),
        ({"model": "poisson", "pool": [4, 17]}, "pool applies to data"),
        ({"model": "poisson", "window": [0, 0, 9, 9]}, "each minimum below its maximum"),
        ({"model": "poisson", "observed": GULLS, "pool": 4}, "must be two distances"),
        ({"model": "poisson", "observed": GULLS, "pool": [4, 17]}, "'ridibundus' .* single class"),
        ({"model": "poisson", "observed": GULLS, "pool": {"fusc": [4, 9]}}, "mean 'fuscus'"),
        ({"model": "poisson", "observed": GULLS, "sample": "fusc"}, "mean 'fuscus'"),
        ({"model": "poisson", "observed": GULLS, "columns": {"counts": "n"}}, "mean 'count'"),
        ({"model": "poisson", "observed": GULLS, "columns": {"count": "n"}}, "columns = .count"),
    ],
)
def test_bad_parameters_are_refused(run, parameters, message):
    with pytest.raises(InputError, match=message):
        run(**parameters)


def test_a_sample_too_small_to_pool_is_refused(run, tmp_path):
    (tmp_path / "few.csv").write_text("distance\n1.2\n3.4\n2.2\n0.9\n")
    with pytest.raises(InputError, match=r"few.csv: the sample is too small"):
        run(model="poisson", observed=str(tmp_path / "few.csv"))
