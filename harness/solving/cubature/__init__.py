"""The low-noise engine for d ≥ 3: Y is a polynomial, and E_i a sparse Gauss–Hermite rule."""
