"""Random loops with delays, each as srgkit's objects and as a plain function of s."""

from collections.abc import Callable
from typing import Any, NamedTuple

import control
import numpy as np

import srgkit as sk

s = control.tf("s")
#: Just right of the axis, which counts integrators and undamped modes as stable.
AXIS = 1e-9 + 1j * np.concatenate(
    [[0], np.geomspace(1e-11, 1e-4, 400), np.geomspace(1.001e-4, 3e3, 150_000)]
)


class Loop(NamedTuple):
    plant: Any
    controller: Any
    #: The true loop gain.
    response: Callable
    unstable_poles: int = 0
    #: Frequencies about which the sweep must be finer.
    resonances: tuple = ()


class Truth(NamedTuple):
    stable: bool
    gain: tuple
    phase: float
    delay: float
    sensitivity: float


def truth_of(loop):
    """Judge by the argument principle and the crossings of a dense sweep."""
    near = np.outer([-1, 1], np.geomspace(1e-11, 1e-2, 1500)).ravel()
    omega = np.unique(np.concatenate([AXIS.imag, *(w * (1 + near) for w in loop.resonances)]))
    L = loop.response(AXIS.real[0] + 1j * omega)
    turns = np.unwrap(np.angle(1 + L))
    far = np.angle(1 + L[-1]) if abs(L[-2000:]).max() < 1 else np.nan
    stable = abs((turns[-1] - turns[0] - far) / np.pi - loop.unstable_poles) < 0.5

    def where_zero(f, values):
        k = np.flatnonzero(f[1:] * f[:-1] < 0)
        return values[k] + (values[k + 1] - values[k]) * f[k] / (f[k] - f[k + 1])

    real = np.append(where_zero(L.imag, L.real), L[0].real)
    factors = -1 / real[(real < 0) & (real > -1e5)]
    gain = factors[factors < 1].max(initial=0), factors[factors > 1].min(initial=np.inf)
    lags = np.angle(-where_zero(abs(L) - 1, L))
    delay = (lags % (2 * np.pi) / where_zero(abs(L) - 1, omega)).min(initial=np.inf)
    phase = np.degrees(abs(lags).min(initial=np.inf))
    k = abs(1 + L[1:-1]).argmin()
    nearest = loop.response(AXIS.real[0] + 1j * np.linspace(omega[k], omega[k + 2], 200))
    return Truth(bool(stable), gain, phase, delay, 1 / abs(1 + np.append(nearest, L)).min())


def flatters(margins, truth, slack=1.002):
    if not margins:
        return False
    found = np.array([margins.gain[1], margins.phase, margins.delay, 1 / margins.sensitivity])
    true = np.array([truth.gain[1], truth.phase, truth.delay, 1 / truth.sensitivity])
    return (
        not truth.stable or (found > slack * true).any() or slack * margins.gain[0] < truth.gain[0]
    )


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def lags(rng, count):
    return np.prod([1 / (log_uniform(rng, 0.05, 10) * s + 1) for _ in range(count)])


def mode(omega, damping):
    return omega**2 / (s**2 + 2 * damping * omega * s + omega**2)


def controller_for(rng, response, integral=True):
    """Return a P or PI controller that is a little too strong in about one draw of five."""
    omega = np.geomspace(1e-2, 30, 3000)
    values = response(1j * omega)
    k = np.argmax(np.append(np.unwrap(np.angle(values)) < -np.pi, True)[1:])
    gain = log_uniform(rng, 0.1, 1.5) / abs(values[k:]).max()
    return gain * (1 + omega[k] * log_uniform(rng, 0.01, 0.3) / s) if integral else gain + 0 * s


def late(G, dead):
    return lambda x: G(x) * np.exp(-dead * x)


def closed(rng, plant, response, integral=True, **facts):
    C = controller_for(rng, response, integral)
    return Loop(plant, C, lambda x: response(x) * C(x), **facts)


def lagging(rng):
    G, dead = lags(rng, rng.integers(1, 4)), log_uniform(rng, 0.05, 5)
    return closed(rng, G * sk.delay(dead), late(G, dead))


def integrating(rng):
    G, dead = lags(rng, rng.integers(1, 3)) / s, log_uniform(rng, 0.05, 5)
    return closed(rng, G * sk.delay(dead), late(G, dead), rng.random() < 0.5)


def unstable(rng):
    G, dead = lags(rng, 1) / (20 * s - 1), log_uniform(rng, 0.05, 5)
    gain = log_uniform(rng, 0.8, 8)
    return Loop(G * sk.delay(dead), gain, late(gain * G, dead), 1)


def undamped(rng):
    omega, dead = log_uniform(rng, 0.3, 3), log_uniform(rng, 0.2, 5)
    G = mode(omega, rng.choice([0, 1e-6, 1e-3]))
    gain = log_uniform(rng, 0.02, 0.8) * -np.sign(np.sin(omega * dead))
    return Loop(G * sk.delay(dead), gain, late(gain * G, dead), 0, (omega,))


def differenced(rng):
    dead, kd = log_uniform(rng, 0.01, 0.5), log_uniform(rng, 0.3, 4)
    C = 1 + kd * (1 - sk.delay(dead)) / dead
    return Loop(1 / s**2, C, lambda x: (1 - kd * np.expm1(-dead * x) / dead) / x**2)


def two_paths(rng):
    G, H = lags(rng, 2), rng.uniform(-0.3, 0.3) * (s + 1) / (s + 2)
    one, two = log_uniform(rng, 0.1, 3), log_uniform(rng, 0.1, 3)
    plant = G * sk.delay(one) + H * sk.delay(two)
    return closed(rng, plant, lambda x: late(G, one)(x) + late(H, two)(x))


def held(rng):
    G = lags(rng, 1) / s ** int(rng.integers(2))
    dt, dead = log_uniform(rng, 0.01, 1), log_uniform(rng, 0.05, 2)
    plant = G * sk.delay(dead) * (1 - sk.delay(dt)) / (dt * s)
    return closed(rng, plant, lambda x: -late(G, dead)(x) * np.expm1(-dt * x) / (dt * x))


def predicted(rng):
    """A Smith predictor, whose model has the wrong dead time in half of the draws."""
    G, dead = lags(rng, 1) / s ** int(rng.integers(2)), log_uniform(rng, 0.5, 8)
    true = dead * rng.choice([1, rng.uniform(0.7, 1.3)])
    K = log_uniform(rng, 0.1, 1) / max(abs(G(0.5j)), 1) + 0 * s
    C = control.feedback(K, G - G * sk.delay(dead))

    def response(x):
        return late(G, true)(x) * K(x) / (1 - K(x) * G(x) * np.expm1(-dead * x))

    inner = Loop(None, None, lambda x: -K(x) * G(x) * np.expm1(-dead * x))
    return Loop(G * sk.delay(true), C, response) if truth_of(inner).stable else predicted(rng)


def neutral(rng):
    """An ideal PID on a first-order plant."""
    tau, dead = log_uniform(rng, 1, 20), log_uniform(rng, 0.2, 5)
    G = 1 / (tau * s + 1)
    C = log_uniform(rng, 0.2, 1.6) * (tau / dead + 0.3) * (1 + 1 / (tau * s) + 0.3 * dead * s)
    return Loop(G * sk.delay(dead), C, late(G * C, dead))


MODELS = [
    lagging,
    integrating,
    unstable,
    undamped,
    differenced,
    two_paths,
    held,
    predicted,
    neutral,
]


class Sweep(NamedTuple):
    loop: Loop
    #: Whether a resonance lies above the band, where no sample need show it.
    hides_resonance: bool


def swept(rng):
    """A measured response over a random band, of a plant with perhaps one awkward feature."""
    integrators = int(rng.random() < 0.25)
    G = lags(rng, rng.integers(1, 4)) / s**integrators
    dead, omega = rng.choice([0, log_uniform(rng, 0.02, 2)]), log_uniform(rng, 0.3, 30)
    resonance = mode(omega, damping := log_uniform(rng, 0.003, 0.3))
    slow = log_uniform(rng, 1e-3, 1e-1)
    features = [1 + 0 * s, resonance, resonance / mode(omega * rng.uniform(0.5, 0.95), damping)]
    feature = [*features, (s + slow) / (s + slow / 10)][kind := rng.integers(4)]
    response = late(G * feature, dead)

    low, high = log_uniform(rng, 1e-3, 0.5), log_uniform(rng, 3, 300)
    w = np.geomspace(low, high, int(log_uniform(rng, 30, 600)))
    error = log_uniform(rng, 0.003, 0.03)
    noise = error * rng.choice([0, 1]) * rng.random(len(w)) * np.exp(7j * rng.random(len(w)))
    declared = {"unstable_poles": 0, "integrators": integrators * int(rng.random() < 0.8)}
    plant = sk.FrequencyData(response(1j * w) * (1 + noise), w, relative_error=error, **declared)
    loop = closed(rng, plant, response, not integrators, resonances=(omega,))
    return Sweep(loop, kind in (1, 2) and omega > high)
