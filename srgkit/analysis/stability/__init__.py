"""Certificates of stability, by the separation of two regions."""
