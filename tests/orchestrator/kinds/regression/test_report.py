from importlib.resources import files

import numpy as np
import pytest

import orchestrator
from orchestrator.kinds.regression.report.maps import grid_image
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure

FOREST = {
    "data": str(files("orchestrator") / "examples/forest/forest-synthetic.csv"),
    "response": "forest",
    "covariates": ["population", "relief"],
    "knots": [3, 0],
}
GRID = {"x": "column", "y": "row"}


def report(folder, parameters, grid, **keys):
    study = {"kind": "regression", "seed": 1, "replicates": 40, "grid": [grid]}
    run = orchestrator.run(
        study | keys | {"parameters": FOREST | parameters}, out=folder, serial=True
    )
    findings = read_contents(run).findings
    return run, findings, {plot.name: plot for plot in findings.plots}


def axes_of(plot, panel=0):
    return panel_figure(plot.panels[panel]).axes[0]


@pytest.fixture(scope="module")
def rivals(tmp_path_factory):
    return report(tmp_path_factory.mktemp("rivals") / "run", GRID, {"neighbours": [1, 0]})


def test_the_answer_is_of_the_best_model(rivals):
    run, findings, plots = rivals
    assert "that with neighbours = 1 has the smallest AIC" in findings.answer[0]
    bars = axes_of(plots["aic"]).containers[0]
    assert [bar.get_width() for bar in bars] == sorted(run.table("models")["delta_aic"])
    rho = run.table("intervals").row(0, named=True)
    assert f"REML interval from {rho['lower']:.4f} to {rho['upper']:.4f}." in findings.details[0]
    assert "rho1" in [label.get_text() for label in axes_of(plots["coverage"]).get_yticklabels()]


def test_the_best_and_the_plainest_curves_are_drawn_together(rivals):
    run, _, plots = rivals
    axes, table = axes_of(plots["curves"]), run.table("curves").filter(covariate="population")
    for line, neighbours in zip(axes.lines, (1, 0), strict=True):
        curve = table.filter(neighbours=neighbours)["value", "effect"]
        np.testing.assert_array_equal(line.get_xydata(), curve.to_numpy())
    assert axes.collections
    assert "fewest parameters: neighbours = 0" in plots["curves"].caption


@pytest.mark.parametrize(
    ("plot", "panel", "column"),
    [("fitted", 0, "observed"), ("fitted", 1, "fitted"), ("residuals", 0, "residual")],
)
def test_the_maps_show_the_table_fitted(rivals, plot, panel, column):
    run, _, plots = rivals
    table = run.table("fitted").filter(neighbours=1)
    image = axes_of(plots[plot], panel).images[0].get_array()
    assert image.count() == len(table)
    np.testing.assert_array_equal(
        image[table["row"].to_numpy(), table["column"].to_numpy()], table[column]
    )


def test_no_limits_are_given_that_no_replicate_lies_beyond(tmp_path):
    run, findings, plots = report(tmp_path / "run", {}, {"neighbours": 0}, level=0.99)
    assert findings.answer == ["The bootstrap has 40 replicates: too few for 99% limits."]
    assert plots["curves"].left_out == findings.answer
    assert not axes_of(plots["curves"]).collections
    # With no grid there is no map.
    points = axes_of(plots["residuals"], 1).lines[-1].get_xydata()
    np.testing.assert_array_equal(points, run.table("fitted")["fitted", "residual"].to_numpy())


def test_a_model_with_the_papers_knots_has_a_name(tmp_path):
    grid = {"knot_positions": ["paper", "quantiles"]}
    _, findings, _ = report(tmp_path / "run", {"neighbours": 0}, grid, replicates=2)
    assert all(
        f"knot_positions = {word}" in " ".join(findings.answer) for word in grid["knot_positions"]
    )


def test_an_image_puts_rows_upwards_and_averages_large_grids():
    column, row, values = np.array([[5, 6, 5], [2, 2, 4], [1.0, 3.0, 7.0]])
    image, side = grid_image(column, row, values)
    np.testing.assert_array_equal(image, [[1, 3], [np.nan, np.nan], [7, np.nan]])
    image, side = grid_image(column, np.array([2, 2, 10**6]), values)
    assert (side, image.shape, image[0, 0], image[-1, 0]) == (3334, (300, 1), 2, 7)
