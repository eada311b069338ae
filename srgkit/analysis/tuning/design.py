"""PID design on samples of a plant's response. It only proposes, and `tune` certifies.

At each frequency a limit on a peak rules out an interval of the loop's gain. So for each shape of a
grid, all feasible gains are known at once, and a winding number says which are stable. That needs
no stabilising start. The best of those are then polished by sequential quadratic programming.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from ..._common import TINY, Array
from ...dynamics import LFT, algebra
from ...dynamics.curves.members import members_at
from ...dynamics.curves.refinement import subdivided
from ...dynamics.families.members import center_of, member
from ...dynamics.statespace.realization import (
    PAST_THE_CORNER,
    IllPosedError,
    Realization,
    to_half_plane,
)
from ...grounds import from_axis, to_axis
from ...sources.parts.pid import FILTER_RATIO

# The samples
_BELOW, _ABOVE = 1e2, 1e3  # by which the dense ones reach past the plant's corners
_BEYOND = np.geomspace(1.2, 1e5, 40)  # a few more, for the slowest loops and a derivative's gain
_PER_DECADE = 45  # before those that a turning phase needs
_TURN, _TURNS, _PASSES = 0.25, 30.0, 3  # radians between samples, in all, and the halvings for that
_OFF_THE_POLE = 1 + 1e-6  # times the frequency of a resonance, which may be undamped
_MAX_STATES, _ZERO_RANGE = 200, 1e6  # for finding zeros, and beyond the poles those of round-off
_WIDE = np.geomspace(1e-12, 1e12, 97)  # where a limit on the noise gain may put the crossover
_REFERENCES = (0.3, -0.3, 3.0, -0.03)  # loop gains, one of which leaves no pole on the boundary

# The grid of controllers
_TIMES_PER_DECADE = 4  # of the integral times
_RATIOS = np.array([0.03, 0.1, 0.2, 0.35, 0.6, 1.2, 3])  # of the derivative time to that
_RUNG, _MAX_RUNGS = 0.04, 2000  # of the ladder of gains, as a logarithm
_LOWER_RUNGS = np.array([0, 8, 20])  # below the top of a feasible stretch, where it may ring less
_HIGH_GAIN = 30  # that every loop has at the lowest frequency
_MILD_ECHO = 0.5  # round the balls of the plant alone
_SHORTLIST, _STARTS = 1.5, 3  # the share of the best estimate that may still win, and how many do
_LOWER_GAINS, _LONGER_TIMES = 0.5 ** np.arange(7), 4.0 ** np.arange(4)  # factors on a start
_CHUNK = 128  # candidates whose stability is judged at once

# The polish
_GROUPS = 48  # of neighbouring frequencies, each of which is one constraint
_REACH, _MOVES = 1.0, 4  # in the logarithms of the settings, and how often it may go on from there
_AT_THE_EDGE = 0.99  # of that reach
_SOLVER = {"ftol": 1e-5, "maxiter": 30, "eps": 1e-6}  # for the logarithm of the IAE
_FEASIBLE = 1e-3  # by which the solver may end beyond a limit
_INSIDE = 0.05  # of the limits, beyond which there is no call to lower the peaks

# The error in time
_BEND = 0.2  # of its spectrum, which marks the slowest time of the loop
_PERIODS, _LONGEST = 8, 5  # a first horizon in units of that time, and its doublings
_LATE, _TAIL = (
    (0.75, 0.95),
    2e-3,
)  # a stretch of the horizon, and the share of the error it may hold
_BANDWIDTHS, _FEWEST, _MOST = 12, 256, 4096  # that the spectrum spans, and its samples


class Settings(NamedTuple):
    """A PID in standard form, but for its sign. Its entries may be arrays."""

    gain: Any
    ti: Any
    td: Any


class Design:
    """The samples of a plant with one channel, for all corners of its parameters."""

    def __init__(self, plant: LFT, noise_gain: float) -> None:
        self.center, self.dt, self.balls = center_of(plant), plant.grounds.dt, plant.family.balls
        reference, lag = self._reference_loop()
        corners = self._corners(reference, noise_gain)
        #: The plant's slowest and fastest corner, in radians per unit of time.
        self.slowest, self.fastest = from_axis(np.array([corners.min(), corners.max()]), self.dt)
        self.w = w = self._frequencies(reference, corners)
        self.omega = from_axis(w, self.dt)
        self.nominal = self.center.responses(w)[:, 0, 0]
        #: Whether the phase turns too fast to follow, so that the plant is taken to have any.
        self.is_spinning = np.append(0, _turns(self.nominal).cumsum()) > _TURNS
        self.maps = (
            plant.family.at_corners(w) if plant.blocks else self.nominal[None, :, None, None]
        )
        self.lag, poles = lag.response(lag.points(w))[:, 0, 0], reference.curve.unstable_poles or 0
        #: The responses of the centre and of the corners, each with its reference loop's poles.
        self.references = [(self.nominal, poles), *_corner_references(plant, lag, w)]
        # Integral action of the wrong sign leaves an odd number of unstable poles.
        at_rest = (self.nominal[0] / (1 + self.nominal[0] * self.lag[0])).real
        self.sign = float(np.sign(at_rest) or 1) * (-1) ** poles

    @property
    def blocks_constants(self) -> bool:
        """Whether the plant has a zero at 0, which would cancel the integrator."""
        return bool(abs(self.nominal[0] / self.nominal[1]) < (self.w[0] / self.w[1]) ** 0.5)

    def responses(self, settings: Settings, omega: Array | None = None) -> Array:
        """Return the controllers' responses, along a last axis."""
        gain, ti, td = (np.asarray(each)[..., None] for each in settings)
        s, dt = 1j * (self.omega if omega is None else omega), self.dt
        forward = np.expm1(s * dt) / dt if dt else s
        backward = -np.expm1(-s * dt) / dt if dt else s
        derivative = td * backward / (td / FILTER_RATIO * backward + 1)
        return self.sign * gain * (1 + 1 / (ti * forward) + derivative)

    def is_stable(self, settings: Settings) -> Array:
        """Judge each loop at the centre and the corners, by its winding beside the reference's."""
        controllers = self.responses(settings).reshape(-1, len(self.w))
        holds = np.ones(len(controllers), bool)
        for plant, poles in self.references:
            ratio = (1 + plant * controllers[holds]) / (1 + plant * self.lag)
            half_turns = np.angle(ratio[:, 1:] / ratio[:, :-1]).sum(axis=1) / np.pi
            holds[holds] = np.round(poles + 0.5 - half_turns) == 0  # the half is the integrator's
        return holds

    def peaks(self, settings: Settings) -> Array:
        """Return the largest gains of S, T and CS (rows) of one controller, at each frequency."""
        controller, maps = self.responses(settings)[:, None, None], self.maps
        inverse = 1 / (1 + controller * maps[..., :1, :1])
        closed = maps - maps[..., :1] * (controller * inverse) * maps[..., :1, :]
        closed[..., :1, :], closed[..., :1] = inverse * maps[..., :1, :], inverse * maps[..., :1]
        closed[..., :1] *= controller
        center, spread = members_at(closed, (1, 1), self.balls)
        # A phase that spins can take the worst value, whatever its samples say.
        gain = np.abs(controller * maps[..., :1, :1])[..., 0, 0]
        worst = np.where(
            self.is_spinning, -gain / np.maximum(1 - gain, 1 / _ABOVE), center[..., 0, 0]
        )
        s, t = (
            np.minimum(np.abs(each) + spread, _ABOVE**2).max(axis=0) for each in (1 - worst, worst)
        )
        return np.array([s, t, s * np.abs(controller[:, 0, 0])])

    def starts(self, has_derivative: bool, limits: Array) -> list[Settings]:
        """Return a few stable controllers of the grid that keep the limits, or come near."""
        centers, radii = members_at(self.maps[:, ::2], (1, 1), self.balls)
        is_disk = np.abs(self.maps[:, ::2, 1:, 1:]).sum(axis=(2, 3)) < _MILD_ECHO
        nominal = self.maps[:, ::2, 0, 0]
        disks = np.where(is_disk, centers[..., 0, 0], nominal), np.where(is_disk, radii, 0)
        found = self._starts(*disks, has_derivative, limits)
        if is_disk.all():
            return found
        # Near an uncertain pole the plant is no disk. One that covers it may rule out gains that
        # the loop can take, so the centre has its own starts, which then make room for the set.
        own = self._starts(nominal, np.zeros(nominal.shape), has_derivative, limits)
        return found + [self._detuned(start, limits) for start in own]

    def _detuned(self, start: Settings, limits: Array) -> Settings:
        """Lower the gain and slow the integral until the limits hold, or are exceeded least."""
        best, least = start, np.inf
        for gain, ti in sorted(product(_LOWER_GAINS, _LONGER_TIMES), key=lambda x: x[1] / x[0]):
            trial = Settings(gain * start.gain, ti * start.ti, start.td)
            if (excess := self.excess(trial, limits)) < least and self.is_stable(trial).all():
                best, least = trial, excess
            if least <= 1:
                break
        return best

    def _starts(
        self, centers: Array, radii: Array, has_derivative: bool, limits: Array
    ) -> list[Settings]:
        """Return the best for plants that lie in these disks, at every other sample."""
        shortest, longest = 1 / (_ABOVE * self.fastest), _BELOW / self.slowest
        times = np.geomspace(
            shortest, longest, int(_TIMES_PER_DECADE * np.log10(longest / shortest))
        )
        ti, ratio = (
            each.ravel() for each in np.meshgrid(times, _RATIOS if has_derivative else [0])
        )
        shapes = Settings(np.ones(len(ti)), ti, ratio * ti)
        shape, gain = self._feasible_gains(centers, radii, shapes, limits)
        order = np.argsort(ti[shape] / gain)  # the integral of the error, which is below the IAE
        settings = np.array([gain, ti[shape], (ratio * ti)[shape]])[:, order]
        estimates = np.full(len(order), np.inf)
        for first in range(0, len(order), _CHUNK):
            some = Settings(*settings[:, first : first + _CHUNK])
            if some.ti[0] / some.gain[0] > _SHORTLIST * estimates.min():
                break
            errors = self.nominal / (1 + self.nominal * self.responses(some)) / self.omega
            estimates[first : first + _CHUNK] = np.where(
                self.is_stable(some), np.abs(errors).max(axis=1), np.inf
            )
        limit = _SHORTLIST * estimates.min(initial=np.inf)
        best = np.argsort(estimates)[: np.count_nonzero(estimates < limit)]
        best = best[np.sort(np.unique(shape[order][best], return_index=True)[1])]
        return [Settings(*settings[:, k]) for k in best[:_STARTS]]

    def polished(self, start: Settings, limits: Array, for_peaks: bool = False) -> Settings:
        """Return the controller of least IAE near `start` that keeps the limits.

        With `for_peaks`, it is the one that exceeds them by the least factor instead.
        """
        count = 2 + bool(start.td)
        groups = np.linspace(0, len(self.w), _GROUPS, endpoint=False).astype(int)
        used = np.isfinite(limits)

        def settings_at(x: Array) -> Settings:
            return Settings(*(np.array(start) * np.exp(np.pad(x[:count], (0, 3 - count)))))

        def room(x: Array) -> Array:
            peaks = np.maximum.reduceat(self.peaks(settings_at(x))[used], groups, axis=1)
            return (limits[used, None] / peaks).ravel() - np.exp(-x[count:].sum())

        for _ in range(_MOVES):
            error = None if for_peaks else self._error_function(start)
            result = scipy.optimize.minimize(
                lambda x, error=error: np.log(error(settings_at(x))) if error else x[-1],
                np.append(np.zeros(count), [np.log(self.excess(start, limits))] * for_peaks),
                method="SLSQP",
                bounds=[(-_REACH, _REACH)] * count + [(-_INSIDE, None)] * for_peaks,
                constraints={"type": "ineq", "fun": room},
                options=_SOLVER,
            )
            found = settings_at(result.x)
            allowed = max(self.excess(start, limits), 1 + _FEASIBLE)
            if not (self.is_stable(found).all() and self.excess(found, limits) <= allowed):
                break
            start = found
            if np.abs(result.x[:count]).max() < _AT_THE_EDGE * _REACH:
                break
        return start

    def excess(self, settings: Settings, limits: Array) -> float:
        """Return the largest ratio of a peak to its limit."""
        return float((self.peaks(settings).max(axis=1) / limits).max())

    def error(self, settings: Settings) -> float:
        """Return the nominal IAE after a unit step of the load."""
        return float(self._error_function(settings)(settings))

    def crossover(self, settings: Settings) -> float:
        """Return the highest frequency at which the nominal loop gain is above a half."""
        gains = np.abs(self.nominal * self.responses(settings))
        return float(self.omega[np.append(0, np.flatnonzero(gains > 0.5))[-1]])

    def _error_function(self, start: Settings) -> Callable[[Settings], float]:
        """Return the IAE by an inverse Fourier transform, over a horizon that suits `start`."""
        errors = np.abs(self.nominal / (1 + self.nominal * self.responses(start)) / self.omega)
        slowest = self.omega[np.argmax(np.abs(errors / errors[0] - 1) > _BEND)]
        horizon, fastest = _PERIODS / slowest, _BANDWIDTHS * self.crossover(start)
        for _ in range(_LONGEST):
            count = 2 ** np.ceil(np.log2(np.clip(fastest * horizon / (2 * np.pi), _FEWEST, _MOST)))
            spacing = min(2 * np.pi / horizon, np.pi / (self.dt or TINY) / count)
            omega = spacing * np.append(_BELOW**-2, np.arange(1, count + 1))
            plant = self.center.responses(to_axis(omega, self.dt))[:, 0, 0]
            # The step's own transform, and a window for a response that has jumps.
            weights = self.dt / -np.expm1(-1j * omega * self.dt) if self.dt else 1 / (1j * omega)
            is_whole = bool(self.dt) and omega[-1] * self.dt > np.pi - spacing * self.dt / 2
            weights = weights * (1 if is_whole else np.sinc(omega / omega[-1]))
            sizes = partial(self._error_sizes, omega, plant, weights)
            found = sizes(start)
            first, last = (int(share * len(found)) for share in _LATE)
            if found[first:last].sum() < _TAIL * found.sum():
                break
            horizon *= 2
        return lambda settings: sizes(settings).sum()

    def _error_sizes(self, omega: Array, plant: Array, weights: Array, settings: Settings) -> Array:
        spectrum = weights * plant / (1 + plant * self.responses(settings, omega))
        return np.abs(np.fft.irfft(spectrum))

    def _feasible_gains(
        self, centers: Array, radii: Array, shapes: Settings, limits: Array
    ) -> tuple[Array, Array]:
        """Return shapes and gains at and below the top of each stretch that keeps the limits."""
        spins = self.is_spinning[::2]
        centers, radii = np.where(spins, 0, centers), radii + spins * np.abs(centers)
        controllers = self.responses(shapes, self.omega[::2])
        sizes = np.abs(controllers)
        # The gains put the crossover within the samples.
        top = self.omega[::2].searchsorted(_ABOVE * self.fastest).clip(max=sizes.shape[1] - 1)
        least, most = -np.log(np.abs(self.nominal[[0, 2 * top]]) * sizes[:, [0, top]] + TINY).T
        least += np.log(_HIGH_GAIN)
        rungs = int(np.clip((most - least).max() / _RUNG, 1, _MAX_RUNGS)) + 2
        marks = np.zeros(len(sizes) * (rungs + 1))
        starts = np.arange(len(sizes))[:, None] * (rungs + 1)
        s, t, noise = limits
        circles = [
            (1, 1 / s, 0),
            (t**2 / (t**2 - 1), t / (t**2 - 1), 0) if t < np.inf else None,
            (1, 0, 1 / noise) if noise < np.inf else None,
        ]
        for center, radius in zip(centers, radii, strict=True):
            loop = center * controllers
            for offset, size, per_gain in filter(None, circles):
                ends = _forbidden(loop, offset, size, sizes * (radius + per_gain))
                with np.errstate(divide="ignore"):
                    steps = np.ceil((np.log(ends) - least[:, None]) / _RUNG)
                first, last = steps.clip(0, rungs).astype(int) + starts
                marks += np.bincount(first.ravel(), minlength=len(marks))
                marks -= np.bincount(last.ravel(), minlength=len(marks))
        logs = least[:, None] + _RUNG * np.arange(rungs)
        is_free = marks.reshape(len(sizes), -1).cumsum(axis=1)[:, :-1] == 0
        is_free &= logs <= most[:, None]
        shape, top = np.nonzero(is_free & ~np.pad(is_free[:, 1:], [(0, 0), (0, 1)]))
        shape, rung = shape.repeat(len(_LOWER_RUNGS)), (top[:, None] - _LOWER_RUNGS).ravel().clip(0)
        kept = is_free[shape, rung]
        return shape[kept], np.exp(logs[shape[kept], rung[kept]])

    def _reference_loop(self) -> tuple[LFT, Realization]:
        """Return a loop whose unstable poles are counted, and its controller, which is a lag."""
        rate = PAST_THE_CORNER * float(np.median(self.center.curve.corners))
        size = abs(self.center.responses(np.array([rate]))[0, 0, 0])
        if not size:
            raise ValueError("The plant's gain is 0, so no controller can act on it.")
        for gain in _REFERENCES:
            A, B, C, D = np.array([-rate, rate, gain / size, 0]).reshape(4, 1, 1)
            lag = Realization(A, B, C, D, False)
            lag = lag.to_discrete(1.0) if self.dt else lag
            try:
                loop = algebra.feedback(self.center, LFT(lag))
            except IllPosedError:
                continue
            if loop.curve.unstable_poles is not None:
                return loop, lag
        raise ValueError(
            "No loop round the plant could be judged: it has a pole on the stability boundary that "
            "feedback does not move. Remove it with control.minreal, if a zero cancels it."
        )

    def _corners(self, reference: LFT, noise_gain: float) -> Array:
        """Return the frequencies w of the poles, zeros and delays, and of a noise gain's limit."""
        center = self.center
        corners = np.concatenate([center.curve.corners, reference.curve.corners])
        corners = corners[(corners > 0) & (corners < _ABOVE if self.dt else corners < np.inf)]
        if center.curve.core.states <= _MAX_STATES:
            core = center.curve.core.select(*np.zeros((2, 1), int))
            zeros = np.abs(to_half_plane(core.zeros(), core.discrete))
            is_real = (zeros > corners.min() / _ZERO_RANGE) & (zeros < corners.max() * _ZERO_RANGE)
            corners = np.append(corners, zeros[is_real])
        if noise_gain < np.inf and not self.dt:
            is_high = noise_gain * np.abs(center.responses(_WIDE)[:, 0, 0]) > 1
            corners = np.append(corners, [] if is_high[-1] else _WIDE[is_high][-1:])
        return corners

    def _frequencies(self, reference: LFT, corners: Array) -> Array:
        low, high = corners.min() / _BELOW, _ABOVE * (1 if self.dt else corners.max())
        w = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
        resonant = np.concatenate([each.frequencies for each in (self.center, reference)])
        resonant = np.unique(resonant[(resonant > low) & (resonant < high)])
        resonant = resonant[:: len(resonant) // len(w) + 1] * _OFF_THE_POLE
        w = np.unique(np.concatenate([low / _BEYOND, w, resonant, high * _BEYOND]))
        for _ in range(_PASSES):
            turns = _turns(self.center.responses(w)[:, 0, 0])
            wide = np.flatnonzero((turns > _TURN) & (turns.cumsum() < _TURNS))
            w = np.union1d(w, subdivided(w[wide], w[wide + 1], 2))
        return w


def _corner_references(plant: LFT, lag: Realization, w: Array) -> Iterator[tuple[Array, int]]:
    """Yield the response at each corner of the parameters, and its unstable poles under the lag."""
    real = plant.family.parameters
    for corner in product((-1.0, 1.0), repeat=len(real)) if real else ():
        frozen = member(plant, dict(zip(real, corner, strict=True)), {})
        poles = algebra.feedback(frozen, LFT(lag)).curve.unstable_poles
        if poles is not None:
            yield frozen.responses(w)[:, 0, 0], poles


def _turns(response: Array) -> Array:
    return np.abs(np.angle(response[1:] * response[:-1].conj()))


def _forbidden(loop: Array, offset: float, size: float, spread: Array) -> Array:
    """Return the ends of the gains k with ``|offset + k loop| < size + k spread``, for k > 0."""
    a, b, c = np.abs(loop) ** 2 - spread**2, size * spread - offset * loop.real, offset**2 - size**2
    with np.errstate(all="ignore"):
        root = b + np.sqrt(b**2 - a * c)
        return np.where(root > 0, [c / root, np.where(a > 0, root / a, np.inf)], 0)
