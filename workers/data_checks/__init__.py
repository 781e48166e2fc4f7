"""Checks that every analysis of a user's table makes. They warn, and never change the data.

`unused_columns` finds the columns that split the rows into groups. `unlike_groups` and
`shared_ground` judge whether it is wrong to treat such groups as one, for values and for maps.
`far_values` finds a value that stands far from the rest and moves the answer.
"""
