"""Numerics on bare state-space matrices: poles, minimality, conditioning and realisation."""
