"""Sentences about results, and users' text made safe for each format."""
