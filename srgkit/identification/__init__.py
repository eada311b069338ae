"""From a record to a set of plants: clean, fit candidates, validate, bound.

Imports run one way: `least_squares`, `filters` and `findings`, then `records`, `fit`, `validation`,
`structures` and `diagnosis`. `noise.fitting` takes a record through them.
"""

from .diagnosis.report import Diagnosis
from .findings import Effect, Finding, Kind
from .fit import ContradictionError, Fit
from .records.regression import Regression

__all__ = ["ContradictionError", "Diagnosis", "Effect", "Finding", "Fit", "Kind", "Regression"]
