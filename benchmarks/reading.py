"""A million synthetic rows (an integer, a label and two real numbers) are read from CSV into
arrays, every column included, against `polars.read_csv` on the same file. The second file has
semicolons, decimal commas, Windows line ends and missing cells, which polars is told of and the
reader must find.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.measuring import Figure, alternate, cost_ratio, timer
from orchestrator.data_files import read_sheet

ROWS = 1_000_000


def _read(path: Path) -> list[object]:
    sheet = read_sheet(path)
    return [sheet.labels("method"), *map(sheet.numbers, ("replicate", "estimate", "se"))]


def measure() -> Iterator[Figure]:
    rng = np.random.default_rng(1)
    frame = pl.DataFrame(
        {
            "replicate": np.arange(ROWS) // 3,
            "method": np.resize(["mean", "median", "trimmed"], ROWS),
            "estimate": rng.normal(size=ROWS),
            "se": rng.random(ROWS).round(4),
        }
    )
    with tempfile.TemporaryDirectory() as folder:
        plain, european = Path(folder, "plain.csv"), Path(folder, "european.csv")
        dialect: dict[str, Any] = {"separator": ";", "decimal_comma": True}
        frame.write_csv(plain)
        gappy = frame.with_columns(se=pl.when(pl.col("se") > 0.01).then("se"))
        gappy.write_csv(european, line_terminator="\r\n", null_value="NA", **dialect)
        dialect["null_values"] = "NA"
        for work, path, told, target in (
            ("Reading a million rows", plain, {}, 3),
            ("Reading them with decimal commas", european, dialect, None),
        ):
            sides = timer(partial(_read, path)), timer(partial(pl.read_csv, path, **told))
            ours, peer = alternate(*sides, rounds=9)
            yield cost_ratio(work, ours, peer, "times as long as polars", target)
