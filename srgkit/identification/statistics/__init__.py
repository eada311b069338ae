"""Least squares, filters and test statistics on plain arrays."""
