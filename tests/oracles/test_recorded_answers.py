"""The command against what R's packages answered for synthetic inputs. `record.R` makes both."""

import csv
import json
from pathlib import Path

import pytest

from orchestrator.data_files import ReadOptions
from orchestrator.data_files.gis_tables import read_table
from workers.kinds.regression.layout import read_layout
from workers.kinds.regression.parameters import RegressionParameters
from workers.maps.map_table import with_polygons

HERE = Path(__file__).parent


def recorded(tool):
    with (HERE / "answers" / f"{tool}.csv").open(encoding="utf-8", newline="") as file:
        return [{name: parsed(text) for name, text in row.items()} for row in csv.DictReader(file)]


def parsed(text):
    try:
        return float(text)
    except ValueError:
        return text


def recorded_fits():
    fits = {}
    for row in recorded("spatialreg-regression"):
        model = row["transform"], int(row["neighbours"]), row["knots"].replace(" ", ",")
        fits.setdefault(model, {})[row["name"]] = row["value"]
    return fits


def assert_agree(rows, answers):
    for row, answer in zip(rows, answers, strict=True):
        for name, value in answer.items():
            wanted = value if isinstance(value, str) else pytest.approx(value, rel=1e-11, abs=0)
            assert row[name] == wanted, (name, answer)


@pytest.fixture
def estimate(mcstudy):
    def call(command, data, options):
        path = HERE / "inputs" / f"{data}-synthetic.csv"
        done = mcstudy("estimate", command, path, *options.split(), "--format", "json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return call


def test_dispersion_matches_vegan(estimate):
    rows = estimate("dispersion", "counts", "--count count --by species")
    # vegan's p-value is the χ² tail, however sparse the counts are.
    tails = [row | {"p_value": row["chi_square_p_value"]} for row in rows]
    assert_agree(tails, recorded("vegan-dispersion"))


def test_iwaos_line_matches_lm(estimate):
    rows = estimate("dispersion", "counts", "--count count --by species --iwao")
    (row,) = rows
    textbook = {name.replace("_ols", ""): row[name] for name in row if "_ols" in name}
    assert_agree([row | textbook], recorded("lm-iwao"))


def test_overlap_matches_vegan(estimate):
    *pairs, _ = estimate("overlap", "counts", "--count count --by species --unit quadrat")
    # vegan cuts Morisita's overlap off at 1, and mcstudy does not.
    cut_off = [pair | {"morisita": min(pair["morisita"], 1)} for pair in pairs]
    assert_agree(cut_off, recorded("vegan-overlap"))


def test_spacing_matches_spatstat(estimate):
    assert_agree(estimate("spacing", "points", "--window -4,8,3,10"), recorded("spatstat-spacing"))


@pytest.mark.parametrize(("transform", "neighbours", "knots"), list(recorded_fits()))
def test_regression_matches_spatialreg_and_lm(estimate, transform, neighbours, knots):
    rows = estimate(
        "regression",
        "squares",
        "--response share --covariates population,relief --x column --y row "
        f"--transform {transform} --neighbours {neighbours} --knots {knots}",
    )
    answer = recorded_fits()[transform, neighbours, knots]
    for name in ("log_likelihood", "aic"):
        assert rows[0][name] == pytest.approx(answer.pop(name), abs=1e-7), name
    # Both sides search for a maximum, which fixes its place less well than its height.
    estimates = {row["estimand"]: row["estimate"] for row in rows}
    assert {name: estimates[name] for name in answer} == pytest.approx(answer, abs=1e-5)


@pytest.mark.parametrize(
    ("rule", "file", "within"),
    [
        ("edges", "districts-synthetic.geojson", None),
        ("corners", "districts-synthetic.geojson", None),
        ("within", "plots-synthetic.csv", 150.0),
    ],
)
def test_neighbours_match_spdep(rule, file, within):
    sheet = with_polygons(read_table(HERE / "inputs" / file, ReadOptions()))
    given = RegressionParameters(data=file, response="yield", within=within, id="name")
    layout = read_layout(sheet, given, None)
    pairs = layout.ids[layout.links[layout.links[:, 2] <= (rule == "corners"), :2]].tolist()
    answer = [[r["first"], r["second"]] for r in recorded("spdep-neighbours") if r["rule"] == rule]
    assert sorted(pairs) == sorted(answer)


@pytest.mark.parametrize(
    ("rule", "file", "options"),
    [
        ("edges", "districts-synthetic.geojson", ()),
        ("within", "plots-synthetic.csv", ("--within", 150)),
        (
            "within",
            "plots-synthetic.csv",
            ("--neighbour-list", HERE / "inputs/plots-synthetic.gal"),
        ),
    ],
)
def test_regression_on_irregular_maps_matches_spatialreg_and_spdep(mcstudy, rule, file, options):
    model = "--response yield --covariates rain --knots 0 --transform identity --format json"
    done = mcstudy("estimate", "regression", HERE / "inputs" / file, *options, *model.split())
    assert done.returncode == 0, done.stderr
    rows = json.loads(done.stdout)
    found = rows[0] | {row["estimand"]: row["estimate"] for row in rows}
    answer = {r["name"]: r["value"] for r in recorded("spatialreg-maps") if r["rule"] == rule}
    assert {name: found[name] for name in answer} == pytest.approx(answer, abs=1e-5)
