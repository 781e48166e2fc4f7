"""Studies with functions in R, against what R itself prints and against statsmodels."""

import logging
import subprocess
import textwrap

import numpy as np
import polars as pl
import psutil
import pytest
from scipy import stats

import mcstudy as library
from orchestrator.resume.replay import replay_data
from workers.r.module import RModule

pytestmark = pytest.mark.usefixtures("rscript")
HEAD = "generate <- function(n) rnorm(n)\ntruth <- function() 0\nplain <- function(data) data[1]\n"


@pytest.fixture
def run(tmp_path, caplog):
    caplog.set_level(logging.INFO, "mcstudy")

    def run(code, methods, head=HEAD, out="run", keys=None, **options):
        (tmp_path / "s.R").write_text(head + textwrap.dedent(code))
        study = {"kind": "r", "module": str(tmp_path / "s.R"), "methods": methods, "seed": 1}
        study |= {"replicates": 6, "parameters": {"n": 5}} | (keys or {})
        caplog.clear()
        return library.run(study, tmp_path / out, **(options or {"serial": True}))

    return run


FITS = """
library(survival)
generate <- function() {
  g <- rep(1:10, 4); x <- rnorm(40)
  data.frame(g, x, y = x + 2 * rnorm(10)[g] + rnorm(40), time = rexp(40), z = rbinom(40, 1, 0.5))
}
linear <- function(d) lm(y ~ x, d)
logistic <- function(d) glm(z ~ x, binomial, d)
gamma <- function(d) glm(time ~ x, Gamma("log"), d)
mixed <- function(d) lme4::lmer(y ~ x + (1 | g), d)
cox <- function(d) survival::coxph(survival::Surv(time, z) ~ x, d)
nested <- function(d) nlme::lme(y ~ x, d, ~ 1 | g, method = "ML")
general <- function(d) nlme::gls(y ~ x, d)
shown <- function(d) coef(summary(nested(d)))
frail <- function(d) coxph(Surv(time, z) ~ x + ridge(y, theta = 1), d)
skewed <- function(d) lme4::glmer(time ~ x + (1 | g), d, Gamma("log"))
counts <- function(d) glm(round(3 * time) ~ x, MASS::negative.binomial(2), d)
welch <- function(d) t.test(d$y, d$x)
"""
PRINTED = """
source("s.R"); d <- read.csv("d.csv")
methods <- c("linear", "logistic", "gamma", "mixed", "cox", "nested", "general", "shown")
for (name in c(methods, "frail", "counts", "skewed")) {
  row <- (if (name == "shown") shown(d) else coef(summary(get(name)(d))))["x", ]
  p <- row[grep("^Pr|^p$|p-value", names(row))]
  se <- row[grep("Std. ?Error|se.coef", names(row))]
  cat(name, sprintf("%.15g", c(row[1], se, p)), "\\n")
}
test <- welch(d)
cat("welch", sprintf("%.15g", c(-diff(test$estimate), test$stderr, test$p.value, test$conf.int)))
"""


@pytest.mark.slow
def test_fits_give_the_figures_that_r_prints(run, tmp_path, rows_of):
    methods = ["linear", "logistic", "gamma", "mixed", "cox", "welch"]
    methods += ["nested", "general", "shown", "frail", "counts", "skewed"]
    results = run(FITS, methods, head="", keys={"parameters": {}, "replicates": 2})
    rows = rows_of(results).filter(pl.col("estimand").is_in(["x", "value"]), replicate=1)
    replay_data(results, rows["cell"][0], 1).write_csv(tmp_path / "d.csv")
    (tmp_path / "printed.R").write_text(PRINTED)
    lines = subprocess.check_output(["Rscript", "printed.R"], cwd=tmp_path, text=True).splitlines()
    assert len(lines) == 12
    for name, *figures in map(str.split, lines):
        ours = rows.filter(method=name)["estimate", "se", "p_value", "lower", "upper"].row(0)
        assert ours[: len(figures)] == pytest.approx([*map(float, figures)], rel=1e-7)
    # nlme gives x 40 − 10 − 1 degrees of freedom.
    for name, dof in (
        ("nested", 29),
        ("shown", 29),
        ("general", 38),
        ("counts", 38),
        ("frail", 1e12),
        ("skewed", 1e12),
    ):
        table = results.table("efficiency").filter(method=name, estimand="x")
        se = rows_of(results).filter(method=name, estimand="x")["se"].mean()
        assert table["interval_width"][0] == pytest.approx(2 * stats.t.ppf(0.975, dof) * se)


@pytest.mark.slow
def test_lm_agrees_with_statsmodels_on_the_same_data(tmp_path, write_study, rows_of):
    code = """
        import pandas, statsmodels.formula.api as smf
        def generate(rng, n):
            return pandas.DataFrame({"x": rng.normal(size=n), "y": rng.normal(size=n)})
        def truth(): return {"x": 0}
        def in_python(data): return smf.ols("y ~ x", data).fit()
    """
    (tmp_path / "rivals.R").write_text("in_r <- function(data) lm(y ~ x, data)")
    methods = ["in_python", "in_r"]
    study = write_study(code, 'r_module = "rivals.R"', methods=methods, replicates=20)
    results = library.run(study, tmp_path / "run", serial=True)
    rows = rows_of(results).filter(estimand="x")
    python, r = (rows.filter(method=name)["estimate", "se", "p_value"] for name in methods)
    assert r.height == 40 and np.abs(python.to_numpy() - r.to_numpy()).max() < 1e-10
    widths = results.table("efficiency").filter(estimand="x", n=5)["interval_width"]
    assert widths[0] == pytest.approx(widths[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("returned", "rows"),
    [
        ("TRUE", [("value", 1.0, None)]),
        ("c(OR = 2, `2.5 %` = 1, `97.5 %` = 3)", [("value", 2.0, None)]),
        ("c(lower = 1, est. = 2, upper = 3)", [("value", 2.0, None)]),
        (
            "list(estimate = c(a = 1, b = 2), se = c(b = 4, a = 3))",
            [("a", 1.0, 3.0), ("b", 2.0, 4.0)],
        ),
        ("c(Estimate = 2, `Std. Error` = 3, `t value` = 1)", [("value", 2.0, 3.0)]),
        ("c(coef = 2, `se(coef)` = 3, `robust se` = 4)", [("value", 2.0, 4.0)]),
        (
            "cbind(estimate = c(a = 1, b = 2), se = c(3, 4))",
            [("a", 1.0, 3.0), ("b", 2.0, 4.0)],
        ),
        ("c(estimate = c(arm = 2), std.error = 3)", [("value", 2.0, 3.0)]),
        ("list(estimate = c(a = 1, b = 2), se = c(3, 4))", [("a", 1.0, 3.0), ("b", 2.0, 4.0)]),
        ("list(a = 1, b = c(estimate = 2, se = 4))", [("a", 1.0, None), ("b", 2.0, 4.0)]),
        (
            "data.frame(term = c('a', 'b'), estimate = 1:2, std.error = c(NA, 4))",
            [("a", 1.0, None), ("b", 2.0, 4.0)],
        ),
    ],
)
def test_plain_results_are_read_as_in_python(run, rows_of, returned, rows):
    code = f"mine <- function(data) {returned}\n" + "truth <- function() c(a = 0, b = 0)" * (
        len(rows) > 1
    )
    found = rows_of(run(code, ["mine"])).filter(replicate=0)
    assert found["estimand", "estimate", "se"].rows() == rows


@pytest.mark.slow
def test_an_edit_costs_only_the_methods_that_reach_it(run, tmp_path, caplog, rows_of):
    code = """
        source("helpers.R")
        mine <- function(data) data[1] + shift() + coef(structure(list(), class = "own"))
        coef.own <- function(object, ...) {}
        other <- function(data) data[1] + read.csv(paste0("k", length(data)))$k + runif(1)
    """
    methods = ["plain", "mine", "other"]
    history = [(1, 10, 5, ""), (2, 10, 5, "plain other"), (2, 20, 5, "plain other"), (2, 20, 6, "")]
    for helper, method, in_file, kept in history:
        (tmp_path / "helpers.R").write_text(f"# {in_file}\nshift <- function() {helper}")
        (tmp_path / "k5").write_text(f"k\n{in_file}\n")
        rows = rows_of(run(code.replace("{}", str(method)), methods))
        assert [name for name in methods if f"{name}: keeps 6" in caplog.text] == kept.split()
        means = dict(rows.group_by("method").agg(pl.col("estimate").mean()).rows())
        assert means["mine"] - means["plain"] == pytest.approx(helper + method)
        assert 0 < means["other"] - means["plain"] - in_file < 1


@pytest.mark.parametrize(
    ("code", "name", "is_reached"),
    [
        ("data.frame(post = 1, only = 2)", "post.only", False),
        ("sapply(list(1), summary)", "summary.numeric", True),
        ("lapply(list(1), as.data.frame)", "as.data.frame.numeric", True),
        ("{ library(nlme); fixef(1) }", "fixef.numeric", True),
        ("structure(1, class = 'my.fit')", "hidden.my.fit", True),
    ],
)
def test_a_name_with_a_dot_is_reached_only_if_r_could_dispatch_to_it(
    tmp_path, code, name, is_reached
):
    (tmp_path / "m.R").write_text(f"f <- function() {code}\n{name} <- function(...) 1")
    (module := RModule(tmp_path / "m.R", tmp_path)).close()
    assert (name in module.reached("f")) == is_reached


def test_replay_prints_lines_that_repeat_the_call_in_r(run, mcstudy, rows_of):
    code = "mine <- function(data, n) n * data[1] + runif(1)"
    row = rows_of(run(code, ["mine"])).row(3, named=True)
    told = mcstudy(
        "replay", "run", "--cell", row["cell"], "--replicate", 3, "--data", "d.csv"
    ).stderr
    lines = "\n".join(line for line in told.splitlines() if line.startswith("  "))
    printed = subprocess.check_output(["Rscript", "-"], input=lines, text=True)
    assert float(printed.split()[-1]) == pytest.approx(row["estimate"], rel=1e-6)


@pytest.mark.slow
def test_the_pieces_of_a_fit_give_the_interval_of_the_fit(run, caplog):
    code = """
        truth <- function() c(`(Intercept)` = 0)
        fit <- function(data) lm(data ~ 1)
        table <- function(data) cbind(coef(summary(fit(data))), confint(fit(data)))
        limits <- function(data) confint(fit(data))[1, ]
        joined <- function(data) {
          with(t.test(data), c(estimate = estimate, se = stderr, df = parameter))
        }
        narrow <- function(data) confint(fit(data), level = 0.8)[1, ]
    """
    results = run(code, ["fit", "table", "limits", "joined", "narrow"])
    *widths, narrow = results.table("efficiency")["interval_width"]
    assert widths == pytest.approx([widths[0]] * 4) and narrow < widths[0]
    assert caplog.text.count("returned an interval at the level") == 1
    assert "narrow returned an interval at the level 0.8" in caplog.text


def test_figures_for_different_estimands_are_refused(run):
    code = "mine <- function(data) list(estimate = c(a = 1, b = 2), se = c(b = 1, c = 2))"
    with pytest.raises(library.InputError, match="returned se for b, c, and its other figures"):
        run(code, ["mine"])


def test_columns_of_one_name_are_refused(tmp_path, write_study):
    code = """
        import pandas as pd
        def generate(rng, n):
            return pd.DataFrame(rng.random((n, 2)), columns=["x", "x"])
    """
    (tmp_path / "r.R").write_text("mine <- function(d) 1")
    study = write_study(code, 'r_module = "r.R"', methods=["mine"], replicates=2)
    with pytest.raises(library.InputError, match="two columns with one name"):
        library.run(study, tmp_path / "run", serial=True)


def test_the_labels_of_pandas_reach_r(tmp_path, write_study, rows_of):
    code = """
        import pandas as pd
        def generate(rng, n):
            series = pd.Series({"control": 1.0, "treated": 4 + rng.random()})
            return series, series.to_frame("y")
    """
    (tmp_path / "r.R").write_text(
        'mine <- function(d) unname(d[[1]]["treated"]) - d[[2]]["treated", "y"] + d[[2]]$y[1]'
    )
    study = write_study(code, 'r_module = "r.R"', methods=["mine"], replicates=2)
    rows = rows_of(library.run(study, tmp_path / "run", serial=True))
    assert set(rows["estimand", "estimate"].rows()) == {("value", 1.0)}


def test_an_error_that_is_caught_and_returned_is_a_failure(run):
    code = """
        risky <- function(data) if (data[1] > 0) stop("too large") else data[1]
        tried <- function(data) try(risky(data), silent = TRUE)
        caught <- function(data) tryCatch(risky(data), error = identity)
    """
    results = run(code, ["risky", "tried", "caught"], keys={"replicates": 20})
    (count,) = set(results.table("efficiency")["failures"])
    assert 0 < count < 20
    assert set(results.table("failures")["message"]) == {
        "too large (in risky(data))",
        "too large (in risky(.data))",
    }


def test_rs_own_functions_do_not_take_the_parameters_in_silence(run, caplog, rows_of):
    code = """
        generate <- function(n, center) rnorm(n, center)
        largest <- max
        spread <- mad
    """
    results = run(code, ["largest", "spread"], keys={"parameters": {"n": 5, "center": -50}})
    assert rows_of(results).filter(method="largest")["estimate"].max() < -40
    assert "spread is a library's function, and is given the value of center" in caplog.text


def test_errors_warnings_and_mistakes_are_told(run, caplog):
    code = """
        mine <- function(data) {
          message("singular"); warning("careful")
          if (data[1] > 0) log(-1:1)[[5]] else t.test(data, conf.level = 0.8)
        }
        seeded <- function(data) { set.seed(1); runif(1) }
    """
    results = run(code, ["mine", "seeded"], keys={"replicates": 20})
    assert "at the level 0.8" in caplog.text and "seeded calls set.seed" in caplog.text
    assert set(results.table("failures")["message"]) == {
        "subscript out of bounds (in log(-1:1)[[5]])"
    }
    told = results.table("warnings")["category", "message", "count"].rows()
    assert {("RMessage", "singular", 20), ("RWarning", "careful", 20)} <= {*told}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("mine <- function(data) {\n1 +* 2 }", "s.R: line 5: syntax error"),
        ("library(absentia)", r'install.packages\("absentia"\)'),
        ("mine <- function(data) absentia::fit(data)", "line 4: mine: the R package absentia"),
        ("mime <- function(data) 1", "no function 'mine' in s.R. Did you mean 'mime'"),
        ("mine <- function(data) new.env()", "R environment"),
        ("mine <- function(data, m) 1", "asks for 'm'"),
    ],
)
def test_bad_input_is_refused(run, code, words):
    with pytest.raises(library.InputError, match=words):
        run(code, ["mine"])


def test_bad_input_beside_python_is_refused(tmp_path, write_study, monkeypatch):
    (tmp_path / "rivals.R").write_text("mean <- function(data) 1\nother <- function(data) 1")

    def refused(code, method, words):
        study = write_study(code, 'r_module = "rivals.R"', methods=[method])
        with pytest.raises(library.InputError, match=words):
            library.run(study, tmp_path / "run", serial=True)

    refused(write_study.normal, "mean", "mean is defined in both model.py and rivals.R")
    refused("def generate(n): return {n}", "other", "R cannot be given this set")
    monkeypatch.setenv("MCSTUDY_RSCRIPT", "absent")
    refused(write_study.normal, "other", "Install R 4.0 or later")


@pytest.mark.slow
def test_bits_are_the_same_on_ray(run, rows_of):
    code, keys = "mine <- function(data) mean(sample(data, replace = TRUE))", {"replicates": 50}
    rows = rows_of(run(code, ["plain", "mine"], keys=keys))
    assert rows["estimate"].n_unique() > 90
    assert rows.equals(rows_of(run(code, ["plain", "mine"], out="ray", keys=keys, workers=2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("harm", "error"),
    [
        ("tools::pskill(Sys.getpid(), 9)", "Crash"),
        ("quit('no')", "Crash"),
        ("repeat {}", "Timeout"),
        ("cat(strrep('x', 2e6))", None),
    ],
)
def test_harm_in_r_costs_at_most_its_replicate(run, rows_of, harm, error):
    first = rows_of(run("", ["plain"]))["estimate"][2]
    code = f"mine <- function(data) {{ if (abs(data[1] - {first}) < 1e-9) {harm}; data[2] }}"
    before = {each.pid for each in psutil.Process().children(recursive=True)}
    keys = {"timeout": 2} if error == "Timeout" else {}
    results = run(code, ["mine", "plain"], keys=keys)
    failures = results.table("failures")["replicate", "method", "error"].rows()
    assert failures == [(2, "mine", error)] * bool(error)
    assert rows_of(results).height == 12 - bool(error)
    new = [each for each in psutil.Process().children(recursive=True) if each.pid not in before]
    assert all(each.status() != psutil.STATUS_RUNNING for each in new)
