"""Checks a cell's parameters against what the user's functions ask for."""

import difflib
import inspect
import logging
from collections.abc import Collection, Sequence
from functools import lru_cache

from estimators.errors import InputError, suggestion
from results_store.manifest import DATA, TRUTH, function_of
from workers.kind import Cell, DataError, Parameters, Request
from workers.kinds.python.functions import Function, function
from workers.kinds.python.preparation import needing_prepared
from workers.kinds.python.returns import NUMBERS
from workers.kinds.python.spellings import same_but_for_case
from workers.user_code import PICKLED, Loaded, UserCode, load

#: The columns of `replicates` and `efficiency`. Parameters are columns of those tables too, so a
#: parameter cannot have one of these names.
_RESULT_COLUMNS = frozenset(
    """cell replicate method estimand estimate truth se lower upper p_value warnings replicates
    failures partial_replicates mean_estimate bias relative_bias empirical_se theory_se mse rmse
    model_se relative_error_se coverage bias_eliminated_coverage interval_width rejection_rate
    relative_efficiency heavy_tailed cell_state""".split()  # noqa: SIM905
)
_BLOCK_VALUES = 1 << 18


def cells(given: Parameters, request: Request) -> list[Cell]:
    if request.code is None:
        raise InputError('kind = "python" needs its functions. Add a line module = "FILE.py".')
    code, parameters = load(request.code), dict(given.model_extra or {})
    methods = request.methods or _default_methods(code, request.code.main == PICKLED)
    own = tuple(dict.fromkeys(function_of(name, request.variants) for name in methods))
    is_prepared = bool(needing_prepared(code, (DATA, TRUTH, *own), parameters))
    # `makers` are the functions that produce the data. The methods only analyse the data.
    makers = [function(code, DATA), *([function(code, "prepare", False)] if is_prepared else ())]
    used = [*makers, *(function(code, name) for name in own)]
    if (varied := request.varied) is not None and not any(each.takes(varied) for each in used):
        names = {name for each in used for name in each.names} - {"rng", "size", *parameters}
        raise InputError(
            f"{varied} is an argument of no function. {suggestion(varied, sorted(names))}"
        )
    tuned = {
        function_of(name, request.variants): tuple(request.variants.get(name, ()))
        for name in methods
    }
    everyone = tuple(function_of(name, request.variants) for name in request.all_methods)
    _check(code, tuple(parameters), tuple(tuned.items()), is_prepared, everyone)
    for name in sorted(request.gridded & parameters.keys() - {"alpha", "level"}):
        takers = [each for each in own if name in function(code, each).names]
        if takers and not any(each.takes(name) for each in makers):
            logging.getLogger("mcstudy").info(
                f"Only methods take {name}, yet under [[grid]] each of its values gets other data. "
                f"To compare them on the same data, list them under [tuning.{takers[0]}]."
            )
    _check_level(code, "level" in parameters, own, request.level)
    vectorised = "size" in function(code, "generate").names
    return [Cell(parameters, methods=methods, divisible=not vectorised, is_prepared=is_prepared)]


def depends_on(
    code: UserCode, methods: Sequence[str], parameters: Collection[str]
) -> dict[str, list[str]]:
    loaded = load(code)
    needs = {
        name: [name] * (name in methods or name in loaded.namespace)
        for name in (DATA, TRUTH, *methods)
    }
    for name in needing_prepared(loaded, needs, parameters):
        needs[name].append("prepare")
    if needs[TRUTH] and takes_data(function(loaded, TRUTH), parameters):
        # A `truth` that takes the data cannot be computed again without the data. So treat it as
        # part of every method: editing it runs all the methods again.
        truth, needs[TRUTH] = needs[TRUTH], []
        needs |= {name: needs[name] + truth for name in methods}
    return needs


def block_size(cell: Cell) -> int:
    """The number of replicates in a block.

    For vectorised functions, aim at about 2 MB of data, on the guess that the largest whole number
    among the parameters is the sample size.
    """
    if cell.divisible:
        return 1024
    numbers = [v for v in cell.parameters.values() if isinstance(v, int | float) and v == v // 1]
    size = int(min(max(_BLOCK_VALUES // max([*numbers, 1]), 8), 4096 if numbers else 1024))
    # Make `size` differ from every parameter. If it equalled the sample size, a mean along the
    # wrong axis would have the right shape, and the mistake would not be noticed.
    size -= 1
    while size in numbers and size > 2:
        size -= 1
    return size


def takes_data(truth: Function, parameters: Collection[str]) -> bool:
    return "data" in truth.required and "data" not in parameters


def _default_methods(code: Loaded, passed: bool) -> tuple[str, ...]:
    others = tuple(
        name
        for name, value in code.namespace.items()
        if name not in ("generate", "truth")
        and (passed or _is_own_function(code, value))
        and not name.startswith("_")
    )
    if passed and others:
        return others
    listed = ", ".join(f'"{name}"' for name in others or ("NAME",))
    raise InputError(f"methods is missing. Name the functions to compare: methods = [{listed}].")


def _is_own_function(code: Loaded, value: object) -> bool:
    is_in_r = code.r is not None and code.namespace is code.r.functions
    return is_in_r or (inspect.isfunction(value) and value.__globals__ is code.namespace)


def _check_level(code: Loaded, is_parameter: bool, methods: tuple[str, ...], level: float) -> None:
    """Warn if the user's functions may use a confidence level that differs from the study's."""
    log = logging.getLogger("mcstudy")
    if is_parameter:
        log.warning(
            f"The parameter level goes to your functions only. The table's own intervals and tests "
            f"use the study's level, {level}, which is set at the top of the file."
        )
        return
    for each in (function(code, name) for name in methods):
        if isinstance(each.level, float) and 0.5 <= each.level != level:
            log.warning(
                f"{each.place} keeps its default level={each.level}, and the study's level is "
                f"{level}. Remove the default, and it is given the study's."
            )


def _check_library_defaults(code: Loaded, parameters: Collection[str], methods: list[str]) -> None:
    """Warn if a parameter of the data has the name of an option of a library's function."""
    of_data = [name for name in parameters if name in function(code, DATA).names]
    for each in (function(code, name) for name in methods):
        options = [name for name in each.names if name not in each.required and each.takes(name)]
        if each.is_library and (shared := [name for name in of_data if name in options]):
            logging.getLogger("mcstudy").warning(
                f"{each.place} is a library's function, and is given the value of "
                f"{' and '.join(shared)} that generate gets, in place of its own default. To keep "
                "the default, call it from a function of your own."
            )


@lru_cache(maxsize=64)
def _check(
    code: Loaded,
    parameters: tuple[str, ...],
    tuning: tuple[tuple[str, tuple[str, ...]], ...],
    is_prepared: bool,
    of_other_cells: tuple[str, ...],
) -> None:
    """Check that each function gets the arguments that it needs, and that each parameter is used.

    `tuning` holds pairs: the name of a method's function, and the names of its tuned arguments.
    """
    methods = [name for name, _ in tuning]
    for name in (*parameters, *(name for _, names in tuning for name in names)):
        if name in ("rng", "size"):
            raise InputError(
                f"{name} is an argument that mcstudy itself passes. Rename the parameter."
            )
        if name in _RESULT_COLUMNS or name.removesuffix("_mcse") in _RESULT_COLUMNS:
            raise InputError(f"{name} is also a column of the results. Rename the parameter.")
    columns = [*parameters, *(name for _, names in tuning for name in names)]
    if clash := same_but_for_case(columns, {"cell", "replicate", "method", "estimand", *NUMBERS}):
        logging.getLogger("mcstudy").warning(clash)
    if special := {"generate", "truth"} & {*methods}:
        raise InputError(f"{special.pop()} cannot be one of the methods. Take it off the list.")
    generate = function(code, "generate")
    supplied = ["rng", "size"] if "size" in generate.names else ["rng"]
    prepared = ["prepared"] * is_prepared
    functions = [generate, *(function(code, name) for name in methods)]
    for each, tuned in zip(functions, [(), *(names for _, names in tuning)], strict=True):
        for name in tuned:
            if not each.takes(name):
                advice = suggestion(name, [n for n in each.names if each.takes(n)])
                raise DataError(f"{each.place} does not take {name}, which [tuning] sets. {advice}")
        each.check([*parameters, *tuned, *supplied, *prepared, "level"])
    functions += [function(code, name) for name in of_other_cells]
    if is_prepared:
        functions.append(function(code, "prepare", takes_data=False))
        functions[-1].check([*parameters, "rng", "level"])
    if "truth" in code.namespace:
        functions.append(function(code, "truth"))
        per_replicate = takes_data(functions[-1], parameters)
        functions[-1].check(
            [*parameters, *prepared, "data", *(supplied[1:] if per_replicate else ())]
        )
    _check_library_defaults(code, parameters, methods)
    named = {name for each in functions for name in each.names}
    for name in parameters:
        if any(each.takes(name) for each in functions):
            continue
        # With a misspelt parameter, the function would use its default value, while the table
        # showed the value in the study file.
        near = difflib.get_close_matches(name, named - {*parameters, *supplied}, n=1)
        if near and not any(name in each.bound for each in functions):
            raise InputError(f"{name} is an argument of no function. Did you mean {near[0]!r}?")
        logging.getLogger("mcstudy").warning(
            f"No function in {code.name} takes the parameter {name}, so it only labels the cells."
        )
