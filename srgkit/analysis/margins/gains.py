"""The static gains with which a loop is certified."""

from numbers import Real
from typing import Any

from ..._common import Array
from ...dynamics import Dynamics, LTIModel
from ...dynamics.conversion import grounds_of, padded
from ...operators import Operator, subject_of
from ...oracles import FrequencyOracle
from ...regions import SRG, origin_of
from ...sketch import DEFAULT_TOL, checked_tol, is_built_in
from ...sources import as_source, description_of
from ...sources.base import check_square
from ..stability.sides import LoopSide, loop_sketch
from .gain_search import searched_gains
from .root_locus import MAX_UNKNOWNS, stabilising_gains


def certified_gains(
    plant: Any, *, tol: float = DEFAULT_TOL, pad: bool = False
) -> list[tuple[float, float]]:
    """Return the open intervals of k for which the loop ``y = P(r - k y)`` is certified.

    For a model they are its stabilising gains. For a record they stabilise every plant that the
    record allows, and for a region every plant whose hard SRG it holds.

    Parameters
    ----------
    plant : source, operator, python-control or SciPy system, matrix, number or SRG
        With several channels, the controller is k times the identity.
    tol : float
        The relative accuracy of each end. Ends err towards the inside.
    pad : bool
        Whether to add zero channels to a source that is not square.

    Returns
    -------
    list of (float, float)
        In rising order, with 0 and infinity where those are the ends. It is empty if no static
        gain is certified.

    Raises
    ------
    ValueError
        If the plant can certify no loop at all, as when it has a hidden unstable mode.

    See Also
    --------
    feedback_margin, loop_margins

    Examples
    --------
    >>> s = control.tf("s")
    >>> np.round(sk.certified_gains(1 / (s + 1) ** 3), 3)
    array([[-1.,  8.]])
    >>> sk.certified_gains(1 / (s * (s + 1)))
    [(0.0, inf)]
    """
    intervals = _intervals(plant, checked_tol(tol), pad)
    return [(float(low) + 0.0, float(high) + 0.0) for low, high in intervals]


def _intervals(plant: Any, tol: float, pad: bool) -> Array:
    if isinstance(plant, Operator):
        dynamics, _, origin = subject_of(plant)
        _refuse(origin.obstacle)
        # A user's oracle is asked, whatever it is asked about.
        exact = _of_model(dynamics, tol) if is_built_in(plant.oracle) else None
        return _of_part(LoopSide(plant, tol), tol) if exact is None else exact
    if isinstance(plant, SRG | Real):
        return _of_part(LoopSide(plant, tol), tol)
    dynamics = description_of(as_source(plant))
    dynamics = padded(dynamics) if pad else dynamics
    check_square(*dynamics.shape)
    _refuse(grounds_of(dynamics).obstacle)
    if (exact := _of_model(dynamics, tol)) is not None:
        return exact
    sketch = loop_sketch(dynamics, FrequencyOracle(), max(tol, DEFAULT_TOL))
    sketch.warn_if_unbounded(hard=True)
    return _of_part(LoopSide(sketch, tol), tol)


def _of_model(dynamics: Dynamics, tol: float) -> Array | None:
    """Return the intervals if the plant is one state-space model, and not too large."""
    if not isinstance(dynamics, LTIModel) or dynamics.system.B.size > MAX_UNKNOWNS:
        return None
    return stabilising_gains(dynamics, tol)


def _of_part(part: LoopSide, tol: float) -> Array:
    _refuse("it is empty, and so describes no system" * part.region.is_empty)
    _refuse(origin_of(part.region).obstacle)
    return searched_gains(part, tol)


def _refuse(obstacle: str) -> None:
    if obstacle:
        raise ValueError(f"The plant's SRG cannot certify any gain, as {obstacle}.")
