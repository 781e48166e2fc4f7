"""Recomputes one replicate in this process, where a debugger can follow it."""

import logging
import os
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from estimators.errors import InputError, suggestion
from orchestrator.compat.code_records import is_as_recorded
from orchestrator.output_files import write_whole
from orchestrator.rendering import render
from results_store import observations
from results_store.array_files import read_arrays
from results_store.manifest import CellRecord, CodeRecord, Manifest, read_manifest
from results_store.parameter_columns import scalar_types
from results_store.parts.part import with_parameters
from results_store.run import Run
from results_store.storage import Storage, open_storage
from workers.block import Block
from workers.kind import Cell, Kind, Setting
from workers.kinds import load_kind
from workers.rows import Rows, with_tuning
from workers.task import block_at, cell_of
from workers.threads import limited_threads
from workers.user_code import UserCode, read_code
from workers.user_code.files import ABSENT, file_digest

RunLike = str | os.PathLike[str] | Run


@dataclass(frozen=True)
class ReplicateInputs:
    """All that is needed to compute one replicate of a run."""

    manifest: Manifest
    kind: Kind
    record: CellRecord
    cell: Cell
    setting: Setting
    block: Block

    @property
    def threads(self) -> int:
        """The number of threads that the run used. With another number, sums can differ."""
        return self.manifest.asked.get("resources", {}).get("cpus", 1)


def replayed_rows(run: RunLike, cell: str, replicate: int) -> pl.DataFrame:
    inputs, rows = _open_replicate(run, cell, replicate), Rows()
    with limited_threads(inputs.threads):
        results = inputs.kind.simulator(inputs.cell, inputs.setting)(inputs.block)
    rows.add(inputs.record.id, inputs.block, results)
    for failure in rows.failures().to_pylist():
        what = failure["method"] or "The replicate"
        logging.getLogger("mcstudy").warning(f"{what} failed: {failure['message']}")
    parameters = {inputs.record.id: inputs.record.parameters}
    table = with_parameters(
        with_tuning(rows.table(), inputs.manifest.variants),
        parameters,
        scalar_types(inputs.manifest.cells),
    )
    return pl.DataFrame(table).with_columns(pl.col(pl.Categorical).cast(pl.String))


def replay_data(run: RunLike, cell: str, replicate: int) -> pl.DataFrame:
    """The data that were simulated in the replicate, such as a pattern's points."""
    inputs = _open_replicate(run, cell, replicate)
    if inputs.kind.simulated_data is None:
        raise InputError(f"kind = {inputs.manifest.kind!r} has no data to write. Leave out --data.")
    with limited_threads(inputs.threads):
        columns = inputs.kind.simulated_data(inputs.cell, inputs.setting, inputs.block)
    return pl.DataFrame(dict(columns), nan_to_null=True)


def write_data(run: RunLike, cell: str, replicate: int, file: Path) -> None:
    inputs, beside = _open_replicate(run, cell, replicate), file.with_suffix(".rds")
    console_lines = inputs.kind.console_lines
    try:
        if in_r := console_lines and console_lines(
            inputs.cell, inputs.setting, inputs.block, beside
        ):
            write_whole(beside, in_r[0])
            logging.getLogger("mcstudy").info(in_r[1])
            if beside == file:
                return
        data = replay_data(run, cell, replicate)
        write_whole(file, render(data, "csv").encode())
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Choose another --data.") from None
    logging.getLogger("mcstudy").info(f"Wrote {data.height:,} rows to {file}")


def _open_replicate(run: RunLike, cell: str, replicate: int) -> ReplicateInputs:
    storage = open_storage(run.path if isinstance(run, Run) else run)
    return inputs_of(storage, read_manifest(storage), cell, replicate)


def _checked_code(storage: Storage, manifest: Manifest) -> UserCode | None:
    """Format 1 has no checksums of its copies, but it has the fingerprints of what they define."""
    code, record = read_code(storage, manifest.code), manifest.code
    if not code or not record or record.copies or is_as_recorded(code, record.fingerprints):
        return code
    problem = f"{storage.location}: the code in inputs/code/ is damaged or has been edited"
    python = f"{sys.version_info.major}.{sys.version_info.minor}."
    if any(each["python"].startswith(python) for each in manifest.versions):
        raise InputError(f"{problem}. Run the study again to restore it; no replicate is lost.")
    # Fingerprints rest on how Python prints code, which changes between its releases.
    logging.getLogger("mcstudy").warning(f"{problem}, or this Python reads it differently.")
    return code


def _with_observed(storage: Storage, code: UserCode, record: CodeRecord) -> UserCode:
    """Add the run's copies of the files that were found by observation.

    Warn of each file that has changed and of which the run has no copy.
    """
    observed = observations.read_all(storage)
    written = {each.path for each in observed if each.function == observations.WRITTEN}
    names = {each.path: each.name for each in observed}
    digests = {each.path: each.digest for each in observed} | record.watched
    files, data, places = dict(code.files), list(code.data), dict(code.places)
    for path, digest in digests.items():
        if (
            path in written
            or path in files
            or (file_digest(code.place_of(path)) or ABSENT) == digest
        ):
            continue
        if (name := names.get(path)) and storage.exists(copy := observations.copy_of(digest)):
            files[name], places[name] = storage.read(copy), str(code.place_of(path))
            data += [name] * (not name.endswith(".py") or name == path)
        else:
            logging.getLogger("mcstudy").warning(
                f"{path} has changed or gone since the run read it, and the run has no copy."
            )
    return replace(code, files=(*files.items(),), data=(*data,), places=(*places.items(),))


def inputs_of(storage: Storage, manifest: Manifest, cell: str, replicate: int) -> ReplicateInputs:
    kind = load_kind(manifest.kind)
    if kind.version != manifest.kind_version:
        raise InputError(
            f"{storage.location}: this release simulates {manifest.kind!r} differently. "
            f"Install mcstudy {manifest.versions[-1]['mcstudy']} to replay the run."
        )
    matches = [each for each in manifest.cells if each.id.startswith(cell)]
    if len(matches) != 1:
        problem = f"the start of {len(matches)} cells' ids" if matches else "no cell's id"
        near = "" if matches else suggestion(cell, [each.id for each in manifest.cells[:6]])
        raise InputError(f"--cell {cell} is {problem}. {near} `mcstudy table RUN cells` lists all.")
    record = matches[0]
    if not 0 <= replicate < record.target:
        raise InputError(
            f"--replicate {replicate} is not in the cell: give 0 to {record.target - 1}."
        )
    code = _checked_code(storage, manifest)
    if code and manifest.code:
        code = _with_observed(storage, code, manifest.code)
    return ReplicateInputs(
        manifest,
        kind,
        record,
        cell_of(record, read_arrays(storage, record.data)),
        Setting(read_arrays(storage, record.prepared), manifest.level, code, manifest.variants),
        replace(block_at(manifest.seed, record, replicate, replicate + 1), replaying=True),
    )
