"""The models at the edge of each entry's regions, as responses, and the poles that they share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ...._common import TINY, Array
from ..candidate import AROUND_A_POLE
from .fit import SETTLES
from .model import LEAST_GAP, Factor, ProcessModel, Shape

#: The edge is found at a few frequencies, and bulges between them by less than this.
MARGIN = 1.1
_PER_DECADE = 20  # frequencies; real poles bend a response less finely
_VAGUE_GAIN = 0.7  # of the static gain: a wider disk about it would hinder integral action
_MARGINAL = LEAST_GAP  # a smaller rate is 0 but for the way in which a model holds it
_DERIVATIVES = np.array([0, 0.3, 1, 3])  # a PID's derivative time, times the angle
_FILTER_RATIO = 10  # of that time to its filter's
_CENTRES = 150  # members that are tried as the centre

#: An output and an input.
Place = tuple[int, int]

_NEAR = 0.5  # of its rate: a member's pole that lies further from the best fit's is another
_CLUSTER = 1.3  # the ratio of frequencies within which one band-pass covers two resonances
_SHARP = 3  # radians to an e-folding, from which a peak may fall between the other angles
_SLOWEST = 0.01  # radians over the whole record, where a response has settled


def angles_for(models: Sequence[ProcessModel], duration: float) -> Array:
    """Return angles from 0 to pi, between which the models' responses hold no surprise."""
    first = _SLOWEST / duration
    spread = np.geomspace(first, np.pi, int(_PER_DECADE * np.log10(np.pi / first)))
    around = [pole.imag - pole.real * AROUND_A_POLE for pole in resonances(models)]
    peaks = [pole.imag for model in models for pole in _sharp_poles(model)]
    return np.unique(np.clip(np.concatenate([[0], spread, *around, peaks]), 0, np.pi))


def resonances(models: Sequence[ProcessModel]) -> list[complex]:
    """Return one pole for each cluster of sharp resonances, wide enough to span the cluster."""
    poles = np.array(sorted((p for model in models for p in _sharp_poles(model)), key=abs), complex)
    clusters = np.split(poles, np.flatnonzero(poles.imag[1:] > _CLUSTER * poles.imag[:-1]) + 1)
    return [
        complex(min(each.real.max(), -np.ptp(each.imag) / 4), np.median(each.imag))
        for each in clusters
        if len(each)
    ]


def _sharp_poles(model: ProcessModel) -> list[complex]:
    return [pole for pole in model.shape.poles if pole.imag > -_SHARP * pole.real and pole.imag]


def _aliases(models: Sequence[ProcessModel], angles: Array, hold: int) -> Array:
    """Return the most that a PID's loop, closed only every `hold` samples, adds to the response.

    At that rate the loop gain is the sum over all aliases of an angle (Jury, 1958). The hold
    weakens them, but a derivative lifts them again. Their phases depend most on the dead time.
    """
    own = np.clip(angles, _MARGINAL, np.pi / hold)
    every = own[:, None] + 2 * np.pi / hold * np.arange(hold)
    differences = -np.expm1(-1j * every)
    derivatives = np.multiply.outer(_DERIVATIVES, differences / own[:, None])
    weights = (1 + derivatives / (1 + derivatives / _FILTER_RATIO)) / differences
    by_delay = sorted(models, key=lambda model: model.shape.dead_time)
    sums = [
        (weights[..., 1:] * model.response(every[:, 1:].ravel()).reshape(len(own), -1)).sum(axis=2)
        for model in (models[0], by_delay[0], by_delay[-1])
    ]
    return np.abs(sums / weights[..., 0]).max(axis=(0, 1))


class Members(NamedTuple):
    """Models, the best fit first, with the responses of what is left of them.

    A real pole can be taken out of them all. Each pole is held as its *leak* ``1 - z``.
    """

    models: Sequence[ProcessModel]
    angles: Array
    responses: Array
    #: For each model, the leaks of its real poles that are still in the response, least first.
    leaks: list[list[float]]
    #: What a slow sensor's aliases may add at each angle, as a share of the best fit's response.
    aliasing: Array

    @classmethod
    def of(cls, models: Sequence[ProcessModel], angles: Array, hold: int = 1) -> Members:
        """The sensor keeps each reading for `hold` samples."""
        leaks = [sorted(map(leak_of, model.shape.real_poles)) for model in models]
        responses = np.array([model.response(angles) for model in models])
        aliasing = _aliases(models, angles, hold) / (np.abs(responses[0]) + TINY)
        return cls(models, angles, responses, leaks, aliasing)

    def radius(self, index: int) -> Array:
        """Return at each angle the radius of a disk about one member that holds them all."""
        spread = np.abs(self.responses - self.responses[index]).max(axis=0)
        return MARGIN * (spread + self.aliasing * np.abs(self.responses[0]))

    def outermost(self) -> Array:
        """Return the members of the most and the least gain and phase, at each angle."""
        ratios = self.responses * self.responses[0].conj()
        return np.concatenate([(ratios * 1j**k).real.argmax(axis=0) for k in range(4)])

    @property
    def _near_static_centre(self) -> Array:
        """The models from whose static gain no other strays far."""
        gains = self.responses[:, 0].real
        reach = np.maximum(gains.max() - gains, gains - gains.min())
        return np.flatnonzero(reach < _VAGUE_GAIN * np.abs(gains))

    def most_central(self) -> int:
        """Return the model about which the others lie closest, over all time scales."""
        eligible = self._near_static_centre.tolist() or range(len(self.models))
        tried = eligible[:: len(eligible) // _CENTRES + 1]
        return min(tried, key=lambda k: np.log(self.radius(k) + TINY).sum())

    @property
    def may_be_unstable(self) -> bool:
        """Whether a member has a pole on or outside the unit circle."""
        return any(leaks and leaks[0] < _MARGINAL for leaks in self.leaks)

    @property
    def has_open_gain(self) -> bool:
        """Whether a pole is so slow that the static gain is vague, though its sign is not."""
        gains = self.responses[:, 0].real
        has_sign = gains.min() > 0 or gains.max() < 0
        return bool(self.leaks[0] and has_sign and not len(self._near_static_centre))

    def factored(self, anchor: float) -> tuple[Members, Array]:
        """Return the members times ``(z - 1 + leak) / (z - 1 + anchor)``, and each one's leak.

        A pole that is not stable must cancel. A stable member stays so with any leak, and takes
        the one that gives it the static gain of the best fit.
        """
        gains, leaks, left = self.responses[:, 0].real, [], []
        wanted = gains[0] * (self.leaks[0][0] if self.leaks[0] else anchor)
        for gain, own in zip(gains, self.leaks, strict=True):
            must_cancel = bool(own) and own[0] < _MARGINAL
            leaks.append(own[0] if must_cancel else np.clip(wanted / (gain or TINY), -1, 1))
            left.append(own[1:])
        step = np.expm1(1j * self.angles)
        responses = self.responses * (step + np.array(leaks)[:, None]) / (step + anchor)
        exact = np.where(np.abs(leaks) < _MARGINAL, 0.0, leaks)
        return self._replace(responses=responses, leaks=left), exact

    def without_slowest(self, count: int, anchor: float) -> tuple[Members, Array]:
        """Return the members with their `count` slowest poles moved to the leak `anchor`.

        Also return the polynomial in ``(z - 1) / anchor`` that each has lost, by rising power. Its
        coefficients pass smoothly from a complex pair to twin poles and on to an unstable one.
        """
        step = np.expm1(1j * self.angles) / anchor
        responses, lost, left = self.responses / (step + 1) ** count, [], []
        for response, model, own in zip(responses, self.models, self.leaks, strict=True):
            leaks: list[complex] = []
            for pole in sorted(model.shape.poles, key=abs):
                leak = complex(-np.expm1(pole))
                both = [leak, leak.conjugate()] if pole.imag else [leak]
                leaks += both if len(leaks) + len(both) <= count else []
            left.append([leak for leak in own if leak not in leaks])
            roots = -np.array(leaks + [anchor] * (count - len(leaks))) / anchor
            response *= np.prod(step - roots[:, None], axis=0)
            lost.append(polynomial.polyfromroots(roots * (abs(roots) * anchor >= _MARGINAL)).real)
        return self._replace(responses=responses, leaks=left), np.array(lost)

    def mode(self, pole: float, reach: float) -> _Mode:
        """Take each member's mode within `reach` of a pole out of it."""
        residues, leaks, left = np.zeros(len(self.models)), [], list(self.leaks)
        responses = self.responses.copy()
        for k, model in enumerate(self.models):
            own = min(model.shape.real_poles, key=lambda x: abs(x - pole), default=np.inf)
            if abs(own - pole) <= reach:
                rest, taps, residues[k] = split_mode(model, own)
                delays = np.arange(len(taps))
                responses[k] = np.exp(-1j * np.outer(self.angles, delays)) @ taps
                responses[k] += rest.response(self.angles) if rest else 0
                leaks.append(leak_of(own))
                left[k] = [leak for leak in left[k] if leak != leaks[-1]]
        return _Mode(
            pole, residues, np.array(leaks), self._replace(responses=responses, leaks=left)
        )


def leak_of(pole: float) -> float:
    return float(-np.expm1(pole))


def split_mode(model: ProcessModel, pole: float) -> tuple[ProcessModel | None, Array, float]:
    """Return a sampled model as one without this pole, plus taps, plus ``residue / (z - p)``."""
    shape, index = model.shape, model.shape.poles.index(pole)
    weight = float((model.numerator @ shape.residues[:-1, index]).real)
    # The mode's step response is `weight * expm1(pole (k - dead time)) / pole` once it has begun.
    whole = int(np.ceil(shape.dead_time))
    rise = weight * np.expm1(pole) / pole
    times = np.arange(whole + 1)
    steps = weight * np.expm1(pole * np.maximum(times - shape.dead_time, 0)) / pole
    steps -= weight * np.exp(-pole * shape.dead_time) * np.expm1(pole * times) / pole
    taps, residue = np.diff(steps, prepend=0), rise * np.exp(-pole * shape.dead_time)
    if shape.order == 1:
        return None, taps, residue
    element = min(
        (element for element in shape.elements if element.factor is not Factor.PAIR),
        key=lambda element: abs(Shape(0, (element,)).poles[0] - pole),
    )
    elements = list(shape.elements)
    elements.remove(element)
    rest = replace(shape, elements=tuple(elements), zeros=shape.order - 2)
    lead = element.values[0] if element.factor is Factor.TAU else 1.0
    top = polynomial.polysub(model.numerator / lead, weight * rest.denominator)
    numerator = polynomial.polydiv(top, [-pole, 1])[0]
    return ProcessModel(rest, np.pad(numerator, (0, rest.order - len(numerator)))), taps, residue


class _Mode(NamedTuple):
    """One entry's view of a pole."""

    pole: float
    residues: Array
    leaks: Array
    rest: Members


class SharedPole(NamedTuple):
    """An unstable pole or an integrator, with the residues that the members of each entry give it.

    Fitted apart, each entry brings a copy of such a pole, and no controller reaches the spare ones.
    A plant has the pole once, and its residues are then a column times a row (Gilbert, 1963).
    """

    modes: dict[Place, _Mode]

    @property
    def leaks(self) -> Array:
        """The values of ``1 - z`` that the entry which knows it best allows."""
        return min((mode.leaks for mode in self.modes.values()), key=np.ptp)

    @property
    def _pivot(self) -> Place:
        def doubt(place: Place) -> float:
            residues = self.modes[place].residues
            return float(np.ptp(residues) / (abs(residues[0]) + TINY))

        return min(self.modes, key=doubt)

    def _ends(self, place: Place) -> Array:
        residues = self.modes[place].residues if place in self.modes else np.zeros(1)
        return np.array([residues.min(), residues.max()])

    def column(self, outputs: int) -> tuple[Array, Array]:
        """Return the middle and the radius of the residues from the pivot's input."""
        return _middle_and_radius([self._ends((i, self._pivot[1])) for i in range(outputs)])

    def row(self, inputs: int) -> tuple[Array, Array]:
        """Return the same for each input's effect on the mode, beside that input's."""
        i, pivot = self._pivot
        ratios = [np.outer(self._ends((i, j)), 1 / self._ends((i, pivot))) for j in range(inputs)]
        ratios[pivot] = np.ones((1, 1))
        return _middle_and_radius(ratios)

    @property
    def has_rank_one(self) -> bool:
        """Whether the pivot's residue is not 0, and a column times a row can give all others."""
        if self._ends(self._pivot).prod() <= 0:
            return False
        p, m = np.max(list(self.modes), axis=0) + 1
        (column, column_radius), (row, row_radius) = self.column(p), self.row(m)
        middle, radius = _middle_and_radius([self._ends(place) for place in np.ndindex(p, m)])
        reach = np.outer(np.abs(column) + column_radius, np.abs(row) + row_radius)
        products = np.outer(column, row).ravel()
        return bool((np.abs(products - middle) <= reach.ravel() - np.abs(products) + radius).all())


def _middle_and_radius(ranges: list[Array]) -> tuple[Array, Array]:
    low, high = np.array([(each.min(), each.max()) for each in ranges]).T
    return (low + high) / 2, MARGIN * (high - low) / 2


def shared_poles(
    members: dict[Place, Members], duration: float
) -> tuple[list[SharedPole], dict[Place, Members]]:
    """Return the poles that entries share, at most one each, and what is left of the entries."""
    modes = {}
    for place, entry in members.items():
        pole = max(entry.models[0].shape.real_poles, default=-np.inf)
        if pole * duration > -SETTLES and entry.may_be_unstable:
            modes[place] = entry.mode(pole, max(_NEAR * pole, 2 * SETTLES / duration))
    shared = []
    while modes:
        first = min(modes.values(), key=lambda mode: np.ptp(mode.leaks))
        alike = {place: modes.pop(place) for place in list(modes) if _agree(first, modes[place])}
        shared += [pole for pole in _of_rank_one(alike) if len(pole.modes) > 1]
    rests = {place: mode.rest for pole in shared for place, mode in pole.modes.items()}
    return shared, members | rests


def _agree(first: _Mode, second: _Mode) -> bool:
    """Say whether the ranges of two poles are no further apart than they are wide."""
    gap = max(first.leaks.min() - second.leaks.max(), second.leaks.min() - first.leaks.max())
    return bool(gap <= (np.ptp(first.leaks) + np.ptp(second.leaks)) / 2)


def _of_rank_one(modes: dict[Place, _Mode]) -> Iterator[SharedPole]:
    """Yield one pole if that can be, and else one for each output or each input."""
    if (whole := SharedPole(modes)).has_rank_one:
        yield whole
        return
    axis = min((0, 1), key=lambda axis: len({place[axis] for place in modes}))
    for index in {place[axis] for place in modes}:
        part = SharedPole({place: mode for place, mode in modes.items() if place[axis] == index})
        if part.has_rank_one:
            yield part
