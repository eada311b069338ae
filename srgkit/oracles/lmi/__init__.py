"""Gain bounds from linear matrix inequalities."""

from .oracle import LMIOracle

__all__ = ["LMIOracle"]
