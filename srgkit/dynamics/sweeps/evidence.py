"""What the samples of a measured response say about the frequencies that they leave out.

Each function takes one entry, by rising frequency, and heeds only what exceeds its errors.
"""

from typing import NamedTuple

import numpy as np

from ..._common import EPS, TINY, Array

_LEAST_DAMPING = 1e-3  # that a resonance is taken to have, if the samples do not resolve it
_LOST = 1e9  # the relative error of a sample that may be 0
_END_SPAN = 1.5  # the ratio of frequencies over which the slope at an end of the band is taken
_LEAP = 3  # a first step over a greater ratio may pass over all that happens
_SETTLED_SLOPE = 0.6  # by log frequency, in log gain and phase: a lag has it at 3/4 of its corner
_STRAY_PHASE = 0.01  # that a settled response may have left at frequency 0, in radians
_LEVELLING = 0.6  # a rise that shrinks to this share from one span to the next comes to an end
_QUICKENING = 1.5  # from one span to the next. Far below a corner, a change grows by 2.25.
_SMOOTH = 0.5  # the change of slope, per unit of log frequency, of one real pole at its corner
_CORNERS = 3  # that may coincide without passing for a resonance
_RESOLVED = np.radians(75)  # at a pole between two samples: up to here, half their distance holds
_ANGLE_ERROR = np.radians(20)  # of an estimate of that angle
_ALIASED = np.radians(50)  # from sample to sample, beyond which a delay's phase will soon be lost
_AS_ZERO = 1e3  # a sample at frequency 0 is put this far below the next


class Sweep(NamedTuple):
    """The samples of one entry of a response."""

    omega: Array
    values: Array
    errors: Array

    @property
    def shares(self) -> Array:
        """The errors of the log gain and of the phase."""
        least = np.abs(self.values) - self.errors
        return np.divide(self.errors, least, out=np.full(len(least), _LOST), where=least > 0)

    def times_power(self, order: int) -> "Sweep":
        """Return the samples times ``(j omega) ** order``."""
        omega, values, errors = (each[bool(order and not self.omega[0]) :] for each in self)
        factor = (1j * omega) ** order
        return Sweep(omega, values * factor, errors * np.abs(factor))


def has_settled(sweep: Sweep) -> bool:
    """Say whether the first samples are those of a response that goes on to a real constant.

    Its slope is then small, and its phase proportional to the frequency. A slower pole adds a phase
    that grows the other way, which a line through the phases shows at frequency 0.
    """
    omega, values, errors = sweep
    if len(omega) > 2 and omega[1] > _LEAP * omega[0]:  # as on a linear grid
        step = abs(values[1] - values[0]) - errors[:2].sum()
        if step > _SETTLED_SLOPE * np.abs(values[:2]).max():
            return has_settled(Sweep(omega[1:], values[1:], errors[1:]))
    last = min(int(np.searchsorted(omega, _END_SPAN * omega[0])), len(omega) - 1)
    shares = sweep.shares[[0, last]]
    if omega[0] == 0 or not last or shares.max() > 1:
        return True
    span, ratio = np.log(omega[last] / omega[0]), omega[0] / (omega[last] - omega[0])
    turn = np.angle(values[1 : last + 1] * values[:last].conj()).sum()
    slope = np.hypot(np.log(np.abs(values[last] / values[0])), turn) / span
    phase = np.angle(values[0] ** 2) / 2
    allowed = shares[0] + ratio * shares.sum() + _STRAY_PHASE + max(slope, abs(phase)) ** 3
    is_flat = max(slope - shares.sum() / span, abs(phase) - shares[0]) <= _SETTLED_SLOPE
    return bool(is_flat and abs(phase - ratio * turn) <= allowed)


def rise_beyond(sweep: Sweep) -> float:
    """Return by how much the gain may still rise above the band: infinity if it shows no end."""
    omega, values, errors = sweep
    places = np.searchsorted(omega, omega[-1] / _END_SPAN ** np.array([2, 1, 0]), "right") - 1
    first, middle, last = np.maximum(np.minimum(places, len(omega) - np.array([3, 2, 1])), 0)
    gains = np.abs(values)
    if _nears_resonance(sweep):
        return np.inf
    if gains[last] - errors[last] <= (gains + errors)[first:].min():
        return 0.0
    before, after = gains[middle] - gains[first], gains[last] - gains[middle]
    if after < 0 or gains[last] + errors[last] < (gains - errors)[middle:].max():  # past a peak
        return 0.0
    spans = np.diff(np.log(np.maximum(omega[[first, middle, last]], TINY)))
    if after * spans[0] >= _LEVELLING * before * spans[1]:
        return np.inf
    return float(after + errors[last] + errors[middle]) / (1 - _LEVELLING)


def _nears_resonance(sweep: Sweep) -> bool:
    """Say whether the band ends on the way to a lightly damped pole or zero.

    The slope of the gain then changes ever faster: more than a real zero could make it, or without
    the phase that a real zero or pole would bring (Bode, 1945).
    """
    omega, values, errors = sweep
    places = np.searchsorted(omega, omega[-1] / _END_SPAN ** np.arange(3, -1, -1), "right") - 1
    if places[0] < 0 or not (np.diff(places).all() and omega[places[0]] and values[places].all()):
        return False
    end = Sweep(omega[places], values[places], errors[places])
    (earlier, last), (_, noise) = _slope_changes(end, corners=0)
    turns = np.diff(np.unwrap(np.angle(values))[places]) / np.diff(np.log(end.omega))
    if abs(last) <= _QUICKENING * abs(earlier):
        return False
    if last < 0:
        return bool(-last > _slope_changes(end, _CORNERS)[1][1] and turns[2] > last / 4)
    is_steep = last > _slope_changes(end, corners=1)[1][1] and last > 2 * abs(earlier)
    return bool(is_steep or (last > noise and turns[2] - turns[1] < last / 2))


def _slope_changes(sweep: Sweep, corners: int) -> tuple[Array, Array]:
    """Return how the slope of the gain changes at inner samples, and how much of that is natural.

    That is what the errors and a number of real poles or zeros can explain.
    """
    omega, values, _ = sweep
    widths, shares = np.diff(np.log(np.maximum(omega, omega[1] / _AS_ZERO))), sweep.shares
    slopes = np.diff(np.log(np.abs(values) + TINY)) / widths
    allowed = (shares[1:] + shares[:-1]) / widths + corners * _SMOOTH * widths / 2
    return np.diff(slopes), allowed[1:] + allowed[:-1]


def lost_phases(sweep: Sweep) -> Array:
    """Say between which samples a delay may turn the response further than they show."""
    omega, values, _ = sweep
    widths = np.diff(omega)
    rates = -np.angle(values[1:] * values[:-1].conj()) / widths
    is_clear = (sweep.shares[1:] + sweep.shares[:-1] < _ALIASED / 2) & ~_are_sharp(sweep)
    rates = np.where(is_clear, rates, 0)
    # A delay keeps up its rate, where a resonance turns the phase once.
    sustained = np.minimum(rates, np.append(0, rates[:-1]))
    fast = np.flatnonzero(sustained * widths > _ALIASED)
    if not len(fast):
        return np.zeros(len(widths), bool)
    return (np.arange(len(widths)) >= fast[0]) & (sustained[fast[0]] * widths > _RESOLVED)


def resonant_strays(sweep: Sweep, is_lost: Array) -> Array:
    """Return how far a resonance between two samples strays, beyond half their distance.

    Near its pole the response runs on a circle, and the two samples cut off an arc of twice the
    angle under which the pole sees them.
    """
    omega, values, errors = sweep
    strays = np.zeros(len(omega) - 1)
    for k in np.flatnonzero(_are_sharp(sweep)).tolist():
        angle = (_angle_by_gains if is_lost[k] else _angle_at_pole)(sweep, k)
        if angle > _RESOLVED:
            ends = slice(k, k + 2)
            trend = np.abs(np.diff(values[max(k - 2, 0) : k + 4])).min()
            chord = np.abs(np.diff(values[ends])).item() + trend + errors[ends].sum()
            chord = np.abs(values[ends]).sum() if is_lost[k] else chord
            sharpest = (omega[k + 1] - omega[k]) / (2 * _LEAST_DAMPING * omega[k + 1])
            height = min(np.tan(min(angle + _ANGLE_ERROR, np.pi) / 2), sharpest)
            strays[k] = chord * height / 2
    return strays


def _are_sharp(sweep: Sweep) -> Array:
    """Say between which samples the gain curves as no few real poles make it."""
    # A pole makes the gain concave at one of the two samples beside it.
    changes, natural = _slope_changes(sweep, _CORNERS)
    is_peak = -changes > natural
    return np.append(is_peak, False) | np.append(False, is_peak)


def _angle_at_pole(sweep: Sweep, k: int) -> float:
    """Estimate the angle under which a pole sees the samples k and k + 1."""
    omega, values, _ = sweep
    near = np.arange(max(k - 1, 0), min(k + 3, len(omega)))
    # What the gain and the phase do further out on both sides is no part of it.
    outer = np.array(
        [j for j in (k - 2, k + 2) if 0 < j < len(omega) - 1 and values[j : j + 2].all()], int
    )
    trend = np.log(values[outer + 1] / values[outer])
    local, angles = values[near], [0.0]
    if len(outer) == 2:
        slope = np.mean(trend.real / np.log(omega[outer + 1] / omega[outer]))
        rate = np.max(trend.imag / np.diff(omega)[outer])
        local = local / omega[near] ** slope * np.exp(-1j * min(rate, 0) * omega[near])
    for first in range(len(near) - 2):
        (a, b, c), (x, y, z) = omega[near[first:][:3]], local[first:][:3]
        left, right = (y - x) / (b - a), (z - y) / (c - b)
        if left != right:  # the pole of the one first-order function through three samples
            pole = (right * c - left * a) / (right - left)
            angles.append(abs(np.angle((omega[k + 1] - pole) / (omega[k] - pole))))
    lag = -np.angle(values[k + 1] * values[k].conj())
    return float(max(*angles, lag))


def _angle_by_gains(sweep: Sweep, k: int) -> float:
    """Estimate the same without the phase: near a pole, one over the squared gain is a parabola."""
    omega, values, _ = sweep
    angles = [0.0]
    for first in range(max(k - 1, 0), min(k + 1, len(omega) - 2)):
        near = slice(first, first + 3)
        places, gains = (omega[near] - omega[k]) / (omega[k + 1] - omega[k]), np.abs(values[near])
        parabola = np.polyfit(places, (gains.max() / (gains + EPS * gains.max())) ** 2, 2)
        if parabola[0] > 0:
            angles += np.abs(np.angle(1 - 1 / (np.roots(parabola) + EPS * 1j))).tolist()
    return max(angles)
