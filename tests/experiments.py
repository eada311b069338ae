"""The experiments that engineers really run, on plants whose truth is known. See rigs.py.

    rig = make("bump", seed=0)      a rigs.Rig; FAMILIES names them all

Unless a family says otherwise, the plant is two lags (the slower of 15 to 60 samples) with dead
time, it starts at rest, the input is a staircase of twelve random levels, the sensor has white
noise of 0.3 to 3 % of a unit step's response and a 12-bit converter, and the controller is a PI
with a sensitivity peak of about 1.5. No record has more than 2,000 samples.

Where the rig is not linear and time-invariant, `plant` is what a loop about the operating point
would meet; the family's docstring says what that is.
"""

import zlib

import control as ct
import numpy as np
from rigs import FREQUENCIES, Rig, add, critical_factor, log_uniform, realization, sampled, tuned
from scipy.signal import lfilter

BACK = np.exp(-1j * FREQUENCIES)
FAMILIES = {}
NONLINEAR = ("saturation", "saturation_closed", "backlash", "stiction", "coulomb", "curved")


def make(family, seed):
    return FAMILIES[family](np.random.default_rng([zlib.crc32(family.encode()), seed]))


def family(function):
    FAMILIES[function.__name__] = function
    return function


class Bench:
    """A plant of about unit gain, given by (b, a) polynomials in 1/z, with a sensor and a PI."""

    def __init__(self, rng, entries, slow, reset=None):
        self.rng, self.entries, self.slow, self.m = rng, entries, slow, len(entries)
        self.plant, self.sigma = realization(entries), log_uniform(rng, 0.003, 0.03)
        self.response = np.array(
            [
                [np.polyval(b[::-1], BACK) / np.polyval(a[::-1], BACK) for b, a in row]
                for row in entries
            ]
        ).transpose(2, 0, 1)
        self.reset = reset or slow

    def pi(self):
        k = tuned(self.response * (1 + BACK / (self.reset * (1 - BACK)))[:, None, None], 1)
        one = np.eye(self.m)
        return ct.ss(one, one, k / self.reset * one, k * one, 1)

    def noise(self, samples):
        return self.sigma * self.rng.standard_normal((self.m, samples))

    def clean(self, u):
        return np.array(
            [
                sum(lfilter(b, a, x) for (b, a), x in zip(row, u, strict=True))
                for row in self.entries
            ]
        )

    def measured(self, u):
        return self.clean(u) + self.noise(u.shape[1])

    def rig(self, u, y, reference=None, controller=None):
        controller = self.pi() if controller is None else controller
        return logged(self.rng, u, y, reference, self.plant, self.response, controller)


def logged(rng, u, y, reference, plant, response, controller):
    """Give a record its units, its offsets and a 12-bit converter."""
    gain = log_uniform(rng, 0.05, 50)
    step = (np.nanmax(y, axis=1, keepdims=True) - np.nanmin(y, axis=1, keepdims=True)) / 4096
    y = gain * (np.round(y / step) * step + 20)
    reference = None if reference is None else gain * (reference + 20)
    plant, controller = plant * gain, controller * (1 / gain)
    return Rig(
        u + 5, y, reference, plant, gain * response, controller, critical_factor(plant, controller)
    )


def lags(rng, slow):
    bottom = np.polymul([slow, 1], [slow * rng.uniform(0.05, 0.4), 1])
    return sampled([1], bottom, rng.integers(1, 0.4 * slow + 1))


def process(rng):
    slow = log_uniform(rng, 15, 60)
    return Bench(rng, [[lags(rng, slow)]], slow)


def column(rng, gains=None):
    slow = log_uniform(rng, 15, 40)
    if gains is None:
        gains = [[1, -rng.uniform(0.3, 0.7)], [rng.uniform(0.3, 0.7), 1]]
    return Bench(
        rng,
        [
            [sampled([k], [slow * rng.uniform(0.5, 1), 1], rng.integers(1, 10)) for k in row]
            for row in gains
        ],
        slow,
    )


def held(levels, lengths):
    return np.repeat(np.asarray(levels, float), np.round(lengths).astype(int))[None, :2000]


def one_step(bench, length=(4, 7)):
    rng = bench.rng
    return held([0, 1], bench.slow * np.array([rng.uniform(0.3, 1.5), rng.uniform(*length)]))


def staircase(bench, steps=12, hold=(1, 3.5)):
    """Return a still start, then levels in [-1, 1] that differ from the last by at least 0.4."""
    levels = [0.0]
    while len(levels) <= steps:
        if abs((level := bench.rng.uniform(-1, 1)) - levels[-1]) > 0.4:
            levels.append(level)
    return held(levels, bench.slow * np.r_[1, bench.rng.uniform(*hold, steps)])


def one_at_a_time(bench):
    up, still = [0, 1, 0, 0, 0], [0, 0, 0, 1, 0]
    lengths = bench.slow * np.r_[1, bench.rng.uniform(4, 6, 4)]
    return np.vstack([held(up, lengths), held(still, lengths)])


def wander(bench, samples):
    """Return a stationary disturbance as slow as the plant, of 1 to 4 % of a unit step."""
    pole, warm = np.exp(-1 / bench.slow), int(5 * bench.slow)
    white = bench.rng.standard_normal((bench.m, samples + warm))
    size = log_uniform(bench.rng, 0.01, 0.04)
    return size * lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[:, warm:]


def run(plant, law, noise):
    """Simulate ``u[k] = law(k, y[k])`` from rest, on a plant without feedthrough."""
    A, B, C, x, us, ys = plant.A, plant.B, plant.C, np.zeros(plant.nstates), [], []
    for k, v in enumerate(noise.T):
        ys.append(C @ x + v)
        us.append(np.atleast_1d(law(k, ys[-1])))
        x = A @ x + B @ us[-1]
    return np.array(us).T, np.array(ys).T


def tracking(controller, reference):
    A, B, C, D, x = (
        controller.A,
        controller.B,
        controller.C,
        controller.D,
        np.zeros(controller.nstates),
    )

    def law(k, y):
        error = reference[:, k] - y
        u, x[:] = C @ x + D @ error, A @ x + B @ error
        return u

    return law


def frequency_response(system):
    shifted = np.eye(system.nstates) / BACK[:, None, None] - system.A
    return system.C @ np.linalg.solve(shifted, system.B[None].astype(complex)) + system.D


# Steps in open loop


@family
def bump(rng):
    """One step from rest, logged for 4 to 7 time constants."""
    bench = process(rng)
    return bench.rig(u := one_step(bench), bench.measured(u))


@family
def bump_short(rng):
    """One step from rest, stopped after 1.5 to 2.5 time constants."""
    bench = process(rng)
    return bench.rig(u := one_step(bench, (1.5, 2.5)), bench.measured(u))


@family
def bump_wander(rng):
    """One step from rest, under a slow stationary disturbance of 1 to 4 %."""
    bench = process(rng)
    return bench.rig(u := one_step(bench), bench.measured(u) + wander(bench, u.shape[1]))


@family
def bump_unsettled(rng):
    """One step, while 5 to 20 % of an earlier and unlogged one is still to come."""
    bench = process(rng)
    u, before = one_step(bench), int(bench.slow * rng.uniform(2.1, 3.4))
    whole = np.c_[np.zeros((1, before)), u] + (earlier := rng.choice([-1, 1]))
    return bench.rig(u, bench.measured(whole)[:, before:] - earlier)


@family
def bump_coarse(rng):
    """One step of 5 to 20 degrees, read in steps of 0.25 degrees with almost no noise."""
    bench = process(rng)
    return bench.rig(u := one_step(bench), coarsely(rng, bench.clean(u)))


@family
def bump_at_once(rng):
    """One step from rest, in a log that holds a single sample before it."""
    bench = process(rng)
    u = held([0, 1], [1, bench.slow * rng.uniform(4, 7)])
    return bench.rig(u, bench.measured(u))


@family
def bump_four_lags(rng):
    """One step of a plant with four lags."""
    slow = log_uniform(rng, 15, 60)
    bottom = np.poly(-1 / (slow * np.r_[1, rng.uniform(0.2, 0.5), rng.uniform(0.1, 0.19), 0.07]))
    bench = Bench(rng, [[sampled(bottom[-1:], bottom, rng.integers(0, 5))]], slow)
    return bench.rig(u := one_step(bench, (6, 9)), bench.measured(u))


@family
def bump_inverse(rng):
    """One step of a plant that first moves the wrong way."""
    slow = log_uniform(rng, 15, 60)
    bottom = np.polymul([slow, 1], [slow * rng.uniform(0.2, 0.5), 1])
    bench = Bench(
        rng, [[sampled([-slow * rng.uniform(0.1, 0.4), 1], bottom, rng.integers(0, 5))]], slow
    )
    return bench.rig(u := one_step(bench, (5, 8)), bench.measured(u))


@family
def doublet(rng):
    """Up, down and back, each for 1 to 3 time constants."""
    bench = process(rng)
    width = rng.uniform(1, 3)
    u = held([0, 1, -1, 0], bench.slow * np.array([1, width, width, 4]))
    return bench.rig(u, bench.measured(u))


@family
def four_steps(rng):
    """Four steps, each left to settle."""
    bench = process(rng)
    return bench.rig(u := staircase(bench, 4, (3, 6)), bench.measured(u))


@family
def stairs(rng):
    """Twelve steps and nothing wrong: the control for the faulty records below."""
    bench = process(rng)
    return bench.rig(u := staircase(bench), bench.measured(u))


# Other inputs


@family
def chirp(rng):
    """A logarithmic sweep from 0.3 to between 10 and 30 times the plant's corner frequency."""
    bench = process(rng)
    w = np.geomspace(0.3, rng.uniform(10, 30), 1500) / bench.slow
    return bench.rig(u := np.sin(np.cumsum(w))[None], bench.measured(u))


@family
def multisine(rng):
    """Three steady periods of about 15 lines, up to 10 to 30 times the corner frequency."""
    bench = process(rng)
    top = min(rng.uniform(10, 30) / bench.slow * 512 / (2 * np.pi), 200)
    lines = np.unique(np.geomspace(1, top, 18).round())[:, None]
    u = np.cos(2 * np.pi * (lines * np.arange(2560) / 512 + rng.random(lines.shape))).sum(axis=0)
    u = u[None] / (2 * u.std())
    return bench.rig(u[:, 1024:], bench.measured(u)[:, 1024:])


# Closed loop


def setpoint_steps(bench, disturbed=False):
    reference = staircase(bench, 4, (3, 6))
    noise = bench.noise(n := reference.shape[1]) + (wander(bench, n) if disturbed else 0)
    return *run(bench.plant, tracking(0.6 * bench.pi(), reference), noise), reference


@family
def setpoints(rng):
    """Four setpoint steps under a PI of 0.6 times the gain, with the reference."""
    bench = process(rng)
    return bench.rig(*setpoint_steps(bench))


@family
def setpoints_noref(rng):
    """The same, and the reference is not given."""
    bench = process(rng)
    return bench.rig(*setpoint_steps(bench)[:2])


@family
def setpoints_wander(rng):
    """Four setpoint steps under a slow stationary disturbance, with the reference."""
    bench = process(rng)
    return bench.rig(*setpoint_steps(bench, disturbed=True))


@family
def relay(rng):
    """A still start, then about ten cycles under a relay whose hysteresis is 3 noise deviations."""
    bench, state = process(rng), [1.0]
    bench.sigma = log_uniform(rng, 0.002, 0.01)

    def law(k, y):
        if abs(y[0]) > 3 * bench.sigma and k > bench.slow:
            state[0] = -np.sign(y[0])
        return state[0] * (k >= bench.slow)

    u, y = run(bench.plant, law, bench.noise(2000))
    end = np.flatnonzero(np.diff(u[0]))[:22][-1]
    return bench.rig(u[:, :end], y[:, :end])


@family
def maglev(rng):
    """Poles at +-p behind a coil's lag, under a PID, with twelve logged setpoint steps."""
    p = log_uniform(rng, 0.015, 0.05)
    bottom = np.polymul([1 / p**2, 0, -1], [rng.uniform(0.02, 0.06) / p, 1])
    bench = Bench(rng, [[sampled([1], bottom, rng.integers(0, 2))]], 3 / p)
    lead = ct.tf([1 / (1.2 * p), 1], [1 / (20 * p), 1])
    pid = ct.ss(ct.c2d(3 * lead * ct.tf([1, p / 8], [1, 0]), 1, "tustin"))
    reference, bench.sigma = staircase(bench, hold=(0.5, 1.2)), bench.sigma / 3
    u, y = run(bench.plant, tracking(pid, reference), bench.noise(reference.shape[1]))
    return bench.rig(u, y, reference, pid)


@family
def pendulum(rng):
    """A cart and an upright pendulum at 50 Hz under LQG, with steps on the cart's setpoint."""
    length, drag, dt = rng.uniform(0.3, 0.8), rng.uniform(2, 8), 0.02
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -1, -drag, 0], [0, 10.8 / length, drag / length, 0]]
    G = ct.c2d(ct.ss(A, [[0], [0], [1], [-1 / length]], np.eye(2, 4), 0), dt)
    plant = ct.ss(G.A, G.B, G.C, 0, 1)
    K = ct.dlqr(G.A, G.B, np.diag([30, 30, 0, 0]), 1)[0]
    L = ct.dlqe(G.A, np.eye(4), G.C, np.diag([1e-2, 1e-2, 30, 100]), np.eye(2))[0]
    lqg = ct.ss(G.A - G.B @ K - L @ G.C, L, K, 0, 1)
    setpoint = held(np.r_[0, 0.1 * rng.uniform(-1, 1, 12)], np.r_[50, rng.uniform(80, 160, 12)])
    noise = log_uniform(rng, 1e-4, 1e-3) * rng.standard_normal((2, setpoint.shape[1]))
    reference = np.vstack([setpoint, 0 * setpoint])
    u, y = run(plant, tracking(lqg, reference), noise)
    return logged(rng, u, y, reference, plant, frequency_response(plant), lqg)


# Two inputs and two outputs


@family
def mimo_closed(rng):
    """A 2x2 column under two PIs, each setpoint stepped up and back, with the reference."""
    bench = column(rng)
    reference = one_at_a_time(bench)
    law = tracking(0.6 * bench.pi(), reference)
    return bench.rig(*run(bench.plant, law, bench.noise(reference.shape[1])), reference)


@family
def mimo_steps(rng):
    """A 2x2 column in open loop, each input stepped up and back in turn."""
    bench = column(rng)
    return bench.rig(u := one_at_a_time(bench), bench.measured(u))


@family
def mimo_ill(rng):
    """The same test of a column whose static gain has a condition number of 20 to 100."""
    slow, cross = log_uniform(rng, 15, 40), 1 - 2 / log_uniform(rng, 20, 100)
    rows = [(slow * rng.uniform(0.7, 1), rng.integers(1, 10)) for _ in range(2)]
    bench = Bench(
        rng,
        [
            [sampled([1 if i == j else cross], [lag, 1], delay) for j in range(2)]
            for i, (lag, delay) in enumerate(rows)
        ],
        slow,
    )
    return bench.rig(u := one_at_a_time(bench), bench.measured(u))


# Other plants


@family
def tank(rng):
    """An integrating level behind a valve's lag, pulsed in open loop from a balanced start."""
    slow = log_uniform(rng, 15, 60)
    entry = sampled([1 / slow], [slow * rng.uniform(0.1, 0.3), 1, 0], rng.integers(1, 0.2 * slow))
    bench = Bench(rng, [[entry]], slow, reset=4 * slow)
    u = held([0, 1, 0, -1, 0, -1, 0, 1, 0], slow * rng.uniform(1, 2, 9))
    return bench.rig(u, bench.measured(u))


@family
def two_mass(rng):
    """The load's speed behind a shaft of 0.5 to 2 % damping, under six slow steps of torque."""
    slow, w, damping = (
        log_uniform(rng, 30, 80),
        rng.uniform(0.4, 1.6),
        log_uniform(rng, 0.005, 0.02),
    )
    bottom = np.polymul([slow, 1], [1 / w**2, 2 * damping / w, 1])
    bench = Bench(rng, [[sampled([2 * damping / w, 1], bottom, rng.integers(0, 3))]], slow)
    loop = bench.response * (1 + BACK / (slow * (1 - BACK)))[:, None, None]
    k = min(tuned(loop.repeat(3, axis=0), 1), 0.5 / abs(loop[w / 2 < FREQUENCIES]).max())
    u = staircase(bench, 6, (3, 5))
    return bench.rig(u, bench.measured(u), controller=ct.ss(1, 1, k / slow, k, 1))


@family
def diffusion(rng):
    """The temperature 30 to 80 % along a rod with an insulated end, as fourteen modes."""
    slow, place, odd = log_uniform(rng, 20, 60), rng.uniform(0.3, 0.8), np.arange(1, 28, 2)
    shares, poles = 4 / np.pi / odd * np.sin(odd * np.pi * place / 2), np.exp(-(odd**2) / slow)
    b, a = np.array([0, 1 - shares.sum()]), np.ones(1)  # faster modes settle within a sample
    for share, pole in zip(shares, poles, strict=True):
        b = add(np.convolve(b, [1, -pole]), np.convolve(a, [0, share * (1 - pole)]))
        a = np.convolve(a, [1, -pole])
    bench = Bench(rng, [[(b, a)]], slow)
    return bench.rig(u := staircase(bench), bench.measured(u))


@family
def fractional(rng):
    """One lag of 5 to 20 samples, and a dead time of 0.5 to 5 samples that is no whole number."""
    slow, (whole, part) = log_uniform(rng, 5, 20), divmod(rng.uniform(0.5, 5), 1)
    pole, rest = np.exp(-1 / slow), np.exp(-(1 - part) / slow)
    entry = np.r_[np.zeros(int(whole) + 1), 1 - rest, rest - pole], np.array([1, -pole])
    bench = Bench(rng, [[entry]], slow)
    return bench.rig(u := staircase(bench, hold=(2, 5)), bench.measured(u))


# Disturbances and faults of the log


@family
def ramp(rng):
    """Four steps, while the output drifts steadily by 10 to 50 % of a unit step."""
    bench = process(rng)
    u = staircase(bench, 4, (3, 6))
    drift = rng.choice([-1, 1]) * rng.uniform(0.1, 0.5) * np.linspace(0, 1, u.shape[1])
    return bench.rig(u, bench.measured(u) + drift)


@family
def bump_ramp(rng):
    """One step, while the output drifts steadily by 5 to 20 % of it."""
    bench = process(rng)
    u = one_step(bench)
    drift = rng.choice([-1, 1]) * rng.uniform(0.05, 0.2) * np.linspace(0, 1, u.shape[1])
    return bench.rig(u, bench.measured(u) + drift)


def load_step(rng, samples):
    onset = rng.uniform(0.4, 0.6) * samples
    return rng.choice([-1, 1]) * rng.uniform(0.15, 0.5) * (np.arange(samples) > onset)[None]


@family
def load(rng):
    """Four steps, and an unlogged load of 15 to 50 % joins the input about half-way."""
    bench = process(rng)
    u = staircase(bench, 4, (3, 6))
    return bench.rig(u, bench.measured(u + load_step(rng, u.shape[1])))


@family
def load_closed(rng):
    """Four setpoint steps with the reference, and the same load about half-way."""
    bench = process(rng)
    reference = staircase(bench, 4, (3, 6))
    noise = bench.measured(load_step(rng, reference.shape[1]))
    return bench.rig(*run(bench.plant, tracking(0.6 * bench.pi(), reference), noise), reference)


@family
def spikes(rng):
    """Three samples are off by 0.3 to 1 unit step."""
    bench = process(rng)
    y = bench.measured(u := staircase(bench))
    y[0, rng.choice(y.size, 3, replace=False)] += rng.choice([-1, 1], 3) * rng.uniform(0.3, 1, 3)
    return bench.rig(u, y)


@family
def zeros(rng):
    """The logger wrote 0 for three samples."""
    rig = stairs(rng)
    rig.y[0, rng.choice(rig.y.size, 3, replace=False)] = 0
    return rig


@family
def nans(rng):
    """The logger wrote NaN for three samples."""
    rig = stairs(rng)
    rig.y[0, rng.choice(rig.y.size, 3, replace=False)] = np.nan
    return rig


@family
def stuck(rng):
    """The reading freezes twice, for 2 to 4 % of the record each time."""
    rig = stairs(rng)
    for first in rng.integers(0, 0.95 * rig.y.size, 2):
        rig.y[0, first : first + int(rng.uniform(0.02, 0.04) * rig.y.size)] = rig.y[0, first]
    return rig


# Sensors


def coarsely(rng, y):
    step = 0.25 / rng.uniform(5, 20)
    return step * np.round(y / step + rng.random() + 0.05 * rng.standard_normal(y.shape))


@family
def coarse(rng):
    """Four steps on a scale of 5 to 20 degrees, read in steps of 0.25 with almost no noise."""
    bench = process(rng)
    return bench.rig(u := staircase(bench, 4, (3, 6)), coarsely(rng, bench.clean(u)))


@family
def filtered(rng):
    """The transmitter filters signal and noise over 2 to 8 samples. `plant` includes the filter."""
    slow, pole = log_uniform(rng, 15, 60), np.exp(-1 / rng.uniform(2, 8))
    b, a = lags(rng, slow)
    bench = Bench(rng, [[((1 - pole) * b, np.convolve(a, [1, -pole]))]], slow)
    u = staircase(bench)
    return bench.rig(u, bench.clean(u) + lfilter([1 - pole], [1, -pole], bench.noise(u.shape[1])))


@family
def slow_sensor(rng):
    """The reading is renewed every 2 to 6 samples. `plant` includes the hold's mean response."""
    inner, every = process(rng), rng.integers(2, 7)
    [[(b, a)]], u = inner.entries, staircase(inner)
    y = inner.measured(u)[:, ::every].repeat(every, axis=1)[:, : u.shape[1]]
    return Bench(rng, [[(np.convolve(b, np.ones(every) / every), a)]], inner.slow).rig(u, y)


@family
def noisy_input(rng):
    """The input is measured, with white noise of 1 to 5 % of a unit step."""
    bench = process(rng)
    u = staircase(bench)
    return bench.rig(
        u + log_uniform(rng, 0.01, 0.05) * rng.standard_normal(u.shape), bench.measured(u)
    )


# Actuators and nonlinearity


@family
def saturation(rng):
    """The actuator stops at 60 to 85 % of the largest command. `plant` is the one within limits."""
    bench = process(rng)
    u = staircase(bench)
    limit = rng.uniform(0.6, 0.85) * abs(u).max()
    return bench.rig(u, bench.measured(u.clip(-limit, limit)))


@family
def saturation_closed(rng):
    """Four setpoint steps whose kicks are cut to 50 to 80 %; the log has the PI's own output."""
    bench = process(rng)
    reference, pi, asked = staircase(bench, 4, (3, 6)), bench.pi(), []
    noise, law = bench.noise(reference.shape[1]), tracking(pi, reference)
    free = run(bench.plant, tracking(pi, reference), noise)[0]
    limit = max(rng.uniform(0.5, 0.8) * abs(free).max(), 1.1 * abs(reference).max())

    def limited(k, y):
        asked.append(law(k, y))
        return asked[-1].clip(-limit, limit)

    y = run(bench.plant, limited, noise)[1]
    return bench.rig(np.array(asked).T, y, reference)


@family
def backlash(rng):
    """The valve has a play of 3 to 15 % of a unit step. `plant` is the one without it."""
    bench, half = process(rng), rng.uniform(0.03, 0.15) / 2
    u, valve = staircase(bench), [0.0]
    for command in u[0]:
        valve.append(np.clip(valve[-1], command - half, command + half))
    return bench.rig(u, bench.measured(np.array([valve[1:]])))


@family
def stiction(rng):
    """Four setpoint steps with a valve that sticks until asked for 2 to 8 % more, then jumps."""
    bench, band, asked, valve = process(rng), rng.uniform(0.02, 0.08), [], np.zeros(1)
    reference = staircase(bench, 4, (3, 6))
    law = tracking(0.6 * bench.pi(), reference)

    def sticky(k, y):
        asked.append(law(k, y))
        if abs(asked[-1] - valve) > band:
            valve[:] = asked[-1]
        return valve.copy()

    y = run(bench.plant, sticky, bench.noise(reference.shape[1]))[1]
    return bench.rig(np.array(asked).T, y, reference)


@family
def coulomb(rng):
    """A motor's speed, reversing, with dry friction of 3 to 10 %. `plant` is it turning."""
    slow, delay, friction = log_uniform(rng, 15, 60), rng.integers(1, 5), rng.uniform(0.03, 0.1)
    bench, pole = Bench(rng, [[sampled([1], [slow, 1], delay)]], slow), np.exp(-1 / slow)
    u, speed = staircase(bench), [0.0]
    for torque in np.r_[np.zeros(delay), u[0]][: u.size - 1]:
        free = pole * speed[-1] + (1 - pole) * torque
        speed.append(np.sign(free) * max(abs(free) - (1 - pole) * friction, 0))
    return bench.rig(u, np.array([speed]) + bench.noise(u.size))


@family
def curved(rng):
    """The valve's slope varies by +-10 to 30 % over the range. `plant` is the one at mid-range."""
    bench = process(rng)
    u = staircase(bench)
    return bench.rig(u, bench.measured(u + rng.choice([-1, 1]) * rng.uniform(0.05, 0.15) * u**2))
