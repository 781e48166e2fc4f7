"""How far a run has got, from its folder alone."""

import os
import time
from collections.abc import Iterator
from functools import cache, partial

import polars as pl

from orchestrator.cli.messages import escaped
from orchestrator.durations import in_words, per_second
from results_store import heartbeat
from results_store.heartbeat import Heartbeat
from results_store.manifest import read_manifest
from results_store.run import Run, read_footers
from results_store.snapshot import Snapshot
from results_store.storage import open_storage

WATCH_SECONDS = 2.0


def run_status(run: str | os.PathLike[str]) -> tuple[pl.DataFrame, list[str]]:
    """One row, and the run's notes. Only the parts' footers are read, so it is quick."""
    storage = open_storage(run)
    read_manifest(storage)
    return read_footers(Run(storage), partial(_status, heartbeat.living(storage)))


def watch(run: str | os.PathLike[str]) -> Iterator[str]:
    """Screens of the status and the main table, for as long as the run goes on."""
    # Imported late: a plain `status` draws no table.
    from orchestrator.rendering.headline import screenful

    def screen(drivers: list[Heartbeat], snapshot: Snapshot) -> str:
        table = screenful(snapshot.manifest, cache(snapshot.table))
        row, notes = _status(drivers, snapshot)
        lines = [escaped(status_lines(row)), table, *notes]
        return "\n".join(lines).rstrip() + "\n"

    results = Run(storage := open_storage(run))
    read_manifest(storage)
    while True:
        # The drivers come first, so that the last screen has all that they wrote.
        began, drivers = time.monotonic(), heartbeat.living(storage)
        yield read_footers(results, partial(screen, drivers))
        if not drivers:
            return
        # Watching must not take much of a processor from the run.
        time.sleep(max(WATCH_SECONDS, 4 * (time.monotonic() - began)))


def _status(drivers: list[Heartbeat], snapshot: Snapshot) -> tuple[pl.DataFrame, list[str]]:
    manifest, catalogue = snapshot.manifest, snapshot.catalogue
    notes = snapshot.notes(running=bool(drivers))
    states = snapshot.states
    spans = [span for part in catalogue.parts.values() for span in part.spans]
    core_seconds = sum(span.seconds for span in spans)
    computed = sum(span.stop - span.start for span in spans)
    live = heartbeat.together(drivers)
    row = {
        "study": manifest.name,
        "kind": manifest.kind,
        "state": "running" if live else "unfinished" if states["unfinished"] else "finished",
        "cells": len(manifest.cells),
        "cells_unfinished": states["unfinished"],
        "cells_capped": states["capped"],
        "cells_abandoned": states["abandoned"],
        "replicates": snapshot.attempted.total(),
        "planned": sum(cell.target for cell in manifest.cells),
        "failures": sum(snapshot.failed.values()),
        "parts": len(catalogue.parts),
        "damaged_parts": len(catalogue.damaged),
        "core_seconds": core_seconds,
        "per_core_second": computed / core_seconds if core_seconds else None,
        "workers": live and live.workers,
        "per_second": live and live.per_second,
        "seconds_left": live and live.seconds_left,
        "libraries": (manifest.code and manifest.code.libraries_in_words()) or None,
    }
    for state in ("capped", "abandoned"):
        if ids := [cell.id for cell in manifest.cells if snapshot.state(cell) == state]:
            notes.append(f"{state.title()}: {', '.join(ids[:20])}{', …' * (len(ids) > 20)}")
    return pl.DataFrame([row]), notes


def status_lines(status: pl.DataFrame) -> str:
    row = status.row(0, named=True)
    odd = [f"{n:,} {s}" for s in ("unfinished", "capped", "abandoned") if (n := row[f"cells_{s}"])]
    share = 100 * row["replicates"] // row["planned"]
    lines = {
        "study": f"{row['study']} ({row['kind']})",
        "state": row["state"],
        "cells": f"{row['cells']:,}" + (f" ({', '.join(odd)})" if odd else ""),
        "replicates": f"{row['replicates']:,} of {row['planned']:,} ({share}%)",
        "failures": f"{row['failures']:,}",
        "parts": f"{row['parts']:,}",
    }
    if row["libraries"]:
        lines["libraries"] = row["libraries"]
    if row["per_core_second"]:
        speed = per_second(row["per_core_second"])
        lines["work"] = f"{in_words(row['core_seconds'])} of one core, at {speed}"
    if row["per_second"]:
        lines["speed"] = f"{per_second(row['per_second'])}; workers: {row['workers']:,}"
        lines["time left"] = in_words(row["seconds_left"])
    return "".join(f"{name:<12}{value}\n" for name, value in lines.items())
