"""What holds against a fit whatever its structure: its log, nonlinearity and downsampling."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common import norms
from ..findings import NONLINEAR, Effect, Finding, Kind, treatment
from ..fit import Fit, Replay
from ..records.cleaning import CleanRecord
from .correlation import prewhitened, winsorized
from .feedback import follows_reference, has_varying_reference
from .nonlinearity import nonlinearities

_TOO_LATE = 0.5  # periods, on average: the fit then has the wrong dead time

_TOLERATED_BIAS = 0.1  # of the peak gain, by the pessimistic estimate of `_averaging_bias`
_SAMPLES = 20_000  # enough to test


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


class Averaging(NamedTuple):
    """What downsampling did to an input that was not held over the new periods."""

    #: The share of its variance that was lost.
    lost: float
    #: Whether a controller acted at the old rate.
    closed_loop: bool

    @staticmethod
    def worst(several: Iterable[Averaging | None]) -> Averaging | None:
        """Return one that covers them all."""
        if not (found := [each for each in several if each]):
            return None
        return Averaging(max(each.lost for each in found), any(each.closed_loop for each in found))

    @property
    def claim(self) -> str:
        """What the guarantee then needs."""
        return (
            f"if the input's movement within each period, {100 * self.lost:.2g} % of its "
            "variance, acts on the plant as noise"
        )

    def findings(self, fit: Fit) -> Iterator[Finding]:
        """Yield the signs that it does not."""
        if self.closed_loop and not _is_confirmed_by_reference(fit):
            yield Finding(Kind.AVERAGED_IN_LOOP, effect=Effect.BAN)
        elif (bias := _averaging_bias(fit)) > _TOLERATED_BIAS:
            yield Finding(Kind.AVERAGED_TOO_FAST, strength=bias, effect=Effect.BAN)


def _averaging_bias(fit: Fit) -> float:
    """Return the error in gain, beside its peak, that a smooth input would cause.

    The mean takes ``sinc`` off the input, and a hold would take as much again off the plant.
    """
    angles = np.geomspace(1 / fit.regression.length, np.pi, 100)
    gains = norms(fit.nominal.response(angles))
    return float(np.max(gains * (1 - np.sinc(angles / (2 * np.pi)) ** 2)) / (gains.max() or 1))


def _is_confirmed_by_reference(fit: Fit) -> bool:
    """Say whether what the fit leaves of the record is independent of the reference."""
    replay = Replay.of(fit, _SAMPLES)
    if not has_varying_reference(replay.record):
        return False
    return not follows_reference([winsorized(prewhitened([replay.errors])[0])], replay.record)
