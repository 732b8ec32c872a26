"""A problem: its coefficients, the step for X, its file and the catalogue."""
