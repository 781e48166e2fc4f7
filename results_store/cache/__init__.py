"""All that can be deleted and built again: the index, partial sums and finished tables."""
