"""Finds the value of a parameter at which a simulated measure meets a target.

The search only asks for points and reads their figures, so anything can answer it: a run, or
draws from a known curve.
"""
