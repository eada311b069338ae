"""Families of controllers on one plant."""
