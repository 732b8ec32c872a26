"""Formulas as people type them, read into SymPy."""
