"""Maps as they were surveyed, for the kinds `spacing` and `density`.

`gis` and `outlines` read files. `systems` settles what the coordinates mean, `rounding` how finely
they were recorded, and `emptiness` whether the points fill their ground. `site` puts these together
into points and an outline in one plane.
"""
