"""The entries of `[measures]`, and the columns of `replicates` that they may use."""

from estimators.errors import InputError, suggestion
from results_store.tables.efficiency.sql import aggregate
from results_store.tables.source import Source


def usable_entries(source: Source) -> dict[str, str]:
    """Those that can be computed. Each of the others is named in a note.

    They are checked again here, since a run may come from anyone.
    """
    entries = source.asked.get("measures", {})
    results = list(source.schema()) if entries else []
    known = [*results, *dict.fromkeys(name for cell in source.cells for name in cell.parameters)]
    usable = {}
    for name, text in entries.items():
        try:
            missing = {*aggregate(str(text)).meta.root_names()} - {*known}
        except InputError as error:
            source.note(f"[measures]: {name!r} {error}")
            continue
        if not missing:
            usable[name] = text
        elif results:
            source.note(
                f"[measures]: {name} is left empty, since no method returned the column "
                f"{min(missing)!r}. {suggestion(min(missing), known[:100])} Mend it and run the "
                "study again, which keeps every replicate."
            )
    return usable
