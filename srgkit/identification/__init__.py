"""What a record says: regression, the choice of structure, residual tests and diagnosis."""

from .regression import Regression

__all__ = ["Regression"]
