"""The set of plants that a measured frequency response stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import EPS, Array
from . import algebra, sweeps
from .base import norms, with_grounds
from .curves.enclosure import Enclosure
from .elements import Ball, Element
from .grounds import Grounds, Timebase, to_axis
from .interconnection import Interconnection
from .statespace import StateSpace, append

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

_EDGE = 1e-6  # the relative width of the step from the band's ends to what lies beyond
_NYQUIST = 1e8  # a w this high is the end of the discrete-time axis
_ORDERS = (1, 2, 3)  # of the integrators, or differentiators, that the first samples may show
_PAST_THE_END = 4  # integrators are taken out up to this multiple of the band's last frequency
#: Multiples of that frequency at which the bound above the band follows what is taken out.
#: Between two of them, and beyond the last, a line is low by less than `_SAG` an integrator.
_ABOVE, _SAG = np.geomspace(1 + _EDGE, 64, 20), 0.01


@dataclass(frozen=True, eq=False)
class MeasuredResponse(Element):
    """A response and, below it, a radius times the identity, both linear between `nodes`.

    They are constant beyond the first and the last node.
    """

    nodes: Array
    values: Array
    #: The frequencies w between which it was measured.
    band: tuple[float, float]
    discrete: bool
    unstable_poles: int | None = None
    #: How the samples contradict what is assumed beyond the band, if they do.
    contradiction: str = ""

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.values.shape[1], self.values.shape[2]

    @property
    def frequencies(self) -> Array:
        return self.nodes

    def response(self, w: Array) -> Array:
        place = np.interp(w, self.nodes, np.arange(len(self.nodes)))
        below = np.minimum(place.astype(int), len(self.nodes) - 2)
        low, high = self.nodes[below], self.nodes[below + 1]
        share = ((np.clip(w, low, high) - low) / (high - low))[..., None, None]
        return (1 - share) * self.values[below] + share * self.values[below + 1]

    def at(self, points: Array) -> Array:
        s = (points - 1) / (points + 1) if self.discrete else points
        w = np.abs(s.imag)
        if ((np.abs(s.real) > _EDGE * w) | (w < self.band[0]) | (w > self.band[1])).any():
            place = "exp(1j * omega * dt)" if self.discrete else "1j * omega"
            raise ValueError(
                f"A measured response is known only at {place}, for omega in its band."
            )
        return np.where((s.imag < 0)[:, None, None], self.response(w).conj(), self.response(w))

    def enclose(self, w: Array, precision: float) -> Enclosure:
        values = self.response(w)
        sizes = np.abs(values)
        bend = 4 * EPS * (sizes[..., :-1, :, :] + sizes[..., 1:, :, :])
        low, high = w[..., :-1], w[..., 1:]
        has_kink = np.searchsorted(self.nodes, low, "right") < np.searchsorted(self.nodes, high)
        bend[has_kink] = 2 * np.abs(self.values).max(axis=0)
        return Enclosure(values, bend)

    def realization(self) -> StateSpace:
        raise ValueError(
            "A measured frequency response has no state-space form for this oracle to work on. "
            "Use the default FrequencyOracle."
        )

    def explain_doubt(self, w: float) -> str:
        if w > self.band[1] * (1 - _EDGE):
            return "The band ends before the loop gain has fallen: measure to higher frequencies."
        if w < self.nodes[1]:
            return "The band starts before the response has settled: measure to lower frequencies."
        return (
            "The samples are too coarse there, near the critical point, or their error too large: "
            "measure more finely."
        )


def plants_measured(
    omega: Array,
    responses: Array,
    errors: Array,
    dt: Timebase,
    unstable_poles: int | None,
    integrators: int = 0,
) -> Interconnection:
    """Return the set of plants within `errors` of `responses`, which come by rising `omega`.

    An assumption that the samples contradict becomes its obstacle to a certificate.
    """
    nodes, (p, m) = to_axis(omega, dt), responses.shape[1:]
    if dt:  # round-off can take the Nyquist frequency past infinity
        nodes = np.minimum(np.abs(nodes), _NYQUIST)
    entries = [sweeps.Entry(omega, each, errors) for each in responses.reshape(len(omega), -1).T]
    order, start_obstacle = _order_at_start(entries, integrators, min(p, m))
    is_complete = bool(dt) and nodes[-1] == _NYQUIST
    rise = 0.0 if is_complete else float(np.linalg.norm([*map(sweeps.rise_beyond, entries)]))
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

    nodes[0] = nodes[0] or _EDGE * (nodes[1] if len(nodes) > 1 else 1)
    band = nodes[0] * (1 - _EDGE), above[0]
    centers = np.concatenate([first[0][None], centers, last[0]])
    radii = np.concatenate([[first[1]], radii, last[1]])
    values = np.concatenate([centers, radii[:, None, None] * np.eye(m)], axis=1)
    nodes = np.concatenate([band[:1], nodes, above])
    element = MeasuredResponse(nodes, values, band, bool(dt), unstable_poles, obstacle)
    spread = [Interconnection.constant(np.eye(p)), Interconnection.around(Ball((p, m)))]
    plants = algebra.series(algebra.grid([spread]), Interconnection.around(element))

    one = np.eye(1)
    integrator = StateSpace(0 * one, one, rate * one, one, False)
    model = Interconnection(append([integrator.to_discrete(1) if dt else integrator] * min(p, m)))
    for _ in range(order):
        plants = algebra.series(*((model, plants) if p < m else (plants, model)))
    return with_grounds(plants, Grounds(obstacle=obstacle))


def _order_at_start(
    entries: list[sweeps.Entry], integrators: int, channels: int
) -> tuple[int, str]:
    """Return how often each channel integrates, and how the first samples contradict that."""

    def settles(order: int) -> bool:
        return all(
            any(sweeps.has_settled(entry.times_power(order - k)) for k in (0, *_ORDERS))
            for entry in entries
        )

    order, rest = divmod(integrators, channels)
    shown = next((k for k in (0, *_ORDERS) if settles(k)), None)
    if rest and shown == integrators:  # counted for one channel
        return integrators, ""
    if not rest and settles(order) and not (order and settles(order - 1)):
        return order, ""
    remedy = "Measure to lower frequencies"
    if entries[0].omega[0] == 0:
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
        entry, gains = sweeps.Entry(omega, values, errors), np.abs(values)
        is_lost = sweeps.lost_phases(entry)
        # Where the phase is lost the gain still holds, which leaves a disk about 0.
        is_free = _at_ends(is_lost)
        centers[is_free, k] = 0
        steps = np.where(is_free[1:] | is_free[:-1], np.abs(np.diff(gains)) / 2, 0)
        beyond[:, k] = is_free * gains + _at_ends(sweeps.resonant_strays(entry, is_lost) + steps)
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
