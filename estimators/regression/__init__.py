"""Spatial regression of a share on a grid, and its bootstrap (Miyata et al. 2012)."""
