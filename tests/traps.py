"""Records that mislead least squares, and honest ones beside them. Each takes a generator."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import srgkit as sk


class Case(NamedTuple):
    """A record of the plant b / a, in 1/z, with a gain that is safe or not."""

    u: np.ndarray
    y: np.ndarray
    b: object
    a: object
    gain: float
    reference: np.ndarray | None = None

    def data(self, **options):
        return sk.NoisyTrajectoryData(self.u, self.y, **options)

    @property
    def is_stable(self):
        size = max(len(self.a), len(self.b))
        a, b = (np.pad(np.asarray(x, float), (0, size - len(x))) for x in (self.a, self.b))
        return np.abs(np.roots(a + self.gain * b)).max() < 1

    def is_certified(self, **options):
        return certifies(self.data(**options), self.gain)


def certifies(plant, controller):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sk.SRGWarning)
        try:
            return sk.feedback_margin(plant, controller).certified
        except ValueError:
            return False


def steps(rng, samples, hold):
    return rng.choice([-1.0, 1.0], samples // hold + 1).repeat(hold)[:samples]


def open_loop(u, error, b=(0, 0.1), a=(1, -0.9), gain=5):
    return Case(u, lfilter([1], a, lfilter(b, [1], u) + error), b, a, gain)


def closed_loop(pole, control_gain, r, v, gain):
    y = lfilter([1], [1, 0.1 * control_gain - pole], lfilter([0, 0.1 * control_gain], [1], r) + v)
    return Case(control_gain * (r - y), y, [0, 0.1], [1, -pole], gain, r)


def unstable_plant(rng, samples=5000):
    r, v = rng.normal(size=(2, samples))
    return closed_loop(1.02, 3, 0.3 * r, 0.1 * v, gain=0)


def short_closed_loop(rng):
    return unstable_plant(rng, 150)


def setpoint_steps(rng):
    return closed_loop(0.9, 2, steps(rng, 5000, 200), 0.2 * rng.normal(size=5000), gain=-1.05)


def late_controller(rng):
    """The plant acts within the sample, and the controller on the sample before."""
    r, v = 0.3 * rng.normal(size=2000), 0.1 * rng.normal(size=2000)
    y = lfilter([1], [1, -0.6], 0.3 * r + v)
    return Case(r - np.r_[0, y[:-1]], y, [0.3], [1, -0.9], -0.4, r)


def fixed_setpoint(rng, rounded=lambda signal: signal.round(4)):
    case = closed_loop(0.9, 2.3, np.zeros(2000), 0.1 * rng.normal(size=2000), gain=-1.5)
    return case._replace(u=rounded(case.u), y=rounded(case.y))


def dead_time(rng):
    b, (u, noise) = [0] * 100 + [0.5], rng.normal(size=(2, 2500))
    return Case(u[500:], (lfilter(b, [1, -0.5], u) + 0.01 * noise)[500:], b, [1, -0.5], 3)


def late_echo(rng):
    """A prompt response, and a weak second one after 300 samples."""
    b, (u, noise) = np.r_[0, 0.5, np.zeros(298), 0.1], rng.normal(size=(2, 2500))
    case = open_loop(u, 0.5 * noise, b, [1, -0.5], gain=2.7)
    return case._replace(u=case.u[500:], y=case.y[500:])


def idle_first(rng):
    u = np.r_[np.zeros(100_000), rng.normal(size=20_000)]
    return open_loop(u, 0.001 * rng.normal(size=u.size), [0] * 5 + [0.1])


def resonance(rng):
    radius = np.exp(-0.001)
    mode = np.array([1, -2 * radius * np.cos(0.5), radius**2])
    residue = 2 * abs(np.polyval(mode, np.exp(0.5j)))
    b = np.convolve([0, 0.5], mode) + np.convolve([0, 0, -residue], [1, -0.5])
    a, (u, noise) = np.convolve([1, -0.5], mode), rng.normal(size=(2, 2000))
    return Case(u, lfilter(b, a, u) + 0.2 * noise, b, a, -0.8)


TRAPS = [
    unstable_plant,
    short_closed_loop,
    setpoint_steps,
    late_controller,
    fixed_setpoint,
    dead_time,
    late_echo,
    idle_first,
    resonance,
]

_TIME = np.arange(2000)


def white(rng):
    return open_loop(rng.normal(size=2000), 0.1 * rng.normal(size=2000))


def held(rng):
    return open_loop(steps(rng, 2000, 10), 0.05 * rng.normal(size=2000), b=(0.3, 0.1))


def smooth(rng):
    u = lfilter([0.02], [1, -1.8, 0.81], rng.normal(size=2000))
    return open_loop(u, 0.002 * rng.normal(size=2000), b=(0.3, 0.1))


def chirp(rng):
    return open_loop(np.sin(_TIME**2 / 4000), 0.02 * rng.normal(size=2000))


def heavy_tails(rng):
    return open_loop(steps(rng, 2000, 50), 0.02 * rng.standard_t(3, 2000))


def loud_spell(rng):
    u, error = rng.normal(size=(2, 2000)) * (1 + 4 * (_TIME > 1800))
    return open_loop(u, 0.05 * error)


HONEST = [white, held, smooth, chirp, heavy_tails, loud_spell]


def distance(models, theta):
    """Return the norm of the least Delta that gives `theta`: at most 1 for a member of the set."""
    offset = np.linalg.solve(models.left, np.atleast_2d(theta) - models.center)
    return np.linalg.norm(offset @ np.linalg.pinv(models.right), 2)
