"""Labels, levels, limits, seeds and jumps that once gave a wrong figure without a word."""

import copy
import pickle
import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.random import default_rng
from scipy import stats

import orchestrator
from orchestrator import InputError
from workers.block import Block
from workers.kinds.python.fixed_arguments import fixed_seed, other_level
from workers.kinds.python.streams import Stream
from workers.kinds.python.written_calls import calls_in

SEED, LEVEL = 7, 0.8


def samples(rng, size):
    return rng.normal(size=(size, 6))


def given(run, rows_of):
    """Each estimand's estimate and truth."""
    return {name: pair for name, *pair in rows_of(run)["estimand", "estimate", "truth"].rows()}


@pytest.mark.parametrize("shape", [pd.Series, dict])
@pytest.mark.parametrize(
    ("estimates", "words"),
    [
        ({1: 10.0, 2: 20.0, 3: 30.0}, "1 is given truth[0], 2 is given truth[1], 3 is"),
        ({-1: 10.0, 0: 20.0, 1: 30.0}, "-1 is given truth[0]"),
        ({"b": 10.0, "a": 20.0, "c": 30.0}, "b is given truth[0]"),
        ({2: 30.0, 0: 10.0, 1: 20.0}, "0 is given truth[0]"),
        ({0: 10.0, 2: 30.0}, None),
    ],
)
def test_labels_are_kept_and_their_truths_are_said(
    run_method, rows_of, caplog, shape, estimates, words
):
    run = run_method(lambda x: shape(estimates), lambda: np.array([10, 20, 30]))
    assert given(run, rows_of) == {str(name): [value, value] for name, value in estimates.items()}
    assert words in caplog.text if words else not caplog.text


def test_labels_of_a_block_get_each_data_sets_truth(run_method, rows_of):
    run = run_method(lambda x: {1: x[:, 0], 2: x[:, 1]}, lambda data: data[:, :2], samples)
    assert (rows := rows_of(run))["estimate"].to_list() == rows["truth"].to_list()


def test_a_formulas_coefficients_keep_their_names(run_method, rows_of, caplog):
    def ols(x):
        data = pd.DataFrame({"x": x, "arm": [*"ct"] * 3, "y": 1 + 0.6 * x + [0, 0.4] * 3})
        return smf.ols("y ~ x + arm", data).fit()

    found = given(run_method(ols, lambda: [1, 0.6, 0.4]), rows_of)
    assert found["x"] == pytest.approx([0.6, 0.4])
    assert "arm[T.t] is given truth[1], x is given truth[2]" in caplog.text


@pytest.mark.parametrize(
    ("method", "truth", "words"),
    [
        (lambda x: pd.Series(x[:2], [*"ab"]).sort_values(), lambda: [0, 1], "different positions"),
        (lambda x: pd.Series(x[:2], [1, 3]), lambda: [0, 1, 2], "2 estimates, and truth 3"),
        (lambda x: pd.Series(x[:2]), lambda: {1: 0, 2: 0}, "2 estimates with no names"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(run_method, method, truth, words):
    with pytest.raises(InputError, match=words):
        run_method(method, truth, replicates=20)


@pytest.mark.parametrize("keys", [{}, {"generate": samples}])
def test_swapped_limits_are_warned_of(run_method, caplog, keys):
    def limits(reach):
        return lambda x: {"estimate": x.T[0], "lower": x.T[0] - reach, "upper": x.T[0] + reach}

    run_method(limits(0), **keys)
    run_method(limits(-np.inf), **keys)
    assert not caplog.text
    run_method(limits(-2), **keys)
    assert "Are the two limits swapped?" in caplog.text


def test_a_bootstrap_at_another_level_is_warned_of(run_method, caplog):
    boot = partial(stats.bootstrap, statistic=np.mean, n_resamples=19, method="percentile")
    run_method(lambda x, rng: boot((x,), rng=rng))
    run_method(lambda x, rng, level: boot((x,), rng=rng, confidence_level=level), level=0.8)
    run_method(lambda x: stats.ttest_1samp(x, 0), level=0.8)
    assert not caplog.text
    run_method(lambda x, rng: boot((x,), rng=rng), level=0.8)
    assert "at the level 0.95, but the study's level is 0.8" in caplog.text


def at_ninety(x):
    return stats.bootstrap(x, np.mean, confidence_level=0.9)


@pytest.mark.parametrize(
    ("method", "level"),
    [
        (lambda x: at_ninety(x), "0.9"),
        (lambda x: stats.binomtest(x, 9).proportion_ci(), "0.95"),
        (lambda x: stats.ttest_1samp(x, 0).confidence_interval(0.99), "0.99"),
        (lambda x: stats.theilslopes(x, alpha=0.05), "0.95"),
        (partial(stats.bootstrap, confidence_level=0.5), "0.5"),
        (lambda x: stats.theilslopes(x, alpha=0.2), None),
        (lambda x: stats.bootstrap(x, np.mean, confidence_level=LEVEL), None),
        (lambda x, alpha: stats.bootstrap(x, np.mean, confidence_level=1 - alpha), None),
    ],
)
def test_the_level_that_a_method_asks_for_is_found(method, level):
    found = other_level(calls_in(method, {}), 0.8)
    assert f"at the level {level}," in found if level else found is None


def test_a_method_that_seeds_itself_is_warned_of(run_method, caplog):
    run_method(lambda x: x.mean() + np.random.default_rng(0).laplace())
    assert "gives default_rng the seed 0" in caplog.text


def noise(seed=None):
    return random.Random(3).random()


def in_a_local(x):
    seed = 5
    return default_rng(seed).choice(x)


def with_a_default(x, rng=None):
    rng = rng or default_rng(0)
    return rng.choice(x)


def counting(x):
    seed = 0
    for value in x:
        seed += hash(value)
    return default_rng(seed).choice(x)


@pytest.mark.parametrize(
    ("method", "seed"),
    [
        (lambda x: [default_rng(0).choice([-1, 1], 20) for _ in range(19)], 0),
        (lambda x: np.random.seed(SEED), SEED),
        (lambda x: stats.norm.rvs(random_state=1, size=len(x[x > 0]) + 1), 1),
        (lambda x: np.random.Generator(np.random.PCG64(seed=2)), 2),
        (lambda x: x + noise(), 3),
        (lambda x, start=4: np.random.RandomState(start), 4),
        (in_a_local, 5),
        (partial(stats.bootstrap, rng=6), 6),
        (lambda x, parameter: default_rng(parameter), 8),
        (lambda x: default_rng(), None),
        (lambda x, rng: default_rng(rng.integers(99)), None),
        (lambda x: default_rng(int(x[0]) + 1), None),
        (lambda SEED: default_rng(SEED), None),
        (lambda x, Lasso: Lasso(random_state=0).fit(x), None),
        (with_a_default, None),
        (counting, None),
        (np.mean, None),
    ],
)
def test_a_fixed_seed_is_told_from_a_changing_one(method, seed):
    found = fixed_seed(calls_in(method, {"parameter": 8}))
    assert found is None if seed is None else f"the seed {seed}," in found


def test_jumped_streams_never_meet(run_method, rows_of):
    def generate(rng):
        once = rng.bit_generator.jumped()
        others = once, once.jumped(), rng.bit_generator.jumped(3)
        return [each.random() for each in (rng, *map(np.random.Generator, others))]

    drawn = rows_of(run_method(lambda x: dict(enumerate(x)), None, generate, 300))["estimate"]
    assert drawn.n_unique() == 1200 and stats.kstest(drawn, "uniform").pvalue > 0.001


def test_all_else_about_the_generator_is_numpys():
    block = Block(1, 2, 0, 8, 0, 8)
    plain, own = (Stream(block, None, vectorised).at(0) for vectorised in (True, False))
    assert plain.bit_generator.jumped().state == block.rng().bit_generator.jumped().state
    assert own.bit_generator.state == own.bit_generator.jumped(0).state == plain.bit_generator.state
    children = [each.spawn(1)[0].bit_generator.jumped().state for each in (plain, own)]
    assert children[0] == children[1]
    copies = copy.deepcopy(own), pickle.loads(pickle.dumps(own))
    assert {each.random() for each in (own, *copies)} == {plain.random()}


def test_names_that_differ_only_in_capitals_are_warned_of(run_method, caplog):
    run_method(lambda x, n, N: n / N, parameters={"n": 1, "N": 2})
    assert "N and n differ only in capitals" in caplog.text
    run_method(lambda x, k: {"estimate": 1.0, "K": k}, parameters={"k": 1})
    assert "k and K differ only in capitals" in caplog.text


@pytest.mark.parametrize(
    ("method", "is_warned"),
    [
        (stats.median_abs_deviation, True),
        (partial(stats.median_abs_deviation, scale=1), False),
        (lambda data, scale=1: data[0] / scale, False),
        (np.median, False),
    ],
)
def test_a_parameter_of_the_data_that_sets_a_librarys_option_is_warned_of(
    run_method, caplog, method, is_warned
):
    run_method(method, None, lambda rng, scale: rng.normal(0, scale, 6), parameters={"scale": 3})
    assert ("is given the value of scale that generate gets" in caplog.text) == is_warned


def test_a_range_called_rng_keeps_its_default(run_method, rows_of):
    run = run_method(stats.iqr, None, lambda rng: rng.permutation(9))
    assert set(rows_of(run)["estimate"]) == {4}


@pytest.mark.parametrize(
    ("returned", "truth", "is_warned"),
    [
        ([{"x": 1.0}, 2.0], 0.0, True),
        ([{"x": 1.0}, 2.0], None, True),
        ([{"x": 1.0}, {"y": 2.0}], 0.0, True),
        ([{"x": 1.0}, {"y": 2.0}], None, False),
        ([{"x": 1.0}, {"y": 2.0}], {"x": 1, "y": 2}, False),
        ([{"x": 1.0}, 2.0], {"x": 1}, False),
    ],
)
def test_methods_that_name_one_estimand_differently_are_warned_of(
    tmp_path, caplog, returned, truth, is_warned
):
    functions = {"generate": lambda rng: rng.normal(), "truth": lambda: truth}
    functions |= {"one": lambda data: returned[0], "two": lambda data: returned[1]}
    study = {"kind": "python", "seed": 1, "replicates": 3}
    orchestrator.run(study, tmp_path / "run", functions=functions, serial=True).table("efficiency")
    assert ("one is compared with no other method" in caplog.text) == is_warned
