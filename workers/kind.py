"""`Kind`: what the engine needs from a kind of study. Each package in `workers.kinds` has one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from estimators.arrays import Arrays
from estimators.errors import InputError
from workers.block import Block, Results
from workers.sheet import Sheet
from workers.user_code import UserCode
from workers.user_code.recording import RunFiles


class Parameters(BaseModel):
    """The parameters of one cell, as a study file gives them.

    The engine writes the error messages, and adds the file's name and the grid block. A validator
    that raises `InputError` must start its message with the key, as in "density = 0.9 cannot be
    reached". Types are strict, except that 1e6 is accepted as an integer and 3 as a float.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class DataError(InputError):
    """Bad input whose message already names its file. The engine does not add the study file."""


@dataclass(frozen=True)
class Cell:
    """One combination of parameter values, with everything that its replicates depend on.

    The cell's id and random streams come from `parameters` and `data`. Parameters that are None,
    and those in `Kind.files` and `Kind.spellings`, are left out of that hash.
    """

    #: Numbers, text, booleans and lists of them, with defaults filled in. A parameter that does not
    #: apply to this cell is None.
    parameters: Mapping[str, Any]
    #: Arrays of numbers or `np.str_`, read from users' files. They do not depend on the file's
    #: format. If several cells have the same arrays, the run stores them once.
    data: Arrays = field(default_factory=dict)
    #: The methods that the cell runs, in the order that tables show them.
    methods: tuple[str, ...] = ()
    #: Whether a replicate can be computed without the rest of its block.
    divisible: bool = False
    #: Whether the engine must call `Kind.prepare_by_user` for this cell.
    is_prepared: bool = False


@dataclass(frozen=True)
class Request:
    """The information that a kind can use when it turns parameters into cells."""

    #: Reads the file that a parameter names. The result is cached, so each file is read once.
    read: Callable[[str], Sheet]
    #: The study's `methods`, already checked against `Kind.methods`. None if it names none.
    methods: tuple[str, ...] | None
    code: UserCode | None = None
    level: float = 0.95
    #: Like `read`, for an additional file such as an outline. `[read]` does not apply to that file.
    read_aside: Callable[[str], Sheet] | None = None
    #: The parameter that `[solve]` varies. The kind refuses it if it cannot affect the results.
    varied: str | None = None
    #: The parameters to which the grid gives several values.
    gridded: frozenset[str] = frozenset()
    #: All of the study's methods. `methods` may hold fewer, if a grid block names its own.
    all_methods: tuple[str, ...] = ()
    #: The tuning values of each variant, as in `Manifest.variants`. For a tuned method, `methods`
    #: holds the names of its variants in place of the function's name.
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Setting:
    """What a simulator needs in addition to its cell."""

    #: What `Kind.prepare` returned for the cell.
    prepared: Arrays
    level: float
    code: UserCode | None = None
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    #: Where to record the files that the code reads. None if the results will not be stored.
    run_files: RunFiles | None = None


Simulator = Callable[[Block], Results]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of study, such as `spacing` or `python`: its parameters, simulator and tables."""

    #: Increase this number whenever the same seed and cell would give different results. Runs with
    #: an older version can still be read, but cannot be given more replicates.
    version: int
    parameters: type[Parameters]
    #: Checks an instance of `parameters` against the data, and returns its cell or cells. It is
    #: called for every combination before anything runs, so it must be quick and must not compile.
    cells: Callable[[Any, Request], Sequence[Cell]]
    #: The number of replicates in a block, which share one random stream. A block should take 5 to
    #: 50 ms and a few megabytes.
    block_size: Callable[[Cell], int]
    #: Makes the function that simulates a cell's blocks. A worker reuses it from task to task.
    simulator: Callable[[Cell, Setting], Simulator]
    #: The names of the tables to build when a run of these cells ends. The run prints the first.
    tables: Callable[[Sequence[Cell]], tuple[str, ...]]
    #: The name of the table whose Monte Carlo errors `[stop]` compares with its targets.
    stop_table: Callable[[Cell], str]
    #: The methods that a study may name. None: any name.
    methods: tuple[str, ...] | None = ()
    #: Whether the study names a module, or passes functions, for the kind to call.
    runs_user_code: bool = False
    #: Whether that module is a file of R code.
    module_is_r: bool = False
    #: For `replay --data`: the content of a second file, and the lines that use this file to repeat
    #: the replicate in R. It returns None if the cell has no method in R.
    console_lines: Callable[[Cell, Setting, Block, Path], tuple[bytes, str] | None] | None = None
    #: For user code. Given the code, the methods' functions and the names of the parameters, it
    #: returns the top-level names that `DATA`, `TRUTH` and each method depend on.
    depends_on: (
        Callable[[UserCode, Sequence[str], Collection[str]], Mapping[str, list[str]]] | None
    ) = None
    #: For user code. Like `prepare`, but it may draw from the given block's random streams. It is
    #: called only for cells with `is_prepared`.
    prepare_by_user: Callable[[Cell, Setting, Block], Arrays] | None = None
    #: For user code, after `truth` has been edited. Returns a function that takes the estimands in
    #: one method's stored rows and gives their new true values. That function returns None if the
    #: estimands may have been named after the old truth, and the method is then run again.
    truths: Callable[[Cell, Setting], Callable[[Sequence[str]], list[float] | None]] | None = None
    #: Parameters that name a file.
    files: tuple[str, ...] = ()
    #: Parameters that only say where the data are in a file, such as a column's name. They are not
    #: part of the cell's id.
    spellings: tuple[str, ...] = ()
    #: Parameters that select part of a file. `Cell.data` must depend only on the file and on these.
    #: If the same selectors give different data, the engine concludes that the file has changed.
    selectors: tuple[str, ...] = ()
    #: Selectors that were added after the first release. They are ignored when they are None, so
    #: that cells of older runs still match and a changed file is still noticed.
    later_selectors: tuple[str, ...] = ()
    #: Work done once per cell and kept in the run, such as a fit. It may raise `InputError`.
    prepare: Callable[[Cell], Arrays] | None = None
    #: Calls the numba kernels that these cells need on tiny input. This fills numba's cache, so
    #: that the workers do not each compile them.
    compile: Callable[[Sequence[Cell]], None] | None = None
    #: Whether the first release computed this cell wrongly. If so, its replicates from that release
    #: are computed again.
    corrected: Callable[[Cell, UserCode | None], bool] | None = None
    #: The simulated data of the block's replicate `first`, as columns, for `replay --data`.
    simulated_data: Callable[[Cell, Setting, Block], Arrays] | None = None
