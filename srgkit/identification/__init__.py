"""From a record to a set of plants: clean, fit candidates, validate, bound."""

from .diagnosis.report import Diagnosis
from .findings import Effect, Finding, Kind
from .fit import ContradictionError, Fit
from .records.regression import Regression

__all__ = ["ContradictionError", "Diagnosis", "Effect", "Finding", "Fit", "Kind", "Regression"]
