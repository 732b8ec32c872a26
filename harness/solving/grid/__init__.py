"""The deterministic engine for d = 1 and 2, which takes E_i by quadrature against the density of ΔW.

It has two layouts. With constant coefficients and even steps, `lattice_run` needs no interpolation. Otherwise
`mesh_run` interpolates Y_{i+1} by cubic splines.
"""
