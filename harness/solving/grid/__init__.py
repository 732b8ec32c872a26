"""The deterministic engine for d = 1 and 2."""
