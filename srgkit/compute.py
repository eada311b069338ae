"""The one-liner `srg`, for one source or many."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ._parallel import check_executor
from ._progress import silenced
from .batch import for_each, is_batch
from .operators import ExtendedOperator, TruncatedOperator
from .oracles import GainOracle, LMIOracle
from .regions import SRG
from .sketch import DEFAULT_TOL
from .sources import as_source

Kind = Literal["soft", "hard"]


@overload
def srg(  # type: ignore[overload-overlap]
    sys: list[Any] | Iterator[Any], kind: Kind = "soft", **options: Any
) -> list[SRG]: ...


@overload
def srg(sys: Any, kind: Kind = "soft", **options: Any) -> SRG: ...


def srg(  # type: ignore[misc]
    sys: Any,
    kind: Kind = "soft",
    *,
    tol: float = DEFAULT_TOL,
    alphas: ArrayLike | None = None,
    oracle: GainOracle | None = None,
    pad: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> SRG | list[SRG]:
    """Return a region that holds the SRG of a system, or a list of them for a list of systems.

    Parameters
    ----------
    sys : Source, python-control or SciPy system, real or complex matrix, or a list of them
    kind : {"soft", "hard"}
        The SRG of `ExtendedOperator` or of `TruncatedOperator`. Feedback tests need the hard one.
    tol, alphas
        As for `Operator.srg`.
    oracle : GainOracle, optional
        By default `FrequencyOracle`.
    pad : bool
        Whether to make the source square by adding zero inputs or outputs.
    executor : concurrent.futures.Executor, optional
        Where to compute the members of a list.
    progress : bool, optional
        Whether to show a progress bar for a list. By default all long work gets one, and False
        silences each.

    Returns
    -------
    SRG or list of SRG

    Raises
    ------
    BatchError
        If members of a list fail. It names them and carries the other results.

    See Also
    --------
    frequency_srg, feedback_margin, srg_plot

    Examples
    --------
    >>> soft = sk.srg(control.tf(1, [1, 1]))
    >>> hard = sk.srg(control.tf(1, [1, 1]), "hard")
    >>> 0.5 + 0.5j in soft, 0.5 in soft, 0.5 in hard
    (True, False, True)
    """
    _check_kind(kind)
    check_executor(executor)
    compute = partial(_region_of, kind=kind, tol=tol, alphas=alphas, oracle=oracle, pad=pad)
    if not is_batch(sys):
        with silenced(progress is False):
            return compute(sys)
    if isinstance(oracle, LMIOracle) and executor is not None:
        # Workers that wait for other workers of the same pool would wait for ever.
        compute = partial(compute, oracle=replace(oracle, executor=None))
    # Plain python-control systems do not pickle, so they become sources before they travel.
    return for_each(compute, list(sys), "SRGs", executor, progress, prepare=as_source)


def _check_kind(kind: Any) -> None:
    if isinstance(kind, np.ndarray | list):
        raise TypeError("For signals, pass one source: sk.srg(sk.NoisyTrajectoryData(u, y)).")
    if kind not in ("soft", "hard"):
        raise ValueError(f"kind must be 'soft' or 'hard', not {kind!r}.")


def _region_of(
    sys: Any, kind: Kind, tol: float, alphas: ArrayLike | None, oracle: GainOracle | None, pad: bool
) -> SRG:
    operator = ExtendedOperator if kind == "soft" else TruncatedOperator
    return operator(sys, oracle=oracle, pad=pad).srg(tol, alphas)
