"""Figures, for the report and for notebooks."""
