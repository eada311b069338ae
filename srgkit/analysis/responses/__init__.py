"""Responses in time of a closed loop."""
