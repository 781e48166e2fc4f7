"""Plotless density: populations, surveys of them, and the estimators."""
