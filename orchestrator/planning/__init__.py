"""Splits the work into tasks and shards, and decides when a cell has enough replicates."""
