"""Gain, phase, delay and disk margins of linear loops."""
