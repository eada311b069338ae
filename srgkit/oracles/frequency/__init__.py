"""Gain bounds from the frequency response."""

from .oracle import FrequencyOracle

__all__ = ["FrequencyOracle"]
