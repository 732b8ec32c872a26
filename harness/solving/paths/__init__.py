"""Brownian paths, paths of X, and the region that X reaches."""
