"""What each result shows in a terminal, under `print` and in a notebook: its answer first, then the evidence.

A view is a function from a result and `verbose` to the blocks of `blocks.py`.
"""
