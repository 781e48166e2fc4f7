"""The warnings of a part from before revision 2, which stored their number but not their text."""

import pyarrow as pa

from results_store.parts.warning_rows import WARNINGS

_MESSAGE = "(an earlier release did not keep the text)"


def counted_warnings(rows: pa.Table) -> pa.Table:
    keys = ["cell", "replicate", "method"]
    warned = rows.select([*keys, "warnings"]).filter(rows["warnings"].to_numpy() > 0)
    # Every estimand of a method has the same count.
    counts = warned.group_by(keys, use_threads=False).aggregate([("warnings", "max")])
    text = [pa.repeat(each, counts.num_rows) for each in ("Warning", _MESSAGE)]
    return pa.table([*(counts[key] for key in keys), *text, counts["warnings_max"]], WARNINGS.names)
