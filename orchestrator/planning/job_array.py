"""`--shard slurm`: finds the shard that a task of a Slurm job array stands for.

Slurm tells a task only the indices of its own array. That may be a few indices that are submitted
again, so the run stores the number of shards that it was first split into.
"""

import json
import logging
import os
from contextlib import suppress

from estimators.errors import InputError
from orchestrator.planning.shards import Shard
from orchestrator.study.resolution import Study
from results_store.hashes import hash_values
from results_store.storage import Storage

FROM_SLURM = "slurm"
_NAME = "array.json"
_COUNT = "MCSTUDY_SHARDS"


def shard_of_array_task(storage: Storage, study: Study) -> Shard:
    index, low, high = (_number(f"SLURM_ARRAY_TASK_{name}") for name in ("ID", "MIN", "MAX"))
    if index is None or low is None or high is None:
        raise InputError(
            "--shard slurm works only in a task of a Slurm job array. Use --shard I/N."
        )
    size, asked = _number("SLURM_ARRAY_TASK_COUNT"), _number(_COUNT)
    # An array that starts at 0 or 1 and has no gaps may be all of the shards.
    looks_whole = low <= 1 and size in (None, high - low + 1)
    stored_count, first, request = _stored(storage)
    is_stored = stored_count and high < stored_count + first and low >= first
    if asked:
        count, first = asked, first if stored_count == asked else 1
        if high > count:
            raise InputError(f"The array goes up to {high}, but {_COUNT} is {count}. Raise it.")
    elif is_stored and (request == _request(study) or not looks_whole):
        count = stored_count
        if looks_whole and high - low + 1 < count:
            logging.getLogger("mcstudy").warning(
                f"The run was split into {count} shards, so this array computes only some of them. "
                f"To split it again, set {_COUNT}={high - low + 1}."
            )
    elif looks_whole:
        count, first = high - low + 1, low
    else:
        so_far = f" The run was split into {stored_count} shards so far." * bool(stored_count)
        raise InputError(
            f"The array's indices, {low} to {high}, do not say how many shards there are.{so_far} "
            f"Give every array of the run the total, as in: {_COUNT}={high} sbatch --array=..."
        )
    # If the indices are counted from 1 and the array has a 0, that task takes the last shard.
    return Shard((index - first) % count + 1, count, first)


def record_array(storage: Storage, study: Study, shard: Shard) -> None:
    record = (shard.count, shard.first_index, _request(study))
    if shard.first_index is not None and record != _stored(storage):
        names = ("shards", "first_index", "request")
        storage.write(_NAME, json.dumps(dict(zip(names, record, strict=True))).encode())


def _stored(storage: Storage) -> tuple[int, int, str]:
    with suppress(FileNotFoundError, ValueError, LookupError, TypeError):
        record = json.loads(storage.read(_NAME))
        return int(record["shards"]), int(record["first_index"]), record["request"]
    return 0, 1, ""


def _request(study: Study) -> str:
    """Changes when the study asks for other work. A new array may then split it differently."""
    cells = [] if study.keys.solve else [[cell.id, cell.methods] for cell in study.cells]
    return hash_values([study.keys.replicates, cells])


def _number(variable: str) -> int | None:
    if not (text := os.environ.get(variable, "").strip()):
        return None
    if not text.isdecimal() or (variable == _COUNT and not int(text)):
        raise InputError(f"{variable}={text} is not a whole number above 0.")
    return int(text)
