"""The parameters of a spacing study, and the checks that need no data."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from estimators.errors import InputError, suggestion
from estimators.patterns.window import JAMMING_COVERAGE
from workers.kind import Parameters

#: Discs of diameter 1 in a unit of area, once no more fit.
JAMMING_DENSITY = JAMMING_COVERAGE * 4 / math.pi
MOST_POINTS = 5_000_000
MOST_STEPS = 10_000
#: What the columns of an observed file can hold, and the column of classes in a file of habitat.
ROLES = ("distance", "count", "sample", "x", "y", "habitat")

#: Each model's own parameters, with their defaults. None: there is no default.
MODELS: dict[str, dict[str, Any]] = {
    "poisson": {},
    "packing": {"density": None},
    "adjustment": {"steps": None, "smoothing": 20.0},
    "saturated": {},
    "territory": {},
    # Bartlett's (1974) mixture.
    "mixed_packing": {"density": None, "radii": [1.0, 2.0, 3.0, 4.0], "weights": [0.1] * 3 + [0.7]},
    "clustered": {"cluster_size": 20.0, "cluster_spread": 1.5},
}
_EXAMPLES = {"density": 0.005, "steps": 30}

Size = Annotated[float, Field(ge=1e-12, le=1e12)]


class SpacingParameters(Parameters):
    model: Literal[
        "poisson", "packing", "adjustment", "saturated", "territory", "mixed_packing", "clustered"
    ]
    observed: str | None = None
    sample: str | None = None
    points: Annotated[int, Field(ge=2, le=MOST_POINTS)] | None = None
    density: Annotated[float, Field(gt=0)] | None = None
    steps: Annotated[int, Field(ge=0, le=MOST_STEPS)] | None = None
    smoothing: Annotated[float, Field(ge=1)] | None = None
    radii: Annotated[list[Size], Field(min_length=1, max_length=100)] | None = None
    weights: list[Annotated[float, Field(gt=0, le=1e12)]] | None = None
    cluster_size: Annotated[float, Field(ge=1)] | None = None
    cluster_spread: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    pool: list[float] | dict[str, list[float]] | None = None
    window: list[float] | None = None
    outline: str | None = None
    crs: str | None = None
    rounding: Annotated[float, Field(ge=0, le=1e40)] | None = None
    columns: dict[str, str] | None = None
    reach: Annotated[float, Field(gt=0)] | None = None
    habitat: float | str | None = None

    @field_validator("habitat", mode="before")
    @classmethod
    def _check_habitat(cls, value: Any) -> Any:
        if _are_numbers([value], 1) and value > 0:
            return float(value)
        if value is None or (isinstance(value, str) and value):
            return value
        raise InputError(
            f"habitat = {value!r} must be a positive length, such as habitat = 10, or a file of "
            'polygons, such as habitat = "vegetation.gpkg".'
        )

    @field_validator("sample", "crs", mode="before")
    @classmethod
    def _number_as_label(cls, value: Any) -> Any:
        return str(value) if type(value) is int else value

    @field_validator("pool", mode="before")
    @classmethod
    def _check_pool(cls, value: Any) -> Any:
        if value is not None:
            for pool in value.values() if isinstance(value, dict) else [value]:
                if not (_are_numbers(pool, 2) and pool[0] < pool[1]):
                    raise InputError(
                        f"pool = {pool!r} must be two distances, the smaller first: pool = [4, 17] "
                        'pools "4 or less" and "17 or more". In a [[grid]], write pool = [[4, 17]].'
                    )
        return value

    @field_validator("window", mode="before")
    @classmethod
    def _check_window(cls, value: Any) -> Any:
        if value is not None and not is_window(value):
            raise InputError(
                f"window = {value!r} must be [xmin, xmax, ymin, ymax], each minimum below its "
                "maximum. In a [[grid]], write window = [[0, 15, 0, 20]]."
            )
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in dict.fromkeys(name for own in MODELS.values() for name in own):
            if getattr(self, name) is not None and name not in MODELS[self.model]:
                users = " or ".join(f'"{model}"' for model, own in MODELS.items() if name in own)
                raise InputError(
                    f'{name} does not apply to model = "{self.model}". '
                    f"Give it only in a [[grid]] block with model = {users}."
                )
        for name, value in self.of_model().items():
            if value is None:
                raise InputError(
                    f'model = "{self.model}" needs {name}, such as {name} = {_EXAMPLES[name]}.'
                )
        if self.habitat is not None and self.model != "poisson":
            raise InputError(
                f'habitat does not apply to model = "{self.model}". '
                'Give it only in a [[grid]] block with model = "poisson".'
            )
        for name in ("sample", "pool", "columns", "reach", "habitat"):
            if getattr(self, name) is not None and self.observed is None:
                raise InputError(f'{name} applies to data. Name their file: observed = "FILE".')
        for name in ("crs", "rounding"):
            if getattr(self, name) and not (self.window or self.outline or self.observed):
                raise InputError(f"{name} applies to a map. Give its window or its outline too.")
        for role in self.columns or ():
            if role not in ROLES:
                raise InputError(f"columns has an unknown key {role!r}. {suggestion(role, ROLES)}")
        if self.density is not None:
            self._check_density(self.density)
        return self

    def of_model(self) -> dict[str, Any]:
        """The model's own parameters, with defaults filled in."""
        own = dict(MODELS[self.model])
        if self.radii is not None:
            own["weights"] = [1 / len(self.radii)] * len(self.radii)
        return own | {name: given for name in own if (given := getattr(self, name)) is not None}

    def _check_density(self, density: float) -> None:
        if density < 1e-30:
            raise InputError(f"density = {density:g} is too small. Use 1e-30 or more.")
        if self.model == "packing" and density > JAMMING_DENSITY:
            raise InputError(
                f"density = {density:g} cannot be reached. Random packing jams near "
                f'{JAMMING_DENSITY:.3f}; use a smaller density, or model = "saturated".'
            )
        if self.model == "mixed_packing":
            own = self.of_model()
            radii, weights = own["radii"], own["weights"]
            if len(radii) != len(weights):
                raise InputError(
                    f"weights has {len(weights)} values and radii has {len(radii)}. "
                    "Give one weight for each radius."
                )
            if density > (most := _most_mixed_density(radii, weights)):
                raise InputError(
                    f"density = {density:g} cannot be reached. Discs of these radii jam at "
                    f"{most:.3g} per unit of area or sooner; use a smaller density."
                )


def is_window(value: Any) -> bool:
    """Whether `value` is [xmin, xmax, ymin, ymax], for a rectangle that is more than a line."""
    if not _are_numbers(value, 4):
        return False
    sides = sorted([value[1] - value[0], value[3] - value[2]])
    return 0 < sides[1] * 1e-9 < sides[0]


def _are_numbers(value: Any, count: int) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) == count
        and all(type(each) in (int, float) and abs(each) < 1e100 for each in value)
    )


def _most_mixed_density(radii: Sequence[float], weights: Sequence[float]) -> float:
    """A bound: the discs of each radius or more jam no later than if they were alone and equal."""
    discs = [(radius, weight / sum(weights)) for radius, weight in zip(radii, weights, strict=True)]
    alone = min(
        JAMMING_COVERAGE / (math.pi * least**2 * sum(w for r, w in discs if r >= least))
        for least in radii
    )
    return min(alone, 1 / (math.pi * sum(w * r**2 for r, w in discs)))
