"""The ellipsoid of ARX models that noisy data allow."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from uuid import UUID, uuid4

import numpy as np
import scipy.linalg

from .._common import Array, finite_array
from ..grounds import Grounds
from .blocks.fir import FIR
from .blocks.norm_bounded import NormBounded
from .lft import LFT, Dynamics, band, frame_of_band
from .statespace.realization import (
    Realization,
    are_stable,
    survey_frequencies,
    to_half_plane,
    unit_circle,
)
from .statespace.shift_register import shift_register, shift_register_response


@dataclass(frozen=True, eq=False, repr=False)
class ModelSet(Dynamics):
    """The models ``y[k] = (center + left @ Delta @ right) z[k]`` with ``|Delta| <= 1``.

    This is what every `NoiseModel` makes of a `Regression`, which defines the regressor z.

    Parameters
    ----------
    center : (outputs, width) array
    left : (outputs, r) array
    right : (q, width) array or None
        None says that the data put no bound on the models.
    inputs : int, optional
        By default as many as there are outputs.
    grounds : Grounds, optional
        What the set rests on. Built-in noise models fill it in.

    Examples
    --------
    >>> sk.ModelSet(center=[[0, 1, 0.5]], left=[[0.1]], right=np.eye(3))
    <ModelSet: 1 channels, an ellipsoid>
    """

    center: Array
    left: Array
    right: Array | None
    _: KW_ONLY
    inputs: int | None = None
    grounds: Grounds = field(default_factory=Grounds)
    _identity: UUID = field(default_factory=uuid4, init=False)

    def __post_init__(self) -> None:
        for name in ("center", "left", "right"):
            if getattr(self, name) is not None:
                matrix = np.atleast_2d(finite_array(getattr(self, name), name))
                object.__setattr__(self, name, matrix)
        (p, m), width = self.shape, self.center.shape[1]
        right_shape = (width, width) if self.right is None else self.right.shape
        if width <= m or (width - m) % (m + p) or len(self.left) != p or right_shape[1] != width:
            raise ValueError(
                "center must be (channels, width), left (channels, r) and right (q, width), not "
                f"{self.center.shape}, {self.left.shape} and {right_shape}."
            )

    def __repr__(self) -> str:
        bounded = "an ellipsoid" if self.is_bounded else "unbounded"
        return f"<ModelSet: {self.channels} channels, {bounded}>"

    @property
    def channels(self) -> int:  # type: ignore[override]
        return len(self.center)

    @property
    def shape(self) -> tuple[int, int]:
        return self.channels, self.inputs or self.channels

    @property
    def blocks(self) -> tuple[tuple[int, int], ...]:
        return ((self.left.shape[1], 1 if self.right is None else len(self.right)),)

    @property
    def is_bounded(self) -> bool:
        return self.right is not None

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """Maps from (u, w) to (u, e) and from (y, z) to (y, right z), with the last near size 1."""
        p, m = self.shape
        right = np.zeros((1, self.center.shape[1])) if self.right is None else self.right
        response = shift_register_response(self.center, unit_circle(np.geomspace(0.11, 9, 5)), m)
        size = np.median(np.linalg.norm(right @ response[:, p:, :m], axis=(1, 2))) or 1.0
        return (
            scipy.linalg.block_diag(np.eye(m), self.left * size),
            scipy.linalg.block_diag(np.eye(p), right / size),
        )

    @cached_property
    def signal_maps(self) -> Realization:
        A, B, C, D, _ = shift_register(self.center, self.inputs)
        into, out_of = self._weights
        return Realization(A, B @ into, out_of @ C, out_of @ D @ into, True)

    @cached_property
    def lft(self) -> LFT:
        """The same set, with the past samples in one FIR filter and no states."""
        (p, m), [(r, q)] = self.shape, self.blocks
        into, out_of = self._weights
        left, gains = into[m:, m:], np.vstack([self.center, out_of[p:, p:]])
        past = gains[:, m:].reshape(p + q, -1, m + p).swapaxes(0, 1)
        # The inputs are u, the filter's shares of y and z, and w.
        u, y_share, z_share, w = np.split(np.eye(m + p + q + r), np.cumsum([m, p, q]))
        y, z = gains[:p, :m] @ u + y_share + left @ w, gains[p:, :m] @ u + z_share
        delta = FIR(np.arange(1, len(past) + 1), past), NormBounded((r, q), self._identity)
        core = Realization.static(np.vstack([y, u, y, z]))
        return LFT(core, delta, bounded=self.is_bounded, grounds=self.grounds)

    @property
    def interconnection(self) -> LFT:
        """Another name for `lft`."""
        return self.lft

    @property
    def is_stable(self) -> bool:
        return bool(are_stable(self.signal_maps.A, discrete=True))

    def responses(self, w: Array) -> Array:
        into, out_of = self._weights
        return out_of @ shift_register_response(self.center, unit_circle(w), self.inputs) @ into

    @cached_property
    def frequencies(self) -> Array:
        """A coarse grid of w that includes every resonance of the centre."""
        poles = np.linalg.eigvals(self.signal_maps.A).astype(complex)
        resonant = to_half_plane(poles[np.abs(poles) > 0.5], discrete=True)
        even = np.tan(np.linspace(0, np.pi / 2, 48, endpoint=False))
        return np.union1d(survey_frequencies(resonant[np.abs(resonant) < 1e12]), even)

    @cached_property
    def frame(self) -> tuple[float, float]:
        return frame_of_band(band(self, self.frequencies))
