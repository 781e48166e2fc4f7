"""Measures whether the intervals and tests that mcstudy prints hold their level.

`docs/evidence/calibration.md` has the results, and says how to add a study.
"""
