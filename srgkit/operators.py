"""Operators: a source, an oracle, and the choice between the soft and the hard SRG."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._common import finite_array, positive_integer
from .dynamics import Dynamics, LTIModel, Matrices, is_linear, with_grounds
from .dynamics.families.ranges import warn_of_many_parameters
from .dynamics.matrices import MAX_ROWS
from .oracles import FrequencyOracle, GainOracle
from .oracles.base import MAX, MIN, checked_gains
from .regions import SRG, Origin
from .sketch import DEFAULT_TOL, Sketch, is_built_in, origin_for
from .sources import Source, as_source, name_of
from .sources.base import square_description


class Subject(NamedTuple):
    """What an operator asks its oracle about, and what the answers may be used for."""

    dynamics: Dynamics
    hard: bool
    origin: Origin


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Operator(ABC):
    """The input-output map of a source, with the oracle that bounds its gains.

    It takes a snapshot of the source, so later changes to a python-control system do not reach it.

    Attributes
    ----------
    source : Source
    oracle : GainOracle

    See Also
    --------
    ExtendedOperator, TruncatedOperator
    """

    source: Source
    oracle: GainOracle
    _subject: Subject

    def __init__(self, source: Any, oracle: GainOracle | None = None, *, pad: bool = False) -> None:
        if not isinstance(oracle, GainOracle | None):
            raise TypeError(
                f"oracle must be an oracle object, such as sk.LMIOracle(), not {oracle!r}."
            )
        object.__setattr__(self, "source", as_source(source))
        object.__setattr__(self, "oracle", FrequencyOracle() if oracle is None else oracle)
        dynamics = square_description(self.source, pad)
        if not (is_linear(dynamics) or is_built_in(self.oracle)):
            raise TypeError(
                f"{type(oracle).__name__} bounds linear systems, and this one has nonlinear parts. "
                "Use the default oracle."
            )
        if dynamics.stack is None:
            warn_of_many_parameters(dynamics.lft)
        object.__setattr__(self, "_subject", self._subject_for(dynamics))

    @abstractmethod
    def _subject_for(self, dynamics: Dynamics) -> Subject:
        """Return the subject for this kind of operator."""

    def max_gain(self, alpha: ArrayLike = 0.0) -> Any:
        """Return an upper bound on the maximum gain of ``T - alpha I``.

        Parameters
        ----------
        alpha : float or array_like
            Real shifts.

        Returns
        -------
        float or array
            One bound for each alpha.

        Examples
        --------
        >>> sk.ExtendedOperator(control.tf(1, [1, 1])).max_gain([0, 0.5]).round(4)
        array([1. , 0.5])
        """
        return self._gains(alpha, MAX)

    def min_gain(self, alpha: ArrayLike = 0.0) -> Any:
        """Return a lower bound on the minimum gain of ``T - alpha I``.

        Parameters
        ----------
        alpha : float or array_like
            Real shifts.

        Returns
        -------
        float or array
            One bound for each alpha.

        Examples
        --------
        >>> round(sk.ExtendedOperator(control.tf(1, [1, 1])).min_gain(-1), 4)
        1.0
        """
        return self._gains(alpha, MIN)

    def srg(self, tol: float = DEFAULT_TOL, alphas: ArrayLike | None = None) -> SRG:
        """Return a region that holds the operator's SRG.

        Parameters
        ----------
        tol : float
            The largest Hausdorff distance from the true SRG, relative to its diameter. For an
            unbounded SRG it is a chordal distance, on a sphere scaled to the finite features.
        alphas : array_like, optional
            Intersect the annuli about these real centres instead, and ignore `tol`.

        Returns
        -------
        SRG

        Examples
        --------
        >>> 0.5 + 0.5j in sk.ExtendedOperator(control.tf(1, [1, 1])).srg(tol=1e-4)
        True
        """
        (dynamics, hard, origin), name = self._subject, name_of(self.source)
        if alphas is None:
            sketch = Sketch.traced(dynamics, self.oracle, hard, tol, origin, name)
            sketch.warn_if_coarse(tol)
        else:
            sketch = Sketch.swept(dynamics, self.oracle, hard, np.ravel(alphas), origin, name)
        sketch.warn_if_unbounded(hard)
        return sketch.region()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def _arguments(self) -> list[str]:
        custom = [] if self.oracle == FrequencyOracle() else [f"oracle={self.oracle!r}"]
        return [repr(self.source), *custom]

    def _gains(self, alpha: ArrayLike, side: int) -> Any:
        alphas, (dynamics, hard, _) = finite_array(alpha, "alpha"), self._subject
        if alphas.size == 0:
            return np.empty(alphas.shape)
        gains = checked_gains(self.oracle, dynamics, alphas.ravel(), hard, side)
        return gains.reshape(alphas.shape) if alphas.ndim else float(gains[0])


class ExtendedOperator(Operator):
    """The operator on square-summable signals, whose SRG is the *soft* one.

    For an unstable plant, its domain is the inputs that give a square-summable output. The
    literature's "extended space" and "extended SRG" mean the *hard* case, which is
    `TruncatedOperator`, not this class.

    Parameters
    ----------
    source : Source, python-control or SciPy system, or matrix
    oracle : GainOracle, optional
        By default `FrequencyOracle`.
    pad : bool
        Whether to make the source square by adding zero inputs or outputs.

    Examples
    --------
    >>> T = sk.ExtendedOperator(sk.examples.unstable_mimo())
    >>> T.max_gain([0, 3]).round(4)
    array([6.0925, 7.3778])
    """

    def _subject_for(self, dynamics: Dynamics) -> Subject:
        return soft_subject(dynamics, self.oracle)


class TruncatedOperator(Operator):
    """The operator on the first `horizon` samples, or their limit, whose SRG is the *hard* one.

    The limit is what the literature calls the operator on the "extended space", and its SRG the
    "extended SRG". It holds infinity if the plant is unstable, and it is the one that certifies
    feedback loops.

    Parameters
    ----------
    source : Source, python-control or SciPy system, or matrix
    horizon : int, optional
        A number of samples, for the SRG of that block Toeplitz matrix. By default the limit.
    oracle : GainOracle, optional
        By default `FrequencyOracle`.
    pad : bool
        Whether to make the source square by adding zero inputs or outputs.

    Examples
    --------
    >>> G = sk.examples.unstable_mimo()
    >>> sk.TruncatedOperator(G).max_gain(), round(sk.TruncatedOperator(G, 10).max_gain(), 3)
    (inf, 2.787)
    """

    horizon: int | None

    def __init__(
        self,
        source: Any,
        horizon: int | None = None,
        oracle: GainOracle | None = None,
        *,
        pad: bool = False,
    ) -> None:
        horizon = None if horizon is None else positive_integer(horizon, "horizon")
        object.__setattr__(self, "horizon", horizon)
        super().__init__(source, oracle, pad=pad)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"An operator cannot be changed. Build another with that {name}.")

    def _arguments(self) -> list[str]:
        source, *rest = super()._arguments()
        return [source, *([f"horizon={self.horizon}"] if self.horizon else []), *rest]

    def _subject_for(self, dynamics: Dynamics) -> Subject:
        if dynamics.omega is not None:
            raise ValueError(
                "Sampled frequencies say nothing of stability or of a time horizon, so they have "
                "no hard SRG. Use kind='soft', or declare the `error` and `unstable_poles` of the "
                "FrequencyData."
            )
        if self.horizon is None:
            return hard_subject(dynamics, self.oracle)
        origin = origin_for(
            dynamics,
            self.oracle,
            f"SRG over {self.horizon} samples",
            obstacle="it covers a finite horizon only. Use horizon=None",
        )
        return Subject(_over_horizon(dynamics, self.horizon), False, origin)


def subject_of(operator: Operator) -> Subject:
    return operator._subject


def hard_subject(dynamics: Dynamics, oracle: GainOracle) -> Subject:
    return Subject(dynamics, True, origin_for(dynamics, oracle, "hard SRG"))


def soft_subject(dynamics: Dynamics, oracle: GainOracle) -> Subject:
    if dynamics.stack is not None:
        origin = origin_for(dynamics, oracle, "soft SRG" if dynamics.omega is not None else "SRG")
    elif dynamics.is_stable:
        origin = origin_for(dynamics, oracle, "soft SRG", stable_soft=True)
    else:
        obstacle = "it is the soft SRG of a system that is not stable. Use kind='hard'"
        origin = origin_for(dynamics, oracle, "soft SRG", obstacle=obstacle)
        # A nonlinear part can hide a signal that grows, which only the hard SRG allows for.
        return Subject(dynamics, not is_linear(dynamics), origin)
    return Subject(dynamics, False, origin)


def _over_horizon(dynamics: Dynamics, horizon: int) -> Dynamics:
    if dynamics.stack is not None:
        return dynamics
    if dynamics.blocks:
        raise ValueError(
            "Noisy data, and uncertain or nonlinear parts, give no bound for one finite horizon. "
            "Use horizon=None: that region holds the SRG of every horizon."
        )
    if dynamics.grounds.dt == 0 or not dynamics.nominal.discrete:
        raise ValueError(
            "A horizon counts samples, and this system is in continuous time. Use "
            "horizon=None, or sample the system with control.c2d."
        )
    if horizon * dynamics.channels > MAX_ROWS:
        raise ValueError(
            f"horizon={horizon} is too long: the limit is {MAX_ROWS} rows of the Toeplitz "
            f"matrix, here horizon={MAX_ROWS // dynamics.channels}. Use horizon=None: that "
            "region holds the SRG of every horizon."
        )
    model = LTIModel.of(dynamics.lft)
    matrix = Matrices.toeplitz(model.unreduced or model.core, horizon, model.precision)
    return with_grounds(matrix, dynamics.grounds)
