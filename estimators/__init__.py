"""Pure functions on arrays, with an explicit `rng`: simulators, estimators and statistics."""
