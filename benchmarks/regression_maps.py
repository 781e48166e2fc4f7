"""The maps are the Voronoi cells of random points, with synthetic shares and two covariates. The
model has the logit and edge neighbours, with ρ = 0.12. `spatialreg` is given the same columns and
neighbours, and uses the quicker of its methods `Matrix_J` and `LU`. There are five rounds. Reading
the larger map and finding its neighbours is measured once.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import shapely
from scipy.special import expit

from benchmarks.measuring import Figure, alternate, cost_ratio, speed_ratio
from benchmarks.r_session import Evaluate, r_session
from benchmarks.regression import NO_SPATIALREG, replicate_time_of, spautolm_time
from estimators.regression.cholesky import Precision
from estimators.regression.design import build_design
from estimators.regression.fit import fit_design
from estimators.regression.model import model_of, squares_of
from estimators.regression.neighbours import as_links, table_of
from orchestrator.data_files import ReadOptions
from orchestrator.data_files.gis_tables import read_table
from workers.kind import Cell, Request
from workers.kinds.regression import KIND

UNITS = 3000
SPAUTOLM = """
table <- as.matrix(read.table({design})); z <- table[, 1]; X <- table[, -1];
pairs <- as.matrix(read.table({pairs})); pairs <- rbind(pairs, pairs[, 2:1]);
near <- lapply(split(pairs[, 2], factor(pairs[, 1], seq_along(z))), function(x) sort(unname(x)));
near <- structure(unname(near), class = "nb", region.id = as.character(seq_along(z)));
links <- spdep::nb2listw(near, style = "B");
fit <- function(method, control) spautolm(
  z ~ X - 1, listw = links, family = "CAR", method = method, control = control,
  interval = c(-0.2, 0.15));
fit("Matrix_J", list(fdHess = FALSE))$lambda
"""


def write_map(file: Path, units: int) -> None:
    rng = np.random.default_rng(units)
    points, frame = rng.uniform(0, 1e5, (units, 2)), shapely.box(0, 0, 1e5, 1e5)
    cells = shapely.voronoi_polygons(shapely.multipoints(points), ordered=True)
    polygons = shapely.intersection(shapely.get_parts(cells), frame)
    one, other = shapely.STRtree(polygons).query(polygons, "intersects")
    neighbours = table_of(as_links(np.c_[one, other][one < other]), units)[:, :1].copy()
    errors, covariates = rng.normal(size=(units, 1)), rng.random((units, 2))
    Precision(neighbours).factor(np.array([0.12])).colour(errors, 1.0)
    values = np.c_[expit(covariates @ [1, -1] + errors[:, 0]), covariates].tolist()
    features = [
        {
            "type": "Feature",
            "geometry": json.loads(shape),
            "properties": dict(zip(("share", "a", "b"), row, strict=True)),
        }
        for shape, row in zip(shapely.to_geojson(polygons), values, strict=True)
    ]
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def _cell(file: Path) -> Cell:
    given = KIND.parameters(data=str(file), response="share", covariates=["a", "b"], knots=[0, 0])
    (cell,) = KIND.cells(given, Request(lambda name: read_table(name, ReadOptions()), None))
    return cell


def _give_design(r: Evaluate, cell: Cell, folder: Path) -> None:
    """Hand R the columns and the neighbours, and check that it finds the same ρ."""
    design = build_design(squares_of(cell.parameters, cell.data), model_of(cell.parameters))
    files = {name: str(folder / f"{name}.txt") for name in ("design", "pairs")}
    links = cell.data["links"]
    np.savetxt(files["design"], np.column_stack([design.response, design.columns]))
    np.savetxt(files["pairs"], links[links[:, 2] == 0, :2] + 1, "%d")
    rho = r(SPAUTOLM.format(**{name: json.dumps(file) for name, file in files.items()}))
    np.testing.assert_allclose(rho, fit_design(design).rho[0], atol=1e-5)


def measure(units: int = UNITS) -> Iterator[Figure]:
    work = f"Bootstrap replicate, {units:,} polygons"
    with tempfile.TemporaryDirectory() as name, r_session("spatialreg") as r:
        folder = Path(name)
        write_map(folder / "small.geojson", units)
        write_map(folder / "large.geojson", 10 * units)
        cell, began = _cell(folder / "small.geojson"), time.perf_counter()
        large = _cell(folder / "large.geojson")
        reading, ours = time.perf_counter() - began, replicate_time_of(cell)
        if r is None:
            yield Figure(work, None, "", NO_SPATIALREG)
        else:
            _give_design(r, cell, folder)
            own, theirs = alternate(ours, spautolm_time(r, "fdHess = FALSE"))
            unit = "times as fast as spatialreg with `fdHess` off"
            yield speed_ratio(work, own, theirs, unit, at_least=1000)
    few, many = alternate(ours, replicate_time_of(large))
    yield cost_ratio("Ten times the polygons", many, few, "times the time", 15)
    yield Figure(f"Reading {10 * units:,} polygons, with their neighbours", reading, "s", "GeoJSON")
