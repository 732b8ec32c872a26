"""The backward loop, its engines, paths and kernels, and reference solutions."""
