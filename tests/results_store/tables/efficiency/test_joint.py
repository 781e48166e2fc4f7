"""The table `joint`, against exact answers and against slow, obvious arithmetic."""

import json
from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import stats

import mcstudy as library
from orchestrator.report.contents import read_contents
from results_store.tables.efficiency import joint
from results_store.tables.efficiency.families import members
from results_store.tables.source import Source, SourceCell

Z = stats.norm.ppf(0.975)
MODULE = """
import numpy as np

def truth(shift):
    return {"a": 0.0, "b": 0.0, "c": 0.0, "t_1": shift, "t_2": shift}

def generate(rng, size, rho, shift):
    shared, own = rng.normal(size=(size, 1)), rng.normal(size=(size, 5))
    return rho**0.5 * shared + (1 - rho) ** 0.5 * own + [*truth(shift).values()]

def z(data):
    return {name: {"estimate": x, "se": 1.0} for name, x in zip(truth(0), data.T)}
"""
GRID = "[[grid]]\nrho = [0, 0.5]\nshift = 0\n[[grid]]\nrho = 0\nshift = 2.5\n"


@pytest.fixture
def write(tmp_path):
    def write(more="", replicates=2000):
        (tmp_path / "model.py").write_text(MODULE, "utf-8")
        top = f'kind = "python"\nmodule = "model.py"\nmethods = ["z"]\nreplicates = {replicates}'
        (tmp_path / "study.toml").write_text(f"{top}\nseed = 1\n{more}\n{GRID}", "utf-8")
        return tmp_path / "study.toml"

    return write


def source(arrays, batches=2, shuffle=False, **asked):
    """`arrays` holds, by cell and method, columns of the shape (replicates, estimands)."""
    frames, methods, attempted = [], defaultdict(list), {}
    for (cell, method), columns in arrays.items():
        shape = np.shape(columns["estimate"])
        flat = {name: np.broadcast_to(each, shape).T.ravel() for name, each in columns.items()}
        estimand, replicate = np.indices(shape[::-1]).reshape(2, -1)
        names = pl.Series([f"x{number}" for number in range(shape[1])]).gather(estimand)
        frames.append(
            pl.DataFrame(flat, nan_to_null=True).with_columns(
                cell=pl.lit(cell), method=pl.lit(method), estimand=names, replicate=replicate
            )
        )
        methods[cell].append(method)
        attempted[cell] = shape[0]
    rows = pl.concat(frames, how="diagonal").drop_nulls("estimate")
    rows = rows.sample(fraction=1, shuffle=True, seed=1) if shuffle else rows
    parts = [rows.filter(pl.col("replicate") % batches == at).lazy() for at in range(batches)]
    cells = [SourceCell(cell, {}, tuple(own), attempted[cell]) for cell, own in methods.items()]
    return Source(cells, lambda: iter(parts), None, None, None, 0.95, "general", None, asked)


def test_five_z_statistics_give_the_exact_answers_through_the_command(mcstudy, write):
    assert mcstudy("run", write('[families]\nlate = "t_*"', 50_000), "--serial").returncode == 0
    done = mcstudy("table", "runs/study", "joint", "--format", "json")
    rows = {(row["rho"], row["shift"], row["family"]): row for row in json.loads(done.stdout)}
    powers = {"mean_power": 0.70542, "any_power": 0.91322, "all_power": 0.49761}
    for key, answers in {
        (0, 0, "all"): {"joint_coverage": 0.77378, "familywise_error": 0.22622, "mean_mse": 1},
        (0.5, 0, "all"): {"joint_coverage": 0.81715, "mean_coverage": 0.95},
        (0, 2.5, "all"): {"familywise_error": 0.14263, "false_discovery_rate": 0.06679, **powers},
        (0, 2.5, "late"): {"any_rejected": 0.91322, "all_rejected": 0.49761, **powers},
    }.items():
        for name, answer in answers.items():
            assert abs(rows[key][name] - answer) < 4 * rows[key][f"{name}_mcse"] < 0.012
    late = rows[0, 2.5, "late"]
    assert (late["estimands"], late["familywise_error"], late["familywise_error_mcse"]) == (2, 0, 0)
    assert rows[0, 0, "all"]["any_power"] is None


def plainly(estimate, se, truth, alpha):
    """Each figure in each replicate that has the whole family."""
    found = defaultdict(list)
    for x, s, t in zip(estimate, se, truth, strict=True):
        if np.isnan(x).any():
            continue
        found["mean_mse"].append(np.mean((x - t) ** 2))
        if np.isnan(s).any():
            continue
        covers, rejects = abs(x - t) <= Z * s, 2 * stats.norm.sf(abs(x - 1) / s) <= alpha
        own = {
            "mean_coverage": covers.mean(),
            "joint_coverage": covers.all(),
            "mean_width": np.mean(2 * Z * s),
            "any_rejected": rejects.any(),
            "all_rejected": rejects.all(),
            "familywise_error": rejects[t == 1].any(),
            "false_discovery_rate": rejects[t == 1].sum() / max(rejects.sum(), 1),
        }
        if len(hits := rejects[t != 1]):
            own |= {"mean_power": hits.mean(), "any_power": hits.any(), "all_power": hits.all()}
        for name, value in own.items():
            found[name].append(float(value))
    return found


@settings(max_examples=5)
@given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 3), st.booleans())
def test_figures_match_a_loop_over_replicates(seed, count, batches, shuffle):
    rng, arrays = np.random.default_rng(seed), {}
    for key in [("c", "a"), ("c", "b"), ("d", "a")]:
        truth = rng.choice([1.0, 3.0], (40, count))
        estimate, se = rng.normal(truth), rng.uniform(0.5, 1.5, truth.shape)
        for column in (estimate, se):
            column[rng.random(truth.shape) < 0.05] = np.nan
        arrays[key] = {"estimate": estimate, "se": se, "truth": truth}
    asked = {"tests": {"alpha": [0.05, 0.2], "against": 1}, "families": {"two": ["x0", "x1"]}}
    table = joint.build(source(arrays, batches, shuffle, **asked))
    assert table.height == 12
    for row in table.iter_rows(named=True):
        size = count if row["family"] == "all" else 2
        own = (each[:, :size] for each in arrays[row["cell"], row["method"]].values())
        found = plainly(*own, row["alpha"])
        whole, tested = len(found["mean_mse"]), len(found["any_rejected"])
        counts = [row[name] for name in ("replicates", "failures", "partial_replicates")]
        assert counts == [whole, 40 - whole, whole - tested]
        for name, values in found.items():
            assert row[name] == pytest.approx(np.mean(values))
            if np.ptp(values):
                assert row[f"{name}_mcse"] == pytest.approx(stats.sem(values))


@pytest.mark.slow
@pytest.mark.parametrize(("rho", "failing"), [(0, False), (0.8, False), (0.5, True)])
def test_each_mcse_is_within_15_per_cent_of_the_spread_over_500_seeds(rho, failing):
    rng, truth, arrays = np.random.default_rng(2), np.array([0, 0, 1.2, 1.2]), {}
    for seed in range(500):
        error = rho**0.5 * rng.normal(size=(500, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(500, 4))
        estimate = np.where(failing & (error < -1.5), np.nan, truth + error)
        se = np.sqrt(rng.chisquare(8, error.shape) / 8)
        arrays[str(seed), "z"] = {"estimate": estimate, "se": se, "truth": truth}
    table = joint.build(source(arrays, batches=1, tests={"alpha": [0.3]}))
    ratios = {m: (table[f"{m}_mcse"] ** 2).mean() ** 0.5 / table[m].std() for m in joint.MEASURES}
    print(f"{min(ratios.values()):.3f} to {max(ratios.values()):.3f}")
    assert {name: ratio for name, ratio in ratios.items() if abs(ratio - 1) > 0.15} == {}


def test_a_named_family_is_the_same_for_every_method_and_gaps_are_told():
    x = np.random.default_rng(3).normal(size=(30, 3))
    arrays = {
        ("c", "full"): {"estimate": x, "se": [1, 1, np.nan], "truth": 0.1 + 0.2 - 0.3},
        ("c", "short"): {"estimate": x[:, :2], "se": 1.0, "truth": 0.0},
        ("c", "broken"): {"estimate": x * np.nan},
    }
    given = source(arrays, families={"xs": ["x?", "y1"], "none": "z*"})
    table = joint.build(given)
    assert table["method", "family", "estimands", "replicates", "failures"].rows() == [
        ("full", "all", 3, 30, 0),
        ("full", "xs", 3, 30, 0),
        ("short", "all", 2, 30, 0),
        ("short", "xs", 3, 0, 30),
        ("broken", "all", 0, 0, 30),
        ("broken", "xs", 3, 0, 30),
    ]
    error = (abs(x[:, :2]) > Z).any(axis=1).mean()
    assert table["familywise_error"][:3].to_list() == pytest.approx([error] * 3) and error > 0
    expected = ["xs names 'y1'", "none names 'z*'", "short does not return all", "for 'x2'"]
    assert all(text in note for text, note in zip(expected, given.notes, strict=True))


def test_patterns_know_only_stars_and_question_marks():
    names = ["C(arm)[T.b]", "C(arm)[T.c]", "a*b", "aXb", "0.50", "T"]
    assert members(["C(arm)[T.*]"], names) == {*names[:2]}
    assert members(["a*b", "0.5"], names) == {"a*b", "0.50"}
    assert members(["a?b", "t"], names) == {"a*b", "aXb"}


def test_a_change_of_families_keeps_the_replicates_and_renews_the_table(write, tmp_path, caplog):
    run = library.run(write('[families]\nsome = ["a", "bb"]'), tmp_path / "run", serial=True)
    assert "some names 'bb', which no method returned" in caplog.text
    assert run.table("joint").filter(family="some")["estimands", "replicates"].row(0) == (1, 2000)
    parts = sorted((tmp_path / "run/replicates").iterdir())
    run = library.run(write('[families]\nsome = ["a", "b"]'), tmp_path / "run", serial=True)
    assert run.table("joint").filter(family="some")["estimands"][0] == 2
    assert sorted((tmp_path / "run/replicates").iterdir()) == parts


def test_stop_judges_a_joint_measure_in_every_family(write, tmp_path):
    study = write('[families]\nlate = "t_*"\n[stop]\njoint_coverage = 0.012', 100_000)
    table = library.run(study, tmp_path / "run", serial=True).table("joint")
    assert 0.009 < table["joint_coverage_mcse"].max() <= 0.012


def test_summarise_gives_the_table_of_the_run(mcstudy, write, tmp_path):
    run = library.run(write('[families]\nlate = "t_*"', 200), tmp_path / "run", serial=True)
    rows = run.replicates().filter(rho=0.5).select("replicate", "estimand", "estimate", "se")
    rows.collect().write_csv(tmp_path / "fits.csv")
    options = ["--truth", "0", "--table", "joint", "--family", "late=t_1,t_2", "--format", "csv"]
    found = pl.read_csv(mcstudy("summarise", "fits.csv", *options).stdout.encode())
    names = ["family", "replicates", "joint_coverage", "familywise_error_mcse"]
    assert_frame_equal(found[names], run.table("joint").filter(rho=0.5)[names])
    rows.drop("replicate").collect()[1:].write_csv(tmp_path / "fits.csv")
    assert "needs the estimands' rows paired" in mcstudy("summarise", "fits.csv", *options).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f = []", "the family f is empty"),
        ('f = " "', "the family f is empty"),
        ("f = 3", "f = 3 is not a list or a pattern"),
        ("f = {a = 1}", "is not a list or a pattern"),
        ('f = ["a", ["b"]]', "is not a name"),
        ('all = ["a"]', "always every estimand"),
    ],
)
def test_a_bad_family_is_refused_before_any_work(write, tmp_path, line, message):
    with pytest.raises(library.InputError, match=rf"\[families\]: .*{message}"):
        library.run(write(f"[families]\n{line}"), tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_the_joint_answer_counts_the_replicates_that_it_leaves_out(write, tmp_path):
    study = write('[families]\nnulls = ["a", "b"]', 200)
    module = tmp_path / "model.py"
    module.write_text(
        "import numpy\n" + MODULE.replace(": x,", ": numpy.where(x < 1, x, numpy.nan),")
    )
    run = library.run(study, tmp_path / "run", serial=True)
    lost = run.table("joint").filter(family="nulls")["failures"].max()
    assert f"up to {lost} of 200 in a cell, for “z”" in read_contents(run).findings.answer[0]


@pytest.mark.slow
def test_the_report_gives_the_joint_answer(write, tmp_path):
    run = library.run(write('[families]\nnulls = ["a", "b"]'), tmp_path / "run", serial=True)
    contents = read_contents(run)
    coverage, error = contents.findings.answer[:2]
    lowest = run.table("joint").filter(family="nulls")["joint_coverage"].min()
    assert coverage.startswith(
        f"Over the family “nulls”, the joint coverage is from {lowest:.2f}"[:-1]
    )
    assert "left out" not in coverage
    assert "For “z” it is above α in at least one cell" in error
    assert "joint" in contents.tables and len(library.figures(run)["joint"].axes) >= 6
