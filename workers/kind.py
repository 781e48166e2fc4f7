"""What a kind gives the engine. A module in `workers.kinds` defines one `KIND`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ConfigDict

from estimators.arrays import Arrays
from estimators.errors import InputError
from workers.block import Block, Results
from workers.sheet import Sheet
from workers.user_code import UserCode


class Parameters(BaseModel):
    """The parameters of one cell, as a study file gives them.

    The engine words the errors, and adds the file and the grid block. A validator that raises
    `InputError` starts its message with the key: "density = 0.9 cannot be reached. ...".
    Types are strict, except that 1e6 passes for a whole number and 3 for a real one.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class DataError(InputError):
    """Bad input whose message already names a data file, so the engine adds no place to it."""


@dataclass(frozen=True)
class Cell:
    """One combination of parameter values, with everything that its replicates depend on.

    The cell's id and random streams come from `parameters` and `data`. Parameters that are None,
    and those in `Kind.files` and `Kind.spellings`, are left out of that hash.
    """

    #: Numbers, text, booleans and lists of them, with defaults filled in. None: does not apply.
    parameters: Mapping[str, Any]
    #: Values taken from users' files, the same however the file was saved. Numbers or `np.str_`.
    #: Cells that hold the same arrays store them once.
    data: Arrays = field(default_factory=dict)
    #: The methods that the cell runs, in the order that tables show them.
    methods: tuple[str, ...] = ()
    #: Whether a replicate can be computed without the rest of its block.
    divisible: bool = False
    #: Whether `Kind.prepare_by_user` has work to do for it.
    is_prepared: bool = False


@dataclass(frozen=True)
class Request:
    """What a kind may consult while it turns parameters into cells."""

    #: Reads the file that a parameter names, once however often it is asked for.
    read: Callable[[str], Sheet]
    #: The study's `methods`, already checked against `Kind.methods`. None if it names none.
    methods: tuple[str, ...] | None
    code: UserCode | None = None
    level: float = 0.95
    #: As `read`, for a file beside the data, such as an outline. `[read]` does not apply to it.
    read_aside: Callable[[str], Sheet] | None = None
    #: The parameter that `[solve]` varies, which must have an effect.
    varied: str | None = None
    #: The parameters to which the grid gives several values.
    gridded: frozenset[str] = frozenset()
    #: The study's `methods`, where a block of the grid runs only some of them.
    all_methods: tuple[str, ...] = ()
    #: As in `Manifest.variants`. `methods` names the variants, and not their function.
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Setting:
    """What a simulator needs beside its cell."""

    #: What `Kind.prepare` returned for the cell.
    prepared: Arrays
    level: float
    code: UserCode | None = None
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


Simulator = Callable[[Block], Results]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A family of studies."""

    #: Raise it whenever the same seed and cell would give other bits. Older runs then stay
    #: readable, and are refused more replicates.
    version: int
    parameters: type[Parameters]
    #: Checks an instance of `parameters` against the data, and gives its cell or cells. It is
    #: called for every combination before anything runs, so it is quick and compiles nothing.
    cells: Callable[[Any, Request], Sequence[Cell]]
    #: Replicates that share a stream. Aim at 5 to 50 ms and a few megabytes for a block.
    block_size: Callable[[Cell], int]
    #: Sets a cell up in a worker, which keeps the result between tasks.
    simulator: Callable[[Cell, Setting], Simulator]
    #: The names of the tables to build when a run of these cells ends. It prints the first.
    tables: Callable[[Sequence[Cell]], tuple[str, ...]]
    #: The table that `[stop]` judges.
    stop_table: Callable[[Cell], str]
    #: The methods that a study may name. None: any name.
    methods: tuple[str, ...] | None = ()
    #: Whether the study names a module, or passes functions, for the kind to call.
    runs_user_code: bool = False
    #: With user code: for `DATA`, `TRUTH` and each of the given functions of methods, the names in
    #: the code that its results depend on. It is also given the names of the study's parameters.
    depends_on: (
        Callable[[UserCode, Sequence[str], Collection[str]], Mapping[str, list[str]]] | None
    ) = None
    #: With user code: as `prepare`, for the cells that are `is_prepared`, on a block's streams.
    prepare_by_user: Callable[[Cell, Setting, Block], Arrays] | None = None
    #: With user code: gives one method's stored rows the present truth, from their estimands.
    #: That is None if the estimands may have taken their names from an earlier truth.
    truths: Callable[[Cell, Setting], Callable[[Sequence[str]], list[float] | None]] | None = None
    #: Parameters that name a file.
    files: tuple[str, ...] = ()
    #: Parameters that only say where in a file the data stand, such as a column's name.
    spellings: tuple[str, ...] = ()
    #: Parameters that choose a part of a file. A file has changed when the same choice gives
    #: other `Cell.data`, so `data` depends on the file and on these alone.
    selectors: tuple[str, ...] = ()
    #: Selectors that released runs do not have. They count only where they are not None, so that
    #: a changed file is still noticed in those runs.
    later_selectors: tuple[str, ...] = ()
    #: Work done once per cell and kept in the run, such as a fit. It may raise `InputError`.
    prepare: Callable[[Cell], Arrays] | None = None
    #: Calls the kernels that these cells need on tiny input, so that workers find them compiled.
    compile: Callable[[Sequence[Cell]], None] | None = None
    #: Whether the first release computed this cell wrongly, so that its replicates must go.
    corrected: Callable[[Cell, UserCode | None], bool] | None = None
    #: The simulated data of the block's replicate `first`, as columns, for `replay --data`.
    simulated_data: Callable[[Cell, Setting, Block], Arrays] | None = None
