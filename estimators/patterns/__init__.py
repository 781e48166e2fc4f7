"""Point patterns in a rectangle or an outline: the models that make them, and their geometry.

A pattern is an array of shape (points, 2), and a batch has the replicates along a leading axis.
A pattern that could not be made is all NaN. Replicates use the random stream one after another,
so a pattern does not depend on how many later ones are asked for.
"""
