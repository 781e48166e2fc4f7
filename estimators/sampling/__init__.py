"""Sampling designs, and indices of dispersion and overlap.

Numbers in brackets are the equations of Morisita (1971), "Composition of the Iδ-index",
Researches on Population Ecology.
"""
