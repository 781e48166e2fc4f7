import csv
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from orchestrator.external_results import tables as summarise

SMALL = """\
rep,method,est,se
1,old,1,1
1,new,2,1
2,old,5,1
2,new,3,1
3,old,9,1
3,new,4,1
"""


@pytest.fixture
def run(mcstudy):
    def call(text, *options):
        Path("fits.csv").write_text(text, "utf-8")
        return mcstudy("summarise", "fits.csv", "--format", "json", *options)

    return call


def picked(done, *names):
    assert done.returncode == 0, done.stderr
    return [tuple(row[name] for name in names) for row in json.loads(done.stdout)]


def test_normal_mcses_match_stata(mcstudy, reference_data):
    options = "--estimate b --se se --truth 0.5 --method method --replicate dataset --reference CC"
    done = mcstudy(
        "summarise",
        reference_data / "misim.csv",
        *options.split(),
        "--mcse=normal",
        "--format=json",
    )
    table = {row["method"]: row for row in json.loads(done.stdout)}
    names = {
        "empse": "empirical_se",
        "relprec": "relative_efficiency",
        "modelse": "model_se",
        "relerror": "relative_error_se",
        "cover": "coverage",
        "power": "rejection_rate",
    }
    expected = list(csv.DictReader((reference_data / "misim-expected.csv").read_text().split()))
    assert len(expected) == 24
    for stata in expected:
        row, name = table[stata["method"]], names.get(stata["stat"], stata["stat"])
        value, mcse = row[name], row[f"{name}_mcse"]
        if name == "relative_efficiency":
            value, mcse = value - 1, mcse * (999 / 998) ** 0.5
        scale = 100 if name.startswith("relative") else 1
        wanted = float(stata["est"]), float(stata["mcse"])
        assert (scale * value, scale * mcse) == pytest.approx(wanted, rel=1e-5), stata


def test_usual_headers_need_no_options(run):
    done = run(SMALL, "--truth", "-1")
    assert picked(done, "method", "bias", "empirical_se", "model_se", "relative_efficiency") == [
        ("old", 6, 4, 1, 1),
        ("new", 4, 1, 1, 16),
    ]
    assert "--estimate est --replicate rep" in done.stderr
    assert picked(run(SMALL, "--reference", "new"), "bias", "relative_efficiency") == [
        (None, 1 / 16),
        (None, 1),
    ]


def test_every_column_can_be_named(run):
    text = "i,how,what,x,s,from,to,p,θ\n"
    text += "".join(f"{i},m,{what},{i},2,0,{i},0.0{i}5,2\n" for i in (1, 2, 3) for what in "ba")
    options = "--replicate i --method how --estimand what --estimate x --se s --truth θ"
    done = run(text, *options.split(), "--lower=from", "--upper=to", "--p-value=p", "--level=0.98")
    assert picked(done, "estimand", "bias", "coverage", "interval_width", "rejection_rate") == [
        (name, 0, 2 / 3, 2, 1 / 3) for name in "ba"
    ]


def test_missing_estimates_and_rows_are_failures(run):
    text = SMALL + "4,old,NA,NA\n4,new,,\n5,old,Inf,1\n6,old,.,.\n6,new,7,NaN\n"
    assert picked(run(text), "replicates", "failures", "partial_replicates") == [
        (3, 3, 0),
        (4, 2, 1),
    ]


def test_by_keeps_numbers_codes_and_missing_values(run):
    text = "n,N,bias,rep,estimate\n"
    for scenario, estimate in [("200,007,0.5", 1), ("20,007,NA", 2), ("20,7,NA", 3)]:
        text += f"{scenario},1,{estimate}\n{scenario},2,{estimate}\n"
    assert picked(run(text, "--by", "n,N,bias"), "n", "N", "parameter_bias", "mean_estimate") == [
        (200, "007", 0.5, 1),
        (20, "007", None, 2),
        (20, "7", None, 3),
    ]


def test_parameter_that_does_not_apply_is_not_filled_from_above(run):
    text = "model,rho,estimate\n" + "ar,0.5,1\n" * 2 + "iid,,1\n" * 6
    assert picked(run(text, "--by", "model,rho"), "model", "rho") == [("ar", 0.5), ("iid", None)]


def test_scenarios_are_not_pooled_unseen(run):
    note = run("n,rep,truth,estimate\n5,1,0,0.1\n9,2,1,1.2\n").stderr
    assert "not used: n." in note
    assert "the truth varies" in note


def test_labels_written_once_cover_their_group(run):
    once = SMALL.replace("1,new", ",new").replace("2,new", ",new").replace("3,new", ",new")
    assert picked(run(once), "replicates", "relative_efficiency") == [(3, 1), (3, 16)]


@pytest.mark.parametrize(
    ("text", "efficiency", "failures", "note"),
    [
        ("method,est\na,1\na,5\nb,1\nb,2\n", 16, 0, "order of their rows"),
        ("method,est\na,1\na,5\na,6\nb,1\nb,2\n", None, 1, "numbers of rows"),
        ("rep,method,est\n1,a,1\n2,a,5\n3,b,1\n4,b,2\n", None, 0, "share a replicate"),
    ],
)
def test_doubtful_pairing_is_reported(run, text, efficiency, failures, note):
    done = run(text)
    assert picked(done, "relative_efficiency", "failures")[1] == (efficiency, failures)
    assert note in done.stderr


def test_batches_keep_each_replicate_whole(run, monkeypatch):
    monkeypatch.setattr(summarise, "_BATCH_ROWS", 50)
    x = np.random.default_rng(1).normal(size=(2, 100))
    frame = pl.DataFrame(
        {"rep": np.tile(np.arange(100), 2), "method": np.repeat(["a", "b"], 100), "b": x.ravel()}
    )
    done = run(frame.sample(fraction=1, shuffle=True, seed=1).write_csv(), "--reference", "a")
    assert dict(picked(done, "method", "relative_efficiency"))["b"] == pytest.approx(
        x[0].var() / x[1].var()
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (SMALL + "2,new,3,1\n", "", "line 8: rep = 2, method = new is also on line 5. Remove"),
        ("n,rep,est\n5,1,0\n9,1,0\n", "", "They differ in n: name what tells them apart with --by"),
        (SMALL, "--reference nwe", "Did you mean 'new'?"),
        (SMALL, "--level 95", "write 0.95"),
        (SMALL, "--truth theta", "--truth"),
        (SMALL, "--truth nan", "not finite"),
        (SMALL, "--by size", "--by"),
        (SMALL, "--lower se", "--upper"),
        (SMALL, "--estimate est --lower est --upper se", "line 3: est = 2 is above se"),
        (SMALL, "--p-value est --estimate se", "line 3: est = 2 is not between 0 and 1"),
        (SMALL + "4,old,1,-1\n", "", "line 8: se = -1 is negative"),
        (SMALL + "4,old,error,1\n", "", "line 8: est = "),
        (SMALL + ",old,1,1\n", "", "line 8: rep is missing"),
        ("x,y\n1,2\n", "", "--estimate"),
        ("estimate,se\n", "", "fits.csv"),
    ],
)
def test_bad_input_is_refused_by_name(run, text, options, message):
    done = run(text, *options.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
