"""Fuse a scheme's NumPy lines into threaded machine code: record them, write a kernel, run it block by block."""
