"""The estimators applied to users' own field data: a sheet in, a table out."""
