"""Cost against error."""
