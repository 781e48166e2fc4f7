"""What every kind must do. A new kind adds a small study to `STUDIES`."""

from dataclasses import replace
from importlib.resources import files

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mcstudy
from orchestrator.presentation import Presentation
from orchestrator.report.contents import read_contents
from orchestrator.report.page import page
from orchestrator.status import run_status
from results_store.tables import tables_of
from workers.kinds import KINDS

EXAMPLES = files("orchestrator") / "examples"
REPLICATES = 12
STUDIES = {
    "spacing": {
        "parameters": {"observed": str(EXAMPLES / "gulls/gulls.csv"), "sample": "fuscus"},
        "grid": [{"model": "poisson"}, {"model": "packing", "density": 0.1}],
    },
    "sampling": {"parameters": {"means": [2, 8]}, "grid": [{"units": [8, 12]}]},
    "regression": {
        "parameters": {
            "data": str(EXAMPLES / "forest/forest-synthetic.csv"),
            "response": "forest",
            "covariates": ["relief"],
            "knots": [0],
            "neighbours": 0,
        }
    },
    "density": {"parameters": {"individuals": 400, "sample_points": 10}},
    "python": {
        "module": str(EXAMPLES / "location/location.py"),
        "methods": ["mean", "median"],
        "grid": [{"n": [5, 10], "df": 3}],
    },
    "r": {
        "module": str(EXAMPLES / "cox/cox.R"),
        "methods": ["unadjusted"],
        "grid": [{"n": [30, 40], "effect": 0}],
    },
}


def run_study(kind, folder, replicates=REPLICATES):
    study = {"kind": kind, "seed": 5, "replicates": replicates, **STUDIES[kind]}
    return mcstudy.run(study, folder, serial=True)


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    if request.param == "r":
        request.getfixturevalue("rscript")
    return request.param


@pytest.fixture(scope="module")
def run(kind, tmp_path_factory):
    return run_study(kind, tmp_path_factory.mktemp(kind))


def test_a_block_computed_in_two_parts_has_the_same_bits(kind, run, tmp_path, rows_of):
    run_study(kind, tmp_path, 5)
    assert rows_of(run_study(kind, tmp_path)).equals(rows_of(run))


def test_replay_gives_the_stored_rows(run, rows_of):
    cell = run.table("cells")["cell"][-1]
    stored, again = rows_of(run).filter(cell=cell, replicate=7), mcstudy.replay(run, cell, 7)
    assert stored.height
    assert_frame_equal(
        again, stored[again.columns], check_exact=True, check_dtypes=False, check_row_order=False
    )


def test_counts_agree_between_tables(run):
    cells, status = run.table("cells"), run_status(run.path)[0]
    assert set(cells["replicates"]) == {REPLICATES}
    assert status["replicates"].item() == REPLICATES * cells.height
    failed = run.table("failures").select("cell", "replicate").n_unique()
    assert status["failures"].item() == cells["failures"].sum() == failed
    for name in run.tables[: run.tables.index("cells")]:
        table = run.table(name)
        if "failures" in table.columns:
            assert set(table["replicates"] + table["failures"]) <= {REPLICATES}, name


def test_each_measure_has_its_error(kind, run):
    for name in run.tables[: run.tables.index("cells")]:
        columns = set(run.table(name).columns)
        for measure in columns.intersection(tables_of(kind)[name].measures):
            assert f"{measure}_mcse" in columns, (name, measure)


def test_the_report_has_an_answer_and_its_tables(run):
    contents = read_contents(run)
    # Drawing is slow, and has tests of its own.
    text = page(replace(contents, findings=replace(contents.findings, plots=[])))
    assert "No replicate has given a result" not in text
    assert all(f"<code>{name}</code>" in text for name in contents.evidence.manifest.tables)


def test_a_kind_with_no_findings_points_to_its_tables(run, monkeypatch):
    monkeypatch.setattr("orchestrator.report.contents.presentation_of", lambda _: Presentation())
    assert "The results of this study are in the tables below." in page(read_contents(run))


def test_a_notebook_shows_the_main_table(run):
    main = run.table(run.tables[0]).select(pl.col(pl.Float64)).columns
    shown = run._repr_html_()
    assert any(
        f"<th>{name}</th>" in shown for name in main if name.endswith("_mcse") or "aic" in name
    )
