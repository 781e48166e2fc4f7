"""The tables of the kind `spacing`."""

from results_store.tables.spacing import best_fit, envelope, goodness_of_fit, indices, scales

TABLES = (
    best_fit.TABLE,
    envelope.TABLE,
    goodness_of_fit.TABLE,
    indices.TABLE,
    scales.TABLE,
)
