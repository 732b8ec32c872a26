"""One file for each row of a report, or for an assumption on f beside its form for f^h."""
