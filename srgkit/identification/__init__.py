"""What a record says: regression, the choice of structure, residual tests and diagnosis."""

from .diagnosis.report import Diagnosis
from .fit import ContradictionError, Fit, Objection
from .records.regression import Regression

__all__ = ["ContradictionError", "Diagnosis", "Fit", "Objection", "Regression"]
