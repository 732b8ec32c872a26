"""Least-squares projections on polynomials and on cells."""
