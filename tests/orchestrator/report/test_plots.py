"""Each kind gets its plots, they show the tables' figures, and their lettering fits."""

import re
import shutil
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.spatial.distance import pdist

import orchestrator
from orchestrator.rendering.display_names import Renaming
from orchestrator.report import figures, report
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure, whole_figure
from orchestrator.report.page import page
from orchestrator.report.plot import Findings
from results_store import open_run

EXAMPLES = Path(orchestrator.__file__).with_name("examples")
MODELS = [
    {"model": "packing", "density": [0.02, 0.14, 0.2]},
    {"model": "adjustment", "steps": 3},
    {"model": ["poisson", "territory"]},
]
STUDIES = {
    "spacing": {
        "parameters": {"observed": str(EXAMPLES / "gulls/gulls.csv"), "sample": "crassirostris"},
        "grid": MODELS,
    },
    "sampling": {"parameters": {"means": [1, 9]}, "grid": [{"units": [10, 20, 80]}]},
    "regression": {
        "parameters": {
            "data": str(EXAMPLES / "forest/forest-synthetic.csv"),
            "response": "forest",
            "covariates": ["population", "relief"],
            "knots": [3, 0],
            "x": "column",
            "y": "row",
        },
        "grid": [{"neighbours": [0, 1]}],
    },
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    return {
        kind: orchestrator.run(
            {"kind": kind, "seed": 1, "replicates": 40, **keys}, out=folder / kind, serial=True
        )
        for kind, keys in STUDIES.items()
    }


def plots_of(run):
    return {plot.name: plot for plot in read_contents(run).findings.plots}


def axes_of(plot, at=0):
    """One panel, checked for labels that are missing, cut off or run together."""
    figure = panel_figure(plot.panels[at])
    axes, ink = figure.axes[0], figure.get_tightbbox()
    assert axes.get_xlabel() and axes.get_ylabel() and plot.panels[at].alternative
    assert (ink.min >= 0).all() and (ink.max <= figure.get_size_inches()).all()
    for axis in (axes.xaxis, axes.yaxis):
        boxes = [label.get_window_extent() for label in axis.get_ticklabels()]
        assert not any(one.overlaps(other) for one, other in pairwise(boxes))
    return axes


def test_spacing_plots_show_the_data_and_the_tables(runs):
    run = runs["spacing"]
    plots, best = plots_of(run), run.table("best_fit").row(0, named=True)
    assert {"envelope", "discrepancy_density", "discrepancy_step", "patterns"} <= set(plots)
    assert read_contents(run).findings.answer[0].startswith("The closest model is “packing”")
    axes = axes_of(plots["envelope"])
    assert axes.patches[0].get_data().values.sum() == 315
    envelope = run.table("envelope").filter(cell=best["cell"])
    assert list(axes.lines[0].get_ydata()) == envelope["mean"].to_list()
    for name, model in (("density", "packing"), ("step", "adjustment")):
        fits = run.table("goodness_of_fit").filter(model=model)[name, "likelihood_ratio"]
        line = axes_of(plots[f"discrepancy_{name}"]).lines[0]
        np.testing.assert_array_equal(line.get_xydata(), fits.to_numpy())


def test_the_envelope_shows_random_nests_even_where_they_fit_worst(runs):
    run = runs["spacing"]
    assert run.table("best_fit")["model"][-1] == "poisson"
    axes = axes_of(plots_of(run)["envelope"])
    assert axes.get_legend().texts[-1].get_text() == "poisson"
    random = run.table("envelope").filter(model="poisson")["mean"]
    assert list(axes.lines[-1].get_ydata()) == random.to_list()


def test_every_sort_of_label_can_be_renamed(runs):
    def words(plot, rename=str):
        figure = whole_figure(plot, rename)
        figure.draw_without_rendering()
        return {word for text in figure.findobj(Text) for word in text.get_text().split()}

    envelope, aic = plots_of(runs["spacing"])["envelope"], plots_of(runs["regression"])["aic"]
    pairs = ["Nests=Trees", "poisson=random", "crassirostris=Colony", "nearest neighbour=tree (m)"]
    after = words(envelope, Renaming(pairs))
    assert {"Trees", "random", "Colony", "(m)"} <= after - words(envelope)
    assert not {"Nests", "poisson", "crassirostris", "neighbour"} & after
    assert "order" in words(aic, Renaming(["neighbours=order"])) - words(aic)


def test_the_example_packing_is_one_at_the_best_density(runs):
    plot = plots_of(runs["spacing"])["patterns"]
    titles = [panel.title for panel in plot.panels]
    assert titles == ["packing, density = 0.14", "adjustment, steps = 3", "poisson", "territory"]
    axes = axes_of(plot)
    points = axes.lines[-1].get_xydata()
    assert len(points) / axes.get_xlim()[1] ** 2 == pytest.approx(0.14)
    assert pdist(points).min() >= 1
    assert len(axes_of(plot, 3).lines) == 2  # Cells and nests.


def test_a_run_of_another_release_has_no_patterns_and_says_so(edit_manifest, runs, tmp_path):
    shutil.copytree(runs["spacing"].path, tmp_path / "run")
    edit_manifest(tmp_path / "run", kind_version=0)
    page = Path(report(tmp_path / "run")).read_text("utf-8")
    assert "There are no example patterns" in page
    assert 'id="envelope"' in page and 'id="patterns"' not in page


def test_an_envelope_of_patterns_unlike_the_sample_in_size_is_qualified(runs, tmp_path):
    parameters = STUDIES["spacing"]["parameters"] | {"points": 50, "model": "poisson"}
    study = {"kind": "spacing", "seed": 1, "replicates": 5, "parameters": parameters}
    run = orchestrator.run(study, out=tmp_path / "run", serial=True)
    assert "For crassirostris that rule fails" in plots_of(run)["envelope"].caption
    assert "that rule fails" not in plots_of(runs["spacing"])["envelope"].caption


def test_spacing_without_data_plots_the_indices(tmp_path):
    study = {"kind": "spacing", "seed": 1, "replicates": 5, "parameters": {"points": 50}}
    run = orchestrator.run(study | {"grid": MODELS[:2]}, out=tmp_path / "run", serial=True)
    plots, indices = plots_of(run), run.table("indices")
    assert list(plots) == ["indices", "indices_step", "patterns"]
    means = indices["clark_evans"].to_list()
    assert list(axes_of(plots["indices"]).lines[0].get_xdata()) == [*means[:3], means[-1]]
    assert list(axes_of(plots["indices_step"]).lines[0].get_ydata()) == means[3:]


def test_precision_is_plotted_beside_the_closed_form(runs):
    plots = plots_of(runs["sampling"])
    assert next(iter(plots)) == "precision"
    axes = axes_of(plots["precision"])
    units, theory = axes.lines[0].get_data()
    # Simple sampling: the variance within the two Poisson strata is 5, and between them 16.
    np.testing.assert_allclose(theory, np.sqrt(21 / np.array(units)))
    rows = runs["sampling"].table("efficiency").filter(method="simple", estimand="mean")
    bars = np.array(axes.containers[0].lines[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars.mean(axis=1), rows["empirical_se"])
    np.testing.assert_allclose(np.ptp(bars, axis=1), 4 * rows["empirical_se_mcse"])


def test_the_zip_plot_has_the_tables_misses(runs):
    plots, table = plots_of(runs["sampling"]), runs["sampling"].table("efficiency")
    for at, coverage in enumerate(table["coverage"].drop_nulls()[:3]):
        misses = len(axes_of(plots["zip"], at).lines[1].get_xdata()) // 3
        assert misses == round(40 * (1 - coverage))
    assert len(axes_of(plots["estimates"]).get_yticklabels()) == 3


def test_the_main_table_keeps_a_measure_that_shares_a_parameters_name(tmp_path):
    parameters = {"population": "packing", "coverage": 0.1, "sample_points": 5}
    study = {"kind": "density", "seed": 1, "replicates": 3, "parameters": parameters}
    run = orchestrator.run(study | {"methods": ["pollard"]}, out=tmp_path / "run", serial=True)
    contents = read_contents(run)
    main = page(replace(contents, findings=Findings())).split("<thead>")[1].split("</thead>")[0]
    assert ">coverage<" in main and "parameter" not in main


def test_figures_say_what_they_leave_out(runs, caplog, monkeypatch):
    monkeypatch.setattr("orchestrator.report.whole_figure", lambda *_: None)  # Slow to draw.
    assert "curves" in figures(runs["regression"])
    assert re.search(r"bias, mean_estimate.*: Only 6 of \d+ panels are shown", caplog.text)


@pytest.mark.parametrize("kind", STUDIES)
@pytest.mark.slow
def test_every_kind_copes_with_no_replicates(runs, kind, tmp_path):
    shutil.copytree(runs[kind].path, tmp_path / "run", ignore=shutil.ignore_patterns("*.parquet"))
    assert "This run is unfinished: it holds 0 of" in Path(report(tmp_path / "run")).read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_a_large_study_says_what_is_left_out(write_study, tmp_path):
    code = "def generate(rng):\n    return rng.normal()\n\ndef truth():\n    return 0.0\n"
    code += "".join(f"\ndef m{k}(data):\n    return data * {10 - k}\n" for k in range(10))
    grid = f"a = {list(range(1, 42))}\nb = {[[k, 1] for k in range(13)]}"
    study = write_study(code, methods=[f"m{k}" for k in range(10)], grid=grid, replicates=2)
    orchestrator.run(study, out=tmp_path / "run", serial=True)
    plot = plots_of(open_run(tmp_path / "run"))["rmse"]
    assert plot.left_out == [
        "Only 8 of 10 methods are shown, the best on average.",
        "Each point is a mean over b.",
    ]
    assert [key.label for key in plot.legend] == [f"m{k}" for k in range(2, 10)]
    assert axes_of(plot).get_xlabel() == "a"
    assert len(whole_figure(plot).axes) == 1


def test_panels_of_a_share_have_one_scale(write_study, tmp_path):
    study = write_study(grid="n = [2, 30]\nlabel = ['a', 'b']", replicates=200)
    plots = figures(orchestrator.run(study, tmp_path / "run", serial=True))
    [(low, high)] = {axes.get_ylim() for axes in plots["coverage"].axes}
    assert len(plots["coverage"].axes) == 2 and low < 0.75 and high > 0.95
    assert len({axes.get_ylim() for axes in plots["rmse"].axes}) == 2
