"""Process models: a few poles and zeros in continuous time, behind a dead time.

Time is counted in sampling periods, and the input is held. A model is a sum of first-order modes,
so its samples are exact for any dead time and at any times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._common import TINY, Array
from ....dynamics.statespace.realization import Realization
from ...fit import ParameterEstimate

#: The longest dead time, as a share of the record. A later response would hardly show.
LATEST = 0.85
_APART = 2e-3  # the relative gap to which twin poles are parted; the response moves by its square
_SLOWEST = 1e-9  # a rate that stands for 0, so that formulas need no special case
#: The gap to which twin poles at 0 are parted in a frequency response.
LEAST_GAP = 100 * _SLOWEST
_SHORTEST_TAU = 0.02  # periods; a shorter one is a dead time as far as samples can tell
_FASTEST_GROWTH = 1.0  # per period; no controller at this rate could hold a faster pole
_DAMPING = 1e-4, 0.99  # a pair with more is two lags

_COUNTS = ("no", "a", "two", "three", "four")
_NAMED = 2  # structures, of those that a guarantee rests on
_TRADED = 0.6  # of a dead time, that a new time constant starts with


class Factor(Enum):
    """A factor of the denominator."""

    #: ``s + a``, for a rate of either sign: the main lag, an integrator or an unstable pole.
    POLE = "pole"
    #: ``s``
    INTEGRATOR = "integrator"
    #: ``1 + tau s``, a first-order lag
    TAU = "time constant"
    #: ``1 + 2 zeta s / omega + (s / omega)^2``
    PAIR = "pair"


_BOUNDS = {
    Factor.POLE: [(-_FASTEST_GROWTH, 1 / _SHORTEST_TAU)],
    Factor.INTEGRATOR: [],
    Factor.TAU: [(_SHORTEST_TAU, np.inf)],
    Factor.PAIR: [(1e-7, np.pi), _DAMPING],
}


class Element(NamedTuple):
    """A factor with the values of its parameters."""

    factor: Factor
    values: tuple[float, ...] = ()


def real_pole(rate: float) -> Element:
    return Element(Factor.POLE, (rate,))


def time_constant(tau: float) -> Element:
    return Element(Factor.TAU, (tau,))


@dataclass(frozen=True)
class Shape:
    """All of a process model in which its response is not linear."""

    dead_time: float
    elements: tuple[Element, ...]
    zeros: int = 0
    #: The longest dead time, as a share of the time for which the record follows its input.
    latest: float = LATEST

    @property
    def structure(self) -> tuple[tuple[str, ...], int]:
        """What it has in common with all that differ only in their values."""
        return tuple(sorted(element.factor.value for element in self.elements)), self.zeros

    @property
    def order(self) -> int:
        return len(self.elements) + len(self.values_of(Factor.PAIR))

    def values_of(self, factor: Factor) -> list[tuple[float, ...]]:
        return [element.values for element in self.elements if element.factor is factor]

    @property
    def parameters(self) -> Array:
        """The dead time, and then the values of the terms."""
        return np.array(
            [self.dead_time, *(value for element in self.elements for value in element.values)]
        )

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [
            (0, np.inf),
            *(pair for element in self.elements for pair in _BOUNDS[element.factor]),
        ]

    def scales(self, duration: float) -> list[float]:
        """Return for each parameter a change that alters the model's character."""
        scales = [duration]
        for factor, values in self.elements:
            if factor is Factor.POLE:
                scales.append(max(abs(values[0]), 1 / duration))
            elif factor is Factor.TAU:
                scales.append(values[0] + 1 + self.dead_time / 4)
            elif factor is Factor.PAIR:
                width = max(values[1], 1 / (values[0] * duration))
                scales += [values[0] * min(width, 0.5), width]
        return scales

    def with_parameters(self, parameters: Array) -> Shape:
        values = iter(parameters.tolist())
        dead_time = next(values)
        elements = tuple(Element(f, tuple(next(values) for _ in old)) for f, old in self.elements)
        return Shape(dead_time, elements, self.zeros, self.latest)

    @cached_property
    def _roots(self) -> tuple[list[complex], float]:
        """The poles, with a pair once, and the leading coefficient of the denominator."""
        return self._parted_roots(LEAST_GAP)

    def _parted_roots(self, least_gap: float) -> tuple[list[complex], float]:
        real, pairs, lead = [], [], 1.0
        for factor, values in self.elements:
            if factor is Factor.PAIR:
                omega, zeta = values
                pairs.append(omega * complex(-zeta, (1 - zeta**2) ** 0.5))
                lead /= omega**2
            elif factor is Factor.TAU:
                real.append(-1 / values[0])
                lead *= values[0]
            else:
                real.append(-values[0] if values else 0.0)
        return [*_parted(real, least_gap), *pairs], lead

    def modes(self, duration: float) -> tuple[list[complex], float]:
        """Return the poles and the leading coefficient for a simulation of this length.

        The modes of twins cancel, so a narrower gap would lose digits, and a wider one would show.
        """
        slow = (abs(pole) * duration < 1 for pole in self.poles)  # others are far enough apart
        return self._parted_roots(_APART / duration) if any(slow) else self._roots

    @property
    def poles(self) -> list[complex]:
        """The poles in s, with a pair once. A real one is a float."""
        return self._roots[0]

    @property
    def lead(self) -> float:
        """The leading coefficient of the denominator."""
        return self._roots[1]

    @property
    def gain_slopes(self) -> list[float]:
        """The derivatives of ``-log(lead)`` by the values of the terms."""
        powers = {Factor.POLE: [0], Factor.INTEGRATOR: [], Factor.TAU: [-1], Factor.PAIR: [2, 0]}
        terms = (zip(powers[factor], values, strict=True) for factor, values in self.elements)
        return [power and power / value for term in terms for power, value in term]

    @property
    def real_poles(self) -> list[float]:
        return [pole.real for pole in self.poles if not pole.imag]

    @property
    def denominator(self) -> Array:
        """Its coefficients, by rising power of s."""
        poles, lead = self._roots
        return lead * np.poly(poles + [pole.conjugate() for pole in poles if pole.imag]).real[::-1]

    @cached_property
    def residues(self) -> Array:
        """Row k holds the weights of the modes in ``s^k / denominator``, doubled for a pair."""
        poles, lead = self._roots
        return partial_fractions(poles, self.zeros + 2) / lead

    def responses(self, angles: Array) -> Array:
        """Return ``s^k / denominator``, delayed and sampled, at angles in rad/sample, as rows."""
        poles, whole = np.array(self.poles)[:, None], np.ceil(self.dead_time)
        late, step = whole - self.dead_time, np.expm1(1j * angles)
        residues = self.residues[:-1]
        if np.iscomplexobj(poles):
            poles, residues = (
                np.vstack([poles, poles.conj()]),
                np.hstack([residues, residues.conj()]) / 2,
            )
        rise = np.expm1(poles)
        modes = (np.exp(poles * late) * rise / (step - rise) + np.expm1(poles * late)) / poles
        return residues @ modes * np.exp(-1j * whole * angles)


class ProcessModel(NamedTuple):
    """A shape, and the coefficients of its numerator by rising power of s."""

    shape: Shape
    numerator: Array

    def response(self, angles: Array) -> Array:
        """Return the response of the sampled model at angles in rad/sample."""
        return self.numerator @ self.shape.responses(angles)

    def sampled(self) -> tuple[Realization, int]:
        """Return the sampled model without its whole samples of dead time, and their number."""
        A, B, C = self._continuous()
        whole, n = int(np.ceil(self.shape.dead_time)), len(A)
        generator = np.block([[A, B], [np.zeros((1, n + 1))]])
        step, late = (scipy.linalg.expm(generator * t) for t in (1, whole - self.shape.dead_time))
        out_of = C @ late[:n]
        return Realization(step[:n, :n], step[:n, n:], out_of[:, :n], out_of[:, n:], True), whole

    def _continuous(self) -> tuple[Array, Array, Array]:
        """Return a cascade of the factors, in which an integrator is one exactly."""
        system = Realization.static(np.eye(1), False)
        for factor, values in self.shape.elements:
            if factor is Factor.PAIR:
                omega, zeta = values
                A, gain = omega * np.array([[0, 1], [-1, -2 * zeta]]), omega
            elif factor is Factor.TAU:
                A, gain = np.array([[-1 / values[0]]]), 1 / values[0]
            else:
                A, gain = np.array([[-values[0] if values else 0.0]]), 1.0
            B, C = gain * np.eye(len(A))[:, -1:], np.eye(1, len(A))
            system = system.then(Realization(A, B, C, np.zeros((1, 1)), False))
        powers = (np.linalg.matrix_power(system.A, k) for k in range(len(self.numerator)))
        row = sum(b * system.C @ power for b, power in zip(self.numerator, powers, strict=True))
        return system.A, system.B, np.asarray(row)


def partial_fractions(poles: list[complex], count: int) -> Array:
    """Return the residues of ``s^k / prod(s - pole)`` for k below `count`, doubled for a pair."""
    everyone = poles + [pole.conjugate() for pole in poles if pole.imag]
    weights = []
    for index, pole in enumerate(poles):
        slope: complex = 0.5 if pole.imag else 1
        for other in everyone[:index] + everyone[index + 1 :]:
            slope *= pole - other
        weights.append(1 / slope)
    return np.array([[w * p**k for p, w in zip(poles, weights, strict=True)] for k in range(count)])


def _parted(poles: list[float], least_gap: float) -> list[float]:
    """Return real poles with none at 0 and no two alike, so that each has a finite residue."""
    poles = sorted(poles)
    for _ in poles[1:]:
        for k in range(len(poles) - 1):
            middle = (poles[k] + poles[k + 1]) / 2
            gap = max(_APART * abs(middle), least_gap)
            if poles[k + 1] - poles[k] < gap:
                poles[k : k + 2] = middle - gap / 2, middle + gap / 2
    return [pole or -_SLOWEST for pole in poles]


def in_words(shape: Shape) -> str:
    """Name a structure."""

    integrators = len(shape.values_of(Factor.INTEGRATOR))
    unstable = sum(rate < 0 for (rate,) in shape.values_of(Factor.POLE))
    counts = {
        "integrator": integrators,
        "unstable pole": unstable,
        "lag": len(shape.real_poles) - integrators - unstable,
        "complex pair": len(shape.values_of(Factor.PAIR)),
        "zero": shape.zeros,
    }
    parts = [
        f"{_COUNTS[count]}{'n' * (count == 1 and name[0] in 'iu')} {name}{'s' * (count > 1)}"
        for name, count in counts.items()
        if count
    ]
    return " with ".join([parts[0], " and ".join(parts[1:])][: len(parts)])


def listed(shapes: Sequence[Shape]) -> str:
    """Name the first few structures, and bound the rest."""
    kinds = list(dict.fromkeys(map(in_words, shapes)))
    if len(kinds) > _NAMED + 1:
        order, zeros = max(s.order for s in shapes), max(s.zeros for s in shapes)
        most = f"{'at most ' * bool(zeros)}{_COUNTS[zeros]} zero{'s' * (zeros != 1)}"
        kinds[_NAMED:] = [
            f"one of {len(kinds[_NAMED:])} others of order at most {order} with {most}"
        ]
    *others, last = kinds
    return f"a dead time and {', '.join(others)}{' or ' * bool(others)}{last}"


def figures_of(model: ProcessModel, like: Shape, period: float) -> dict[str, float]:
    """Return a model's figures, under the names that those of another shape have."""
    shape, numerator = model
    slope = bool(like.values_of(Factor.INTEGRATOR))
    real = sorted(shape.real_poles, key=abs)
    figures = {"dead time": max(shape.dead_time, 0) * period}
    # Beside an integrator the gain is a rate, and the slowest pole is no figure of its own.
    bottom = shape.denominator
    if slope and real:
        bottom = np.polynomial.polynomial.polydiv(bottom, [-real.pop(0), 1])[0]
    gain = numerator[0] / bottom[0] / (period if slope else 1)
    unstable = [pole for pole in real if pole > 0]
    if unstable and not any(pole.real > 0 for pole in like.poles):
        # A lag that is slower than any the record can show has turned into an unstable pole.
        real, gain, unstable = [-abs(p) * TINY if p > 0 else p for p in real], -gain * np.inf, []
    figures["integrating gain" if slope else "gain"] = gain
    for k, pole in enumerate(unstable, 1):
        figures[f"growth time {k}"] = period / pole
    taus = [-period / pole if abs(pole) > LEAST_GAP else np.inf for pole in real if pole < 0]
    for k, tau in enumerate(taus, 1):
        figures[f"time constant {k}"] = tau
    for k, (omega, zeta) in enumerate(sorted(shape.values_of(Factor.PAIR)), 1):
        figures |= {f"natural frequency {k}": omega / period, f"damping {k}": zeta}
    if shape.zeros == 1 and numerator[0]:
        figures["zero time constant"] = period * numerator[1] / numerator[0]
    return figures


def ranges_of(models: Sequence[ProcessModel], period: float) -> list[ParameterEstimate]:
    """Return each figure of the first model, with its least and largest value among them all."""
    best, ranges = models[0].shape, []
    tables = [figures_of(model, best, period) for model in models]
    pairs = len(best.values_of(Factor.PAIR))
    # With a further zero, a pole may lie anywhere beside it, and says nothing of the others.
    alike = [s.zeros <= best.zeros and len(s.values_of(Factor.PAIR)) == pairs for s, _ in models]
    for name, value in tables[0].items():
        is_common = name in ("dead time", "gain", "integrating gain")
        values = [t.get(name, 0.0) for t in (tables if is_common else compress(tables, alike))]
        ranges.append(ParameterEstimate(name, float(value), float(min(values)), float(max(values))))
    return ranges[1:] + ranges[:1]


def with_time_constant(shape: Shape) -> Shape:
    """Return the shape with a part of its dead time turned into a lag."""
    tau = max(_TRADED * shape.dead_time, 0.5)
    fastest = max(abs(pole) for pole in shape.poles)
    tau = min(tau, max(0.5 / fastest, 0.5))
    elements = (*shape.elements, time_constant(tau))
    return Shape(shape.dead_time - tau, elements, shape.zeros)
