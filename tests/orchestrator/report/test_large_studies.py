"""The answer to a large study, the command `plot`, and the paragraph for a paper."""

import io
from dataclasses import replace

import matplotlib
import numpy as np
import polars as pl
import pytest
from scipy import stats

import orchestrator
from estimators.errors import InputError
from estimators.uniform_band import uniform_band
from orchestrator.rendering.digest import is_large
from orchestrator.rendering.headline import headline
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import whole_figure
from orchestrator.report.efficiency.p_values import ALPHAS
from orchestrator.report.methods_text import methods_text
from orchestrator.report.page import page

LABELS = ["<b>$x$", "it's\x1b"]
CODE = """\
def generate(rng, size, effect):
    return effect + rng.normal(size=size)

def truth(effect):
    return effect

def plain(data):
    return {"estimate": data, "se": 1 + 0 * data}

def narrow(data, effect):
    return {"estimate": data, "se": 0 * data + (0.5 if effect > 2 else 1)}

def half(data):
    return data / 2
"""


def run_of(folder, code, methods, grid, replicates=200, **keys):
    (folder / "model.py").write_text(code, "utf-8")
    study = {"kind": "python", "module": str(folder / "model.py"), "methods": methods, "seed": 1}
    study |= {"replicates": replicates, "grid": [grid], **keys}
    return orchestrator.run(study, folder / "run", serial=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    grid = {"k": list(range(7)), "effect": [0, 1, 3], "label": LABELS, "j": [0, 1, 2], "fixed": 4}
    return run_of(tmp_path_factory.mktemp("large"), CODE, ["plain", "narrow", "half"], grid)


@pytest.fixture(scope="module")
def contents(run):
    return read_contents(run)


def points(axes, at=0):
    return axes.containers[at].lines[0].get_xydata()


def test_the_run_ends_with_the_rules_on_one_screen(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = [" ".join(line.split()) for line in headline(run).splitlines()]
    assert len(lines) <= 40
    assert {"effect = 3 plain = narrow 42", "otherwise half 84"} <= {*lines}
    assert any(line.startswith("coverage narrow") and line.endswith("42 of 126") for line in lines)


def test_a_method_that_wins_by_failing_is_not_recommended_without_a_caution(tmp_path, run):
    code = (
        CODE
        + """
import numpy as np

def lucky(data, effect):
    return np.where(abs(data - effect) < 1, data, np.nan)
"""
    )
    grid = {"k": list(range(7)), "effect": [0, 1, 3], "j": list(range(5))}
    failing = run_of(tmp_path, code, ["plain", "lucky"], grid)
    caution = f"But “lucky” failed in {failing.table('efficiency')['failures'].sum():,} of 21,000"
    assert caution in " ".join(headline(failing).split())
    assert caution in " ".join(read_contents(failing).findings.answer)
    assert "flatter" not in headline(run)


def test_the_report_says_when_and_where_and_plots_what_matters(contents):
    findings = contents.findings
    assert findings.answer[0] == "“plain” and “narrow” give the same estimate."
    assert "the best single choice is “half”" in findings.answer[1]
    assert findings.answer[2] == "Coverage falls short for “narrow” in 42 of 126 cells."
    rmse = next(plot for plot in findings.plots if plot.name == "rmse")
    assert rmse.panels[0].alternative.startswith("RMSE by effect.")
    assert rmse.left_out[0].startswith("Each point is a mean over ")
    assert whole_figure(rmse).get_supxlabel().replace("\n", " ") == rmse.left_out[0]
    text = page(replace(contents, findings=replace(findings, plots=[])))
    assert "<td>effect = 3</td>" in text and "<b>" not in text and "\x1b" not in text


def test_the_paragraph_for_a_paper_has_the_runs_own_figures(run, contents):
    text = methods_text(contents)
    assert text.startswith(
        "We simulated 126 scenarios: all the combinations of k (0, 1, 2, 3, 4, 5"
    )
    assert "We fixed fixed = 4. We compared 3 methods (plain, narrow and half)" in text
    assert "200 data sets for each scenario" in text and "There were no failures." in text
    assert f"numpy {np.__version__}" in text
    stated = float(text.split("was above ")[1].split()[0])
    assert 0 <= stated - run.table("efficiency")["bias_mcse"].max() < 0.001


def test_panels_are_a_grid_of_the_tables_means(run):
    figure = run.plot("rmse", x="k", panels="label,effect", where="method <> 'plain' AND j = 0")
    assert figure.axes[0].get_gridspec().get_geometry() == (2, 3)
    assert figure.axes[2].get_title("left") == "label = <b>$x$, effect = 3"
    assert figure.get_figwidth() <= 7 and len({axes.get_ylim() for axes in figure.axes}) == 1
    rows = run.table("efficiency").filter(method="half", effect=3)
    np.testing.assert_array_equal(
        points(figure.axes[2], 1), rows.filter(label=LABELS[0], j=0)["k", "rmse"]
    )
    (axes,) = run.plot("rmse", x="effect", over="all").axes
    (_, low), (_, high) = axes.containers[2].lines[2][0].get_segments()[2]
    reach = 2 * np.linalg.norm(rows["rmse_mcse"]) / 42
    assert (low, high) == pytest.approx((rows["rmse"].mean() - reach, rows["rmse"].mean() + reach))


def test_a_mean_of_power_leaves_out_the_size(run):
    figure = run.plot("power", x="k", over="all", where="method = 'plain'")
    rows = run.table("efficiency").filter(pl.col("effect") != 0, method="plain", k=0)
    assert points(figure.axes[0])[0, 1] == pytest.approx(rows["rejection_rate"].mean())
    assert "null hypothesis is true are left out" in " ".join(figure.get_supxlabel().split())
    (axes,) = run.plot("power", x="effect", over="all", where="method = 'plain'").axes
    assert points(axes)[:, 0].tolist() == [0, 1, 3]


def test_a_figure_is_saved_for_a_journal_whatever_the_settings(run, mcstudy, tmp_path):
    with matplotlib.rc_context({"pdf.fonttype": 3, "text.usetex": True}):
        figure = run.plot("coverage", colour="label", over="k,j", rename={"effect": "Δ"})
        figure.savefig(saved := io.BytesIO(), format="pdf")
    assert b"/CIDFontType2" in saved.getvalue() and b"/Type3" not in saved.getvalue()
    assert [axes.get_title("left") for axes in figure.axes] == ["method = plain", "method = narrow"]
    assert figure.axes[0].get_xlabel() == "Δ" and figure._repr_png_().startswith(b"\x89PNG")
    done = mcstudy("plot", run.path, "difference", "--where", "measure = 'bias'", "--over", "all")
    assert done.stdout == f"{tmp_path / 'difference.pdf'}\n" and "mean over k" in done.stderr
    assert (tmp_path / "difference.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("rmsee", {}, "Did you mean 'rmse'"),
        ("rmse", {"table": "tests"}, "tests has no measure 'rmse'"),
        ("rmse", {"x": "efect"}, "Did you mean 'effect'"),
        ("rmse", {"x": "k", "over": "k"}, "named twice, in --x and --over"),
        ("rmse", {"over": "method"}, "`joint`"),
        ("rmse", {"panels": "effect,k"}, "--over, or choose rows with --where"),
        ("rmse", {"where": "k > 99"}, "no rows"),
        ("rmse", {"out": "plot.jpg"}, "must end in .pdf"),
        ("zip", {"x": "k"}, "Leave out --x"),
    ],
)
def test_bad_requests_are_refused_with_the_choices(run, name, words, message):
    with pytest.raises(InputError, match=message):
        run.plot(name, **words)


def test_the_curve_of_p_values_is_their_distribution_less_the_uniform(run):
    axes = run.plot("p_values", where="k + j = 0 AND method = 'plain'").axes
    rows = run.replicates().filter(k=0, j=0, effect=0, label=LABELS[0], method="plain").collect()
    p_values = 2 * stats.norm.sf(rows["estimate"].abs())
    assert len(axes) == 2
    wanted = (p_values[:, None] <= ALPHAS).mean(0) - ALPHAS
    np.testing.assert_allclose(axes[0].lines[1].get_ydata()[1:-1], wanted)


@pytest.mark.parametrize("count", [40, 1000, 10**6])
def test_the_band_holds_the_whole_curve_at_its_level_and_catches_a_wrong_size(count):
    low, high = uniform_band(count, ALPHAS, 0.95)

    def held(shares):
        steps = np.random.default_rng(1).multinomial(count, np.diff([0, *shares, 1]), 4000)
        counts = steps.cumsum(1)[:, :-1]
        return ((low <= counts) & (counts <= high)).all(1).mean()

    assert held(ALPHAS) == pytest.approx(0.95, abs=4 * (0.95 * 0.05 / 4000) ** 0.5)
    assert held(ALPHAS ** (1 / (1 + 8 / count**0.5))) < 0.05


CURVE = """\
def generate(rng):
    return rng.normal()

def shifted(data, by):
    return {f"t_{t}": data + by * t for t in (10, -1, 0, 0.5, 2, 3, 4)}
"""


def test_estimands_and_tuning_values_go_along_the_axis(tmp_path):
    run = run_of(tmp_path, CURVE, ["shifted"], {"n": 1}, 5, tuning={"shifted": {"by": [1, 3]}})
    (axes,) = run.plot("mean_estimate").axes
    x, y = points(axes, 1).T
    assert (axes.get_xlabel(), x.tolist()) == ("t", [-1, 0, 0.5, 2, 3, 4, 10])
    np.testing.assert_allclose(y - y[1], 3 * x)
    (axes,) = run.plot("mean_estimate", x="by", where="estimand = 't_2'").axes
    np.testing.assert_allclose(np.diff(points(axes), axis=0), [[2, 4]])


TESTS = """\
import numpy as np
from scipy.special import ndtr

def generate(rng, size, shift):
    return shift + rng.normal(size=(size, 2))

def one(data, size):
    return {"p_value": ndtr(-data[:, 0])}

def rash(data, size, a):
    return {"p_value": np.where(data[:, 1] > 3, np.nan, ndtr(-data[:, 1] - a))}
"""


def test_a_large_study_of_tests_is_about_size_first_and_counts_its_failures(tmp_path):
    grid = {"shift": [0, 1], "a": [0, 1], "b": [0, 1, 2, 3], "c": [0, 1, 2, 3]}
    run = run_of(tmp_path, TESTS, ["one", "rash"], grid, tests={"null": {"shift": 0}})
    contents = read_contents(run)
    size, power = contents.findings.answer
    assert size == "A true null hypothesis is rejected too often for “rash” in 16 of 32 cells."
    assert power.startswith("For the highest size-adjusted power")
    worst = run.table("tests").select(pl.col("failures").max() / 2).item()
    assert f"the highest rate in any scenario was {worst:g}% for rash" in methods_text(contents)


def test_a_parameter_that_only_some_cells_have_does_not_make_a_study_large():
    cells = [(name, order, 1.5 if name == "c" else None) for name in "abcde" for order in (1, 3, 5)]
    cells += [("c", 3, 0.1), ("c", 3, 0.5)]
    table = pl.DataFrame(cells, ["stand", "order", "spread"], orient="row").with_row_index("cell")
    table = table.with_columns(method=pl.lit("m"), estimand=pl.lit("a"), replicates=1)
    assert not is_large(table)
    assert is_large(pl.concat([table, table.with_columns(estimand=pl.lit("b"))]))
