"""Fuse a scheme's NumPy lines into threaded machine code: trace them, write a kernel, run it block by block."""
