"""Engines that users write in a few lines: points, a fit between them, and a rule for ΔW."""
