"""Which replicates does a run hold? Writing, listing, reading and compacting its parts."""
