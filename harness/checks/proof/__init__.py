"""Decide an inequality over the reals with Z3. Nothing here knows any check."""
