"""Each shape that a method may return, against the same figures written out in plain dicts."""

import warnings
from collections import OrderedDict, namedtuple
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from polars.testing import assert_frame_equal
from scipy import stats

from orchestrator import InputError

Fit = namedtuple("Fit", "estimate se")


@dataclass
class Result:
    estimate: float
    se: float


def sample(rng):
    return rng.normal(size=6)


def samples(rng, size):
    return rng.normal(size=(size, 6))


@pytest.fixture
def run(run_method):
    return run_method


def by_name(x):
    return {
        name: {"estimate": x[..., at], "se": x[..., at + 2] ** 2} for at, name in enumerate("ab")
    }


def by_position(x):
    return dict(enumerate(by_name(x).values()))


def columns(x):
    return {"estimate": x[..., :2], "se": x[..., 2:4] ** 2}


def one(x):
    return by_name(x)["a"]


def names():
    return {"b": 2.0, "a": 1.0}


def t_test(x):
    found = stats.ttest_1samp(x, 0, axis=-1)
    lower, upper = found.confidence_interval(0.9)
    return {"p_value": found.pvalue, "statistic": found.statistic, "lower": lower, "upper": upper}


def least_squares(x):
    return sm.OLS(x, sm.add_constant(np.arange(6.0))).fit()


def written_out(x):
    fit, half = least_squares(x), stats.t.ppf(0.95, 4)
    return {
        name: {
            "estimate": b,
            "se": se,
            "lower": b - half * se,
            "upper": b + half * se,
            "p_value": p,
        }
        for name, b, se, p in zip(("const", "x1"), fit.params, fit.bse, fit.pvalues, strict=True)
    }


SHAPES = {
    "named tuple": (lambda x: Fit(**one(x)), one, None, sample),
    "dataclass": (lambda x: Result(**one(x)), one, None, sample),
    "series of figures": (lambda x: pd.Series(one(x)), one, None, sample),
    "series of estimands": (
        lambda x: {k: pd.Series(v, ["a", "b"]) for k, v in columns(x).items()},
        by_name,
        lambda: pd.Series(names()),
        sample,
    ),
    "pandas frame": (lambda x: pd.DataFrame(columns(x), ["a", "b"]), by_name, names, sample),
    "polars frame": (
        lambda x: pl.DataFrame(columns(x) | {"term": [*"ab"]}),
        by_name,
        names,
        sample,
    ),
    "arrays": (columns, by_position, lambda: np.array([1, 2]), sample),
    "list": (lambda x: [*x[:2]], lambda x: {0: x[0], 1: x[1]}, lambda: (1, 2), sample),
    "scipy test": (lambda x: stats.ttest_1samp(x, 0), t_test, None, sample),
    "statsmodels": (least_squares, written_out, lambda: {"x1": 0, "const": 1}, sample),
    "block of arrays": (columns, by_position, lambda: [1, 2], samples),
    "block as a frame": (lambda x: pd.DataFrame(one(x)), one, None, samples),
    "block as a tuple": (lambda x: Fit(**one(x)), one, None, samples),
    "block of tests": (lambda x: stats.ttest_1samp(x, 0, axis=1), t_test, None, samples),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_a_shape_gives_the_rows_of_its_plain_twin_and_no_warning(run, rows_of, caplog, shape):
    *methods, truth, generate = SHAPES[shape]
    found, wanted = (rows_of(run(each, truth, generate, level=0.9)) for each in methods)
    assert_frame_equal(found, wanted, rel_tol=1e-12)
    assert found["truth"].null_count() == (0 if truth else found.height)
    assert not caplog.text


@pytest.mark.parametrize("generate", [sample, samples])
@pytest.mark.parametrize(
    ("truth", "method"),
    [
        (lambda data: data[..., 0], lambda x: x[..., 0] + 1),
        (lambda data: data[..., :3], lambda x: x[..., :3] + 1),
        (lambda data: {"a": data[..., 0], "b": 5}, lambda x: {"a": x[..., 0] + 1}),
        (lambda: 7, lambda x: {"estimate": x[..., 0] + 1, "truth": x[..., 0]}),
    ],
)
def test_the_truth_may_follow_the_data(run, rows_of, generate, truth, method):
    rows = rows_of(run(method, truth, generate))
    np.testing.assert_allclose(rows["estimate"] - rows["truth"], 1)


def test_a_parameter_called_data_is_still_a_parameter(run, rows_of):
    assert set(rows_of(run(np.mean, lambda data: data, parameters={"data": 3}))["truth"]) == {3}


@pytest.mark.parametrize(("key", "parameters"), [("df", {}), ("dof", {"df": 100})])
def test_degrees_of_freedom_give_students_interval_and_test(run, key, parameters):
    def derived(x, **_):
        return {"estimate": x.mean(1), "se": stats.sem(x, 1), key: 5}

    keys = {"parameters": parameters, "tests": {"alpha": [0.01, 0.05]}, "replicates": 2000}
    own = run(lambda x, **_: stats.ttest_1samp(x, 0, axis=1), lambda: 0, samples, **keys)
    found = run(derived, lambda: 0, samples, **keys)
    for table, names in (
        ("efficiency", ["coverage", "interval_width"]),
        ("tests", "rejection_rate"),
    ):
        assert_frame_equal(found.table(table).select(names), own.table(table).select(names))


@pytest.mark.parametrize("generate", [sample, samples])
@pytest.mark.parametrize("as_array", [False, True])
def test_an_estimand_that_is_not_finite_fails_alone(run, generate, as_array):
    def method(x):
        both = np.stack([x[..., 0], np.where(x[..., 0] > 0, np.inf, 1)], -1)
        return both if as_array else {0: both[..., 0], 1: both[..., 1]}

    done = run(method, lambda: [0, 1], generate, 40)
    positive = done.query("SELECT replicate FROM replicates WHERE estimand = '0' AND estimate > 0")
    assert done.table("efficiency")["failures"].to_list() == [0, positive.height]
    assert set(done.table("failures")["replicate"]) == set(positive["replicate"])


@pytest.mark.parametrize(
    ("method", "truth", "words"),
    [
        (lambda x: {1, 2}, None, "returned a set"),
        (lambda x: sm.OLS(x, x), None, "returned an OLS"),
        (lambda x: x, None, "if truth returns one as long"),
        (lambda x: x, lambda: [1, 2], "returned 6 estimates, and truth 2"),
        (lambda x: pd.DataFrame({"coef": x}), None, r"columns \['coef'\]"),
        (lambda x: pd.Series(x[:2], ["a", "a"]), None, "'a' twice"),
        (lambda x: {"estimate": 1.0, "ci": (0, 2)}, None, '"lower" and "upper"'),
        (least_squares, lambda: {"slope": 0}, "which truth does not name"),
        (
            lambda x: {"estimate": pd.Series(x[:2], [*"ab"]), "se": pd.Series(x[:2], [*"ba"])},
            None,
            "in another order",
        ),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(run, method, truth, words):
    with pytest.raises(InputError, match=words):
        run(method, truth)


@pytest.mark.parametrize(
    "keys", ["lcl ucl", "lwr upr", "CI.lower CI.upper", "lo95 hi95", "lb ub", "P", "p.val", "sem"]
)
def test_a_figure_under_another_name_is_warned_of(run, caplog, keys):
    run(lambda x: {"estimate": x[0], **dict.fromkeys(keys.split(), 0.5)})
    assert f"returned {keys.split()[0]!r}" in caplog.text


def seeded(how):
    def generate(rng):
        return how(1).normal(size=6)

    return generate


@pytest.mark.parametrize(
    ("generate", "method"),
    [
        (seeded(np.random.default_rng), np.mean),
        (seeded(np.random.RandomState), np.mean),
        (lambda: stats.norm.rvs(size=6, random_state=1), lambda x, rng: rng.choice(x)),
        (lambda size: np.random.default_rng(1).normal(size=(size, 6)), lambda x: x.mean(1)),
    ],
)
def test_any_way_of_seeding_generate_is_warned_of(run, caplog, generate, method):
    run(method, generate=generate)
    assert "gives the same data" in caplog.text


def test_an_interval_from_one_se_for_a_block_is_warned_of(run, caplog):
    run(lambda x: {"lower": x.mean(1) - x.std(), "upper": x.mean(1) + x.std()}, generate=samples)
    assert "one interval width for all data sets" in caplog.text


@pytest.mark.parametrize(
    ("generate", "method", "truth"),
    [
        (lambda rng: rng.binomial(1, 1e-9, 5), np.mean, None),
        (lambda: np.random.binomial(1, 1e-9, 5), np.mean, None),
        (lambda: np.arange(5.0), lambda x, rng: rng.choice(x), None),
        (samples, lambda x: {"estimate": x.mean(1), "se": 6**-0.5}, None),
        (samples, lambda x: {"lower": x.mean(1) - 1, "upper": x.mean(1) + 1}, None),
        (sample, lambda x: {"estimate": x[0], "p": 3, "low": 1.0}, None),
        (sample, lambda x: {"p": 0.4, "r": 0.5}, lambda: {"p": 0.5, "r": None}),
        (sample, least_squares, lambda: {"x1": 0}),
    ],
)
def test_a_clean_study_is_quiet(run, caplog, generate, method, truth):
    assert not run(method, truth, generate).table("failures").height
    assert not caplog.text


def test_partial_binds_against_keywords_of_any_name_too(run, rows_of):
    method = partial(lambda x, **options: options["k"], k=5)
    assert set(
        rows_of(run(method, generate=lambda rng, k: rng.random(), grid={"k": 1}))["estimate"]
    ) == {5}


@pytest.mark.slow
@pytest.mark.parametrize(
    "odd",
    [
        {"estimate": 1.0},
        {"se": 2.0, "estimate": 1.0},
        {"estimate": 1.0, "se": None},
        {"estimate": 1, "se": np.array([2.0])},
        {"estimate": np.inf, "se": 2.0},
        {"estimate": np.nan, "se": 2.0, "p_value": 0.5},
        {"estimate": 1.0, "se": 2.0, "truth": 3.0},
        {"estimate": 1.0, "se": 2.0, "steps": 4.0},
        "warn",
        "raise",
    ],
    ids=str,
)
def test_plain_dicts_with_an_odd_one_among_them_equal_other_mappings(run, rows_of, odd):
    def method_that_fills(kept):
        def method(data):
            kept.clear()
            kept.update(estimate=data[0], se=abs(data[1]))
            if data[2] > 1.3 and odd == "warn":
                warnings.warn("odd", stacklevel=1)
            elif data[2] > 1.3:
                kept.clear()
                kept.update(odd)  # A ValueError, for "raise".
            return kept

        return method

    plain, other = (
        rows_of(run(method_that_fills(kept), lambda: 0.5, replicates=300))
        for kept in ({}, OrderedDict())
    )
    assert plain["se"].n_unique() > 200
    assert_frame_equal(plain.drop("cell"), other.drop("cell"), check_exact=True)
