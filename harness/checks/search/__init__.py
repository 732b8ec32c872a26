"""Decide an inequality by looking for its worst inputs. Nothing here knows any check."""
