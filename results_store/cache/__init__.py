"""Caches, which are safe to delete: the index of parts, partial sums and finished tables."""
