import numpy as np
import polars as pl
import pytest

import orchestrator
from estimators.density.methods import estimate_density
from estimators.density.search import index_stand, sector_distances
from estimators.errors import InputError
from workers.block import Block
from workers.kind import Request, Setting
from workers.kinds.density import KIND

SETTING = Setting({}, 0.95)


@pytest.fixture
def run(tmp_path):
    def call(replicates=8, *, study=None, **parameters):
        whole = {"kind": "density", "seed": 1, "replicates": replicates, "parameters": parameters}
        return orchestrator.run(whole | (study or {}), out=tmp_path / "run", serial=True)

    return call


def cell_of(**parameters):
    [cell] = KIND.cells(KIND.parameters(**parameters), Request(read=None, methods=None))
    return cell


def by_method(run):
    return {row["method"]: row for row in run.table("efficiency").iter_rows(named=True)}


def test_poisson_surveys_are_unbiased_with_the_variances_of_theory(run):
    rows = by_method(run(12_000, individuals=3000, sample_points=2, order=6))
    for method, freedom in {"pollard": 46, "morisita_1": 32, "morisita_2": 44}.items():
        row = rows[method]
        assert row["theory_se"] == pytest.approx(freedom**-0.5)
        assert abs(row["bias"]) < 4 * row["bias_mcse"]
        assert abs(row["empirical_se"] - row["theory_se"]) < 4 * row["empirical_se_mcse"]
    assert abs(rows["pollard"]["coverage"] - 0.95) < 4 * rows["pollard"]["coverage_mcse"]


def test_hexagonal_study_gives_the_ratios_for_a_random_rotation(run):
    rows = by_method(run(1000, population="hexagonal"))
    for method, ratio in {"morisita_1": 0.868, "morisita_2": 1.114, "morisita": 0.991}.items():
        assert abs(rows[method]["mean_estimate"] - ratio) < 0.0005 + 4 * rows[method]["bias_mcse"]


def test_a_mapped_lattice_is_wrapped_and_keeps_its_own_density(run, tmp_path):
    # Two individuals that tile into a hexagonal lattice of spacing 4, far from the origin.
    height = 4 * 3**0.5
    (tmp_path / "stand.csv").write_text(f"X,Y\n500000,-20\n500002,{height / 2 - 20}\n")
    mapped = {"stand": str(tmp_path / "stand.csv"), "window": [500000, 500004, -20, height - 20]}
    row = by_method(run(500, population="mapped", order=1, sectors=1, **mapped))["pollard"]
    assert row["truth"] == pytest.approx(2 / (4 * height))
    # The mean squared distance to the centre of a hexagon is 5/36 of the squared spacing.
    ratio = 49 / 50 * (3**0.5 / 2) / (np.pi * 5 / 36)
    assert row["relative_bias"] + 1 == pytest.approx(ratio, rel=0.02)


def test_each_cell_runs_the_methods_that_apply(run):
    table = run(study={"grid": [{"order": [1, 2, 3]}]}, individuals=200).table("efficiency")
    counts = table.group_by("order").len().sort("order")["len"].to_list()
    assert counts == [4, 3, 4]
    assert table["estimand"].unique().to_list() == ["density"]


def test_a_jammed_packing_is_counted_as_a_failure(run):
    table = run(60, population="packing", individuals=20, coverage=0.54).table("efficiency")
    assert table.select((pl.col("replicates") + pl.col("failures") == 60).all()).item()
    assert 0 < table["failures"][0] < 60
    assert table["parameter_coverage"][0] == 0.54


@pytest.mark.parametrize(
    "parameters",
    [
        {"population": "poisson", "layout": "stratified"},
        {"population": "square"},
        {"population": "packing"},
        {"population": "clustered", "layout": "regular"},
        {"population": "patches", "patch_side": 10.0},
        {"population": "patches", "patch_side": 10.0, "within": "packing"},
    ],
)
def test_simulated_data_are_those_behind_the_replicates_estimates(parameters):
    cell = cell_of(individuals=400, **parameters)
    rows = KIND.simulator(cell, SETTING)(Block(1, 2, 3, size=5, first=0, last=5)).columns
    data = KIND.simulated_data(cell, SETTING, Block(1, 2, 3, size=5, first=2, last=3))
    positions, sampled = np.column_stack([data["x"], data["y"]]), data["role"] == "sample_point"
    assert (sampled.sum(), (~sampled).sum()) == (50, 400)
    stand = index_stand(positions[~sampled], 20, 20)
    distances = sector_distances(stand, positions[sampled], data["rotation"][sampled], 3, 4)
    want = [each.density for each in estimate_density(distances, 3).values()]
    np.testing.assert_allclose(rows["estimate"][rows["replicate"] == 2], want, rtol=1e-9)


@pytest.mark.parametrize(
    ("parameters", "want"),
    [
        ({"population": "poisson"}, [1.008360604091, 0.963436985611]),
        ({"population": "hexagonal", "layout": "stratified"}, [1.199704389431, 0.857276874312]),
        ({"population": "clustered", "layout": "regular"}, [0.560004250351, 1.106613387517]),
        ({"population": "packing", "individuals": 1000}, [1.1719907507, 0.859259375845]),
        ({"population": "patches"}, [0.467041067977, 1.283244232644]),
    ],
)
def test_a_seeded_replicate_is_pinned(parameters, want):
    # A change here means raising `Kind.version`.
    cell = cell_of(**parameters)
    block = Block(1, 2, 3, KIND.block_size(cell), first=1, last=2)
    estimates = KIND.simulator(cell, SETTING)(block).columns["estimate"]
    assert estimates[:2] == pytest.approx(want, rel=1e-9)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"coverage": 0.3}, 'coverage does not apply to population = "poisson"'),
        ({"population": "patches", "coverage": 0.3}, 'within = "packing"'),
        ({"population": "mapped", "individuals": 100}, "individuals does not apply"),
        ({"population": "mapped"}, "needs stand"),
        ({"population": "packing", "coverage": 0.6}, "jams near 0.547"),
        ({"population": "clustered", "individuals": 15}, "cluster_size = 20"),
        ({"population": "patches", "patch_densities": [0, 0]}, "a density above 0"),
        ({"population": "patches", "patch_side": 100}, "individuals = 20000 or more"),
        ({"population": "patches", "patch_side": 2, "within": "packing"}, "patch_side = 2"),
        ({"individuals": 10}, "needs 12 individuals"),
        ({"sectors": 0}, "sectors"),
    ],
)
def test_bad_parameters_are_refused_by_name(run, parameters, words):
    with pytest.raises(InputError, match=words):
        run(**parameters)


def test_a_named_method_must_suit_the_order(run):
    with pytest.raises(InputError, match="morisita_1, which needs order 2 or more"):
        run(study={"methods": ["pollard", "morisita_1"]}, order=1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n1,1\n2,11\n", "line 3: y = 11 lies outside the window"),
        ("x,y\n1,1\n2,\n3,3\n", "line 3: y .*is missing"),
        ("x (m),y (ft)\n1,1\n", "different units"),
        ("a,b\n1,1\n", "needs the columns x and y"),
    ],
)
def test_a_bad_stand_is_refused(run, tmp_path, text, words):
    (tmp_path / "stand.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        run(population="mapped", stand=str(tmp_path / "stand.csv"), window=[0, 10, 0, 10])


def test_a_patch_side_that_had_to_give_is_reported(caplog):
    with caplog.at_level("INFO", logger="mcstudy"):
        cell_of(population="patches", patch_densities=[1.0, 2.0, 3.0])
    assert "3 × 5 patches have side 25.82" in caplog.text
