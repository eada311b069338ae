"""Adaptive refinement: from an oracle's bounds to an outer and an inner piece."""

from .tracer import Tracer

__all__ = ["Tracer"]
