"""Nearest-neighbour distances: their indices, their classes, and how well a model fits them."""
