"""Turns a study's keys into its cells. All checks are made here, before anything is written."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from estimators.arrays import Arrays
from estimators.errors import InputError, suggestion
from orchestrator.study.data_hash import hash_arrays
from orchestrator.study.file import StudyKeys, check_keys, parse_file
from orchestrator.study.fingerprints.dependencies import (
    Dependencies,
    Reached,
    reached_in,
    readers_in,
    with_formulas,
)
from orchestrator.study.fingerprints.modules import gather_module
from orchestrator.study.fingerprints.passed_functions import Functions, gather_functions
from orchestrator.study.fingerprints.r_modules import gather_r_module
from orchestrator.study.grid import check_count, combinations
from orchestrator.study.paths import is_file, names_beside, path_from
from orchestrator.study.solve_keys import check_costs, check_solve
from orchestrator.study.table_keys import check_families, check_measures, check_null
from orchestrator.study.tuning import methods_of_block, variants_of
from orchestrator.study.validation import key_of, validated
from results_store.hashes import cell_id, hash_values
from results_store.manifest import DATA, CellRecord, function_of
from results_store.observations import Observation
from results_store.parameter_columns import applying
from results_store.tables import stop_measures
from results_store.tables.solving.question import Question
from results_store.tables.solving.searches import first_round
from workers.kind import Cell, DataError, Kind, Request, Setting
from workers.kinds import KINDS, load_kind
from workers.maps.gis import companions
from workers.sheet import Sheet
from workers.task import cell_of, prepare_cell
from workers.user_code import UserCode
from workers.user_code.recording import RunFiles

StudySource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    name: str
    #: How messages name the study: by its file, or as "study".
    label: str
    keys: StudyKeys
    kind: Kind
    cells: list[CellRecord]
    #: The cells' data, by the name of its file in the run.
    data: dict[str, Arrays]
    #: The data files that were read, by the text that names them in the study.
    files: dict[str, Path]
    #: See `Manifest.selections`.
    selections: dict[str, dict[str, str]]
    #: None for a built-in kind.
    dependencies: Dependencies | None
    #: See `Manifest.variants` and `CodeRecord.reached`.
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)
    reached: Reached = field(default_factory=dict)
    #: For each file that the code names, the keys of `reached` that depend on the file.
    readers: dict[str, list[str]] = field(default_factory=dict)
    #: With `[solve]`: for each curve, a function from a value of the varied parameter to its cell.
    #: `cells` then holds only the cells of the first round.
    curves: dict[str, Callable[[float], CellRecord]] = field(default_factory=dict)
    #: The functions that `--recompute` names.
    recompute: frozenset[str] = frozenset()
    #: Once the study has a run: the files that its code has been seen to use, and where to record
    #: further ones.
    observed: Sequence[Observation] = ()
    run_files: RunFiles | None = None

    @property
    def code(self) -> UserCode | None:
        return self.dependencies.code if self.dependencies else None

    @property
    def fingerprints(self) -> dict[str, str]:
        return self.dependencies.fingerprints if self.dependencies else {}

    @property
    def question(self) -> Question | None:
        keys = self.keys
        return Question.of(keys.model_dump(), keys.replicates, keys.level) if keys.solve else None

    @property
    def tables(self) -> list[str]:
        own = self.kind.tables([self.cell(cell) for cell in self.cells])
        return ["solution"] * bool(self.keys.solve) + list(own)

    def cell(self, record: CellRecord) -> Cell:
        return cell_of(record, self.data[record.data] if record.data else {})

    def setting(self, prepared: Arrays) -> Setting:
        return Setting(prepared, self.keys.level, self.code, self.variants, self.run_files)

    def prepare(self, record: CellRecord) -> Arrays:
        """What is computed once for a cell, if anything is."""
        keys = self.keys
        return prepare_cell(keys.kind, keys.seed, record, self.cell(record), self.setting({}))


def resolve(
    source: StudySource, functions: Functions | None = None, **overrides: float | None
) -> Study:
    """`overrides` replace top-level keys, where they are not None."""
    if isinstance(source, Mapping):
        name, label, folder, given = "study", "study", Path.cwd(), source
    else:
        path = Path(source).expanduser()
        name, label, folder, given = path.stem, str(path), path.absolute().parent, parse_file(path)
    with _placed(label), _each_note_once():
        keys = check_keys({**given, **applying(overrides)})
        kind = load_kind(keys.kind)
        _check_methods(keys, kind)
        if keys.solve:
            check_solve(keys.model_dump())
        found = _user_code(keys, kind, folder, functions)
        found = found and with_formulas(found, _texts_given(keys))
        study = Study(name, label, keys, kind, [], {}, {}, {}, found, variants_of(keys))
        _add_cells(study, folder)
        _check_against_cells(study)
        if found:
            each = (function_of(m, study.variants) for c in study.cells for m in c.methods)
            methods = list(dict.fromkeys(each))
            names = {name for cell in study.cells for name in cell.parameters}
            study.reached.update(reached_in(kind, found, methods, names))
            study.readers.update(readers_in(kind, found, methods, names, _texts_given(keys)))
    return study


@contextmanager
def _placed(place: str) -> Iterator[None]:
    try:
        yield
    except DataError:
        raise
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def _each_note_once() -> Iterator[None]:
    """Drop repeated log messages. A kind checks its data again for each combination of values."""
    said: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(said)
        said.add(record.getMessage())
        return len(said) > count

    log = logging.getLogger("mcstudy")
    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _check_methods(keys: StudyKeys, kind: Kind) -> None:
    if keys.tuning and not kind.runs_user_code:
        raise InputError(f"[tuning] does not apply to kind = {keys.kind!r}. Use [[grid]].")
    if keys.methods and kind.methods == ():
        raise InputError(f"methods does not apply to kind = {keys.kind!r}. Remove the line.")
    for method, times in Counter(keys.methods or ()).items():
        if times > 1:
            raise InputError(f"methods lists {method!r} twice. Remove one.")
        if kind.methods and method not in kind.methods:
            raise InputError(f"methods: {method!r} is unknown. {suggestion(method, kind.methods)}")


def _user_code(
    keys: StudyKeys, kind: Kind, folder: Path, functions: Functions | None
) -> Dependencies | None:
    if kind.module_is_r and (keys.module is None or keys.r_module or functions is not None):
        raise InputError(f'kind = "{keys.kind}" takes all its functions from module = "FILE.R".')
    if keys.module is None and functions is None and (kind.runs_user_code or not keys.r_module):
        return None
    if not kind.runs_user_code:
        others = " or ".join(f'"{name}"' for name in KINDS if load_kind(name).runs_user_code)
        raise InputError(f"a module or functions need kind = {others}.")
    texts = {text for each in _texts_given(keys).values() for text in each}
    if functions is not None:
        if keys.module is not None:
            raise InputError("module is given as well as functions. Keep one of the two.")
        found = gather_functions(functions, texts)
    elif kind.module_is_r:
        return gather_r_module(path_from(folder, keys.module or ""), texts, None)
    elif Path(keys.module or "").suffix.lower() == ".r":
        raise InputError(f'module = "{keys.module}" is R code. Write kind = "r", or use r_module.')
    else:
        found = gather_module(path_from(folder, keys.module or "").absolute(), texts)
    return (
        gather_r_module(path_from(folder, keys.r_module), texts, found) if keys.r_module else found
    )


def _texts_given(keys: StudyKeys) -> dict[str, set[str]]:
    """The strings in the study's parameters, under `DATA`, and in each method's `[tuning]`."""

    def texts(value: Any) -> set[str]:
        if isinstance(value, list | tuple | dict):
            return set().union(*map(texts, value.values() if isinstance(value, dict) else value))
        return {value} if isinstance(value, str) else set()

    grid = [{k: v for k, v in block.items() if k != "methods"} for block in keys.grid]
    return {DATA: texts([keys.parameters, grid])} | {k: texts(v) for k, v in keys.tuning.items()}


def _add_cells(study: Study, folder: Path) -> None:
    keys, kind = study.keys, study.kind
    sheets: dict[tuple[str, bool], Sheet] = {}

    def read(text: str, aside: bool = False) -> Sheet:
        from orchestrator.data_files import ReadOptions
        from orchestrator.data_files.gis_tables import read_table
        from orchestrator.data_files.rasters import raster_files

        if (text, aside) not in sheets:
            path = path_from(folder, text)
            if (rasters := raster_files(path)) and path not in rasters:
                study.files.update({f"{text}/{each.name}": each for each in rasters})
            elif is_file(path):
                study.files[text] = path
                for each in (*companions(path), *rasters):
                    study.files[text.removesuffix(path.name) + each.name] = each
            else:
                others = names_beside(path, path.suffix)
                raise InputError(
                    f"there is no file {text!r}; paths start from {folder}. "
                    + suggestion(path.name, others[:20])
                )
            options: dict[str, Any] = keys.read.model_dump() | {"in_study": True}
            if options["sheet"] is not None:
                options["sheet"] = str(options["sheet"])
            chosen = ReadOptions(in_study=True) if aside else ReadOptions(**options)
            sheets[text, aside] = read_table(path, chosen)
        return sheets[text, aside]

    methods = methods_of_block(keys, None, study.variants)
    request = Request(read, methods, study.code, keys.level, lambda text: read(text, aside=True))
    question = study.question
    grid = [{k: v for k, v in block.items() if k != "methods"} for block in keys.grid]
    request = replace(
        request,
        varied=question.vary if question else None,
        gridded=frozenset(k for b in grid for k, v in b.items() if isinstance(v, list) and v[1:]),
        all_methods=methods or (),
        variants=study.variants,
    )
    requests = [
        replace(request, methods=methods_of_block(keys, number, study.variants))
        for number in range(1, max(len(grid), 1) + 1)
    ]

    def records_of(number: int, values: dict[str, Any]) -> list[CellRecord]:
        try:
            cells = kind.cells(
                validated(kind.parameters, values if study.code else applying(values)),
                requests[number - 1],
            )
        except DataError:
            raise
        except InputError as error:
            key = key_of(error, [*values, *kind.parameters.model_fields, *StudyKeys.model_fields])
            in_grid = keys.grid and key not in keys.parameters
            place = f"[[grid]] block {number}: " if in_grid else "[parameters]: "
            if question and key == question.vary:
                place = "[solve]: "
            raise InputError(f"{'' if key in StudyKeys.model_fields else place}{error}") from None
        return [_record(study, cell) for cell in cells]

    def record_at(number: int, values: dict[str, Any], vary: str, value: float) -> CellRecord:
        return records_of(number, values | {vary: value})[0]

    records: dict[str, CellRecord] = {}
    for number, values in combinations(keys.parameters, grid):
        if question:
            at = partial(record_at, number, values, question.vary)
            # The end of the range is tried first, so that an error quotes a value from the study.
            study.curves[question.curve_of(at(question.goal.high).parameters)] = at
            found = [replace(at(value), target=n) for value, n in first_round(question).items()]
        else:
            found = records_of(number, values)
        for record in found:
            if (known := records.setdefault(record.id, record)).key != record.key:
                raise RuntimeError(f"Two cells share the id {record.id}; nudge a value in one.")
            if known.methods != record.methods and methods:
                # Two blocks give this cell, each with methods of its own.
                both = [name for name in methods if name in (*known.methods, *record.methods)]
                prepared = known.prepared or record.prepared
                records[record.id] = replace(known, methods=both, prepared=prepared)
        check_count(len(records))
    study.cells.extend(records.values())


def _record(study: Study, cell: Cell) -> CellRecord:
    # To a user's function None is a value. To a built-in kind it means "does not apply".
    kind, parameters = study.kind, cell.parameters if study.code else applying(cell.parameters)
    values = {k: v for k, v in parameters.items() if k not in kind.files + kind.spellings}
    data_hash = hash_arrays(cell.data) if cell.data else None
    key = hash_values([values, data_hash])
    if data_hash:
        study.data.setdefault(f"data/{data_hash}.npz", cell.data)
        selectors = [*kind.selectors, *(key for key in kind.later_selectors if key in parameters)]
        choice = hash_values({name: parameters.get(name) for name in selectors})
        files = ", ".join(text for text in map(parameters.get, kind.files) if isinstance(text, str))
        study.selections.setdefault(choice, {})[data_hash] = files
    prepared = f"prepared/{cell_id(key)}.npz" if kind.prepare else None
    if cell.is_prepared and study.dependencies:
        version = hash_values(study.dependencies.reached("prepare"))[:12]
        prepared = f"prepared/{cell_id(key)}-{version}.npz"
    return CellRecord(
        id=cell_id(key),
        key=key,
        parameters=dict(cell.parameters),
        methods=list(cell.methods),
        data=f"data/{data_hash}.npz" if data_hash else None,
        prepared=prepared,
        block=kind.block_size(cell),
        divisible=cell.divisible,
        target=study.keys.replicates,
        verdict="complete",
    )


def _check_against_cells(study: Study) -> None:
    keys = study.keys
    methods = dict.fromkeys(method for cell in study.cells for method in cell.methods)
    if keys.reference is not None and keys.reference not in methods:
        advice = suggestion(keys.reference, methods) or "Remove the line."
        raise InputError(f"reference = {keys.reference!r} is not one of the methods. {advice}")
    if given := keys.model_dump(include={"tests", "measures", "families"}, exclude_defaults=True):
        if "efficiency" not in study.tables:
            raise InputError(
                f"[{min(given)}] applies only to a study that compares methods. Remove it."
            )
        parameters = [cell.parameters for cell in study.cells]
        check_measures(keys.measures, parameters, "[measures]")
        check_families(keys.families, "[families]")
        if keys.tests.null is not None:
            check_null(keys.tests.null, parameters, "[tests]: null")
    if solve := keys.solve:
        if "efficiency" not in study.tables:
            raise InputError("[solve] applies only to a study that compares methods. Remove it.")
        if keys.stop:
            raise InputError("[stop] does not go with [solve], which has a precision of its own.")
        if solve.method is not None and solve.method not in methods:
            advice = suggestion(solve.method, methods)
            raise InputError(f"[solve]: method = {solve.method!r} is not in the study. {advice}")
    if question := study.question:
        check_costs(question, study.curves)
    if keys.stop:
        tables = sorted({study.kind.stop_table(study.cell(cell)) for cell in study.cells})
        found = [stop_measures(keys.kind, table, given) for table in tables]
        measures = [name for each in found for names in each.values() for name in names]
        for name in keys.stop:
            if name not in measures:
                raise InputError(
                    f"[stop]: {name} is not a measure in the table {' or '.join(tables)}. "
                    + suggestion(name.removesuffix("_mcse"), measures)
                )
