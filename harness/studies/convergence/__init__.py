"""Orders of convergence, and the verdicts on them."""
