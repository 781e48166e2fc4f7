import json
import math
import subprocess
import sys
import textwrap

import numpy as np
import polars as pl
import pytest
from scipy import stats

import orchestrator
from orchestrator import InputError
from orchestrator.execution.trial import try_user_code
from orchestrator.study.resolution import resolve
from workers.block import Block
from workers.kinds.python.streams import Stream

VECTORISED = """\
import numpy as np
from scipy import stats

def generate(rng, size, n):
    return rng.normal(size=(size, n))

def truth():
    return 0.0

def mean(data, n):
    estimate, se = data.mean(axis=1), data.std(axis=1, ddof=1) / n**0.5
    half = stats.t.ppf(0.975, n - 1) * se
    return {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}

def median(data):
    return np.median(data, axis=1)
"""


@pytest.fixture
def run(tmp_path):
    def call(study, out="run", **options):
        return orchestrator.run(study, tmp_path / out, serial=True, **options)

    return call


def test_the_median_has_efficiency_two_over_pi_and_the_t_interval_covers(write_study, run):
    study = write_study(
        VECTORISED, methods=["mean", "median"], replicates=20000, grid="n = [4, 501]"
    )
    table = run(study).table("efficiency")
    median = table.filter(n=501, method="median").row(0, named=True)
    assert abs(median["relative_efficiency"] - 2 / math.pi) < 4 * median["relative_efficiency_mcse"]
    for mean in table.filter(method="mean").iter_rows(named=True):
        assert abs(mean["coverage"] - 0.95) < 4 * mean["coverage_mcse"]


def test_seeded_replicates_are_pinned(write_study, run, rows_of):
    # A change here gives old runs other bits: raise `Kind.version`.
    single = rows_of(run(write_study(replicates=1030, grid="n = 5")))["estimate"]
    blocks = rows_of(run(write_study(VECTORISED, replicates=5000, grid="n = 5"), "v"))["estimate"]
    found = [single[0], single[1029], blocks[0], blocks[4999]]
    pinned = [-0.412118105872878, -0.204477031908261, -0.412118105872878, 0.17427994047345888]
    assert found == pytest.approx(pinned, rel=1e-9)


def test_replicates_are_independent_draws(write_study, run, rows_of):
    code = "def generate(rng, n):\n    return rng.random()\ndef mean(data):\n    return data"
    draws = rows_of(run(write_study(code, replicates=5000)))["estimate"].to_numpy()
    assert stats.kstest(draws, "uniform").pvalue > 0.001
    for lag in (1, 2, 1024, 5000):
        assert abs(np.corrcoef(draws[lag:], draws[:-lag])[0, 1]) < 4 / math.sqrt(len(draws) - lag)


def test_no_method_changes_another(write_study, run, rows_of):
    code = write_study.normal + textwrap.dedent("""
        def vandal(data, rng, sizes):
            data[:] = rng.random()
            sizes.append(1)
            return len(sizes)

        def noisy(data, rng):
            return data[0] + rng.random()
    """)
    keys = "[parameters]\nsizes = [1]"
    alone = rows_of(run(write_study(code, keys, methods=["noisy", "mean"])))
    both = rows_of(run(write_study(code, keys, methods=["vandal", "mean", "noisy"]), "both"))
    assert both.filter(pl.col("method") != "vandal").equals(alone)
    assert set(both.filter(method="vandal")["estimate"]) == {2}


@pytest.mark.parametrize(
    "draw", ["np.random.normal()", "random.random()", "rng.spawn(1)[0].random()"]
)
def test_other_sources_of_randomness_give_the_same_bits_too(write_study, run, rows_of, draw):
    code = (
        f"import random\nimport numpy as np\nnp.random.seed(1)\ngenerate = lambda rng, n: {draw}\n"
    )
    study = write_study(code + "mean = lambda data: data\n", replicates=60)
    run(study, "grown", replicates=23)
    rows = rows_of(run(study, "grown"))
    assert rows.equals(rows_of(run(study, "whole")))
    assert rows["estimate"].n_unique() == 120


def test_estimands_and_further_columns(write_study, run, rows_of):
    code = """
        def generate(rng, n):
            return rng.normal(1, 2, n)

        def truth():
            return {"centre": 1, "variance": 4}

        def mean(data, n):
            more = {"^odd$": n, "big": bool(data[0] > 1), "word": "yes"} if n == 10 else {}
            return {"centre": {"estimate": data.mean(), **more}, "variance": data.var(ddof=1)}
    """
    results = run(write_study(code, replicates=2000))
    table = results.table("efficiency")
    assert table.select("estimand", "truth").rows() == [("centre", 1), ("variance", 4)] * 2
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all()
    rows = rows_of(results)
    assert (rows["^odd$"].sum(), rows["word"].count(), rows["big"].dtype) == (
        20000,
        2000,
        pl.Boolean,
    )


def test_a_method_that_raises_now_and_then_is_counted_and_replayed(write_study, run, rows_of):
    code = write_study.normal + textwrap.dedent("""
        def shaky(data):
            if data[0] > 2.326:
                raise ValueError(f"too large: {data[0]}")
            return np.log(data[1] + 2)

        def first(data):
            return {"estimate": data[0], "second": data[1]}
    """)
    results = run(write_study(code, methods=["shaky", "first"], replicates=3000, grid="n = 5"))
    data = rows_of(results).filter(method="first")
    raised = data.filter(pl.col("estimate") > 2.326)
    not_finite = data.filter(pl.col("estimate") <= 2.326, pl.col("second") < -2)
    failures = results.table("failures")
    assert failures.filter(error="ValueError")["replicate"].equals(raised["replicate"])
    assert failures.filter(error="NonFiniteEstimate")["replicate"].equals(not_finite["replicate"])
    assert results.table("efficiency")["failures"].to_list() == [
        raised.height + not_finite.height,
        0,
    ]
    failure = failures.filter(error="ValueError").row(-1, named=True)
    assert 'model.py", line 17, in shaky' in failure["traceback"]
    assert "workers" not in failure["traceback"]
    with pytest.raises(ValueError, match=failure["message"]):
        orchestrator.replay(results.path, failure["cell"], failure["replicate"])


def test_a_vectorised_function_that_raises_fails_its_block_alone(write_study, run):
    code = VECTORISED + "def shaky(data):\n    assert data[0, 0] < 0.5\n    return data[:, 0]\n"
    study = write_study(code, methods=["mean", "shaky"], replicates=20 * 261, grid="n = 1000")
    mean, shaky = run(study).table("efficiency")["failures"]
    assert (mean, shaky % 261) == (0, 0)
    assert 0 < shaky < 20 * 261


def test_warnings_are_counted(write_study, run, rows_of):
    code = write_study.normal + textwrap.dedent("""
        import warnings

        def wary(data):
            if data[0] > 0:
                warnings.warn("positive")
            return data[0]
    """)
    results = run(write_study(code, methods=["wary", "mean"], grid="n = 5"))
    positive = (rows_of(results).filter(method="wary")["estimate"] > 0).sum()
    assert results.table("efficiency")["warnings"].to_list() == [positive, 0]


@pytest.mark.slow
def test_a_broken_cell_stops_early_with_its_traceback(write_study, mcstudy):
    done = mcstudy(
        "run", write_study(replicates=3000, grid="n = [-1, 5]"), "--serial", "--format", "json"
    )
    assert done.returncode == 0
    assert 'model.py", line 4, in generate' in done.stderr
    found = [(r["replicates"], r["failures"], r["cell_state"]) for r in json.loads(done.stdout)]
    assert found == [(0, 20, "abandoned"), (3000, 0, "complete")]
    all_broken = mcstudy(
        "run", write_study(replicates=10**9, grid="n = -1"), "--serial", "--out", "b"
    )
    assert all_broken.returncode == 2


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("import numpy as np", "import numpi", r"model.py: line 1: ModuleNotFoundError"),
        ("def truth():", "def truth()", r"model.py: line 6: SyntaxError"),
        ("return 0.0", "return 1 / 0", r"model.py: line 7: ZeroDivisionError"),
        ("(data, n)", "(data, m)", r"model.py: line 9: mean asks for 'm'"),
        ("def mean", "def means", r"no function 'mean' in model.py. Did you mean 'means'"),
        ("data.mean()", "data", r"model.py: line 9: mean returned an array of shape \(\d"),
        ('"estimate"', '"estimat"', r"model.py: line 9: mean returned a dict with the keys"),
        ('"se"', '"n"', r"model.py: line 9: mean returned the key 'n'"),
        ('"se"', '"lower"', r"model.py: line 9: mean returned one of"),
        ("    return {", "    {", r"model.py: line 9: mean returned None"),
        ("    return rng", "    rng", r"model.py: line 3: generate returned None"),
        ("(rng, n)", "(rng, n, size)", r"model.py: line 3: generate returned an array of shape"),
        (
            "def generate(rng, ",
            "rng = np.random.default_rng(1)\ndef generate(",
            "rng holds a random generator",
        ),
    ],
)
def test_a_mistake_is_placed_at_the_users_line(write_study, run, old, new, words):
    with pytest.raises(InputError, match=words):
        run(write_study(write_study.normal.replace(old, new)))


def test_a_forgotten_axis_is_noticed(write_study, run):
    with pytest.raises(InputError, match=r"line 15: median returned a single number.*axis=1"):
        run(write_study(VECTORISED.replace("data, axis=1", "data"), methods=["median"]))


@pytest.mark.parametrize(
    ("grid", "words"),
    [("n = 5\nbias = 1", "bias is also a column"), ("n = 5\nsigam = 2", "'sigma'")],
)
def test_a_clashing_or_misspelt_parameter_is_refused(write_study, run, grid, words):
    with pytest.raises(InputError, match=words):
        run(write_study(write_study.normal.replace("rng, n", "rng, n, sigma=1"), grid=grid))


def test_neighbours_and_their_data_come_from_the_run(write_study, run, tmp_path, rows_of):
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/shift.py").write_text("def by():\n    return float(open('by.txt').read())")
    (tmp_path / "estimators.py").write_text("from tools.shift import by")
    (tmp_path / "by.txt").write_text("42")
    code = (
        "generate = lambda n: n\ndef mean(data):\n    import estimators\n    return estimators.by()"
    )
    study = write_study(code, replicates=3)
    rows = rows_of(run(study))
    assert set(rows["estimate"]) == {42}
    assert sys.modules["estimators"].__file__.endswith("__init__.py")
    (tmp_path / "by.txt").write_text("43")
    (tmp_path / "tools/shift.py").write_text("def by():\n    return len('by.txt')")
    replay = [
        "replay",
        tmp_path / "run",
        "--cell",
        rows["cell"][0],
        "--replicate",
        "1",
        "--format=json",
    ]
    shown = subprocess.check_output([sys.executable, "-m", "orchestrator", *replay])
    assert json.loads(shown)[0]["estimate"] == 42


def passed(source):
    namespace = {"__name__": "__main__"}
    exec(compile(source, "<cell>", "exec"), namespace)
    return [namespace[name] for name in ("generate", "truth", "mean")]


def test_passed_functions_equal_a_module_and_their_changes_are_seen(write_study, run, rows_of):
    source = write_study.normal.replace("size=n", "scale=spread(), size=n")
    source += "SPREADS = {'x': np.ones(1)}\ndef spread():\n    return SPREADS['x'][0]\n"
    study = {"kind": "python", "seed": 7, "replicates": 100, "grid": [{"n": [5, 10]}]}
    run(study, functions=passed(source), replicates=10)
    commented = "# Moved down.\n\n" + source.replace("n):\n", 'n):\n    """Said."""\n')
    assert rows_of(run(study, functions=passed(commented))).equals(rows_of(run(write_study(), "m")))
    with pytest.raises(InputError, match="the function generate, or something that it uses"):
        run(study, functions=passed(source.replace("np.ones", "np.zeros")))


def test_a_passed_frozen_distribution_draws_afresh_in_each_replicate(run, rows_of):
    source = "from scipy import stats\nT = stats.t(3)\ntruth = lambda: 0\n"
    source += "generate = lambda: T.rvs()\nmean = lambda data: data"
    study = {"kind": "python", "seed": 7, "replicates": 20}

    def functions():
        np.random.seed()
        return dict(zip(("generate", "truth", "mean"), passed(source), strict=True))

    run(study, "grown", functions=functions(), replicates=10)
    rows = rows_of(run(study, "grown", functions=functions()))
    assert rows.equals(rows_of(run(study, "whole", functions=functions())))
    assert rows["estimate"].n_unique() == 20


def test_hidden_state_that_workers_would_repeat_is_refused(write_study):
    code = write_study.normal.replace("size=n", "next(HIDDEN), size=n")
    with pytest.raises(InputError, match="every worker would repeat"):
        try_user_code(resolve(write_study(code + "HIDDEN = iter(range(99))")), None, print)


def test_mending_a_real_number_into_a_whole_one_is_a_change(write_study, run):
    assert run(write_study(grid="n = [5, 10.0]")).table("cells")["failures"].to_list() == [0, 20]
    with pytest.raises(InputError, match=r"n was 10\.0 and is now 10"):
        run(write_study(grid="n = [5, 10]"))


def test_each_replicate_starts_where_numpy_jumps_to():
    block = Block(seed=3, key=5, index=2, size=1024, first=0, last=1024)
    stream = Stream(block, "method")
    for position in (1, 2, 3, 3, 0, 1, 700, 701, 702, 4):
        jumped = np.random.Generator(np.random.PCG64(block.seeds("method")).jumped(position))
        # An odd number of 32-bit draws leaves half a word, which the next replicate must not get.
        drawn = stream.at(position).random(3, np.float32)
        assert drawn.tolist() == jumped.random(3, np.float32).tolist()
