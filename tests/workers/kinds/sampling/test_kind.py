import numpy as np
import polars as pl
import pytest

import orchestrator
from estimators.errors import InputError
from workers.block import Block
from workers.kind import Request, Setting
from workers.kinds.sampling import KIND

MODEL = {
    "means": [1, 2, 4, 8, 16, 3],
    "distribution": "negative_binomial",
    "k": 2,
    "units": 48,
    "strata_sampled": 3,
}
# Synthetic counts.
FIELD = {"edge": [9, 14, 3, 22, 7, 11], "crop": [0, 1, 0, 4, 2, 0, 0, 1, 5], "wet": [3, 8, 2, 6, 0]}
FIELD_ROWS = [f"{zone},{count}" for zone, counts in FIELD.items() for count in counts]
CENSUS = {"counts": "field.csv", "stratum": "zone", "units": 9, "strata_sampled": 2}
SETTING = Setting(prepared={}, level=0.95)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(parameters, rows=FIELD_ROWS, replicates=20_000, out="run", **study):
        (tmp_path / "field.csv").write_text("\n".join(["zone,count", *rows, ""]))
        study |= {"kind": "sampling", "seed": 1, "replicates": replicates, "parameters": parameters}
        return orchestrator.run(study, out=tmp_path / out, serial=True)

    return call


def cell_of(parameters, methods=None):
    (cell,) = KIND.cells(KIND.parameters(**parameters), Request(read=None, methods=methods))
    return cell


def block_of(cell, first=0):
    size = KIND.block_size(cell)
    return Block(seed=1, key=2, index=3, size=size, first=first, last=size)


def rows_of(cell):
    columns = dict(KIND.simulator(cell, SETTING)(block_of(cell)).columns)
    for name in ("method", "estimand"):
        columns[name] = np.array(columns[name].names)[columns[name].codes]
    return pl.DataFrame(columns, nan_to_null=True)


def assert_agrees_with_theory(run):
    means = run.table("efficiency").filter(estimand="mean")
    for row in means.to_dicts():
        assert abs(row["empirical_se"] - row["theory_se"]) < 4 * row["empirical_se_mcse"]
        assert abs(row["model_se"] - row["theory_se"]) < 4 * row["model_se_mcse"]
        assert abs(row["bias"]) < 4 * row["bias_mcse"]
    indices = run.table("dispersion")
    for row in indices.to_dicts():
        for name in ("between", "within", "product"):
            assert abs(row[name] - row[f"theory_{name}"]) < 4 * row[f"{name}_mcse"]
    return means, indices


def test_seeded_replicates_are_pinned(run):
    # If these change, raise Kind.version.
    def last(rows):
        return rows.filter(replicate=9).sort("method", "estimand")["estimate"].to_list()

    tabulated = [6.1743867244, 2.6695114773, 3.9583333333, 2.5826022695, 6.2083333333, 6.9166666667]
    assert last(rows_of(cell_of(MODEL))) == pytest.approx(tabulated, rel=1e-9)
    long_tailed = [3.4747474747, 29.223511358, 7.7916666667, 9.0832687839, 1.6458333333, 7.1875]
    assert last(rows_of(cell_of(MODEL | {"k": 0.1}))) == pytest.approx(long_tailed, rel=1e-9)
    real = [5.55, 1.5922330097, 4.3333333333, 2.2155887231, 5.9, 6.91125]
    assert last(run(CENSUS, replicates=10).replicates().collect()) == pytest.approx(real, rel=1e-9)


def test_models_agree_with_theory(run):
    grid = [
        {"distribution": ["poisson", "negative_binomial", "binomial"]},
        {"distribution": "negative_binomial", "weights": [[30, 2, 18, 25, 10, 15]]},
    ]
    parameters = {"means": MODEL["means"], "k": 20, "units": 50, "strata_sampled": 3}
    means, indices = assert_agrees_with_theory(run(parameters, grid=grid))
    assert (len(means), len(indices)) == (4 * 4, 4 * 2)


def test_real_counts_agree_with_theory(run):
    means, indices = assert_agrees_with_theory(run(CENSUS))
    counts = np.concatenate(list(FIELD.values()))
    assert means["truth"].to_list() == pytest.approx([counts.mean()] * 4)
    simple = means.filter(method="simple")["theory_se"].item()
    assert simple == pytest.approx(np.sqrt((1 - 9 / 20) * counts.var(ddof=1) / 9))
    index = np.mean(counts * (counts - 1)) / counts.mean() ** 2
    assert indices.filter(method="simple")["theory_product"].item() == pytest.approx(index)


def test_a_full_census_covers_the_mean_despite_rounding(run):
    rows = [*FIELD_ROWS, "wet,5", "crop,3", "edge,2"]
    done = run({"counts": "field.csv", "stratum": "zone", "units": 23}, rows, replicates=10)
    means = done.table("efficiency").filter(estimand="mean")
    assert means.select("bias", "theory_se", "coverage").rows() == [(0, 0, 1)] * 3


def test_the_order_of_a_files_rows_changes_nothing(run):
    forwards, backwards = (
        run(CENSUS, rows, 10, out).replicates().sort("replicate", "method", "estimand").collect()
        for out, rows in (("forwards", FIELD_ROWS), ("backwards", FIELD_ROWS[::-1]))
    )
    assert forwards.equals(backwards)


def test_sparse_samples_estimate_the_mean_and_count_the_index_as_undefined(run):
    done = run({"means": [0.05], "units": 10})
    rows = {row["estimand"]: row for row in done.table("efficiency").to_dicts()}
    assert (rows["mean"]["replicates"], rows["mean"]["failures"]) == (20_000, 0)
    empty = np.exp(-0.05)
    undefined = empty**10 + 10 * empty**9 * (1 - empty)
    mcse = np.sqrt(undefined * (1 - undefined) / 20_000)
    assert abs(rows["dispersion"]["failures"] / 20_000 - undefined) < 4 * mcse
    assert done.table("dispersion")["replicates"].to_list() == [20_000]
    assert done.query("SELECT * FROM failures").height == rows["dispersion"]["failures"]


def test_choosing_methods_changes_no_others_numbers():
    every = rows_of(cell_of(MODEL))
    for method in KIND.methods:
        alone = rows_of(cell_of(MODEL, (method,)))
        assert alone.equals(every.filter(method=method).select(alone.columns))


def test_default_methods_suit_the_parameters():
    assert cell_of({"means": [1, 2], "units": 4}).methods == ("simple", "stratified", "optimal")
    assert cell_of({"means": [1], "units": 4}).methods == ("simple",)
    assert KIND.tables([cell_of(MODEL, ("optimal",))]) == ("efficiency",)


def test_simulated_data_give_the_stored_estimates():
    cell = cell_of(MODEL | {"units": 50})
    data = pl.DataFrame(dict(KIND.simulated_data(cell, SETTING, block_of(cell, first=7))))
    strata = data.group_by("method", "stratum").agg(pl.col("count").mean())
    again = dict(strata.group_by("method").agg(pl.col("count").mean()).rows())
    stored = rows_of(cell).filter(replicate=7, estimand="mean").select("method", "estimate")
    assert again == pytest.approx(dict(stored.rows()))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"units": 10}, "means is missing"),
        (MODEL | {"means": [0, 0, 0]}, "means are all 0"),
        (MODEL | {"means": [1, -2, 3]}, "means"),
        (MODEL | {"weights": [1, 2]}, "weights has 2 values and means has 6"),
        (MODEL | {"units": 11}, "units = 11 leaves fewer than two"),
        (MODEL | {"strata_sampled": 7}, "strata_sampled = 7"),
        (MODEL | {"strata_sampled": 1}, "strata_sampled"),
        (MODEL | {"distribution": "binomial", "k": 10}, "means holds 16, above k = 10"),
        (MODEL | {"distribution": "binomial", "k": 20.5}, "k = 20.5 is not whole"),
        (MODEL | {"stratum": "zone"}, "stratum names a column"),
        ({"means": [1], "units": 5, "k": 2}, "k = 2 needs a distribution"),
        ({"means": [1], "units": 5, "distribution": "binomial"}, "k is missing"),
        ({"means": [1], "units": 5, "distribution": "colonies"}, "colony_size is missing"),
        ({"means": [1], "units": 5, "colony_size": 3}, "colony_size = 3 needs"),
        (MODEL | {"frequency": "n"}, "frequency names a column"),
        (CENSUS | {"total_units": 50}, "how many empty units each 'zone' has"),
        (CENSUS | {"means": [1]}, "means does not go with counts"),
        (CENSUS | {"units": 21}, "units = 21 is more than the 20 units"),
        (CENSUS | {"units": 11}, "6 units from a stratum, and 'wet'"),
        (CENSUS | {"stratum": "zones"}, "zone"),
    ],
)
def test_bad_parameters_are_refused_by_name(run, parameters, words):
    with pytest.raises(InputError, match=words):
        run(parameters)


@pytest.mark.parametrize(
    ("row", "words"),
    [("wet,-1", "line 22.*negative"), ("wet,0.5", "line 22.*whole")],
)
def test_bad_counts_are_refused_by_name(run, row, words):
    with pytest.raises(InputError, match=f"field.csv.*{words}"):
        run(CENSUS, [*FIELD_ROWS, row])


def test_a_stratum_of_one_unit_costs_only_the_designs_that_need_strata(run, caplog):
    rows = [*FIELD_ROWS, "lone,1"]
    assert set(run(CENSUS, rows, 10).table("efficiency")["method"]) == {"simple"}
    assert "'lone' has one unit" in caplog.text
    with pytest.raises(InputError, match="'lone' has one"):
        run(CENSUS, rows, out="named", methods=["stratified"])


def test_frequencies_and_total_units_give_the_replicates_of_the_whole_sheet(run, tmp_path):
    def replicates(out, parameters):
        rows = run(parameters, replicates=10, out=out).replicates().collect()
        return rows.select("cell", "replicate", "method", "estimand", "estimate").sort(pl.all())

    tallies = [f"{row},{FIELD_ROWS.count(row)}" for row in dict.fromkeys(FIELD_ROWS)]
    whole = replicates("whole", CENSUS)
    for header, named in (("Frequency", {}), ("plants", {"frequency": "plants"})):
        (tmp_path / "tally.csv").write_text("\n".join([f"zone,count,{header}", *tallies]))
        assert replicates(header, CENSUS | {"counts": "tally.csv"} | named).equals(whole)
    found = [row for row in FIELD_ROWS if not row.endswith(",0")]
    (tmp_path / "found.csv").write_text("\n".join(["zone,count", *found]))
    mended = replicates("mended", {"counts": "found.csv", "total_units": 20, "units": 9})
    assert mended.equals(replicates("plain", {"counts": "field.csv", "units": 9}))


def test_colonies_have_neymans_frequencies_and_morisitas_index(run):
    means, size = np.array([1.5, 6.0]), 3
    model = {"means": means.tolist(), "distribution": "colonies", "colony_size": size, "units": 12}
    done = run(model)
    for row in done.table("efficiency").filter(estimand="mean").to_dicts():
        assert abs(row["bias"]) < 4 * row["bias_mcse"]
        assert abs(row["empirical_se"] - row["theory_se"]) < 4 * row["empirical_se_mcse"]
    # By (54), a stratum's index is 1 + 1/(its mean number of colonies).
    index = np.mean(means**2 * (1 + size / means)) / means.mean() ** 2
    for row in done.table("dispersion").to_dicts():
        assert row["theory_product"] == pytest.approx(index)
        assert abs(row["product"] - index) < 4 * row["product_mcse"]
    cell = cell_of(model | {"means": [6], "units": 50_000})
    empty = np.mean(KIND.simulated_data(cell, SETTING, block_of(cell))["count"] == 0)
    assert abs(empty - np.exp(-2 * (1 - np.exp(-size)))) < 4 * np.sqrt(0.15 * 0.85 / 50_000)


def test_two_stage_needs_its_number_of_strata():
    with pytest.raises(InputError, match="strata_sampled is missing"):
        cell_of({"means": [1, 2], "units": 8}, ("two_stage",))
