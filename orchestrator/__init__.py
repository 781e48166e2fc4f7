"""Reads studies and users' data, plans tasks and drives Ray."""
