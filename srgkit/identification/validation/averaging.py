"""Whether a plant allows the mean of a moving input to stand in for a held one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..._common import norms
from ..findings import Effect, Finding, Kind
from ..fit import Fit
from ..statistics.correlation import innovations, tamed
from .feedback import follows_reference, has_varying_reference
from .replay import Replay

_TOLERATED_BIAS = 0.1  # of the peak gain, by the pessimistic estimate of `_averaging_bias`
_SAMPLES = 20_000  # enough to test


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
    return not follows_reference([tamed(innovations([replay.errors])[0])], replay.record)
