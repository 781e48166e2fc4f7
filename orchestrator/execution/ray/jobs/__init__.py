"""Ray Jobs: a run whose driver lives on the cluster, and goes on when the laptop closes."""
