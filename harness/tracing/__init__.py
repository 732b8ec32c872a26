"""Record a function's NumPy lines instead of running them, and spell the record out as a formula."""
