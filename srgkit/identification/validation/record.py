"""What holds against a fit whatever its structure and its noise model."""

from __future__ import annotations

from dataclasses import replace

from ..findings import NONLINEAR, Effect, Finding, Kind
from ..fit import Fit
from ..records.cleaning import CleanRecord
from ..wording import treatment
from .nonlinearity import nonlinearities

_TOO_LATE = 0.5  # periods, on average: the fit then has the wrong dead time


def concluded(fit: Fit, record: CleanRecord) -> Fit:
    """Return the fit with the findings of the log and of nonlinearity in its guarantee."""
    found = nonlinearities(fit, record.observed)
    own, logged = fit.findings, record.findings
    if not fit.parameters:  # only a process model has a dead time that the set can stretch
        logged = tuple(_uncovered(f) if f.kind is Kind.LATE_INPUT else f for f in logged)
    if any(each.kind in NONLINEAR for each in found):  # it rings, and passes for disturbances
        own = tuple(each for each in own if each.kind not in (Kind.LOAD, Kind.DRIFT))
    fit = replace(fit, findings=(), rows=record.rows).with_findings(*logged, *found, *own)
    claims = [c for c in treatment(fit.findings) if c not in fit.description.grounds.guarantees]
    return fit.claiming(*fit.description.grounds.guarantees, *claims)


def _uncovered(late: Finding) -> Finding:
    return replace(late, effect=Effect.BAN if late.strength > _TOO_LATE else Effect.NOTE)
