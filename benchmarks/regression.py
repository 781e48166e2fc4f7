"""A bootstrap replicate on the 5367 modelled squares of southern Bavaria, with its draw, both
methods and their standard errors, against one `spatialreg::spautolm` fit of the first-order logit
model to the same columns, by the quicker of its methods `Matrix_J` and `LU`. That fit too includes
a standard error of ρ, unless `fdHess` is turned off. Then all of Bavaria, 46,413 squares, with the
time that REML limits add to a fit, and the peak memory of one process that prepares, runs and
tabulates its full model.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import Figure, best_time, duration, reference_file, run_r
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import model_of, squares_of
from estimators.regression.restricted import restricted_fit
from orchestrator.data_files import read_sheet
from workers.block import Block
from workers.kind import Cell, Request, Setting
from workers.kinds.regression import KIND

MODELS = {
    "first-order logit": ({"transform": "logit", "neighbours": 1}, 10_000),
    "full model": ({"transform": "power", "neighbours": 2}, 1500),
}
SPAUTOLM = """
table <- as.matrix(read.table(commandArgs(TRUE)[1]))
z <- table[, 3]; X <- table[, -(1:3)]
links <- spdep::nb2listw(spdep::dnearneigh(table[, 1:2], 0, 1.01), style = "B", zero.policy = TRUE)
seconds <- function(method, control) system.time(
  fit <<- spautolm(z ~ X - 1, listw = links, family = "CAR", method = method, control = control,
                   interval = c(-0.249, 0.249), zero.policy = TRUE))[["elapsed"]]
quickest <- function(control) min(sapply(rep(c("Matrix_J", "LU"), 2), seconds, control))
cat(quickest(list()), quickest(list(fdHess = FALSE)), fit$lambda)
"""
# Linux hands a parent's ru_maxrss down to its children, so the child reads its own mark.
RUN_AND_REPORT_PEAK = """
import json, sys, orchestrator
orchestrator.run(json.loads(sys.argv[1]), out=sys.argv[2], serial=True)
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def _parameters(file: Path, model: dict[str, Any]) -> dict[str, Any]:
    columns = {"response": "forest_frac", "covariates": ["population", "roughness_6km"]}
    return {"data": str(file), **columns, "x": "col", "y": "row", "knots": [5, 7], **model}


def _cell(file: Path, model: dict[str, Any]) -> Cell:
    (cell,) = KIND.cells(KIND.parameters(**_parameters(file, model)), Request(read_sheet, None))
    return cell


def replicate_time(cell: Cell) -> float:
    assert KIND.prepare
    simulate, size = KIND.simulator(cell, Setting(KIND.prepare(cell), 0.95)), KIND.block_size(cell)
    blocks = [Block(2012, 0, index, size, 0, size) for index in range(8)]
    return best_time(lambda: [simulate(block) for block in blocks]) / (len(blocks) * size)


def spautolm_times(cell: Cell, folder: str) -> list[float] | None:
    """With its default settings, and without its standard error."""
    squares = squares_of(cell.parameters, cell.data)
    design = build_design(squares, model_of(cell.parameters))
    places = cell.data["places"][squares.modelled("logit")]
    np.savetxt(f"{folder}/design.txt", np.column_stack([places, design.response, design.columns]))
    printed = run_r("spatialreg", SPAUTOLM, f"{folder}/design.txt")
    if printed is None:
        return None
    *seconds, rho = map(float, printed.split()[-3:])
    np.testing.assert_allclose(rho, fit_design(design).rho[0], atol=1e-5)
    return seconds


def peak_memory(parameters: dict[str, Any], folder: str) -> float:
    """In gigabytes."""
    study = {"kind": "regression", "seed": 2012, "replicates": 256, "parameters": parameters}
    command = [sys.executable, "-c", RUN_AND_REPORT_PEAK, json.dumps(study), f"{folder}/run"]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / 1e9


def _against(work: str, ours: float, theirs: float, target: float | None) -> Figure:
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Figure(work, theirs / ours, "times as fast as spatialreg", detail, at_least=target)


def _limits(cell: Cell) -> Figure:
    design = build_design(squares_of(cell.parameters, cell.data), model_of(cell.parameters))
    fit = fit_design(design)
    fitting = best_time(lambda: fit_design(design), 1)
    added = best_time(lambda: restricted_fit(design, fit, 0.95), 1)
    detail = f"the fit itself takes {duration(fitting)}"
    return Figure("REML limits on all of Bavaria, full model", added, "s", detail, at_most=60)


def measure() -> Iterator[Figure]:
    south, whole = reference_file("bavaria-south.csv"), reference_file("bavaria.csv")
    if south is None or whole is None:
        yield Figure("Bootstrap replicate, Bavaria", None, "", "MCSTUDY_REFERENCE_DATA is not set")
        return
    with tempfile.TemporaryDirectory() as folder:
        theirs = spautolm_times(_cell(south, MODELS["first-order logit"][0]), folder)
        for name, (model, target) in MODELS.items():
            small, large = (replicate_time(_cell(file, model)) for file in (south, whole))
            work = f"Bootstrap replicate, {name}"
            if theirs is None:
                yield Figure(work, None, "", "needs R with spatialreg")
            else:
                yield _against(work, small, theirs[0], target)
                yield _against("The same, with `fdHess` off in R", small, theirs[1], None)
            yield Figure(
                f"Nine times the squares, {name}",
                large / small,
                "times the time",
                f"{duration(large)} against {duration(small)}",
                at_most=15,
            )
        yield _limits(_cell(whole, MODELS["full model"][0]))
        if sys.platform == "linux":
            peak = peak_memory(_parameters(whole, MODELS["full model"][0]), folder)
            yield Figure("All of Bavaria, full model", peak, "GB", "peak memory", at_most=1)
