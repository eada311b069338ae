"""Rational models of any order behind dead times, with noise of any colour (Box-Jenkins)."""
