"""The kind `regression` and its tables, from study to result."""

from importlib.resources import files

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from scipy.special import boxcox

import orchestrator
from estimators.errors import InputError
from estimators.regression import percentiles
from results_store.tables.regression import bootstrap_rows

FOREST = str(files("orchestrator") / "examples/forest/forest-synthetic.csv")
COLUMNS = {"response": "forest", "covariates": ["population", "relief"], "x": "column", "y": "row"}
ORDINARY = {"response": "y", "transform": "identity", "neighbours": 0}


def run(folder, parameters, replicates=100, **keys):
    study = {"kind": "regression", "seed": 5, "replicates": replicates, "parameters": parameters}
    return orchestrator.run(study | keys, out=folder / "run", serial=True)


def draws(result, cell, figure="estimate"):
    rows = result.replicates().filter(cell=cell, method="spatial").collect()
    return rows.pivot("estimand", index="replicate", values=figure).sort("replicate")


@pytest.fixture(scope="module")
def forest(tmp_path_factory):
    grid = [
        {"transform": "power", "neighbours": 2, "knots": [[5, 7]]},
        {"transform": "logit", "neighbours": 0, "knots": "auto", "bootstrap": "residual"},
        {"transform": "identity", "neighbours": 0, "knots": [[2, 0]], "bootstrap": "wild"},
    ]
    return run(tmp_path_factory.mktemp("forest"), {"data": FOREST, **COLUMNS}, 300, grid=grid)


@pytest.fixture
def line(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 9, 40)
    columns = {"y": 2 * np.log1p(x) + rng.normal(0, 0.2, 40), "x": x, "rare": np.eye(40)[0]}
    pl.DataFrame(columns | {"^x.*$": x}).write_csv(tmp_path / "line.csv")
    return {"data": str(tmp_path / "line.csv"), **ORDINARY}


def test_a_seeded_replicate_is_pinned(forest):
    # A change here means that the same seed gives other bits: raise `Kind.version`.
    first = draws(forest, forest.table("cells")["cell"][0]).row(0, named=True)
    found = [first[name] for name in ("theta", "rho2", "sigma2", "relief_2")]
    pinned = [-0.04620229179099715, 0.05127353871731511, 0.95095497526881, 6.0615952314289885]
    assert found == pytest.approx(pinned, rel=1e-9)


def test_the_example_recovers_the_model_that_drew_it(forest):
    table = forest.table("intervals").filter(transform="power")
    truth = [-0.03297, 0.1388, 0.0634, 1.04891, 0.8011, -0.5834, 0.5175, -0.1340, -0.1024]
    truth += [0.1537, -0.0579, -1.9785, 6.9442, -15.8575, 13.1382, -5.3839, 1.2125]
    assert ((table["estimate"] - pl.Series(truth)).abs() / table["se"]).max() < 3.5


def test_models_compares_only_fits_to_the_same_squares(forest):
    full, independent, ordinary = forest.table("models").iter_rows(named=True)
    assert (full["n"], independent["n"], ordinary["n"]) == (2425, 2425, 2694)
    assert (full["delta_aic"], ordinary["delta_aic"]) == (0, 0)
    assert independent["delta_aic"] == pytest.approx(independent["aic"] - full["aic"])
    assert full["aic"] == pytest.approx(2 * 17 - 2 * full["log_likelihood"])
    assert (independent["theta"], independent["rho1"], full["chosen_knots"]) == (None, None, None)
    assert independent["chosen_knots"].startswith("[")
    assert (full["replicates"], full["failures"]) == (300, 0)


def test_models_does_not_compare_two_responses_that_hold_the_same_values(tmp_path):
    x = np.arange(20)
    pl.DataFrame({"x": x, "y": x ^ 1, "other": 7 * x % 20}).write_csv(tmp_path / "ranks.csv")
    given = {"data": str(tmp_path / "ranks.csv"), "covariates": ["x"], "knots": [0]}
    grid = [ORDINARY | {"response": ["y", "other"]}]
    table = run(tmp_path, given, 2, grid=grid).table("models")
    assert table["aic"].n_unique() == 2
    assert table["delta_aic"].to_list() == [0, 0]


@pytest.mark.parametrize("places", [{}, {"x": "column", "y": "row"}])
def test_models_compares_two_files_only_if_each_square_has_the_same_response(tmp_path, places):
    at = np.arange(20)
    sheets = {"first": (at, at ^ 1), "other_u": (at**2, at ^ 1), "other_y": (at, 7 * at % 20)}
    for name, (u, y) in sheets.items():
        columns = {"column": at % 5, "row": at // 5, "u": u, "y": y}
        pl.DataFrame(columns).write_csv(tmp_path / f"{name}.csv")
    given = ORDINARY | places | {"covariates": ["u"], "knots": [0]}
    grid = [{"data": [str(tmp_path / f"{name}.csv") for name in sheets]}]
    table = run(tmp_path, given, 2, grid=grid).table("models")
    first, other_u, other_y = table["aic"]
    assert first < other_u < other_y
    assert table["delta_aic"].to_list() == [0, other_u - first if places else 0, 0]


@pytest.mark.slow
def test_models_compares_fits_to_one_file_with_and_without_its_grid(tmp_path):
    given = {"data": FOREST, "response": "forest", "covariates": ["relief"], "knots": [0]}
    grid = [{"neighbours": 1, "x": "column", "y": "row"}, {"neighbours": 0}]
    table = run(tmp_path, given, 2, grid=grid).table("models")
    assert table["delta_aic"].to_list() == [0, table["aic"][1] - table["aic"][0]]


def test_intervals_match_numpy(forest):
    table = forest.table("intervals")
    assert "sigma2" not in table.filter(bootstrap="wild")["estimand"]
    for (cell,), rows in table.group_by("cell"):
        values, estimate = (
            draws(forest, cell)[rows["estimand"].to_list()].to_numpy(),
            rows["estimate"],
        )
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        expected = {
            "se": values.std(axis=0, ddof=1),
            "bias": values.mean(axis=0) - estimate.to_numpy(),
            "percentile_lower": lower,
            "percentile_upper": upper,
            "basic_lower": 2 * estimate.to_numpy() - upper,
            "basic_upper": 2 * estimate.to_numpy() - lower,
        }
        for name, wanted in expected.items():
            np.testing.assert_allclose(rows[name], wanted, rtol=1e-7)
            assert (rows[f"{name}_mcse"] / rows["se"]).is_between(0.02, 0.5).all()


def test_the_limits_to_quote_match_numpy_and_one_fit(forest, mcstudy):
    table = forest.table("intervals")
    full, independent, wild = table.partition_by("cell")
    assert full["limits"].to_list() == ["REML"] * 4 + ["studentised"] * 13
    assert (independent["limits"][0], set(wild["limits"])) == ("log basic", {"expanded"})
    model = "--response forest --covariates population,relief --x column --y row --knots 5,7"
    model += " --transform power --neighbours 2 --format csv"
    one = pl.read_csv(mcstudy("estimate", "regression", FOREST, *model.split()).stdout.encode())
    assert_frame_equal(full["lower", "upper"][:4], one["lower", "upper"][:4], rel_tol=1e-5)
    assert full["lower_mcse"].is_null().to_list() == [True] * 4 + [False] * 13

    names, estimate, se = one["estimand"].to_list(), *one["estimate", "se"].to_numpy().T
    values, errors = (
        draws(forest, full["cell"][0], of)[names].to_numpy() for of in ("estimate", "se")
    )
    expected = estimate - se * np.quantile((values - estimate) / errors, [0.975, 0.025], axis=0)
    np.testing.assert_allclose(full["lower", "upper"][4:], expected.T[4:], rtol=1e-6)
    logs = np.log(draws(forest, independent["cell"][0])["sigma2"].to_numpy())
    expected = np.exp(2 * np.log(independent["estimate"][0]) - np.quantile(logs, [0.975, 0.025]))
    np.testing.assert_allclose(independent["lower", "upper"].row(0), expected, rtol=1e-4)


def test_studentised_limits_of_a_line_are_students(tmp_path, line):
    data = pl.read_csv(line["data"]).head(7)
    data.write_csv(line["data"])
    table = run(tmp_path, line | {"covariates": ["x"], "knots": [0]}, 20_000).table("intervals")
    slope, found = stats.linregress(data["x"], data["y"]), table.row(2, named=True)
    for end, exact in zip(
        ("lower", "upper"), stats.t.interval(0.95, 5, slope.slope, slope.stderr), strict=True
    ):
        assert abs(found[end] - exact) < 4 * found[f"{end}_mcse"] < slope.stderr / 4


@pytest.mark.parametrize("scheme", ["pairs", "wild"])
def test_expanded_limits_of_a_mean_widen_by_students_t(tmp_path, line, scheme):
    table = run(tmp_path, line | {"bootstrap": scheme}).table("intervals").tail(1)
    factor = (
        stats.t.ppf(0.975, 39) / stats.norm.ppf(0.975) * (40 / 39) ** (0.5 * (scheme == "wild"))
    )
    for end in ("lower", "upper"):
        reach, plain = (table[name] - table["estimate"] for name in (end, f"percentile_{end}"))
        assert reach.item() == pytest.approx(factor * plain.item())


@pytest.mark.parametrize(
    ("scheme", "neighbours"), [("parametric", 2), ("residual", 0), ("wild", 0)]
)
def test_the_band_of_a_line_is_its_slopes_interval(tmp_path, scheme, neighbours):
    pl.read_csv(FOREST).head(300).write_csv(tmp_path / "part.csv")
    given = COLUMNS | {"data": str(tmp_path / "part.csv"), "knots": [3, 0], "bootstrap": scheme}
    result = run(tmp_path, given | {"transform": "identity", "neighbours": neighbours})
    band = result.table("curves").filter(covariate="relief")
    slope = result.table("intervals")["lower", "upper"].row(-1)
    expected = np.outer(band["value"] - band["value"][0], slope)
    # The slope's own standard error also allows for the error in ρ.
    width = np.ptp(expected[-1])
    np.testing.assert_allclose(
        band["lower", "upper"], expected, atol=width * (0.03 if neighbours else 1e-9)
    )


def test_curves_match_numpy(forest):
    table = forest.table("curves").filter(transform="identity")
    fitted = forest.table("intervals").filter(transform="identity")
    for name, scale in (("population", np.log1p), ("relief", np.positive)):
        rows = table.filter(covariate=name)
        x = scale(rows["value"].to_numpy()) - scale(rows["value"].min())
        slopes = draws(forest, table["cell"][0])[f"{name}_1"]
        slope = fitted.filter(estimand=f"{name}_1")["estimate"].item()
        expected = np.outer(x, [slope, *np.quantile(slopes, [0.025, 0.975])])
        np.testing.assert_allclose(
            rows["effect", "percentile_lower", "percentile_upper"].to_numpy(), expected, atol=1e-12
        )
        assert rows["value"].max() == pl.read_csv(FOREST)[name].max()


def test_tables_are_the_same_with_little_memory(tmp_path, line, monkeypatch):
    study = line | {"covariates": ["x"]}, 200
    grid = [{"knots": [[0], [3]]}]
    roomy = run(tmp_path / "roomy", *study, grid=grid)
    expected = {name: roomy.table(name) for name in ("intervals", "curves")}
    monkeypatch.setattr(bootstrap_rows, "_HELD", 500)
    monkeypatch.setattr(percentiles, "PIVOTS", 16)
    monkeypatch.setattr(percentiles, "ROOM", 0)
    tight = run(tmp_path / "tight", *study, grid=grid)
    for name, table in expected.items():
        assert_frame_equal(tight.table(name), table, rel_tol=1e-12)


@pytest.mark.slow
def test_row_order_and_the_form_of_the_grid_change_no_bit(tmp_path):
    table = pl.read_csv(FOREST).filter(pl.col("column") < 14)
    east, north = pl.col("column") + 32 * 80 + 73, pl.col("row") + 51 * 80 + 61
    code = north // 80 * 10**6 + east // 80 * 10**4 + north % 80 // 10 * 1000
    code += east % 80 // 10 * 100 + north % 10 * 10 + east % 10
    table.write_csv(tmp_path / "plain.csv")
    other = table.with_columns(code=code, east=east / 80 + 100, north=north * 1000.0)
    other.sample(fraction=1, shuffle=True, seed=1).write_csv(tmp_path / "shuffled.csv")
    shared = {"response": "forest", "covariates": ["relief"], "knots": [3], "bootstrap": "residual"}
    found = []
    for number, (file, grid) in enumerate(
        [
            ("plain.csv", {"x": "column", "y": "row"}),
            ("shuffled.csv", {"x": "east", "y": "north"}),
            ("shuffled.csv", {"mesh_code": "code"}),
        ]
    ):
        result = run(tmp_path / str(number), {"data": str(tmp_path / file)} | shared | grid, 5)
        found.append(draws(result, result.table("cells")["cell"][0]))
    assert_frame_equal(found[0], found[1], check_exact=True, check_column_order=False)
    assert_frame_equal(found[0], found[2], check_exact=True, check_column_order=False)


def test_singular_resamples_are_counted_in_every_table(tmp_path, line):
    result = run(tmp_path, line | {"covariates": ["rare"], "knots": [0], "bootstrap": "pairs"})
    failed = result.query("SELECT * FROM failures WHERE method = 'spatial'")
    assert 20 < len(failed) < 55
    assert set(failed["error"]) == {"Singular"}
    for name in ("models", "intervals", "curves", "efficiency"):
        assert result.table(name)["replicates", "failures"].unique().rows() == [
            (100 - len(failed), len(failed))
        ]


@pytest.mark.parametrize("scheme", ["parametric", "pairs"])
def test_curves_are_refitted_in_the_bootstrap(tmp_path, line, scheme):
    parameters = line | {"covariates": ["^x.*$"], "curves": ["g1b"], "bootstrap": scheme}
    result = run(tmp_path, parameters, 8, methods=["spatial"])
    table = result.table("intervals").tail(2)
    assert table["estimand"].to_list() == ["^x.*$_1", "^x.*$_2"]
    assert np.all(np.abs(table["estimate"].to_numpy() - [-2, 1]) < 4 * table["se"].to_numpy())
    n = np.log1p(result.table("curves")["value"].to_numpy()) ** table["estimate"][1]
    np.testing.assert_allclose(result.table("curves")["effect"], -table["estimate"][0] * (n - n[0]))


def test_redrawn_squares_are_counted_and_warned_of(tmp_path, caplog):
    odds = np.linspace(0.05, 3, 60) ** 2
    pl.DataFrame({"share": odds / (1 + odds)}).write_csv(tmp_path / "odds.csv")
    given = {"data": str(tmp_path / "odds.csv"), "response": "share"}
    result = run(tmp_path, given | {"transform": "power", "neighbours": 0})
    affected = result.query("SELECT DISTINCT replicate FROM replicates WHERE redrawn > 0")
    assert 0 < len(affected) < 100
    assert set(result.table("intervals")["redrawn"]) == {len(affected)}
    assert "drawn again" in caplog.text


def test_a_transform_that_leaves_no_digits_to_draw_is_refused(tmp_path):
    odds = (1 + 0.16 * np.random.default_rng(0).standard_normal(400)) ** (1 / 8) / 25
    pl.DataFrame({"share": odds / (1 + odds)}).write_csv(tmp_path / "odds.csv")
    given = {"data": str(tmp_path / "odds.csv"), "response": "share"}
    with pytest.raises(InputError, match="differ only in their last digits"):
        run(tmp_path, given | {"transform": "power", "neighbours": 0})


def test_stop_judges_the_limits(tmp_path, line):
    parameters = line | {"covariates": ["x"], "knots": [0]}
    table = run(tmp_path, parameters, 50_000, stop={"lower": 0.008}).table("intervals")
    assert table["lower_mcse"].max() <= 0.008
    assert table["lower_mcse"].is_null().to_list() == [True, False, False]
    assert 500 < table["replicates"][0] < 50_000


def test_a_replayed_data_set_refits_to_its_replicate(forest, mcstudy):
    cell = forest.table("cells")["cell"][0]
    replay = ["replay", forest.path, "--cell", cell, "--replicate", 280]
    mcstudy(*replay, "--data", "drawn.csv")
    model = "--response forest --covariates population,relief --x column --y row --knots 5,7"
    model += " --transform power --neighbours 2 --format csv"
    done = mcstudy("estimate", "regression", "drawn.csv", *model.split())
    exact = pl.read_csv(done.stdout.encode())
    fast = draws(forest, cell)[exact["estimand"].to_list()].row(280)
    assert ((exact["estimate"] - pl.Series(fast)).abs() / exact["se"]).max() < 0.002


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bootstrap": "pairs"}, "would destroy any dependence"),
        ({"neighbours": 3}, "neighbours = 3 is not offered"),
        ({"knots": [5]}, "Give one for each"),
        ({"knots": 5}, "knots"),
        ({"knots": [1, 5]}, "from 2 to 100"),
        ({"curves": ["g2b", "hs3"]}, "Did you mean 'h3'"),
        ({"mesh_code": "column"}, "Keep one or the other"),
    ],
)
def test_bad_parameters_are_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, {"data": FOREST, **COLUMNS, **change})


def test_fitted_matches_the_model_and_the_data(forest):
    table, data = forest.table("fitted"), pl.read_csv(FOREST)
    for model in forest.table("models").iter_rows(named=True):
        own = table.filter(cell=model["cell"]).join(data, ["column", "row"])
        assert len(own) == model["n"]
        assert own["observed"].equals(own["forest"])
        observed, fitted = own["observed", "fitted"].to_numpy().T
        if model["transform"] != "identity":
            observed, fitted = (
                boxcox(v / (1 - v), model["theta"] or 0) for v in (observed, fitted)
            )
        np.testing.assert_allclose(own["residual"], observed - fitted, atol=1e-7)
        if not model["neighbours"]:
            assert (own["residual"] ** 2).mean() == pytest.approx(model["sigma2"])


def test_a_cell_keeps_its_id_unless_its_knots_move(tmp_path):
    data = pl.read_csv(FOREST).head(200).with_columns(height=pl.col("relief") + 900)
    data.write_csv(tmp_path / "high.csv")
    given = {"data": str(tmp_path / "high.csv"), "response": "forest", "neighbours": 0}
    grid = [{"knot_positions": ["auto", "paper", "quantiles"], "knots": [[3, 3]]}]
    for covariates, expected in (
        (["population", "relief"], [None, "quantiles"]),
        (["population", "height"], ["auto", "quantiles"]),
    ):
        if "height" in covariates:
            grid[0]["knot_positions"].remove("paper")
        result = run(tmp_path / covariates[1], given | {"covariates": covariates}, 2, grid=grid)
        assert result.table("cells")["knot_positions"].to_list() == expected
    lowest = result.table("curves").filter(covariate="height")["value"].min()
    assert f"height: {lowest:g}, " in result.table("models")["knots_at"][0]


@pytest.mark.parametrize("terms", [{"knot_positions": [[1, 3, 8]]}, {"curves": ["g1a"]}])
def test_a_factor_is_resampled_with_its_row(tmp_path, terms, mcstudy):
    rng = np.random.default_rng(0)
    x, soil = rng.uniform(0, 9, 60), rng.choice(["clay", "sand"], 60)
    y = np.log1p(x) + 5 * (soil == "sand") + rng.normal(0, 0.1, 60)
    pl.DataFrame({"y": y, "x": x, "soil": soil}).write_csv(tmp_path / "soil.csv")
    given = {"data": str(tmp_path / "soil.csv"), "covariates": ["soil", "x"], "bootstrap": "pairs"}
    result = run(tmp_path, given | ORDINARY | terms, 10)
    sand = result.table("intervals").filter(estimand="soil_sand").row(0, named=True)
    assert 4.8 < sand["lower"] < sand["upper"] < 5.2
    assert set(result.table("curves")["covariate"]) == {"x"}
    mcstudy("replay", result.path, "--cell", sand["cell"], "--replicate", 0, "--data", "drawn.csv")
    drawn = pl.read_csv(tmp_path / "drawn.csv")
    assert ((drawn["y"] > 4) == (drawn["soil"] == "sand")).all()
