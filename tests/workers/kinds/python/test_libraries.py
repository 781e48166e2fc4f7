"""Each listed result class against its library's own summary, on synthetic data."""

import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn import linear_model
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import orchestrator
from orchestrator import InputError
from orchestrator.resume import new_manifest
from workers.kinds.python import result_objects
from workers.kinds.python.libraries import of_scipy, read_listed
from workers.kinds.python.libraries.reading import Reading
from workers.kinds.python.result_objects import plain

LEVEL = 0.8
pytestmark = pytest.mark.filterwarnings("ignore")


def survey(rng):
    g, x = np.repeat(np.arange(20), 5), rng.normal(size=100)
    y = x + rng.normal(0, 3, 20)[g] + rng.normal(0, 2, 100)
    return pd.DataFrame({"g": g, "x": x, "y": y, "k": rng.integers(1, 4, 100), "b": 1 * (y > 0)})


D = survey(np.random.default_rng(1))
X, Y = D.x.to_numpy(), D.y.to_numpy()
OLS = smf.ols("y ~ x", D).fit()


def read(result):
    reading = plain(result, LEVEL, vectorised=False)
    assert not reading.note
    return reading


def printed(summary):
    """The name and the six figures of each row of coefficients in a printed summary."""
    rows = re.findall(r"^(\S.*?)((?: +-?[\d.]+(?:e[-+]\d+)?){6}) *$", str(summary), re.MULTILINE)
    return [name.strip() for name, _ in rows], np.array([each.split() for _, each in rows], float)


FITS = {
    "ols": lambda: OLS,
    "robust errors": lambda: smf.ols("y ~ x", D).fit(cov_type="HC3"),
    "glm": lambda: smf.glm("k ~ x", D, family=sm.families.Poisson()).fit(),
    "logit": lambda: smf.logit("b ~ x", D).fit(disp=0),
    "l1 logit": lambda: smf.logit("b ~ x", D).fit_regularized(alpha=0.1, disp=0),
    "gee": lambda: smf.gee("y ~ x", "g", D).fit(),
    "rlm": lambda: sm.RLM(Y, sm.add_constant(X)).fit(),
    "quantile": lambda: smf.quantreg("y ~ x", D).fit(),
    "arima": lambda: sm.tsa.ARIMA(Y, order=(1, 0, 0)).fit(),
    "mixed": lambda: smf.mixedlm("y ~ x", D, groups="g").fit(),
    "mixed, of arrays": lambda: sm.MixedLM(Y, sm.add_constant(X), D.g.to_numpy()).fit(),
    "multinomial": lambda: smf.mnlogit("k ~ x", D).fit(disp=0),
    "multinomial, of arrays": lambda: sm.MNLogit(D.k.to_numpy(), sm.add_constant(X)).fit(disp=0),
    "l1 multinomial": lambda: smf.mnlogit("k ~ x", D).fit_regularized(alpha=0.1, disp=0),
    "contrast": lambda: OLS.t_test("x = 1"),
    "contrasts": lambda: OLS.t_test([[1, 1], [0, 2]]),
    "marginal effects": lambda: smf.logit("b ~ x + k", D).fit(disp=0).get_margeff(),
}


@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
def test_a_fit_has_the_figures_and_names_of_its_summary(name):
    reading = read(result := FITS[name]())
    names, table = printed(result.summary(alpha=1 - LEVEL))
    assert names
    for key, column in {"estimate": 0, "se": 1, "p_value": 3, "lower": 4, "upper": 5}.items():
        found = np.ravel(reading.figures[key])[: len(names)]
        np.testing.assert_allclose(found, table[:, column], atol=6e-4)
    if "contrast" not in name:
        assert [each.split(": ")[-1] for each in reading.names[: len(names)]] == names


def test_a_multinomial_fit_names_its_outcomes():
    assert read(FITS["multinomial"]()).names == (
        "k=2: Intercept",
        "k=2: x",
        "k=3: Intercept",
        "k=3: x",
    )


@pytest.mark.slow
def test_a_mixed_model_gives_variances_and_not_their_ratios():
    result = smf.mixedlm("y ~ x", D, groups="g", re_formula="~x").fit()
    reading, table = read(result), result.summary().tables[1]
    assert reading.names == tuple(table.index)
    np.testing.assert_allclose(reading.figures["estimate"], table["Coef."].astype(float), atol=6e-4)
    assert np.isnan([reading.figures[key][2:] for key in ("se", "lower", "p_value")]).all()


@pytest.mark.parametrize("lasso", [0, 1])
def test_a_regularised_fit_has_named_estimates(lasso):
    reading = read(result := smf.ols("y ~ x", D).fit_regularized(alpha=0.1, L1_wt=lasso))
    assert reading.names == ("Intercept", "x")
    np.testing.assert_array_equal(reading.figures["estimate"], result.params)


@pytest.mark.parametrize("fit", ["ols", "glm", "logit"])
def test_a_prediction_is_that_of_its_summary(fit):
    result = FITS[fit]().get_prediction({"x": [0.5, 2]})
    found = [read(result).figures[key] for key in ("estimate", "se", "lower", "upper")]
    np.testing.assert_allclose(found, result.summary_frame(alpha=1 - LEVEL).to_numpy().T[:4])


def test_a_forecast_is_that_of_its_summary():
    result = FITS["arima"]().get_forecast(2)
    found = list(read(result).figures.values())
    np.testing.assert_allclose(found, result.summary_frame(alpha=1 - LEVEL).to_numpy().T)


def test_a_transformed_coefficient_is_explained_if_it_has_a_truth(run_method, caplog):
    ordered = OrderedModel(D.k, D[["x"]]).fit(method="bfgs", disp=0)
    low, high = ordered.model.transform_threshold_params(ordered.params)[1:-1]
    assert read(ordered).figures["estimate"][2] == pytest.approx(np.log(high - low))
    assert list(read(ordered).transformed) == ["2/3"]

    def beta(x):
        return BetaModel(stats.norm.cdf(x), np.ones(6)).fit(disp=0)

    run_method(beta, lambda: {"const": 0}, replicates=1)
    assert not caplog.text
    run_method(beta, lambda: {"const": 0, "precision": 2}, replicates=1)
    assert "precision as the logarithm of the precision" in caplog.text


@pytest.mark.parametrize("count", [3, 6, 100])
def test_linregress_has_the_t_intervals_of_least_squares(count):
    reading = read(stats.linregress(X[:count], Y[:count]))
    wanted = smf.ols("y ~ x", D.head(count)).fit().conf_int(1 - LEVEL).to_numpy()
    for figures, limits in zip(
        (reading.on_request["intercept"], reading.figures), wanted, strict=True
    ):
        np.testing.assert_allclose([figures["lower"], figures["upper"]], limits)


def test_a_flat_or_exact_line_still_has_an_interval():
    flat, exact = (read(stats.linregress([1, 2, 3], y)).figures for y in ([1, 2, 1], [2, 4, 6]))
    assert flat["lower"] < 0 < flat["upper"]
    assert (exact["lower"], exact["upper"]) == pytest.approx((2, 2))


def test_a_proportion_and_a_risk_ratio_keep_estimate_and_interval():
    figures = read(stats.binomtest(3, 10)).figures
    limits = stats.beta.ppf([0.1, 0.9], [3, 4], [8, 7])
    assert [figures[key] for key in ("estimate", "lower", "upper")] == pytest.approx([0.3, *limits])
    figures = read(stats.contingency.relative_risk(3, 10, 5, 20)).figures
    limits = 1.2 * np.exp(stats.norm.ppf([0.1, 0.9]) * np.sqrt(1 / 3 - 1 / 10 + 1 / 5 - 1 / 20))
    assert [figures[key] for key in ("estimate", "lower", "upper")] == pytest.approx([1.2, *limits])


def test_tukeys_pairs_are_those_that_scipy_prints():
    result = stats.tukey_hsd(X, Y, X + 1)
    reading = read(result)
    rows = dict(re.findall(r"\((\d - \d)\)(.*)", str(result)))
    found = [reading.figures[key] for key in ("estimate", "p_value", "lower", "upper")]
    assert "80.0%" in str(result) and reading.names == ("0 - 1", "0 - 2", "1 - 2")
    wanted = np.array([rows[name].split() for name in reading.names], float)
    np.testing.assert_allclose(np.transpose(found), wanted, atol=6e-4)


def test_a_theil_line_and_a_fitted_distribution_have_named_estimands():
    line = stats.theilslopes(Y, X)
    figures = read(line).figures
    assert [*figures["estimate"], figures["lower"][0], figures["upper"][0]] == [*line]
    reading = read(stats.fit(stats.norm, X, [(-1, 1), (0.1, 3)]))
    assert reading.names == ("loc", "scale")
    np.testing.assert_allclose(reading.figures["estimate"], [X.mean(), X.std()], atol=1e-3)


TESTS = {
    "t": lambda: stats.ttest_ind(X, Y),
    "pearson": lambda: stats.pearsonr(X, Y),
    "spearman": lambda: stats.spearmanr(X, Y),
    "ks": lambda: stats.ks_2samp(X, Y),
    "chi-square": lambda: stats.chi2_contingency([[3, 4], [5, 9]]),
    "wilcoxon": lambda: stats.wilcoxon(X, method="approx"),
    "mann-whitney": lambda: stats.mannwhitneyu(X, Y),
    "median": lambda: stats.median_test(X, Y),
    "quantile": lambda: stats.quantile_test(X),
    "somers": lambda: stats.somersd(D.k, D.b),
    "page": lambda: stats.page_trend_test(X[:15].reshape(5, 3)),
    "permutation": lambda: stats.permutation_test((X[:5],), np.mean, permutation_type="samples"),
    "monte carlo": lambda: stats.monte_carlo_test(X, stats.norm.rvs, np.mean, n_resamples=9),
    "goodness of fit": lambda: stats.goodness_of_fit(stats.norm, X, n_mc_samples=9),
    "anderson": lambda: stats.anderson_ksamp([X, Y]),
    "shapiro": lambda: stats.shapiro(X),
    "f": lambda: OLS.f_test("x = 1"),
    "welch": lambda: sm.stats.anova_oneway([X, Y]),
}


@pytest.mark.parametrize("name", TESTS)
def test_a_test_gives_its_p_value_and_no_estimate(name):
    figures = read(result := TESTS[name]()).figures
    assert (figures["p_value"], figures["statistic"]) == (result.pvalue, result.statistic)
    assert "estimate" not in figures


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_a_t_tests_interval_has_the_bits_of_scipys_own(alternative, level):
    for result in (
        stats.ttest_ind(X, Y, alternative=alternative),
        stats.ttest_ind(X, 3 * Y, equal_var=False, alternative=alternative),
        stats.ttest_1samp(X, 2, alternative=alternative),
        stats.ttest_rel(X[:9], Y[:9], alternative=alternative),
        stats.ttest_1samp(X.astype(np.float32), 2, alternative=alternative),
        stats.ttest_1samp([1, np.nan], 0, alternative=alternative),
    ):
        wanted = of_scipy.test(result, level).figures
        np.testing.assert_equal(read_listed(result, level).figures, wanted)
    assert of_scipy._t_quantiles.cache_info().currsize or alternative == "less"


@pytest.mark.parametrize(
    "model", ["Ridge", "LogisticRegression", "PoissonRegressor", "SGDRegressor"]
)
def test_a_linear_model_gives_its_coefficients_by_feature(model):
    fit = getattr(linear_model, model)().fit(D[["x", "k"]], D.b)
    reading = read(fit)
    assert reading.names == ("x", "k")
    np.testing.assert_array_equal(reading.figures["estimate"], fit.coef_.ravel())
    assert reading.on_request["intercept"] == {"estimate": fit.intercept_}


def test_a_model_of_several_outcomes_is_refused_by_name(run_method):
    with pytest.raises(InputError, match="returned a LogisticRegression"):
        run_method(lambda d: linear_model.LogisticRegression().fit(d[["x"]], d.k), None, survey)


@dataclass
class Outcome:
    coef: float
    pvalue: float


@pytest.mark.parametrize("kind", [Outcome, SimpleNamespace])
def test_an_unlisted_class_gets_a_note_of_what_was_left(run_method, rows_of, caplog, kind):
    assert set(rows_of(run_method(lambda x: kind(coef=x[0], pvalue=0.25)))["p_value"]) == {0.25}
    assert f"class {kind.__name__}" in caplog.text and "took pvalue, and left coef" in caplog.text


@pytest.mark.slow
def test_an_intercept_is_given_only_where_truth_names_it(run_method, rows_of, caplog):
    def line(x):
        return stats.linregress(np.arange(6), 5 + 2 * np.arange(6) + x / 1000)

    def ridge(x):
        return linear_model.Ridge(1e-9).fit(x.reshape(3, 2), 5 + x.reshape(3, 2) @ [2, 3])

    for method, truth in [
        (line, lambda: 2),
        (line, lambda: {"intercept": 5}),
        (line, lambda: {"intercept": 5, "slope": 2}),
        (ridge, lambda: [2, 3]),
        (ridge, lambda: {"x1": 3, "intercept": 5}),
    ]:
        rows = rows_of(run_method(method, truth))
        assert rows.height == 4 * len(
            np.atleast_1d([*truth()] if type(truth()) is dict else truth())
        )
        np.testing.assert_allclose(rows["estimate"], rows["truth"], atol=0.01)
    assert not caplog.text


@pytest.mark.slow
def test_a_group_variance_of_9_is_found(run_method):
    def mixed(d):
        return smf.mixedlm("y ~ x", d, groups="g").fit()

    row = run_method(mixed, lambda: {"g Var": 9}, survey, 12).table("efficiency")
    row = row.filter(estimand="g Var").row(0, named=True)
    assert abs(row["bias"]) < 3 * row["bias_mcse"] < 4 and row["coverage"] is None


@pytest.mark.parametrize(
    "method",
    [
        lambda d: stats.linregress(*d),
        lambda d: sm.OLS(d[1], sm.add_constant(d[0])).fit().t_test([0, 1]),
    ],
)
@pytest.mark.slow
def test_a_slope_from_four_points_covers(run_method, method):
    run = run_method(method, lambda: 0, lambda rng: rng.normal(size=(2, 4)), 400)
    row = run.table("efficiency").row(0, named=True)
    assert abs(row["coverage"] - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 400)
    assert abs(row["bias"]) < 4 * row["bias_mcse"]


@pytest.mark.parametrize("others", [{}, {"numpy": "1.0"}])
def test_an_old_and_a_corrected_reading_never_share_a_cell(tmp_path, monkeypatch, rows_of, others):
    functions = {
        "generate": lambda rng: rng.normal(size=(2, 6)),
        "line": lambda d: stats.linregress(*d),
    }

    def run(replicates, **options):
        study = {"kind": "python", "seed": 1, "replicates": replicates}
        return orchestrator.run(
            study, tmp_path / "run", functions=functions, serial=True, **options
        )

    def without_limits(result, level):
        return Reading({"estimate": result.slope, "se": result.stderr, "p_value": result.pvalue})

    earlier = new_manifest.current_versions() | {"mcstudy": "0.1.0"} | others
    with monkeypatch.context() as patch:
        patch.setattr(result_objects, "read_listed", without_limits)
        patch.setattr(new_manifest, "current_versions", lambda: earlier)
        run(3)
    with pytest.raises(InputError, match=r"correction in this release.* --recompute line"):
        run(5)
    assert rows_of(run(5, recompute="line"))["lower"].count() == 5
