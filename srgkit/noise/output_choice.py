"""The choice between `GaussianNoise` and `OutputNoise`, for a record that states neither."""

from __future__ import annotations

import numpy as np

from ..identification import Regression
from ..identification.structures.box_jenkins import advantage, identify, plainly_suffices
from .output import OutputNoise
from .output_fit import OutputFit, report

_DECISIVE = 10.0  # the difference in BIC that counts as very strong evidence
_EXACT = 1e-12


def better_output_fit(regression: Regression, *, refuted: bool) -> OutputFit | None:
    """Return the fit under `OutputNoise` if the record prefers it to `GaussianNoise`.

    The size of neither region plays a part. The fit is not even made where the residuals of the
    regression are white and its response needs all its terms, since it could not win.

    Parameters
    ----------
    regression : Regression
        The record, at the lag that `GaussianNoise` has chosen.
    refuted : bool
        Whether the record has refuted `GaussianNoise` at that lag.

    Returns
    -------
    OutputFit or None
        None says to keep `GaussianNoise`. So it does for a record without noise, and for one that
        `OutputNoise` cannot fit.
    """
    if _is_exact(regression) or (not refuted and plainly_suffices(regression)):
        return None
    confidence = OutputNoise().confidence
    try:
        found = identify(regression, confidence)
    except ValueError:
        return None
    if refuted or advantage(regression, found) > _DECISIVE:
        return report(regression, found, confidence)
    return None


def _is_exact(regression: Regression) -> bool:
    outputs = np.abs(regression.factor[:, regression.width :])
    left = outputs[regression.width :].max(axis=0) / np.sqrt(max(regression.samples, 1))
    return bool((left <= _EXACT * outputs.max(axis=0)).all())
