"""Random loops with real parameters, and their truth from frozen members on dense grids.

Each plant is one expression, which takes srgkit's sources or plain arrays alike.
"""

from itertools import product
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.optimize

import srgkit as sk

s, z = control.tf("s"), control.tf([1, 0], [1], 1)


class Loop(NamedTuple):
    #: Takes s or z, a function for dead times, and the parameters.
    plant: Any
    controller: Any
    ranges: dict
    #: The size of a multiplicative ball.
    ball: float = 0.0
    discrete: bool = False

    def sources(self):
        x = z if self.discrete else s
        values = {name: sk.parameter(name, *ends) for name, ends in self.ranges.items()}
        plant = self.plant(x, sk.delay, **values)
        return plant * (1 + sk.unmodelled(self.ball)) if self.ball else plant, self.controller(x)

    def gains(self, points, omega):
        """Return the loop gain of each row of parameters."""
        x = np.exp(1j * omega) if self.discrete else 1j * omega
        values = dict(zip(self.ranges, np.atleast_2d(points).T[..., None], strict=True))
        return self.plant(x, lambda length: np.exp(-x * length), **values) * self.controller(x)

    @property
    def omega(self):
        return np.geomspace(1e-5, np.pi if self.discrete else 1e3, 6000)

    def grid(self, factor=1.0):
        count = {1: 41, 2: 11, 3: 5, 4: 4}[len(self.ranges)]
        middle, half = np.array([[(a + b) / 2, (b - a) / 2] for a, b in self.ranges.values()]).T
        axes = np.linspace(-factor, factor, count)
        points = middle + half * np.array([*product(axes, repeat=len(middle))])
        return np.where([name == "dead" for name in self.ranges], np.maximum(points, 0), points)

    def is_stable(self, point):
        """Judge one member by its poles, with a Padé model for the dead time."""
        x, values = z if self.discrete else s, dict(zip(self.ranges, point, strict=True))
        plant = self.plant(x, lambda length: control.tf(*control.pade(length, 9)), **values)
        poles = control.feedback(control.ss(plant) * control.ss(self.controller(x))).poles()
        return bool((np.abs(poles) < 1 if self.discrete else poles.real < 0).all())

    def peak(self, shift):
        """Return the largest ``|T - shift|``, from the grid and a local search."""

        def worst(points, omega):
            gain = self.gains(points, omega)
            radius = self.ball * np.abs(gain)
            room = np.abs(1 + gain) ** 2 - radius**2
            return np.abs(1 - shift - (1 + gain).conj() / room) + radius / room

        found = worst(points := self.grid(), self.omega)
        best, at = np.unravel_index(found.argmax(), found.shape)
        near = np.linspace(*self.omega[np.clip([at - 10, at + 10], 0, found.shape[1] - 1)], 1000)
        low, high = np.array([*self.ranges.values()]).T
        result = scipy.optimize.minimize(
            lambda t: -worst(low + t * (high - low), np.append(self.omega, near)).max(),
            (points[best] - low) / (high - low),
            bounds=[(0, 1)] * len(low),
            options={"maxfun": 60},
        )
        return max(found.max(), -result.fun)

    def crossovers(self):
        """Return the least gain margin and phase margin on the grid, without the ball."""
        gain = self.gains(self.grid(), self.omega)

        def where(values):
            share = values[:, :-1] / (values[:, :-1] - values[:, 1:] + 1e-300)
            return (gain[:, :-1] + share * np.diff(gain))[values[:, :-1] * values[:, 1:] < 0]

        real = np.append(where(gain.imag).real, gain[:, -1].real if self.discrete else [])
        rise = (-1 / real[(real < 0) & (real > -1)]).min(initial=np.inf)
        return rise, np.degrees(np.abs(np.angle(-where(np.abs(gain) - 1)))).min(initial=np.inf)


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    plant, controller, nominal = kind(lambda low, high: np.exp(rng.uniform(*np.log([low, high]))))
    names = rng.permutation(list(nominal))[: rng.integers(1, 5)]
    spreads = {str(name): rng.uniform(0.03, 0.35) * np.array([-1, 1]) for name in names}
    ranges = {name: tuple(np.sort(nominal[name] * (1 + each))) for name, each in spreads.items()}
    return Loop(
        lambda x, delay, **values: plant(x, delay, **(nominal | values)),
        controller,
        ranges,
        rng.uniform(0.02, 0.2) if rng.random() < 0.25 else 0.0,
        kind is sampled,
    )


def lags(pick):
    k, slow, dead = pick(0.1, 10), pick(0.3, 100), pick(0.05, 1)
    gain = pick(0.2, 1) / (k * (dead + 0.1))
    return (
        lambda s, delay, k, slow, fast, dead: k / ((slow * s + 1) * (fast * s + 1)) * delay(dead),
        lambda s: gain * (1 + 1 / (slow * s)),
        {"k": k, "slow": slow, "fast": slow * pick(0.02, 0.3), "dead": dead * slow},
    )


def resonance(pick):
    w, zeta, lag = pick(0.1, 10), pick(0.02, 0.7), pick(0.1, 3)
    gain = pick(0.3, 2) * zeta * w
    return (
        lambda s, _, k, w, zeta, lag: k * w**2 / (s**2 + 2 * zeta * w * s + w**2) / (lag * s + 1),
        lambda s: gain / s,
        {"k": 1.0, "w": w, "zeta": zeta, "lag": lag / w},
    )


def servo(pick):
    mass, friction, gain = pick(0.1, 10), pick(0.05, 2), pick(0.3, 2)
    return (
        lambda s, delay, k, mass, friction, dead: k / (s * (mass * s + friction)) * delay(dead),
        lambda s: gain * mass * (2 * s + 1) / (0.1 * s + 1),
        {"k": 1.0, "mass": mass, "friction": friction * mass, "dead": pick(0.02, 0.3)},
    )


def unstable(pick):
    pole, gain = pick(0.1, 10), pick(1.6, 5)
    return (
        lambda s, delay, k, pole, lag, dead: k / (s - pole) / (lag * s + 1) * delay(dead),
        lambda s: gain * pole * (1 + 0.1 * pole / s),
        {"k": 1.0, "pole": pole, "lag": pick(0.01, 0.1) / pole, "dead": pick(0.01, 0.1) / pole},
    )


def inverse_response(pick):
    zero, gain = pick(0.2, 2), pick(0.2, 0.9)
    return (
        lambda s, _, k, zero, a, b: k * (1 - zero * s) / (s**2 + a * s + b),
        lambda s: gain * (1 + 0.5 / s),
        {"k": 1.0, "zero": zero, "a": pick(1, 4), "b": pick(0.5, 2)},
    )


def sampled(pick):
    gain = pick(0.1, 1)
    return (
        lambda z, _, k, a, b, zero: k * (z - zero) / ((z - a) * (z - b) * z),
        lambda z: gain * (z - 0.8) / (z - 1),
        {"k": pick(0.2, 1), "a": pick(0.5, 0.9), "b": -pick(0.1, 0.6), "zero": -pick(0.1, 0.9)},
    )


KINDS = (lags, resonance, servo, unstable, inverse_response, sampled)
