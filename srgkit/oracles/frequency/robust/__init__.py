"""Bounds for real parameters, for structured perturbations and for static nonlinearities."""
