"""Spacing: the test of the classes of distance, and the 95% ranges.

`fit` is `classes_p_value`, which is also `p_value` where the ground is not known.
Each data set is a synthetic map of 200 nests on one hectare, unless the setting says otherwise. It
is saved as a file, read as a study reads it, and compared with 199 patterns of the model that made
it. The strip is 20 m wide and slants, and the L has a hole. "Rounded" is to a third of the mean
nearest distance. Packing is at density 0.3, and clusters have 5 nests and a spread of 0.4.

The ranges are those of the table `indices`, and of the fullest pooled class in `envelope`. They
cover if they hold the data's own figure. Where distances come with no window, "Warns" counts the
line that says that patterns have no edges.
"""

import logging

import numpy as np
import spacing_maps as maps
from listening import listening, sheet_of
from scipy.spatial import KDTree

from estimators.spacing.classes import pooled_starts
from estimators.spacing.goodness_of_fit import GoodnessOfFit
from workers.block import Block
from workers.kind import Request, Setting
from workers.kinds import load_kind

PATTERNS = 199
MODELS = {
    "poisson": {},
    "packing": {"density": 0.3},
    "clustered": {"cluster_size": 5.0, "cluster_spread": 0.4},
}


def generate(rng, setting, model, ground, nests, form):
    shape = maps.GROUNDS[ground]
    spacing = (shape.area / nests) ** 0.5
    if model == "packing":
        points = maps.packed(rng, shape, nests, spacing * 0.3**0.5)
    elif model == "clustered":
        points = maps.thomas(rng, shape, nests, 5, 0.4 * spacing)
    else:
        points = maps.uniform(rng, shape, nests)
    study = {"model": model, **MODELS[model], "observed": "nests"}
    if model == "clustered":
        study["cluster_spread"] *= (len(points) / nests) ** 0.5
    study |= {"window": [0, 125, 0, 80]} if ground == "rectangle" else {"outline": "outline"}
    files = {"outline": maps.vertices(shape)}
    # Classes are a table of distances to neighbours that were found wherever they lay.
    nearest = distances(points, (125, 80) if form == "open class" else None)
    if form == "rounded":
        unit = round(nearest.mean() / 3, 2)
        points = np.round(np.rint(points / unit) * unit, 2)
    files["nests"] = {"x": points[:, 0], "y": points[:, 1]}
    if form == "hull":
        study = study | {"outline": "hull", "window": None}
    elif form == "degrees":
        files = {name: maps.in_degrees(columns) for name, columns in files.items()}
        files["nests"] = {name: values.round(5) for name, values in files["nests"].items()}
    elif form == "open class":
        counts = np.bincount(np.minimum(nearest // (spacing / 10), 7).astype(int), minlength=8)
        files["nests"] = {"distance": np.arange(8) + 0.5, "count": counts}
    elif form.startswith("distances"):
        files["nests"] = {"distance": nearest}
    if form in ("open class", "distances alone"):
        del study["window"]
    clark_evans = 2 * distances(points).mean() * (len(points) / shape.area) ** 0.5
    return study, files, clark_evans, int(rng.integers(2**32))


def distances(points, period=None):
    return KDTree(points, boxsize=period).query(points, k=2)[0][:, 1]


def truth():
    return dict.fromkeys(["fit", "envelope", "clark_evans"], 0.0)


def compare(data, **other):
    """The cell of the true model or an `other` one, its replicates, and what was said."""
    study, files, _, seed = data
    kind = load_kind("spacing")
    request = Request(lambda name: sheet_of(**files[name]), None)
    with listening() as heard:
        log = logging.getLogger("mcstudy")
        for each in (log, *log.handlers):
            each.setLevel(logging.INFO)
        (cell,) = kind.cells(kind.parameters(**study | other), request)
    block = Block(seed=seed, key=0, index=0, size=PATTERNS, first=0, last=PATTERNS)
    return cell, kind.simulator(cell, Setting({}, 0.95))(block).columns, heard


def fit(cell, rows):
    counts = rows["counts"][None].astype(float)
    starts = pooled_starts(cell.data["classes"], *cell.parameters["pool"])
    found = GoodnessOfFit(cell.data["counts"] * 1.0, counts.mean(axis=1), starts, counts.shape[1])
    found.add(counts)
    return {name: values[0] for name, values in found.figures().items()}


def spacing(data, ranges):
    cell, rows, heard = compare(data)
    warned = (
        "window" not in data[0] and "outline" not in data[0] and "count" not in data[1]["nests"]
    )
    warned = warned and any("no edges" in line for line in heard)
    found = {"fit": {"estimate": 0.0, "p_value": fit(cell, rows)["p_value"], "warned": warned}}
    if ranges:
        # The class is chosen by the patterns, since choosing by the data would favour odd ones.
        k = rows["counts"].mean(axis=0).argmax()
        pairs = {
            "envelope": (rows["counts"][:, k], cell.data["counts"][k]),
            "clark_evans": (rows["clark_evans"], data[2]),
        }
        for name, (simulated, observed) in pairs.items():
            lower, upper = np.quantile(simulated - observed, [0.025, 0.975])
            found[name] = {"estimate": 0.0, "lower": lower, "upper": upper, "warned": False}
    return found
