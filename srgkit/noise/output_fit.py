"""A fit under `OutputNoise`, and the words for what it rests on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._common import Array, frozen
from ..dynamics import Grounds, Interconnection, with_grounds
from ..dynamics.statespace import StateSpace
from ..identification import Regression
from ..identification.structures.box_jenkins import Identified, checks, nominal_plant, set_of_plants

_MILD = 0.25  # the largest share of an output's variance that may be seen to be nonlinear


@dataclass(frozen=True, eq=False, repr=False)
class OutputFit:
    """What `OutputNoise` makes of a record.

    Attributes
    ----------
    description : Interconnection
        The plants that the record allows, with their grounds.
    best_fit : StateSpace
        The model of least BIC. Its dead time takes a state for each sample.
    simulated, residuals : tuple of (outputs, time) arrays
        For each experiment, that model's response with fitted offsets and initial state, and the
        outputs less it. Until the recorded input has arrived, the residuals are zero. A model
        that is not stable is kept on track by the measured outputs.
    orders : tuple of int
        The number of poles in each output.
    delays : (outputs, inputs) array of int
        The dead times, in samples.
    unexplained : float
        The residuals' share of the variance, in the output where it is largest.
    warnings : tuple of str
        What the user should be warned of.
    feedback, nonlinear, integrating : bool
        Whether the loop was closed, whether the residuals show nonlinearity, and whether a pole
        may lie on or outside the unit circle.
    """

    description: Interconnection
    best_fit: StateSpace
    simulated: tuple[Array, ...]
    residuals: tuple[Array, ...]
    orders: tuple[int, ...]
    delays: Array
    unexplained: float
    warnings: tuple[str, ...]
    feedback: bool
    nonlinear: bool
    integrating: bool

    def __repr__(self) -> str:
        return f"<OutputFit: {self.structure}>"

    @property
    def guarantee(self) -> str:
        """On what grounds the description holds the true plant."""
        return "; ".join(self.description.grounds.guarantees)

    @property
    def structure(self) -> str:
        """The orders and the dead times, in words."""
        return _structure(self.orders, self.delays)

    @property
    def lag(self) -> int:
        """The number of past samples in the best fit's difference equation."""
        return max(int(np.max(self.orders + self.delays.max(axis=1))), 1)


class _Fault(NamedTuple):
    """A reason for which a fit certifies no loop, in short and with its remedy."""

    obstacle: str
    message: str


def assumptions(confidence: float) -> str:
    """Return what is assumed of every record."""
    return (
        f"statistical, at {100 * confidence:g} % confidence for a long record, if the input is "
        "recorded exactly and the output noise is stationary"
    )


def report(regression: Regression, found: Identified, confidence: float) -> OutputFit:
    """Test the residuals of a fit, and return it with its grounds."""
    fits, loop = found.fits, found.loop
    residuals, outputs = found.residuals(), [y for _, y in regression.experiments]
    unexplained = float(np.max(_energy(residuals, found) / (_energy(outputs, found) + 1e-300)))
    curved = max(checks.nonlinear_share(fit, loop.is_closed) for fit in fits)
    orders = tuple(fit.structure.order for fit in fits)
    delays = np.array(
        [
            [min(d for j, d in fit.structure.paths if j == k) for k in range(len(found.inputs))]
            for fit in fits
        ]
    )
    faults = _faults(found, curved)
    grounds = Grounds(
        guarantees=(
            _guarantee(found, confidence, _structure(orders, delays), curved, unexplained),
        ),
        risks=(1 - confidence,),
        obstacle=faults[0].obstacle if faults else "",
        explain_width=partial(str, _width_cause(found, unexplained)),
    )
    return OutputFit(
        description=with_grounds(
            set_of_plants(found.ellipsoids, found.inputs, found.outputs), grounds
        ),
        best_fit=nominal_plant(fits, found.inputs, found.outputs),
        simulated=tuple(frozen(y - left) for y, left in zip(outputs, residuals, strict=True)),
        residuals=tuple(map(frozen, residuals)),
        orders=orders,
        delays=frozen(delays),
        unexplained=min(unexplained, 1.0),
        warnings=tuple(fault.message for fault in faults),
        feedback=loop.is_closed,
        nonlinear=curved > 0,
        integrating=any(len(row.anchors) for row in found.ellipsoids),
    )


def _energy(signals: list[Array], found: Identified) -> Array:
    return np.sum([(x / found.outputs[:, None]).var(axis=1) * x.shape[1] for x in signals], axis=0)


def _structure(orders: tuple[int, ...], delays: Array) -> str:
    if delays.size == 1:
        return f"order {orders[0]} and a dead time of {delays.item()} samples"
    return f"orders {list(orders)} and dead times of {delays.tolist()} samples"


def _guarantee(
    found: Identified, confidence: float, structure: str, curved: float, unexplained: float
) -> str:
    source = "the reference" if found.loop.has_reference else "the input"
    clauses = [assumptions(confidence), f"the noise is independent of {source}"]
    if found.loop.least_delay:
        clauses[1] = "the plant has no feedthrough, as the record was taken in closed loop"
    if any(fit.structure.at_rest for fit in found.fits):
        clauses.append("the plant was at rest when the record began")
    if any(row.is_capped for row in found.ellipsoids):
        clauses.append("the response holds no more energy where the input is weak than elsewhere")
    near = f"a model near one with {structure} (chosen from the data)"
    if not curved:
        return f"{', '.join(clauses)}, and the sampled plant is {near}"
    return (
        f"{', '.join(clauses)}. The plant is not linear: the region is that of its best linear "
        f"approximation at this excitation, {near}, which leaves {100 * unexplained:.2g} % of the "
        "output's variance unexplained"
    )


def _faults(found: Identified, curved: float) -> list[_Fault]:
    """Return what biases the fit. What only changes its variance has widened the set instead."""
    faults, no_loop = [], "the region may be wrong, and certifies no loop"
    if found.loop.is_unexcited:
        message = (
            "The input seems to be set by the output alone, as under a fixed setpoint, so the fit "
            f"may be minus the inverse of the controller: {no_loop}. Record again with a varying "
            "setpoint, and pass it as reference=. If the loop was open, pass the input itself."
        )
        faults.append(_Fault("its input is set by its output alone", message))
    elif found.loop.is_ambiguous:
        message = (
            "The input follows the output's noise, so the record was taken in closed loop, and a "
            f"feedthrough of the plant cannot be told from the controller's: {no_loop}. Pass the "
            "setpoint as reference=."
        )
        faults.append(_Fault("its record was taken in closed loop, and has no reference=", message))
    if curved > _MILD:
        message = (
            f"Squares and cubes of the signals explain {100 * curved:.0f} % of the output's "
            f"variance, so the plant is far from linear: {no_loop}. Record again with a smaller "
            "input, about one operating point."
        )
        faults.append(_Fault("its record is far from linear", message))
    for output, missed in found.biases.items():
        message = (
            f"The residuals of output {output} follow input {missed.input} after {missed.delay} "
            f"samples (correlation {missed.correlation:.2f}), so the fit has missed a part of the "
            f"response: {no_loop}. See diagnose()."
        )
        faults.append(_Fault("its residuals follow its input. See diagnose()", message))
    return faults


def _width_cause(found: Identified, unexplained: float) -> str:
    if not all(row.is_bounded for row in found.ellipsoids):
        return (
            "The inputs hold too few frequencies, or move together. Record again with steps of "
            "random length, independent on each input."
        )
    if any(len(row.anchors) for row in found.ellipsoids):
        return (
            "The record allows a pole on or outside the unit circle. If the plant is stable, it "
            "had no time to settle: record for longer, and hold the input for longer."
        )
    return (
        f"Noise makes up {100 * min(unexplained, 1):.2g} % of the output's variance, and the input "
        "may be weak at some frequencies. Record for longer, with a larger input that has both "
        "short and long steps."
    )
