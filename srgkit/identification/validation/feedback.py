"""Whether a record was taken in closed loop, and whether anything but its controller moved it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array
from ..filters import past
from ..least_squares import orthonormal, without
from ..records.regression import Regression
from ..records.scales import USUAL, is_switched, liveliest_window
from .correlation import SIGNIFICANCE, Dependence, correlations, cross_correlation_test, prewhitened

REACTION = 20  # samples within which a controller is taken to answer the noise
_FEEDBACK_LEVEL = (
    1e-4  # stricter than other tests, since feedback without a reference costs a feedthrough
)
_SLIGHT = 0.01  # of an input's innovations; only a long record can show so little
_NO_EXCITATION = 0.01  # the share of an input's innovations below which a controller made them all
_KICK = 2.5  # times what nine in ten innovations stay below; Gaussian ones hardly exceed it
_PURE = 1e-3  # the share of noise in an input that was made beforehand
_SHORTEST_PERIOD = 30  # samples; any smooth input resembles itself sooner
_CHECKED_SAMPLES = 40_000  # enough to measure a share of 1 %
_EXCITED = 0.1  # of the largest amplitude: a weaker bin is no line of a multisine


class Feedback(NamedTuple):
    """What is known of a controller in a record."""

    #: Whether a setpoint was recorded, and whether the inputs were seen to follow the noise.
    has_reference: bool = False
    is_detected: bool = False
    #: Whether nothing but the controller seems to move an input.
    is_unexcited: bool = False
    #: Whether there is an instant effect, which may be the plant's or the controller's.
    is_ambiguous: bool = False
    #: The share of an input's innovations that follows the noise, if too slight to count as a loop.
    leak: float = 0.0

    @property
    def is_closed(self) -> bool:
        return self.has_reference or self.is_detected


def examine_feedback(record: Regression, errors: Sequence[Array], is_prompt: bool) -> Feedback:
    """Say what the errors of a fit show of a controller."""
    if has_varying_reference(record):
        return Feedback(has_reference=True)
    inputs, sign = [u for u, _ in record.experiments], sims_test(errors, record)
    if record.references is None:
        if sign.p_value >= _FEEDBACK_LEVEL:
            return Feedback()
        share = sign.score / sum(np.count_nonzero(e.any(axis=0)) for e in errors)
        if is_prompt and (share < _SLIGHT or all(map(is_repeated, inputs))):
            # An output that leads a filtered input looks like this too, and has a feedthrough.
            return Feedback(leak=share)
    u, y = max(record.experiments, key=lambda pair: pair[0].shape[1])
    instant = cross_correlation_test(errors, prewhitened(inputs), first=0, last=0).p_value
    is_unexcited = own_excitation(u, y) < _NO_EXCITATION
    return Feedback(False, True, is_unexcited, is_prompt and instant < _FEEDBACK_LEVEL)


def sims_test(errors: Sequence[Array], record: Regression) -> Dependence:
    """In open loop, the errors say nothing of the inputs to come (Sims, 1972)."""
    innovations = prewhitened([u for u, _ in record.experiments])
    # The kicks at steps of the setpoint would drown the noise that a controller passes on.
    usual = np.quantile(np.abs(np.hstack(innovations)), USUAL, axis=1, keepdims=True)
    is_steady = np.array([is_switched(x) for x in np.hstack([u for u, _ in record.recorded])])
    limits = np.where(is_steady[:, None], np.inf, _KICK * usual)
    innovations = [np.clip(each, -limits, limits) for each in innovations]
    errors, innovations = ([each[:, ::-1] for each in signals] for signals in (errors, innovations))
    return cross_correlation_test(errors, innovations, first=1, last=REACTION)


def follows_reference(errors: Sequence[Array], record: Regression) -> bool:
    """Say whether the errors follow the latest values of the reference."""
    innovations = prewhitened(record.references or ())
    return cross_correlation_test(errors, innovations, 0, record.lag).p_value < SIGNIFICANCE


def own_excitation(u: Array, y: Array) -> float:
    """Return the least share of an input's innovations that the outputs leave open."""
    window = liveliest_window(u, _CHECKED_SAMPLES)
    u, y = (x[:, window] / (np.abs(x).max(axis=1, keepdims=True) + TINY) for x in (u, y))
    (past_u, skip), (past_y, _) = (past(x, len(u) + len(y)) for x in (u, y))
    own = np.vstack([np.ones(u.shape[1]), past_u])[:, skip:]
    both = orthonormal(np.vstack([own, y[:, skip:], past_y[:, skip:]]))
    u = u[:, skip:]
    left = np.sum((u - u @ both.T @ both) ** 2, axis=1)
    return float(np.min(left / (np.sum(without(own, u) ** 2, axis=1) + TINY)))


def is_declared_open(record: Regression) -> bool:
    """Say whether the input was passed as its own reference."""
    pairs = zip(record.references or (), record.experiments, strict=False)
    return bool(record.references) and all(np.array_equal(r, u) for r, (u, _) in pairs)


def has_varying_reference(record: Regression) -> bool:
    """Say whether a reference was recorded, and moved."""
    return any(np.ptp(r, axis=1).any() for r in record.references or ())


def is_repeated(u: Array) -> bool:
    """Say whether the inputs hold too little noise for a controller to have passed any on.

    Noise would spoil a repetition, or the level spectrum of whole periods of a multisine.
    """
    return all(min(_change(signal), _roughness(signal)) < _PURE for signal in u)


def _change(signal: Array) -> float:
    """Return the share of a signal's steps that differs from one period to the next, at best."""
    steps = np.diff(signal)
    reach, energies = len(signal) // 2, np.cumsum(steps**2)
    totals = energies[::-1][1 : reach + 1] + energies[-1] - energies[:reach]
    changes = 1 - 2 * correlations(steps, steps, reach)[1:] / (totals + TINY)
    return float(changes[_SHORTEST_PERIOD:].min(initial=1.0))


def _roughness(signal: Array) -> float:
    """Return how much the amplitudes of neighbouring excited bins differ, if there are many."""
    sizes = np.abs(np.fft.rfft(signal)[1:])
    excited = sizes[sizes > sizes.max() * _EXCITED]
    if len(excited) < max(len(sizes) // 10, _SHORTEST_PERIOD):
        return 1.0
    return float(np.mean(np.diff(excited) ** 2) / np.mean(excited**2))
