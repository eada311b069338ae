"""Uncertain and nonlinear loops against SLICOT's structured singular value, and tuning."""

from functools import partial

import control
import numpy as np
import shapes
import slycot
import textbook
from sweeps import SHORT, dead_time_plant, s, step_test, sweep
from timing import cost

import srgkit as sk
from srgkit.analysis.closed_loop import linear_side
from srgkit.analysis.margins.peaks import disk_margin

OMEGA = np.geomspace(1e-2, 1e2, 1000)
REAL, COMPLEX = 1, 2


def mu_sweep(loop, kinds, sizes, channels, shift=0):
    """Return AB13MD at 1,000 frequencies, on those channels of a loop's interconnection."""

    def work():
        maps = loop.responses(OMEGA)[:, channels, channels] - shift * np.eye(sum(sizes))
        return max(slycot.ab13md(each, np.array(sizes), np.array(kinds))[0] for each in maps)

    return work


def robust_margins():
    for case in (
        textbook.three_parameters,
        textbook.resonance,
        textbook.spring_with_unmodelled_dynamics,
        textbook.column,
    ):
        plant, controller = case()
        loop = (plant * controller).feedback(np.eye(plant.shape[0])).describe().lft
        kinds = [COMPLEX if block.is_ball else REAL for block in loop.unknowns]
        sizes = [block.shape[0] for block in loop.unknowns]
        theirs = mu_sweep(loop, kinds, sizes, slice(loop.channels, None))
        ours = partial(sk.robust_margin, plant, controller)
        cost(f"`robust_margin`, `{case.__name__}`", ours, "`ab13md`", theirs, 1, **SHORT)


def disk_margins():
    for case in (textbook.satellite, textbook.wood_berry):

        def loop(case=case):
            plant, controller = case()
            gain = sk.block([[plant]]) * sk.block([[controller]])
            return linear_side(gain.feedback(np.eye(2)), "").lft

        theirs = mu_sweep(loop(), [COMPLEX] * 2, [1, 1], slice(None), 0.5)
        fresh = [loop() for _ in range(SHORT["turns"] + 1)]
        ours = partial(lambda fresh: disk_margin(fresh.pop()), fresh)
        cost(f"The disk margin, `{case.__name__}`", ours, "`ab13md`", theirs, 1, **SHORT)


def nonlinear_loops():
    theirs = sweep(shapes.random_model(4, 1))
    for k, (top, bottom, slope, *_) in enumerate(textbook.SLOPES, 1):
        sides = control.tf(top, bottom, True), sk.nonlinearity((0, 0.99 * slope))
        ours = partial(sk.feedback_margin, *sides)
        cost(f"Zames-Falb at 99 % of the limit, plant {k}", ours, "a sweep", theirs, 100, **SHORT)
    ours = partial(sk.feedback_margin, *textbook.anti_windup())
    cost("Zames-Falb, anti-windup with a dead time", ours, "a sweep", theirs, 100, **SHORT)
    plant, springs = textbook.three_springs()
    ours = lambda: sk.srg(control.feedback(plant, springs), "hard")  # noqa: E731
    cost("The SRG of three nonlinear springs", ours, "a sweep", sweep(plant), 200, **SHORT)


def tunings():
    u, y, dt = step_test(2000)
    for name, plant in (
        ("a lag with `sk.delay`", dead_time_plant()),
        ("three lags", 1 / (s + 1) ** 3),
        ("an integrator with two lags", 1 / (s * (s + 1) ** 2)),
        ("a step test", sk.NoisyTrajectoryData(u, y, dt=dt).detrend()),
        ("three tolerances", textbook.lag_with_tolerances()[0]),
    ):
        for kind in ("PI", "PID"):
            theirs = partial(sk.loop_margins, plant, sk.tune(plant, kind).controller)
            ours = partial(sk.tune, plant, kind)
            cost(f"`tune`, a {kind} for {name}", ours, "`loop_margins`", theirs, 30, **SHORT)


SECTIONS = (robust_margins, disk_margins, nonlinear_loops, tunings)
