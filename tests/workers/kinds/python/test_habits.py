"""Ways in which people write their functions that could silently give a wrong number."""

import functools
import math
import textwrap

import numpy as np
import polars as pl
import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.resume.replay import replay_data
from workers import user_code

MEAN = "\ndef mean(data):\n    return data\n"
STUDY = {"kind": "python", "seed": 1, "replicates": 20}


@pytest.fixture
def run(tmp_path):
    def call(study, out="run", **options):
        user_code.load.cache_clear()  # As in a new process.
        return orchestrator.run(study, tmp_path / out, serial=True, **options)

    return call


@pytest.fixture
def study(write_study):
    def write(code, keys="", grid="n = 5", replicates=20):
        code = "import numpy as np\n" + textwrap.dedent(code)
        code += "" if "def mean" in code else MEAN
        return write_study(code, keys, grid=grid, replicates=replicates)

    return write


@pytest.mark.parametrize(
    "code",
    [
        "import helper\ngenerate = lambda n: helper.draw()",
        "def generate(n):\n    import helper\n    return helper.draw()",
        "def generate(n, own=np.random.default_rng(1)):\n    return own.random()",
        "draw = np.random.RandomState(1).rand\ngenerate = lambda n: draw()",
    ],
)
def test_a_generator_of_the_users_own_is_refused_wherever_it_is_kept(study, run, tmp_path, code):
    helper = "import numpy as np\nrng = np.random.default_rng(7)\ndraw = lambda: rng.random()"
    (tmp_path / "helper.py").write_text(helper)
    with pytest.raises(InputError, match="every worker would repeat"):
        run(study(code))


def test_unseeded_draws_on_import_and_in_truth_are_the_same_in_every_process(study, run, rows_of):
    file = study("""
        DESIGN = np.random.normal() + np.random.default_rng().normal()
        generate = lambda n: DESIGN
        truth = lambda: np.random.normal()
    """)
    run(file, replicates=5)
    assert rows_of(run(file)).select("estimate", "truth").n_unique() == 1


def test_numbas_own_generator_is_seeded(study, run, rows_of):
    code = "import numba\ndraw = numba.njit(lambda: np.random.randn())\ngenerate = lambda n: draw()"
    run(study(code), replicates=7)
    rows = rows_of(run(study(code)))
    assert rows.equals(rows_of(run(study(code), "whole")))
    assert rows["estimate"].n_unique() == 20


@pytest.mark.parametrize("strict", ["warnings.simplefilter('error')", "np.seterr(all='raise')"])
def test_a_module_may_turn_warnings_into_errors(study, run, rows_of, strict):
    code = f"""
        import warnings
        {strict}

        def generate(n):
            try:
                return min(np.exp(1000.0), 50)
            except (RuntimeWarning, FloatingPointError):
                return 1
    """
    assert set(rows_of(run(study(code)))["estimate"]) == {1}


@pytest.mark.parametrize(
    ("reading", "file"),
    [
        ("float(open(os.path.join('data', 'x.csv')).read())", "data/x.csv"),
        ("float(open('../x.csv').read())", "../x.csv"),
    ],
)
def test_an_edited_data_file_is_noticed(run, tmp_path, reading, file):
    (tmp_path / "code/data").mkdir(parents=True)
    (tmp_path / "code/m.py").write_text(f"import os\ngenerate = lambda: {reading}{MEAN}")
    keys = STUDY | {"module": tmp_path / "code/m.py", "methods": ["mean"]}
    (tmp_path / "code" / file).write_text("1")
    assert run(keys).table("efficiency")["mean_estimate"].item() == 1
    (tmp_path / "code" / file).write_text("2")
    with pytest.raises(InputError, match=r"x\.csv has changed"):
        run(keys)


def test_a_new_cells_file_and_a_log_are_no_change(study, run, tmp_path):
    code = """
        def generate(file):
            with open("log.txt", "a") as log:
                log.write(".")
            return float(np.loadtxt(file))
    """
    for count, name in enumerate("abc", start=1):
        (tmp_path / f"{name}.csv").write_text(str(count))
        table = run(study(code, grid=f"file = {[f'{x}.csv' for x in 'abc'[:count]]}"))
    assert table.table("efficiency")["mean_estimate"].to_list() == [1, 2, 3]


def test_arrays_and_none_reach_a_function_as_they_were_given(run):
    def generate(beta, depth=5):
        return (2 * beta).size + (100 if depth is None else depth)

    keys = STUDY | {"parameters": {"beta": np.ones(2)}, "grid": {"depth": [None, 3]}}
    table = run(keys, functions={"generate": generate, "mean": lambda data: data}).table(
        "efficiency"
    )
    assert table["mean_estimate"].to_list() == [102, 5]


def test_passed_functions_may_be_cached_or_wrapped_and_keep_their_lines(run):
    def functions(shift):
        @functools.cache
        def offset():
            return shift

        @functools.wraps(np.mean)
        def mean(data):
            return 1 / (data + offset())

        del mean.__wrapped__
        return {"generate": lambda: 0, "mean": mean}

    assert run(STUDY, functions=functions(2)).table("efficiency")["mean_estimate"].item() == 0.5
    assert run(STUDY, functions=functions(4)).table("efficiency")["mean_estimate"].item() == 0.25
    with pytest.raises(InputError, match=r"test_habits\.py\", line \d+, in mean"):
        run(STUDY, "zero", functions=functions(0))


def test_a_rare_event_not_yet_seen_does_not_stop_a_cell(study, run):
    file = study("generate = lambda n: 0", "[stop]\nmean_estimate = 0.001", replicates=5000)
    count = run(file).table("efficiency")["replicates"].item()
    assert math.sqrt(2) / count < 0.001 < math.sqrt(2) / (count / 1.5)


def test_a_method_that_names_level_gets_the_studys(study, run, caplog):
    code = "generate = lambda n: 0\ndef mean(data, level):\n    return level"
    assert run(study(code, "level = 0.8")).table("efficiency")["mean_estimate"].item() == 0.8
    run(study(code.replace("level)", "level=0.95)"), "level = 0.8"), "default")
    assert "keeps its default level=0.95" in caplog.text


@pytest.mark.parametrize(
    ("more", "words"),
    [("'pvalue': data[:, 0]", "Use 'p_value'"), ("'se': data.std()", "is axis=1 missing")],
)
def test_a_figure_that_would_be_misread_is_refused(study, run, more, words):
    code = f"""
        generate = lambda rng, size, n: rng.random((size, n))
        def mean(data):
            return {{'estimate': data[:, 0], {more}}}
    """
    with pytest.raises(InputError, match=words):
        run(study(code, replicates=5000))


def test_a_further_column_of_mixed_types_becomes_text(study, run, rows_of):
    code = """
        generate = lambda rng, n: rng.random()
        def mean(data, n):
            return {'estimate': data, 'chosen': 3 if n == 1 or (n == 2 and data < 0.5) else 'none'}
    """
    run(study(code, grid="n = 1"))
    rows = rows_of(run(study(code, grid="n = [1, 2, 3]")))
    is_three = (pl.col("n") == 1) | ((pl.col("n") == 2) & (pl.col("estimate") < 0.5))
    assert rows["chosen"].to_list() == ["3" if k else "none" for k in rows.select(is_three)["n"]]


def test_replay_writes_a_shared_design_beside_its_responses(study, run, rows_of):
    code = """
        generate = lambda rng, size, n: (np.arange(n), rng.random((size, n)))
        def mean(data):
            return data[1].mean(axis=1)
    """
    results = run(study(code))
    row = rows_of(results).row(11, named=True)
    data = replay_data(results.path, row["cell"], 11)
    assert data["data_1"].to_list() == [0, 1, 2, 3, 4]
    assert data["data_2"].mean() == pytest.approx(row["estimate"])


def test_a_package_of_the_users_may_share_our_names(study, run, tmp_path):
    (tmp_path / "estimators").mkdir()
    (tmp_path / "estimators/arrays.py").write_text("MINE = 4")
    file = study("from estimators.arrays import MINE\ngenerate = lambda n: MINE")
    assert run(file).table("efficiency")["mean_estimate"].item() == 4


def test_the_garbage_collectors_warnings_are_not_counted(study, run):
    code = "import warnings\ngenerate = lambda n: warnings.warn('unclosed', ResourceWarning) or 1"
    assert run(study(code)).table("efficiency")["warnings"].item() == 0


@pytest.mark.parametrize(
    "data", ["KEPT", "KEPT[:]", "np.frombuffer(BYTES)", "np.ones(size)", "frozen(np.ones(size))"]
)
def test_the_last_method_may_write_to_data_that_generate_keeps(study, run, rows_of, data):
    code = f"""
        KEPT, BYTES = np.ones(4095), bytearray(np.ones(4095))
        def frozen(array):
            array.flags.writeable = False
            return array
        def generate(size, n):
            return {data}
        def mean(data):
            data += 1
            return data
    """
    assert set(rows_of(run(study(code, replicates=9000)))["estimate"]) == {2}


def test_a_global_generator_first_used_in_a_later_block_is_seeded(study, run, rows_of):
    code = """
        def generate(rng, size, n):
            return np.random.random(size) if rng.random() < 0.5 else np.zeros(size)
    """
    path = study(textwrap.dedent(code) + MEAN, replicates=8 * 4095)
    first, second = (rows_of(run(path, out))["estimate"] for out in ("first", "second"))
    assert first[0] == 0 < first.max()
    assert first.equals(second)


@pytest.mark.parametrize(("size", "pick"), [("size, ", "x"), ("", "x[0]")])
def test_a_masked_value_in_a_further_column_is_null(study, run, rows_of, size, pick):
    code = f"""
        def generate(rng, {size}n):
            return rng.normal(size={size or 1})
        def mean(x):
            positive = np.ma.masked_less(x, 0)
            return {{"estimate": {pick}, "positive": {pick.replace("x", "positive")}}}
    """
    rows = rows_of(run(study(code)))
    assert rows["positive"].to_list() == [x if x >= 0 else None for x in rows["estimate"]]


def test_a_parameter_may_be_called_kind_but_not_seed(study, run):
    code = "def generate(kind):\n    return len(kind)" + MEAN
    table = run(study(code, grid='kind = ["t", "normal"]')).table("efficiency")
    assert table.select("kind", "mean_estimate").rows() == [("t", 1), ("normal", 6)]
    with pytest.raises(InputError, match=r"Move it to the top.*rename it"):
        run(study(code, grid='kind = "t"\nseed = 2'))
