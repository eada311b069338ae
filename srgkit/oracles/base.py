"""What an oracle is asked, and how it answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common import Array
from ..dynamics import Dynamics

MAX, MIN = 1, -1  # the side of a query; multiplied by it, every bound is an upper bound


class Queries(NamedTuple):
    """Gains that are asked for."""

    alphas: Array
    sides: Array
    accuracy: Array

    def at(self, index: Array | slice) -> Queries:
        return Queries(self.alphas[index], self.sides[index], self.accuracy[index])


class Answer(NamedTuple):
    """Proved bounds for a batch of queries."""

    gains: Array
    #: For each query, a point of the SRG near the bound's circle. None if unknown.
    points: Array | None = None
    #: Gains that would cut off only real points of the SRG, as overruled soft ones do. Else NaN.
    filled: Array | None = None


#: Of the accuracy asked, what an answer may use if no points show how much it did.
BLIND_SHARE = 0.25

#: Takes the alphas, their sides and the accuracy wanted of each gain.
Ask = Callable[[Array, Array, Array], Answer]


class Probe(NamedTuple):
    """An oracle at work on one operator. Its caches last for one SRG."""

    ask: Ask
    #: If set, the answers are about ``(T - pivot I)^-1``, whose frame is `frame`.
    pivot: float | None = None
    frame: tuple[float, float] | None = None
    #: Whether a few spare queries cost more than another round would.
    is_costly: bool = False


def trivial_gains(sides: Array) -> Array:
    """Return the bounds that say nothing."""
    return np.where(sides == MAX, np.inf, 0.0)


def no_bounds(alphas: Array, sides: Array, accuracy: Array) -> Answer:
    return Answer(trivial_gains(sides))


class GainOracle(ABC):
    """A way to bound the gains of ``T - alpha I``.

    A subclass writes `max_gain` and `min_gain`, and operators then compute adaptive SRGs with it.
    The regions are as sound as the bounds, and their `error` takes the bounds as tight.

    Examples
    --------
    >>> class StaticOracle(sk.GainOracle):
    ...     def values(self, dynamics, alphas):
    ...         D = dynamics.nominal.D
    ...         return np.linalg.svd(D - alphas[:, None, None] * np.eye(len(D)))[1]
    ...     def max_gain(self, dynamics, alphas, hard):
    ...         return self.values(dynamics, alphas)[:, 0]
    ...     def min_gain(self, dynamics, alphas, hard):
    ...         return self.values(dynamics, alphas)[:, -1]
    >>> sk.ExtendedOperator(np.diag([1, 3]), StaticOracle()).max_gain()
    3.0
    """

    @abstractmethod
    def max_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> ArrayLike:
        """Return an upper bound on the maximum gain of ``T - alpha I``, for each alpha.

        Parameters
        ----------
        dynamics : Dynamics
            The description of T.
        alphas : 1-D array
        hard : bool
            Whether T is the limit of the truncated operators, or else the operator on l2.

        Returns
        -------
        array_like
            One bound for each alpha, or infinity where none is known.

        Examples
        --------
        >>> dynamics = sk.examples.lowpass().describe()
        >>> sk.FrequencyOracle().max_gain(dynamics, np.array([0.0, 3]), hard=False).round(2)
        array([1.02, 3.23])
        """

    @abstractmethod
    def min_gain(self, dynamics: Dynamics, alphas: Array, hard: bool) -> ArrayLike:
        """Return a lower bound on the minimum gain of ``T - alpha I``, for each alpha.

        Parameters
        ----------
        dynamics, alphas, hard
            As for `max_gain`.

        Returns
        -------
        array_like
            One bound for each alpha, or 0 where none is known.

        Examples
        --------
        >>> dynamics = sk.examples.lowpass().describe()
        >>> sk.FrequencyOracle().min_gain(dynamics, np.array([3.0]), hard=False).round(2)
        array([1.98])
        """

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def probe(self, dynamics: Dynamics, hard: bool, fixed_alphas: bool = False) -> Probe:
        """Start work on one operator, and return what answers batches of queries about it.

        Operators call this, and a subclass need not change it.

        Parameters
        ----------
        dynamics : Dynamics
        hard : bool
            Whether T is the limit of the truncated operators.
        fixed_alphas : bool
            Whether the answers must be about T itself, and not about an inverse of it.

        Returns
        -------
        Probe

        Examples
        --------
        >>> probe = sk.FrequencyOracle().probe(sk.examples.lowpass().describe(), hard=False)
        >>> alphas, sides, accuracy = np.array([3.0, 3]), np.array([1, -1]), np.full(2, 1e-4)
        >>> probe.ask(alphas, sides, accuracy).gains.round(2)
        array([3.23, 1.98])
        """

        def ask(alphas: Array, sides: Array, accuracy: Array) -> Answer:
            gains = np.empty(len(alphas))
            for side in (MAX, MIN):
                if (asked := sides == side).any():
                    gains[asked] = checked_gains(self, dynamics, alphas[asked], hard, side)
            return Answer(gains)

        return Probe(ask)


def checked_gains(
    oracle: GainOracle, dynamics: Dynamics, alphas: Array, hard: bool, side: int
) -> Array:
    """Return an oracle's bounds on one side, or say what is wrong with them."""
    method = "max_gain" if side == MAX else "min_gain"
    gains = np.asarray(getattr(oracle, method)(dynamics, alphas, hard), float)
    gains = np.full(len(alphas), gains) if gains.ndim == 0 else gains
    if gains.shape != alphas.shape or not (gains >= 0).all() or (side == MIN and np.inf in gains):
        raise ValueError(
            f"{type(oracle).__name__}.{method} must return one non-negative bound for each of "
            f"its {len(alphas)} alphas, not {gains!r}. Where it knows nothing, it should return "
            f"{'inf' if side == MAX else 0}."
        )
    return gains
