"""The kind `r`: as the kind `python`, with `generate`, `truth` and the methods all in R."""

from dataclasses import replace

from workers.kinds import python

KIND = replace(python.KIND, module_is_r=True)
