"""The sentences at the top, on studies whose answers are known, and the arithmetic of the plots."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestrator
from orchestrator.kinds.spacing.report.answer import fit_answer, fit_basis
from orchestrator.kinds.spacing.report.samples import Ranking
from orchestrator.report.contents import read_contents
from orchestrator.report.drawing import panel_figure
from orchestrator.report.efficiency.replicates import bin_edges, intervals
from orchestrator.report.evidence import telling_apart
from orchestrator.report.page import page
from orchestrator.report.plot import Findings
from orchestrator.report.wording import wrapped
from workers.kinds.spacing.parameters import MODELS

#: Each method has the error that its name says, from a normal variate of its own.
KNOWN = """\
def generate(rng):
    return rng.normal(size=3)

def truth():
    return 0.0

def unit(data):
    return {"estimate": data[0], "se": 1.0}

def twin(data):
    return {"estimate": data[1], "se": 1.0}

def scaled(data, sd):
    return {"estimate": sd * data[2], "se": sd}

def shifted(data):
    return {"estimate": data[1] + 2, "se": 1.0}
"""


@pytest.fixture
def findings(write_study, tmp_path):
    def of(methods, grid="sd = [0.5, 2.0]", replicates=400, code=KNOWN):
        study = write_study(code, methods=methods, grid=grid, replicates=replicates)
        return read_contents(orchestrator.run(study, out=tmp_path / "run", serial=True)).findings

    return of


def test_winners_are_named_with_their_cells_and_equals_left_open(findings):
    found = findings(["unit", "scaled"], "sd = [0.4, 0.5, 1.0, 2.0]")
    assert found.answer == [
        "“scaled” has the smallest RMSE in 2 of 4 cells and “unit” in 1 (sd = 2). In the other one "
        "(sd = 1) the Monte Carlo error leaves it open between “unit” and “scaled”."
    ]
    assert found.details[0] == "“scaled” wins at sd = 0.4; sd = 0.5."


def test_equal_methods_have_no_winner(findings):
    found = findings(["unit", "twin", "scaled"], "sd = [2.0, 3.0]")
    assert found.details == [
        "No bias shows beyond Monte Carlo error.",
        "No coverage falls short of 95% beyond Monte Carlo error.",
    ]
    assert " ".join(found.answer) == (
        "The Monte Carlo error leaves it open which of “unit” and “twin” has the smallest RMSE "
        "in both cells."
    )


def test_a_handful_of_replicates_decides_nothing(findings):
    found = findings(["unit", "scaled"], "sd = 100.0", replicates=5)
    assert "leaves it open" in found.answer[0]
    assert not found.details


def test_bias_and_short_coverage_are_laid_at_the_right_door(findings):
    found = findings(["shifted", "scaled"], "sd = 1.0", replicates=2000)
    gain, bias, coverage = found.details
    assert found.answer == ["“scaled” has the smallest RMSE."]
    assert float(gain.split("about ")[1].split("%")[0]) == pytest.approx(100 / 5**0.5, abs=3)
    assert "in 1 of 2 cases (“shifted”)" in bias
    # P(|Z + 2| < 1.96)
    assert float(coverage.split("is ")[1].split()[0]) == pytest.approx(0.484, abs=4 * 0.011)


def test_without_a_truth_methods_are_compared_by_spread(findings):
    code = KNOWN.replace("def truth():\n    return 0.0\n", "")
    found = findings(["shifted", "scaled"], "sd = 2.0", code=code)
    assert found.answer == ["“shifted” has the smallest empirical standard error."]
    assert "whatever their bias" in found.basis
    main = [plot.name for plot in found.plots if not plot.minor]
    assert main == ["mean_estimate", "empirical_se", "rejection_rate", "estimates"]


def test_a_method_that_seldom_answers_neither_shields_a_loser_nor_passes_a_check(findings):
    code = KNOWN + "def seldom(data):\n    return 0.001 if data[0] > 1.8 else float('nan')\n"
    found = findings(["unit", "scaled", "seldom"], "sd = 9.0", code=code)
    assert "which of “unit” and “seldom” has" in found.answer[0]
    assert found.details[0].endswith("error in the 2 cases with at least 30 replicates.")
    assert found.details[2].endswith("1 of 3, that for “seldom”.")


@pytest.mark.parametrize("reach", [0, 1])
def test_coverage_is_tested_on_all_intervals_though_standard_errors_are_missing(findings, reach):
    code = f"""{KNOWN}
def narrow(data):
    x, se = data[0], 1.0 if data[1] > 2 else float("nan")
    return {{"estimate": x, "lower": x - {reach}, "upper": x + {reach}, "se": se}}
"""
    assert findings(["narrow"], "sd = 1", 200, code).answer[1].startswith("Coverage falls short")


SEVERAL = """\
def generate(rng):
    return rng.normal()

def one(data):
    return {"a": data, "b": data, "c": data, "d": 1000 + 9 * data}

def two(data):
    return {"a": 9 * data, "b": 9 * data, "c": 9 * data, "d": 1000 + data}
"""


@pytest.mark.parametrize(
    ("known", "start"),
    [("a", "For the estimand “a”, “one”"), ("abc", "Over the 3 of 4 estimands that allow")],
)
def test_a_win_is_not_claimed_for_estimands_without_a_truth(findings, known, start):
    code = f"{SEVERAL}def truth():\n    return {dict.fromkeys(known, 0.0)}\n"
    found = findings(["one", "two"], "sd = 1", 40, code)
    assert found.answer[0].startswith(start)
    assert found.details[-1].startswith("Cases with no truth are not ranked")
    assert f"{8 - 2 * len(known)} of 8" in found.details[-1]


def test_no_range_runs_from_one_estimand_to_another(findings):
    answer = findings(["one"], "sd = 1", 40, SEVERAL).answer
    assert [text[:28] for text in answer] == [f"The mean estimate for “{e}” is" for e in "ab"]


def titles(plot):
    return [panel.title for panel in plot.panels]


def test_a_parameter_that_follows_from_another_is_still_named(findings):
    grid = "n = [1, 2]\nsd = 0.1\n[[grid]]\nn = 3\nsd = 9\n[[grid]]\nn = 4\nsd = 9.0"
    found = findings(["unit", "scaled"], grid, 40)
    assert found.answer == [
        "“scaled” has the smallest RMSE in 2 of 4 cells (sd = 0.1) and “unit” in 2 (sd = 9)."
    ]
    assert titles(found.plots[0]) == ["sd = 0.1", "sd = 9"]


def test_a_parameter_that_moves_with_the_axis_is_mentioned(findings):
    plot = findings(["scaled"], "n = 1\nsd = 1\n[[grid]]\nn = 2\nsd = 3", 5).plots[0]
    assert (titles(plot), plot.left_out) == ([""], ["Along with n, sd changes too."])


def test_the_only_cell_with_results_is_named_and_its_parameter_not_glossed(write_study, tmp_path):
    code = KNOWN.replace("(rng):", "(rng, sigma2):\n    assert sigma2 == 1")
    study = write_study(code, methods=["shifted"], grid="sigma2 = [1, 2]", replicates=40)
    contents = read_contents(orchestrator.run(study, out=tmp_path / "run", serial=True))
    assert contents.findings.answer[0].endswith("for “shifted” at sigma2 = 1.")
    assert titles(contents.findings.plots[0]) == ["sigma2 = 1"]
    assert "<code>sigma2</code>" not in page(replace(contents, findings=Findings()))


def test_no_line_or_band_crosses_cells_in_which_a_method_failed(findings):
    code = KNOWN + "def gappy(data, n):\n    return data[0] if n in (0, 1, 7) else float('nan')\n"
    plot = findings(["gappy", "twin"], f"n = {list(range(11))}", 5, code).plots[0]
    axes = panel_figure(plot.panels[0]).axes[0]
    assert np.flatnonzero(np.isfinite(axes.lines[0].get_ydata())).tolist() == [0, 1, 7]
    (bar,) = axes.containers[0].lines[2][0].get_segments()
    assert bar[:, 0].tolist() == [7, 7]


def model(label, rank, verdict, p_value=0.5, **more):
    unfitted = {"fitted": None, "best_value": None, "close_values": None, "on_edge": None}
    unfitted |= {"accepted_values": None, "untried_between": None}
    figures = {"p_value": p_value, "p_value_mcse": 0.01}
    ranked = {"model": label, "label": label, "rank": rank, "verdict": verdict}
    return unfitted | figures | ranked | more


def test_the_closest_model_may_be_rejected_or_tied():
    edge = {"fitted": "density", "best_value": 0.2, "close_values": [0.1, 0.2], "on_edge": True}
    answer, details = fit_answer(
        [
            Ranking("a", [model("packing", 1, "rejected", 0.001, **edge)], {}),
            Ranking("b", [model("poisson", 1, "best fit"), model("territory", 1, "unclear")], {}),
            Ranking("c", [model("poisson", 1, "closest", None), model("packing", 2, None)], {}),
        ]
    )
    assert " ".join(answer) == (
        "The closest model is “packing” for a, and “poisson” for c. For b the Monte Carlo error "
        "leaves it open which of “poisson” and “territory” is closest. Even the closest model is "
        "rejected for a; it is not yet clear whether the closest is rejected for b; there is no "
        "test of the fit for c."
    )
    assert "As close, within Monte Carlo error: density 0.1." in details[0]
    assert "has no p-value" in details[2]
    assert "a better may lie beyond" in details[0]
    assert "As close, within Monte Carlo error: territory." in details[1]


def test_a_model_without_results_is_not_called_rejected():
    models = [model("packing", 1, "best fit"), model("poisson", 2, "rejected")]
    labels = {"c1": "packing", "c2": "poisson", "c3": "territory"}
    _, (detail, *_) = fit_answer([Ranking("a", models, labels)])
    assert detail.endswith("model with results is rejected. There is no result for territory.")


def test_the_answer_says_whether_nests_are_random_and_what_the_closest_model_means():
    def sample(name, verdict, p=0.5):
        return Ranking(name, [model("packing", 1, "best fit"), model("poisson", 2, verdict, p)], {})

    samples = [sample("a", "rejected"), sample("b", "fits"), sample("c", "unclear")]
    _, details = fit_answer([*samples, sample("d", "rejected"), sample("e", None, None)])
    assert details[5:8] == [
        "Random spacing is rejected for a and d.",
        "Random spacing is not rejected for b.",
        "More replicates are needed to say whether random spacing is rejected for c.",
    ]
    for name in MODELS:
        _, details = fit_answer([Ranking("", [model(name, 1, "best fit")], {})])
        assert details[-1].startswith(f"In “{name}”, ")


def test_the_threshold_of_rejection_is_stated():
    assert "rejected where p is at most 0.1." in fit_basis([], 0.9)


def sample(**columns):
    absent = dict.fromkeys(["se", "lower", "upper"])
    return pl.DataFrame(absent | {"truth": 1.0} | columns).cast(pl.Float64)


def test_zip_plot_ranks_normal_intervals_by_their_z():
    estimates, errors = np.array([4.0, 1.1, -1.0, 2.0]), np.array([1.0, 1.0, 4.0, 0.25])
    limits = intervals(sample(estimate=estimates, se=errors), 0.95)
    order = [1, 2, 0, 3]
    assert limits["lower"].to_list() == pytest.approx((estimates - 1 - 1.959964 * errors)[order])
    assert limits["misses"].to_list() == [False, False, True, True]


def test_zip_plot_prefers_own_intervals_and_never_fills_their_gaps():
    rows = sample(
        estimate=[2.0, 2.0, 2.0], se=[9.0] * 3, lower=[1.5, -np.inf, None], upper=[3.0, 3.0, None]
    )
    limits = intervals(rows, 0.95)
    assert limits["lower", "upper", "misses"].rows() == [(-np.inf, 2, False), (0.5, 2, True)]


@given(st.integers(2, 400), st.floats(1e-6, 1e6))
def test_every_full_bin_catches_as_many_steps_of_a_lattice(steps, unit):
    values = np.repeat(np.arange(steps), 3) * unit
    counts = np.histogram(values, bin_edges(values))[0]
    assert len(set(counts[:-1])) == 1
    assert counts.sum() >= 0.97 * len(values)


def test_cells_are_named_by_the_parameters_that_they_need():
    cells = [
        {"stand": "even", "seeds": 1, "order": 1},
        {"stand": "even", "seeds": 1, "order": 2},
        {"stand": "clumped", "seeds": 1, "size": 9, "order": 1},
    ]
    assert telling_apart(cells) == ["stand", "order"]


@given(st.text("ab_, 鴎", max_size=80), st.integers(5, 30))
def test_wrapping_loses_no_letter(text, width):
    lines = wrapped(text, width).split("\n")
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(len(line.rstrip()) for line in lines) <= width


SHARED = """\
def generate(rng, size, effect):
    return effect + rng.normal(size=size)

def truth(effect):
    return effect

def plain_z(data):
    return {"estimate": data, "se": 1 + 0 * data}

def plain_t(data):
    return {**plain_z(data), "dof": 9}

def shrunk_z(data):
    return plain_z(data / 2)

def shrunk_t(data):
    return plain_t(data / 2)

def narrow(data):
    import numpy as np
    return {"estimate": np.where(data == data.max(), np.nan, data), "se": 0.5 + 0 * data}
"""


def test_methods_that_share_an_estimate_win_together(findings):
    found = findings(["plain_z", "plain_t", "shrunk_z", "shrunk_t"], "effect = [0, 5]", code=SHARED)
    assert found.answer == [
        "The estimate of “shrunk_z” and “shrunk_t” has the smallest RMSE in 1 of 2 cells "
        "(effect = 0) and the estimate of “plain_z” and “plain_t” in 1 (effect = 5)."
    ]
    # 2.262 / 1.960
    assert "15.4% wider for “plain_t” than for “plain_z”" in found.details[0]


def test_a_study_of_intervals_is_about_coverage_even_if_one_of_them_sometimes_fails(findings):
    answer = findings(["plain_z", "narrow"], "effect = [0, 5]", code=SHARED).answer[0]
    assert answer.startswith("“plain_z” and “narrow” give the same estimate. Coverage is never")
    assert "falls short for “narrow” in 2 of 2 cells" in answer
