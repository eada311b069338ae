"""Frequency responses with a proved bound on what happens between their samples."""
