"""A bound on the energy of the equation error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..dynamics import ModelSet
from ..identification import ContradictionError, Regression
from ..identification.records.regression import least_squares, whitener
from .base import EXACT_INPUT, NoiseModel, grounded
from .bounds import Bound, as_bound, for_each, format_bound, remaining_by_channel
from .objections import common_objections, sample_objections
from .quadratic import QuadraticNoise, brief, noise_input


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BoundedNoise(NoiseModel):
    """Equation error ``Bv v[k]`` with ``|v[k]| <= bound``, as a bound on its energy.

    This is the ball of Nauta and Pates: ``Q = -I``, ``S = 0`` and ``R = N bound^2 I``. Its region
    does not shrink with more data; that of `PointwiseNoise` does.

    Parameters
    ----------
    bound : float or sequence of floats
        On the norm of ``v[k]``, or on each of its channels.
    Bv : (outputs, noise channels) array, optional
        How the noise enters the outputs. By default the identity.

    See Also
    --------
    PointwiseNoise, QuadraticNoise

    Examples
    --------
    >>> sk.BoundedNoise(0.01)
    BoundedNoise(0.01)
    >>> sk.BoundedNoise([0.5, 0.002])  # a temperature and a level
    BoundedNoise([0.5, 0.002])
    """

    bound: Bound
    Bv: Array | None

    def __init__(self, bound: ArrayLike, Bv: ArrayLike | None = None) -> None:
        object.__setattr__(self, "bound", as_bound(bound, "bound"))
        object.__setattr__(self, "Bv", noise_input(Bv))

    def __repr__(self) -> str:
        entry = "" if self.Bv is None else f", Bv={brief(self.Bv)}"
        return f"BoundedNoise({format_bound(self.bound)}{entry})"

    @property
    def guarantee(self) -> str:
        bound = format_bound(self.bound)
        return f"deterministic, if the equation error has an RMS of at most {bound}"

    def model_set(self, regression: Regression) -> ModelSet:
        models = self._ellipsoid(regression)
        objections = [
            *common_objections(regression, models),
            *sample_objections(self, regression, self._equation_bound(), refutes=False),
        ]
        return grounded(self, regression, models, objections, [EXACT_INPUT])

    @property
    def _bounds_each_output(self) -> bool:
        return isinstance(self.bound, tuple) and self.Bv is None

    def _ellipsoid(self, regression: Regression) -> ModelSet:
        if not self._bounds_each_output:
            try:
                return self._ball(self.bound, regression)._ellipsoid(regression)
            except ContradictionError:
                if np.isfinite(self._smallest_bound(regression)[1]).all():
                    raise self._contradiction(regression) from None
                raise
        factor, width = regression.factor, regression.width
        energies = regression.samples * for_each(self.bound, regression.channels, "bound") ** 2
        if (left := remaining_by_channel(energies, factor)) is None:
            raise self._contradiction(regression)
        center, right = least_squares(factor, width), whitener(factor, width)
        return ModelSet(center, left, right, inputs=regression.inputs)

    def _ball(self, bound: Bound, regression: Regression) -> QuadraticNoise:
        R = regression.samples * np.square(bound)
        if isinstance(bound, tuple) and self.Bv is not None:
            for_each(bound, self.Bv.shape[1], "bound", "noise channels")
            R = len(bound) * np.diag(R)  # a box lies within the ellipsoid through its corners
        return QuadraticNoise(-1, 0, R, self.Bv)

    def _equation_bound(self) -> float | Array:
        bound = np.asarray(self.bound)
        if self.Bv is None:
            return bound
        return np.abs(self.Bv) @ bound if bound.ndim else bound * np.linalg.norm(self.Bv, 2)

    def _smallest_bound(self, regression: Regression) -> tuple[str, float | Array]:
        if self._bounds_each_output:
            return "BoundedNoise", np.sqrt(np.mean(regression.residuals**2, axis=1))
        unit = self.bound if isinstance(self.bound, tuple) and all(self.bound) else 1.0
        return "BoundedNoise", np.multiply(
            unit, self._ball(unit, regression)._excess(regression) ** 0.5
        )
