"""Calls functions that are written in R, in an `Rscript` process that stays alive."""
