"""Plotless density: the limits of `estimate density`, and its test of the stand's pattern.

Each data set is a sheet of distances in 4 sectors, measured in a synthetic stand of 2,000 trees.
Clumps have about 20 trees, and their spread is in mean spacings. Patches differ ninefold in
density. The limits for a total are those for the density, times the area. "Warns" counts a `note`
in the estimate's own row, or the warning about vacant sectors.
"""

import numpy as np
from listening import listening, sheet_of
from scipy.spatial import KDTree

from estimators.density import populations
from estimators.density.methods import METHODS
from estimators.density.pattern import pattern_test
from orchestrator.kinds.density.columns import Columns
from orchestrator.kinds.density.field import density_table

TREES = 2000
SIDE = TREES**0.5
SPECIES = {"common species": 0.5, "rare species": 0.05}


def stand_of(rng, stand):
    if stand == "packed":
        return populations.packed_population(rng, TREES, 0.4)
    if stand == "patches":
        shares = populations.patch_shares(np.array([1.0, 9.0]), 2, 2)
        return populations.patchy_population(rng, TREES, shares, 2, None)
    if isinstance(stand, float):
        return populations.clustered_population(rng, TREES, 20, stand)
    return populations.poisson_population(rng, TREES)


def generate(rng, setting, stand, points, nth, sheet="plain"):
    trees, places = stand_of(rng, stand) % SIDE, rng.uniform(0, SIDE, (points, 2))
    nearby = KDTree(trees, boxsize=SIDE).query(
        places, k=100 if stand in ("random", "packed") else 600
    )
    offsets = (trees[nearby[1]] - places[:, None] + SIDE / 2) % SIDE - SIDE / 2
    sectors = 2 * (offsets[..., 0] > 0) + (offsets[..., 1] > 0)
    distances = np.column_stack(
        [np.sort(np.where(sectors == k, nearby[0], SIDE))[:, nth - 1] for k in range(4)]
    )
    if sheet == "rounded":
        distances = np.rint(distances * 4) / 4
    elif sheet == "edges":
        distances[: points // 3, :2] = np.nan
    elif sheet == "vacant":
        distances[distances > 1.5] = np.inf
    species = rng.choice([*SPECIES, "other"], distances.size, p=[*SPECIES.values(), 0.45])
    return distances, species if sheet == "species" else None


def truth():
    shares = [f"{method}, {name}" for method in ("pollard", "morisita_2") for name in SPECIES]
    return dict.fromkeys([*METHODS, *shares, "pattern"], 1.0)


def density(data, nth, stand):
    distances, species = data
    cells = [{"nan": "edge", "inf": "vacant"}.get(str(r), str(r)) for r in distances.ravel()]
    point, quarter = np.indices(distances.shape).reshape(2, -1) + 1
    columns = {"point": point, "quarter": quarter, "distance": cells}
    with listening() as heard:
        sheet = sheet_of(**columns, **({} if species is None else {"species": species}))
        named = Columns() if species is None else Columns(species=("species",))
        table = density_table(sheet, named, order=nth, per="m2")
    found = {}
    for row in table.drop_nulls("density").iter_rows(named=True):
        name, share = row["method"], 1.0
        if name == "warde_petranka" and not row["vacant"]:
            continue
        if species is not None:
            if row["species"] not in SPECIES or name not in ("pollard", "morisita_2"):
                continue
            name, share = f"{name}, {row['species']}", SPECIES[row["species"]]
        found[name] = {
            "estimate": row["density"] / share,
            "lower": row["lower"] / share,
            "upper": row["upper"] / share,
            "warned": row["note"] is not None or any("vacant" in line for line in heard),
        }
    if stand == "random" and species is None and (test := pattern_test(distances, nth)):
        found["pattern"] = {"estimate": test.index, "p_value": test.p_value, "warned": False}
    return found
