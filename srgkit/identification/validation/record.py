"""What holds against a fit whatever its structure and its noise model."""

from __future__ import annotations

from dataclasses import replace

from ..findings import NONLINEAR, Kind
from ..fit import Fit
from ..records.cleaning import CleanRecord
from ..wording import treatment
from .nonlinearity import nonlinearities


def concluded(fit: Fit, record: CleanRecord) -> Fit:
    """Return the fit with the findings of the log and of nonlinearity in its guarantee."""
    found = nonlinearities(fit, record.observed)
    own = fit.findings
    if any(each.kind in NONLINEAR for each in found):  # it rings, and passes for disturbances
        own = tuple(each for each in own if each.kind not in (Kind.LOAD, Kind.DRIFT))
    fit = replace(fit, findings=(), rows=record.rows).with_findings(*record.findings, *found, *own)
    claims = [c for c in treatment(fit.findings) if c not in fit.description.grounds.guarantees]
    return fit.claiming(*fit.description.grounds.guarantees, *claims)
