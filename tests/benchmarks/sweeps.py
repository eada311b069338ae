"""Every shape of system against one sweep: python-control's singular values at 1,000 points."""

from functools import partial

import control
import numpy as np
import scipy.linalg
import scipy.signal
import shapes
from timing import cost, peak_megabytes, row

import srgkit as sk

KINDS = ("soft", "hard")
SHORT = {"turns": 5, "repeats": (1, 2)}
MODEL_TARGETS = {"1x1": 2.4, "2x2": 2.4, "butterworth_8": 2.4, "double_integrators_3x3": 30}
MODEL_TARGETS |= {"8x8": 8, "16x16": 8}
s, z = control.tf("s"), control.tf([1, 0], [1], 1)


def sweep(system):
    omega = np.linspace(1e-3, 3.14, 1000)
    return partial(control.singular_values_response, control.ss(system), omega)


def dead_time_plant():
    return 2 / (10 * s + 1) * sk.delay(2)


def pi(kp=1.25, ki=0.125):
    return kp + ki / s


def models():
    for name, system in shapes.models().items():
        for kind in KINDS:
            ours, target = partial(sk.srg, system, kind), MODEL_TARGETS.get(name, 10)
            cost(f"`{name}`, {kind}", ours, "a sweep", sweep(system), target, **SHORT)


def lags():
    for channels, lag in shapes.RECORD_SHAPES:
        u, y = shapes.record(channels, lag)
        theirs = sweep(shapes.random_model(2 * channels * lag, channels))
        for kind in KINDS:
            ours = partial(
                lambda *given: sk.srg(sk.NoisyTrajectoryData(*given[:3]), given[3]), u, y, lag, kind
            )
            cost(
                f"A record, {channels}x{channels}, lag {lag}, {kind}",
                ours,
                "a sweep",
                theirs,
                15,
                **SHORT,
            )


def delays():
    theirs = sweep(2 / (10 * s + 1) * control.tf(*control.pade(2, 5)))
    for kind in KINDS:
        ours = partial(lambda kind: sk.srg(dead_time_plant(), kind), kind)
        cost(f"A lag with `sk.delay`, {kind}", ours, "a sweep", theirs, 10, **SHORT)
    ours = lambda: sk.feedback_margin(dead_time_plant(), pi())  # noqa: E731
    cost("Its PI loop by `feedback_margin`", ours, "a sweep", theirs, 20, **SHORT)

    def delayed(samples):
        return control.tf([0.05], [1, -0.95] + [0] * samples, True)

    def filtered(samples):
        return control.tf(scipy.signal.firwin(samples, 0.3), np.eye(samples)[0], True)

    for name, build in (
        ("A delay of 1,000 samples", delayed),
        ("An FIR filter of 1,000", filtered),
    ):
        for kind in KINDS:
            long, short = (partial(sk.srg, build(samples), kind) for samples in (1000, 100))
            cost(f"{name}, {kind}", long, "one of 100", short, 12, turns=3, repeats=(1, 1))


def horizon():
    """The yardstick is one eigenvalue problem of the matrix's size, as each query once took."""
    system, matrix = sk.examples.lowpass(), np.random.default_rng(0).normal(size=(1500, 1500))
    queries = 2 * len(sk.TruncatedOperator(system, 1500).srg().annuli)
    cost(
        "A finite horizon of 1,500",
        lambda: sk.TruncatedOperator(system, 1500).srg(),
        "a top eigenvector for each gain",
        partial(scipy.linalg.eigh, matrix + matrix.T, subset_by_index=[1499, 1499]),
        0.1,
        turns=1,
        repeats=(1, 3),
        factor=queries,
    )


def laboratory_record(samples):
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], samples // 10).repeat(10)
    y = scipy.signal.lfilter([0] * 8 + [0.005], np.poly([0.975, 0.8]), u)
    return u + 5, y + 20 + 0.02 * rng.normal(size=samples)


def verdicts():
    def verdict(u, y):
        data = sk.NoisyTrajectoryData(u, y, dt=1).detrend()
        assert sk.feedback_margin(data, 1 + 0.025 / (z - 1))

    short, medium, long = (partial(verdict, *laboratory_record(n)) for n in (5000, 10**5, 10**6))
    theirs = sweep(shapes.random_model(4, 1))
    cost(
        "From 5,000 samples with sensor noise to a verdict", short, "a sweep", theirs, 200, **SHORT
    )
    work = "From 1,000,000 samples with sensor noise to a verdict"
    cost(work, long, "100,000 samples", medium, 10, turns=1, repeats=(1, 1))
    memory = peak_megabytes(long)
    row(work, f"{memory:.0f} MB", "", "", "under 1 GB", memory < 1000)


def step_test(samples):
    """Four steps of two lags behind a dead time, logged at a rate that gives so many samples."""
    rate, u = samples / 2000, np.repeat([0.0, 5, 2, 4, 1], samples // 5)
    poles = np.exp(-1 / (rate * np.array([60, 12])))
    b = np.r_[np.zeros(round(9 * rate)), np.prod(1 - poles)]
    y = scipy.signal.lfilter([1], np.poly(poles), scipy.signal.fftconvolve(b, u)[:samples])
    return u + 5, y + 20 + 0.03 * np.random.default_rng(0).normal(size=samples), 1 / rate


def step_tests():
    def verdict(u, y, dt):
        data = sk.NoisyTrajectoryData(u, y, dt=dt).detrend()
        assert sk.loop_margins(data, control.tf([1, dt / 60 - 1], [1, -1], dt))

    short, long = (partial(verdict, *step_test(samples)) for samples in (2000, 76_000))
    theirs = sweep(shapes.random_model(4, 1))
    cost("From a step test of 2,000 samples to its margins", short, "a sweep", theirs, 200, **SHORT)
    cost("From one of 76,000 samples", long, "one of 2,000", short, 5, **SHORT)


def tuning():
    gains, data = np.linspace(0.05, 5, 40), sk.NoisyTrajectoryData(*laboratory_record(5000), dt=1)
    for name, plant, family in (
        ("a lag with `sk.delay`", dead_time_plant(), lambda kp, ki: pi(kp, ki / 5)),
        ("a record", data.detrend(), lambda kp, ki: kp + ki / 40 / (z - 1)),
    ):
        ours = partial(sk.tuning_map, plant, family, gains, gains, progress=False)
        theirs = partial(sk.loop_margins, plant, family(1, 1))
        cost(
            f"`tuning_map` of 1,600, {name}",
            ours,
            "`loop_margins`",
            theirs,
            200,
            turns=3,
            repeats=(1, 5),
        )


def awkward():
    """Loops of a few states in which something cancels, or turns for ever."""
    s, omega = control.tf("s"), np.geomspace(1e-3, 1e3, 600)
    model = 5.6 / (40.2 * s + 1)
    plant, inner = model * sk.delay(93.9), control.feedback(0.574 + 0.0143 / s, model)
    echo = (0.2 * s + 1) / (s + 1) * sk.delay(0.17) - 0.35 * sk.delay(0.78)
    measured = sk.FrequencyData(1 / (1j * omega - 1), omega, relative_error=1e-3, unstable_poles=1)
    for name, *sides in (
        ("A matched Smith predictor", (plant - plant) * inner, 1 / (20 * s + 1)),
        ("Two delays that nothing rolls off, under a sector", echo, sk.SRG.sector(0, 1)),
        ("A measured pole that the controller cancels", measured, (s - 1) / (s + 2)),
    ):
        ours = partial(sk.feedback_margin, *sides)
        cost(name, ours, "a sweep", sweep(shapes.random_model(4, 1)), 300, **SHORT)
    holds = sum(k * (1 - sk.delay(t)) / s for k, t in ((0.5, 1.9), (0.28, 0.208), (0.23, 0.2214)))
    ours, theirs = partial(sk.certified_gains, holds), sweep(shapes.random_model(4, 1))
    cost("`certified_gains` of three holds", ours, "a sweep", theirs, 300, **SHORT)


def mimo_loops():
    omega = np.geomspace(0.002, 30, 600)
    model = control.combine_tf([[1 / (s + 1), 0.5 / (s + 2)], [-0.3 / (s + 1) ** 2, 2 / (s + 3)]])
    measured = partial(sk.FrequencyData, model(1j * omega), omega, error=0.002, unstable_poles=0)
    # Wood and Berry's distillation column, as gains, time constants and dead times.
    rows = [(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]

    def column():
        return sk.block([[k / (t * s + 1) * sk.delay(d) for k, t, d in row] for row in rows])

    pids = 0.375 * (1 + 1 / (8.29 * s) + 0.3 * s), -0.075 * (1 + 1 / (23.6 * s) + s)
    theirs = sweep(shapes.random_model(6, 2))
    pid = control.combine_tf([[pids[0], 0 * s], [0 * s, pids[1]]])
    for name, plant, controller in (
        (
            "A measured 2x2 response under a delayed PI",
            measured,
            pi(1, 1) * sk.delay(0.1) * np.eye(2),
        ),
        ("A 2x2 plant with delays under an ideal PID", column, pid),
    ):
        for analysis in (sk.feedback_margin, sk.loop_margins):
            ours = partial(lambda f, P, C: f(P(), C), analysis, plant, controller)
            cost(f"{name}, `{analysis.__name__}`", ours, "a sweep", theirs, 50, **SHORT)


SECTIONS = (models, lags, delays, awkward, mimo_loops, horizon, verdicts, step_tests, tuning)
