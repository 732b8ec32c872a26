"""One file for each check, or for an assumption on f beside its form for f^h."""
