"""The set of plants that a measured frequency response stands for."""

from __future__ import annotations

import numpy as np

from ..._common import EPS, Array, norms
from ...grounds import Grounds, Timebase, to_axis
from .. import algebra
from ..blocks.measured import EDGE, MeasuredResponse
from ..blocks.norm_bounded import NormBounded
from ..lft import LFT, with_grounds
from ..statespace.realization import Realization, append
from . import evidence

#: What the set takes for granted, besides the error and the number of unstable poles.
ASSUMPTIONS = (
    "between two samples the response strays from the line through them by at most that error "
    "plus half their distance, or as a delay or a resonance that they show lets it, above the band "
    "its gain does not rise, and below the band it has settled"
)

_RISING = (
    "the band ends while the gain is rising, or turning to rise, so nothing bounds the peak "
    "beyond. Measure to higher frequencies, until the gain falls steadily"
)

_NYQUIST = 1e8  # a w this high is the end of the discrete-time axis
_ORDERS = (1, 2, 3)  # of the integrators, or differentiators, that the first samples may show
_PAST_THE_END = 4  # integrators are taken out up to this multiple of the band's last frequency
#: Multiples of that frequency at which the bound above the band follows what is taken out.
#: Between two of them, and beyond the last, a line is low by less than `_SAG` an integrator.
_ABOVE, _SAG = np.geomspace(1 + EDGE, 64, 20), 0.01


def plants_measured(
    omega: Array,
    responses: Array,
    errors: Array,
    dt: Timebase,
    unstable_poles: int | None,
    integrators: int = 0,
) -> LFT:
    """Return the set of plants within `errors` of `responses`, which come by rising `omega`.

    An assumption that the samples contradict becomes its obstacle to a certificate.
    """
    nodes, (p, m) = to_axis(omega, dt), responses.shape[1:]
    if dt:  # round-off can take the Nyquist frequency past infinity
        nodes = np.minimum(np.abs(nodes), _NYQUIST)
    sweeps = [evidence.Sweep(omega, each, errors) for each in responses.reshape(len(omega), -1).T]
    order, start_obstacle = _order_at_start(sweeps, integrators, min(p, m))
    is_complete = bool(dt) and nodes[-1] == _NYQUIST
    rise = 0.0 if is_complete else float(np.linalg.norm([*map(evidence.rise_beyond, sweeps)]))
    obstacle = start_obstacle or _RISING * bool(np.isinf(rise))

    # The integrators go back in as a model, ((s + rate) / s) ** order.
    rate = min(_PAST_THE_END * nodes[-1], 1.0 if dt else np.inf)

    def taken_out(w: Array) -> Array:
        return (1j * w / (1j * w + rate)) ** order

    factors = taken_out(nodes)
    above = nodes[-1] * (_ABOVE if order and not is_complete else _ABOVE[:1])
    responses, errors = responses * factors[:, None, None], errors * np.abs(factors)
    centers, radii = _band(omega, responses, errors, _warp(nodes) if dt else 0.0)
    first = _below(omega, responses, radii[0])
    highest = (radii[-1] + norms(centers[-1])) / abs(factors[-1]) + (rise if rise < np.inf else 0)
    last = np.zeros((len(above), p, m)), highest * np.abs(taken_out(above)) * (1 + _SAG) ** order
    if is_complete:
        last = centers[-1:].real, radii[-1] + norms(centers[-1:].imag)

    nodes[0] = nodes[0] or EDGE * (nodes[1] if len(nodes) > 1 else 1)
    band = nodes[0] * (1 - EDGE), above[0]
    centers = np.concatenate([first[0][None], centers, last[0]])
    radii = np.concatenate([[first[1]], radii, last[1]])
    values = np.concatenate([centers, radii[:, None, None] * np.eye(m)], axis=1)
    nodes = np.concatenate([band[:1], nodes, above])
    block = MeasuredResponse(nodes, values, band, bool(dt), unstable_poles, obstacle)
    spread = [LFT.constant(np.eye(p)), LFT.around(NormBounded((p, m)))]
    plants = algebra.series(algebra.grid([spread]), LFT.around(block))

    one = np.eye(1)
    integrator = Realization(0 * one, one, rate * one, one, False)
    model = LFT(append([integrator.to_discrete(1) if dt else integrator] * min(p, m)))
    for _ in range(order):
        plants = algebra.series(*((model, plants) if p < m else (plants, model)))
    return with_grounds(plants, Grounds(obstacle=obstacle))


def _order_at_start(
    sweeps: list[evidence.Sweep], integrators: int, channels: int
) -> tuple[int, str]:
    """Return how often each channel integrates, and how the first samples contradict that."""

    def settles(order: int) -> bool:
        return all(
            any(evidence.has_settled(sweep.times_power(order - k)) for k in (0, *_ORDERS))
            for sweep in sweeps
        )

    order, rest = divmod(integrators, channels)
    if not rest and settles(order) and not (order and settles(order - 1)):
        return order, ""
    shown = next((k for k in (0, *_ORDERS) if settles(k)), None)
    if rest and shown == integrators:  # counted for one channel
        return integrators, ""
    remedy = "Measure to lower frequencies"
    if sweeps[0].omega[0] == 0:
        remedy = "Measure more finely above frequency 0"
    elif shown is not None:
        remedy = (
            f"{remedy}, or pass integrators={shown * channels} if that is how the plant goes on"
        )
    return order, f"the band starts before the response has settled. {remedy}"


def _band(
    omega: Array, responses: Array, errors: Array, warp: Array | float
) -> tuple[Array, Array]:
    """Return centres and radii at the samples, whose interpolation holds the response."""
    flat = responses.reshape(len(omega), -1)
    centers, beyond = flat.copy(), np.zeros(flat.shape)
    for k, values in enumerate(flat.T if len(omega) > 1 else []):
        sweep, gains = evidence.Sweep(omega, values, errors), np.abs(values)
        is_lost = evidence.lost_phases(sweep)
        # Where the phase is lost the gain still holds, which leaves a disk about 0.
        is_free = _at_ends(is_lost)
        centers[is_free, k] = 0
        steps = np.where(is_free[1:] | is_free[:-1], np.abs(np.diff(gains)) / 2, 0)
        beyond[:, k] = is_free * gains + _at_ends(evidence.resonant_strays(sweep, is_lost) + steps)
    stack = centers.reshape(responses.shape)
    strays = norms(np.diff(stack, axis=0)) * (0.5 + warp)
    return stack, errors + _at_ends(strays) + np.linalg.norm(beyond, axis=1)


def _at_ends(between: Array) -> Array:
    """Return for each sample the larger of what holds on its two sides."""
    return np.maximum(np.pad(between, (1, 0)), np.pad(between, (0, 1)))


def _below(omega: Array, responses: Array, radius: float) -> tuple[Array, float]:
    """What is left to settle below the band shows in its imaginary part, or in its slope."""
    octave = min(int(np.searchsorted(omega, 2 * omega[0])), len(omega) - 1)
    slope = 0.0
    if omega[0] > 0 and octave:
        slope = norms(responses[octave] - responses[0]) / np.log(omega[octave] / omega[0])
    return responses[0].real, float(radius + norms(responses[0].imag) + slope)


def _warp(nodes: Array) -> Array:
    """Return how far a line in w falls behind one in ``arctan(w)``, as a share of each step."""
    low, high = nodes[:-1], nodes[1:]
    width = np.maximum(high - low, EPS * high)
    turn = np.arctan(width / (1 + low * high))
    worst = np.clip(np.sqrt(np.maximum(width / turn - 1, 0)), low, high)
    return np.arctan((worst - low) / (1 + low * worst)) / turn - (worst - low) / width
