"""Operators: a source, an oracle, and the choice between the soft and the hard SRG."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._common import finite_array, frozen, positive_integer, real_number, warn
from .dynamics import Dynamics, Matrices, ModelSet, Realization, with_grounds
from .dynamics.matrices import MAX_ROWS
from .oracles import FrequencyOracle, GainOracle, LMIOracle
from .oracles.base import MAX, MIN
from .regions.origin import Origin
from .regions.srg import SRG
from .sources import Source, as_source, description_of
from .sources.base import check_square
from .tracing import Tracer

DEFAULT_TOL = 1e-3
_FINEST_TOL = 1e-7


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Operator(ABC):
    """The input-output map of a source, with the oracle that bounds its gains.

    It takes a snapshot of the source, so later changes to a python-control system do not reach it.

    Attributes
    ----------
    source : Source
    oracle : GainOracle
    """

    source: Source
    oracle: GainOracle
    _dynamics: Dynamics

    def __init__(self, source: Any, oracle: GainOracle | None = None, *, pad: bool = False) -> None:
        if not isinstance(oracle, GainOracle | None):
            raise TypeError(
                f"oracle must be an oracle object, such as sk.LMIOracle(), not {oracle!r}."
            )
        source = as_source(source)
        source = source._padded() if pad else source
        vars(self).update(source=source, oracle=FrequencyOracle() if oracle is None else oracle)
        vars(self)["_dynamics"] = self._describe()

    @property
    @abstractmethod
    def _is_hard(self) -> bool:
        """Whether the oracle is asked for the limit of the truncated operators."""

    @abstractmethod
    def _purpose(self) -> dict[str, Any]:
        """Return the fields of `Origin` that depend on the kind of operator."""

    def max_gain(self, alpha: ArrayLike = 0.0) -> Any:
        """Return an upper bound on the maximum gain of ``T - alpha I``, for each real alpha."""
        return self._gains(alpha, MAX)

    def min_gain(self, alpha: ArrayLike = 0.0) -> Any:
        """Return a lower bound on the minimum gain of ``T - alpha I``, for each real alpha."""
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
        """
        tracer = self._trace(tol) if alphas is None else self._sweep(alphas)
        self._warn_if_unbounded(tracer)
        return self._region(tracer)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def _arguments(self) -> list[str]:
        custom = [] if self.oracle == FrequencyOracle() else [f"oracle={self.oracle!r}"]
        return [repr(self.source), *custom]

    def _describe(self) -> Dynamics:
        dynamics = description_of(self.source)
        check_square(*dynamics.shape)
        return dynamics

    def _gains(self, alpha: ArrayLike, side: int) -> Any:
        alphas = finite_array(alpha, "alpha")
        if alphas.size == 0:
            return np.empty(alphas.shape)
        method = self.oracle.max_gain if side == MAX else self.oracle.min_gain
        answer = method(self._dynamics, alphas.ravel(), self._is_hard)
        gains = self.oracle._checked(answer, alphas.size, side)
        return gains.reshape(alphas.shape) if alphas.ndim else float(gains[0])

    def _trace(self, tol: float) -> Tracer:
        tol = real_number(tol, "tol")
        if not _FINEST_TOL <= tol < 1:
            raise ValueError(
                f"tol is relative to the region's diameter and must be at least {_FINEST_TOL:g} "
                f"and below 1, not {tol:g}."
            )
        tracer = Tracer(self.oracle._probe(self._dynamics, self._is_hard), self._dynamics.frame)
        reached = tracer.trace(tol)
        if reached > 1.001 * tol and not tracer.outer.is_plane:
            warn(
                f"The region is sound, but its relative error is {reached:.2g} and not {tol:g}: "
                "round-off or the oracle limits the gains. A better conditioned realisation, or a "
                "richer record, would help."
            )
        return tracer

    def _sweep(self, alphas: ArrayLike) -> Tracer:
        grid = np.ravel(alphas)
        finite_array(
            np.where(np.isinf(grid), 0, grid) if grid.dtype.kind == "f" else grid, "alphas"
        )
        if grid.size == 0:
            raise ValueError("alphas is empty. Pass at least one, or leave it out.")
        probe = self.oracle._probe(self._dynamics, self._is_hard, fixed_alphas=True)
        tracer = Tracer(probe, self._dynamics.frame)
        tracer.sweep(grid.real.astype(float))
        return tracer

    def _region(self, tracer: Tracer) -> SRG:
        grounds, purpose = self._dynamics.grounds, self._purpose()
        dt = grounds.dt
        if isinstance(self._dynamics, Realization) and self._dynamics.hides_instability:
            purpose["stable_soft"] = False
            purpose["obstacle"] = (
                "it has a hidden mode that is not stable, such as a cancelled pole, which no "
                "feedback can reach. If the mode is an artefact, pass a minimal realisation"
            )
        if grounds.obstacle:
            purpose.update(stable_soft=False, obstacle=grounds.obstacle)
        if isinstance(self._dynamics, ModelSet):
            purpose["kind"] = f"robust {purpose['kind']}"
        guarantee = "; ".join(grounds.claims)
        if type(self.oracle) not in (FrequencyOracle, LMIOracle):
            guarantee += f", and if the bounds of {type(self.oracle).__name__} hold"
        origin = Origin(
            guarantees=(guarantee,),
            computed=True,
            pinned=tracer.found.is_pinned,
            channels=frozenset([self._channels]),
            timebases=frozenset([] if dt is None else [-1.0 if dt is True else float(dt)]),
            **purpose,
        )
        inner = (tracer.inner,) if tracer.found.has_points else None
        return SRG((tracer.outer,), inner, origin, frozen(tracer.annuli()), self.source._label)

    @property
    def _channels(self) -> int:
        return self._dynamics.channels

    def _warn_if_unbounded(self, tracer: Tracer) -> None:
        if not isinstance(self._dynamics, ModelSet) or tracer.outer.is_bounded:
            return
        unstable = self._is_hard and not self._dynamics.is_stable
        if tracer.outer.is_plane:
            cause = self._dynamics.grounds.width_cause
            if unstable:
                cause = f"The best fit is unstable, and no static gain may stabilise it. {cause}"
            warn(f"The robust SRG is the whole plane. {cause} See diagnose().")
        elif not unstable:
            warn(
                "The robust SRG is unbounded: the data allow a pole on the unit circle. "
                f"{self._dynamics.grounds.width_cause} See diagnose()."
            )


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
        Whether to make a model square by adding zero inputs or outputs.

    Examples
    --------
    >>> T = sk.ExtendedOperator(sk.examples.unstable_mimo())
    >>> T.max_gain([0, 3]).round(4)
    array([6.0925, 7.3778])
    """

    @property
    def _is_hard(self) -> bool:
        return False

    def _purpose(self) -> dict[str, Any]:
        if isinstance(self._dynamics, Matrices):
            return {"kind": "SRG" if self._dynamics.omega is None else "soft SRG"}
        if self._dynamics.is_stable:
            return {"kind": "soft SRG", "stable_soft": True}
        obstacle = "it is the soft SRG of a system that is not stable. Use kind='hard'"
        return {"kind": "soft SRG", "obstacle": obstacle}

    def _as_truncated(self) -> TruncatedOperator:
        """Return the hard counterpart, on the same snapshot of the source."""
        hard = object.__new__(TruncatedOperator)
        vars(hard).update(vars(self), horizon=None)
        return hard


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
        Whether to make a model square by adding zero inputs or outputs.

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
        vars(self)["horizon"] = None if horizon is None else positive_integer(horizon, "horizon")
        super().__init__(source, oracle, pad=pad)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"An operator cannot be changed. Build another with that {name}.")

    @property
    def _is_hard(self) -> bool:
        return self.horizon is None

    @property
    def _channels(self) -> int:
        is_constant = self.horizon is None or self.source.dt is None
        return self._dynamics.channels // (1 if is_constant else self.horizon or 1)

    def _arguments(self) -> list[str]:
        source, *rest = super()._arguments()
        return [source, *([f"horizon={self.horizon}"] if self.horizon else []), *rest]

    def _purpose(self) -> dict[str, Any]:
        if self.horizon is None:
            return {"kind": "hard SRG"}
        obstacle = "it covers a finite horizon only. Use horizon=None"
        return {"kind": f"SRG over {self.horizon} samples", "obstacle": obstacle}

    def _describe(self) -> Dynamics:
        dynamics = super()._describe()
        if isinstance(dynamics, Matrices) and dynamics.omega is not None:
            raise ValueError(
                "Sampled frequencies say nothing of stability or of a time horizon, so they have "
                "no hard SRG. Use ExtendedOperator (kind='soft'), or a model or a trajectory."
            )
        if self.horizon is None or isinstance(dynamics, Matrices):
            return dynamics
        if not isinstance(dynamics, Realization):
            raise ValueError(
                "Noisy data give no bound for one finite horizon. Use horizon=None: that region "
                "holds the SRG of every horizon."
            )
        if not dynamics.system.discrete:
            raise ValueError(
                "A horizon counts samples, and this system is in continuous time. Use "
                "horizon=None, or sample the system with control.c2d."
            )
        if self.horizon * dynamics.channels > MAX_ROWS:
            raise ValueError(
                f"horizon={self.horizon} is too long: the limit is {MAX_ROWS} rows of the Toeplitz "
                f"matrix, here horizon={MAX_ROWS // dynamics.channels}. Use horizon=None: that "
                "region holds the SRG of every horizon."
            )
        system = dynamics.unreduced or dynamics.system
        matrix = Matrices.toeplitz(system, self.horizon, dynamics.precision)
        return with_grounds(matrix, dynamics.grounds)
