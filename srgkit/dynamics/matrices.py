"""Operators that are plain matrices: a constant, a finite horizon, or sampled frequencies."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._common import Array
from ..grounds import Grounds, from_axis, to_axis
from .lft import LFT, Dynamics, frame_of, with_grounds
from .statespace.realization import Realization
from .sweeps.plants import plants_measured

#: Of one dense matrix. Its memory grows with the square of this, and its cost with the cube.
MAX_ROWS = 1500
_ROUGH_NORM_ROWS = 250  # from here, the frame makes do with a few steps of the power method
_POWER_STEPS = 30  # leave it a few per cent short, which a frame allows


@dataclass(frozen=True, eq=False, repr=False)
class Matrices(Dynamics):
    """The block-diagonal operator with the real or complex blocks ``stack[k]``."""

    stack: Array
    #: How far the true operator may lie from it, in norm.
    roundoff: float = 0.0
    omega: Array | None = None
    grounds: Grounds = field(default_factory=Grounds)

    @classmethod
    def toeplitz(cls, system: Realization, horizon: int, precision: float) -> Matrices:
        """Return the map from the first `horizon` inputs to the first `horizon` outputs."""
        A, B, C, D, _ = system
        m = len(D)
        markov, right, left = np.zeros((horizon + 1, m, m)), B, C
        # How large an error in the state can be made, and can become, after each delay.
        made, becomes = np.zeros((2, horizon, len(A)))
        markov[0] = D
        with np.errstate(all="ignore"):
            for k in range(1, horizon):
                markov[k] = C @ right
                made[k], becomes[k] = np.linalg.norm(right, axis=1), np.linalg.norm(left, axis=0)
                right, left = A @ right, left @ A
            growth = np.sum((becomes @ np.abs(A)) * made.cumsum(axis=0)[::-1])
            growth += becomes.sum(axis=0) @ np.linalg.norm(B, axis=1) + np.linalg.norm(D)
            growth += made.sum(axis=0) @ np.linalg.norm(C, axis=0)
        if not (growth < 1e140 and (np.abs(markov) < 1e140).all()):
            raise ValueError(
                f"The response overflows within {horizon} samples, as the system is unstable. "
                "Use a shorter horizon, or horizon=None for the limit."
            )
        delay = np.subtract.outer(np.arange(horizon), np.arange(horizon))
        blocks = markov[np.where(delay >= 0, delay, horizon)]
        return cls(
            blocks.swapaxes(1, 2).reshape(1, m * horizon, m * horizon), 4 * precision * growth
        )

    def __repr__(self) -> str:
        return f"<Matrices: {len(self.stack)} of size {self.channels}>"

    @property
    def channels(self) -> int:  # type: ignore[override]
        return int(self.stack.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.stack.shape[1], self.stack.shape[2]

    @property
    def entry_error(self) -> float:
        return self.roundoff

    @property
    def is_stable(self) -> bool:
        return True

    @cached_property
    def frame(self) -> tuple[float, float]:
        center = frame_of(self.stack)[0]
        offsets = self.stack - center * np.eye(self.channels)
        if len(offsets) == 1 and self.channels >= _ROUGH_NORM_ROWS:
            return center, _rough_norm(offsets[0])
        return center, float(np.linalg.norm(offsets, 2, axis=(1, 2)).max())

    @cached_property
    def lft(self) -> LFT:
        """A real constant, or the plants through the samples, which keep their obstacle."""
        if self.omega is None and self.stack.imag.any():
            raise ValueError(
                "The matrix is complex, so it is no system in time. It combines with matrices and "
                "with FrequencyData only."
            )
        if self.omega is None:
            return with_grounds(LFT.constant(self.stack[0].real), self.grounds)
        # A negative frequency, or one beyond the Nyquist frequency, mirrors one on the axis.
        dt = self.grounds.dt
        w = to_axis(self.omega, dt)
        distinct, index = np.unique(np.abs(w), return_index=True)
        responses = np.where((w < 0)[:, None, None], self.stack.conj(), self.stack)[index]
        plants = plants_measured(from_axis(distinct, dt), responses, 0 * distinct, dt, None)
        return with_grounds(plants, self.grounds)

    @property
    def signal_maps(self) -> Realization:
        if len(self.stack) > 1 or np.iscomplexobj(self.stack):
            raise ValueError(
                "Complex or sampled responses have no state-space form for this oracle to work "
                "on. Use the default FrequencyOracle."
            )
        return Realization.static(self.stack[0])


def _rough_norm(matrix: Array) -> float:
    vector = np.random.default_rng(0).standard_normal((matrix.shape[1],))
    for _ in range(_POWER_STEPS):
        image = matrix @ (vector / (np.linalg.norm(vector) or 1))
        norm = float(np.linalg.norm(image))
        vector = (image.conj() / (norm or 1) @ matrix).conj()
    return norm
