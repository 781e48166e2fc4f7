"""Synthetic inputs of any size for `sizes`. Each function writes one, and gives its commands."""

from collections.abc import Callable
from functools import partial
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

#: Each command's arguments, by a short name.
Commands = dict[str, str]

_TABLES = ("efficiency", "tests", "comparisons", "robust", "measures", "sensitivity")
_FORMATS = ("csv", "json", "markdown", "latex")
_STUDY = """
kind = "python"
module = "model.py"
methods = ["plain", "shrunk"]
seed = 1
replicates = {replicates}
[measures]
middle = "median(estimate)"
[[grid]]
n = {sizes}
"""
_ESTIMANDS = """
def generate(rng, n): return rng.normal(size=n)
def truth(n): return {f"gene{i}": 0.0 for i in range(n)}
def plain(data): return {f"gene{i}": {"estimate": x, "se": 1.0} for i, x in enumerate(data)}
def shrunk(data): return plain(0.9 * data)
"""
_ONE_ESTIMAND = """
def generate(rng, n): return rng.normal(size=%s)
def truth(): return 0.0
def plain(data): return {"estimate": data[0], "se": 1.0} | %s
def shrunk(data): return plain(data) | {"estimate": 0.9 * data[0]}
"""
_COLUMNS = _ONE_ESTIMAND % ("n", '{f"x{i}": x for i, x in enumerate(data)}')
_NEW_COLUMNS = _ONE_ESTIMAND % ("1", '{f"x{abs(hash(data[0]))}": 1.0}')
_PLAIN = _ONE_ESTIMAND % ("1", "{}")


def _study(module: str, replicates: int, sizes: list[int]) -> Commands:
    Path("model.py").write_text(module)
    Path("study.toml").write_text(_STUDY.format(replicates=replicates, sizes=sizes))
    return {
        "plan": "plan study.toml",
        "run": "run study.toml --serial --out run",
        "run, again": "run study.toml --serial --out run",
        "status": "status run",
        **{f"table {name}": f"table run {name}" for name in (*_TABLES, "cells", "failures")},
        **{f"table --format {each}": f"table run measures --format {each}" for each in _FORMATS},
        "table --wide": "table run measures --wide method",
        "table --wide --format csv": "table run measures --wide method --format csv",
        "query": "query run 'SELECT * FROM replicates WHERE replicate = 0' --format csv",
        "query, by group": "query run 'SELECT cell, estimand, avg(estimate) FROM replicates"
        " GROUP BY cell, estimand'",
        "replay": "replay run --cell {cell} --replicate 1",
        "verify": "verify run --replicates 2 --seed 1",
        "report": "report run",
    }


def _write(**columns: Any) -> None:
    pl.DataFrame(columns).write_csv("data.csv")


def _estimates(option: str, groups: int, replicates: int, further: int = 0) -> Commands:
    rng, rows = np.random.default_rng(1), np.arange(groups * replicates * 2)
    _write(
        group=rows // 2 % groups,
        replicate=rows // 2 // groups,
        method=np.array(["plain", "shrunk"])[rows % 2],
        estimate=rng.normal(size=rows.size),
        se=1.0,
        **{f"x{i}": rng.normal(size=rows.size) for i in range(further)},
    )
    command = f"summarise data.csv {option} group --truth 0 --measure 'middle=median(estimate)'"
    return {f"summarise --table {name}": f"{command} --table {name}" for name in _TABLES}


def _estimate(kind: str, shared: str, *options: str) -> Commands:
    return {
        f"estimate {kind} {each.partition(' ')[0]}".strip(): (
            f"estimate {kind} data.csv {shared} {each}"
        )
        for each in options or [""]
    }


def _counts(groups: int, units: int) -> Commands:
    rng, rows = np.random.default_rng(1), np.arange(groups * units)
    site = rows % groups
    counts = rng.negative_binomial(2, rng.uniform(0.2, 0.9, groups)[site])
    _write(site=site, zone=rows // groups % 3, count=counts)
    options = ("", "--fit", "--iwao", "--stratum zone --precision 0.1")
    return _estimate("dispersion", "--count count --by site", *options)


def _long_counts(species: int, units: int) -> Commands:
    rng, rows = np.random.default_rng(1), np.arange(3 * units)
    names = [f"s{each}" for each in rng.integers(species, size=rows.size)]
    _write(quadrat=rows // 3, species=names, count=1 + rng.poisson(2, rows.size))
    return _estimate("overlap", "--count count --by species --unit quadrat", "", "--format csv")


def _wide_counts(sites: int, species: int) -> Commands:
    counts = np.random.default_rng(1).poisson(2, (species, sites))
    columns = {f"s{i}": each for i, each in enumerate(counts)}
    _write(site=[f"site{i}" for i in range(sites)], **columns)
    return _estimate("overlap", "--by site")


def _survey(groups: int, points: int) -> Commands:
    rng, rows = np.random.default_rng(1), np.arange(groups * points * 4)
    _write(
        site=rows // 4 // points,
        point=rows // 4 % points,
        quarter=rows % 4 + 1,
        distance=rng.rayleigh(3, rows.size),
        species=[f"s{each}" for each in rng.integers(max(points // 20, 2), size=rows.size)],
        dbh=rng.gamma(4, 5, rows.size),
    )
    options = ("", "--species species --diameter dbh", "--per-point")
    return _estimate("density", "--unit m --by site", *options)


def _nests(samples: int, points: int) -> Commands:
    x, y = np.random.default_rng(1).uniform(0, 1000, (2, samples * points))
    _write(colony=[f"c{i % samples}" for i in range(x.size)], x=x, y=y)
    return _estimate("spacing", "--by colony --window 0,1000,0,1000")


def _squares(squares: int) -> Commands:
    rng, rows, side = np.random.default_rng(1), np.arange(squares), isqrt(squares)
    relief = rng.uniform(0, 10, squares)
    cover = relief / 3 + rng.normal(size=squares)
    _write(x=rows % side, y=rows // side, relief=relief, cover=cover)
    options = "--response cover --covariates relief --x x --y y --transform identity --knots 0"
    return _estimate("regression", options)


#: What writes an input of some size and gives the commands for it, and the smaller size.
CASES: dict[str, tuple[Callable[[int], Commands], int]] = {
    "A run: estimands": (lambda size: _study(_ESTIMANDS, 5, [size]), 2000),
    "A run: extra columns": (lambda size: _study(_COLUMNS, 5, [size]), 500),
    "A run: a new column in each replicate": (lambda size: _study(_NEW_COLUMNS, size, [1]), 200),
    "A run: cells": (lambda size: _study(_PLAIN, 10, list(range(1, size + 1))), 100),
    "A run: replicates": (lambda size: _study(_PLAIN, size, [1]), 10_000),
    "`summarise`: groups": (lambda size: _estimates("--by", size, 10), 1000),
    "`summarise`: estimands": (lambda size: _estimates("--estimand", size, 10), 1000),
    "`summarise`: extra columns": (partial(_estimates, "--by", 2, 10), 200),
    "`summarise`: replicates": (partial(_estimates, "--by", 2), 10_000),
    "`estimate dispersion`: groups": (lambda size: _counts(size, 30), 100),
    "`estimate dispersion`: units": (partial(_counts, 5), 20_000),
    "`estimate overlap`: units": (partial(_long_counts, 50), 8700),
    "`estimate overlap`: pairs": (lambda size: _long_counts(isqrt(2 * size), 5000), 20_000),
    "`estimate overlap`: columns": (partial(_wide_counts, 20), 500),
    "`estimate density`: points, with a species for every 20": (partial(_survey, 1), 2000),
    "`estimate density`: groups": (lambda size: _survey(size, 10), 100),
    "`estimate spacing`: points": (partial(_nests, 1), 20_000),
    "`estimate spacing`: samples": (lambda size: _nests(size, 50), 100),
    "`estimate regression`: squares": (_squares, 1000),
}
