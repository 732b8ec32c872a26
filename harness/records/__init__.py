"""Saved runs: their tables, their file format, their history and the regression gate."""
