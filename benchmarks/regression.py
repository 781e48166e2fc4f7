"""The full model has a power transformation and second-order neighbours. Its bootstrap replicate
is timed alone on southern Bavaria, against the simpler first-order logit fit of `spatialreg`. Both
models are then timed on all of Bavaria, which has 46,413 squares. There are five rounds. The last
two rows are measured once: the time that REML limits add to a fit, and the peak memory of one
process that prepares, runs and tabulates the full model.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import (
    Figure,
    Side,
    alternate,
    cost_ratio,
    duration,
    reference_file,
    speed_ratio,
    timer,
)
from benchmarks.r_session import Evaluate, r_session
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import model_of, squares_of
from estimators.regression.restricted import restricted_fit
from orchestrator.data_files import read_sheet
from workers.block import Block
from workers.kind import Cell, Request, Setting
from workers.kinds.regression import KIND

FIRST_ORDER = {"transform": "logit", "neighbours": 1}
FULL = {"transform": "power", "neighbours": 2}
NO_DATA = "MCSTUDY_REFERENCE_DATA is not set"
NO_SPATIALREG = "R with spatialreg is not installed"
SPAUTOLM = """
table <- as.matrix(read.table({file})); z <- table[, 3]; X <- table[, -(1:3)];
near <- spdep::dnearneigh(table[, 1:2], 0, 1.01);
links <- spdep::nb2listw(near, style = "B", zero.policy = TRUE);
fit <- function(method, control) spautolm(
  z ~ X - 1, listw = links, family = "CAR", method = method, control = control,
  interval = c(-0.249, 0.249), zero.policy = TRUE);
fit("Matrix_J", list(fdHess = FALSE))$lambda
"""
# Linux hands a parent's ru_maxrss down to its children, so the child reads its own mark.
RUN_AND_REPORT_PEAK = """
import json, sys, orchestrator
orchestrator.run(json.loads(sys.argv[1]), out=sys.argv[2], serial=True)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def parameters_of(file: Path, model: dict[str, Any]) -> dict[str, Any]:
    columns = {"response": "forest_frac", "covariates": ["population", "roughness_6km"]}
    return {"data": str(file), **columns, "x": "col", "y": "row", "knots": [5, 7], **model}


def _cell(file: Path, model: dict[str, Any]) -> Cell:
    (cell,) = KIND.cells(KIND.parameters(**parameters_of(file, model)), Request(read_sheet, None))
    return cell


def replicate_time(file: Path, model: dict[str, Any]) -> Side:
    return replicate_time_of(_cell(file, model))


def replicate_time_of(cell: Cell) -> Side:
    assert KIND.prepare
    simulate, size = KIND.simulator(cell, Setting(KIND.prepare(cell), 0.95)), KIND.block_size(cell)
    blocks = [Block(2012, 0, index, size, 0, size) for index in range(8)]
    return timer(lambda: [simulate(block) for block in blocks], len(blocks) * size)


def give_design(r: Evaluate, file: Path) -> None:
    """Hand R the columns of the first-order logit model, and check that it finds the same ρ."""
    cell = _cell(file, FIRST_ORDER)
    squares = squares_of(cell.parameters, cell.data)
    design = build_design(squares, model_of(cell.parameters))
    places = cell.data["places"][squares.modelled("logit")]
    with tempfile.TemporaryDirectory() as folder:
        table = f"{folder}/design.txt"
        np.savetxt(table, np.column_stack([places, design.response, design.columns]))
        rho = r(SPAUTOLM.format(file=json.dumps(table)))
    np.testing.assert_allclose(rho, fit_design(design).rho[0], atol=1e-5)


def spautolm_time(r: Evaluate, control: str = "") -> Side:
    """One fit, by whichever of R's two sparse methods is quicker over three trials."""
    calls = [f"seconds(fit('{method}', list({control})))" for method in ("Matrix_J", "LU")]
    trials = alternate(*(partial(r, call) for call in calls), rounds=3)
    call = calls[np.median(trials, axis=1).argmin()]
    return lambda: r(call)


def peak_memory(parameters: dict[str, Any]) -> float:
    """In gigabytes."""
    study = {"kind": "regression", "seed": 2012, "replicates": 256, "parameters": parameters}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", RUN_AND_REPORT_PEAK, json.dumps(study), folder]
        return int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / 1e9


def _full_model(south: Path) -> Figure:
    work = "Bootstrap replicate, full model"
    with r_session("spatialreg") as r:
        if r is None:
            return Figure(work, None, "", NO_SPATIALREG)
        give_design(r, south)
        ours, theirs = alternate(replicate_time(south, FULL), spautolm_time(r))
    unit = "times as fast as spatialreg with its defaults"
    return speed_ratio(work, ours, theirs, unit, at_least=1500)


def _limits(cell: Cell) -> Figure:
    design = build_design(squares_of(cell.parameters, cell.data), model_of(cell.parameters))
    began = time.perf_counter()
    fit = fit_design(design)
    fitted = time.perf_counter()
    restricted_fit(design, fit, 0.95)
    added, detail = time.perf_counter() - fitted, f"the fit itself takes {duration(fitted - began)}"
    return Figure("REML limits on all of Bavaria, full model", added, "s", detail, at_most=60)


def measure() -> Iterator[Figure]:
    south, whole = reference_file("bavaria-south.csv"), reference_file("bavaria.csv")
    if south is None or whole is None:
        yield Figure("Bootstrap replicate, Bavaria", None, "", NO_DATA)
        return
    yield _full_model(south)
    for name, model in (("first-order logit", FIRST_ORDER), ("full model", FULL)):
        small, large = alternate(replicate_time(south, model), replicate_time(whole, model))
        yield cost_ratio(f"Nine times the squares, {name}", large, small, "times the time", 15)
    yield _limits(_cell(whole, FULL))
    if sys.platform == "linux":
        peak = peak_memory(parameters_of(whole, FULL))
        yield Figure("All of Bavaria, full model", peak, "GB", "peak memory", at_most=1)
