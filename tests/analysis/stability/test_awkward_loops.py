"""Loops on which a shortcut gives a false result, or none."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
from cases import s, z

import srgkit as sk
from srgkit import _progress


def below(value, true, share=0.02):
    return (1 - share) * true <= value <= true * (1 + 2e-4)


def test_certified_gains_span_no_unstable_window():
    P = (s + 5) / s**2 * (s**2 + 0.002 * s + 0.0004001) / (s**2 + 0.002 * s + 0.0004)
    for sign in (1, -1):
        [(low, high)] = np.sort(np.abs(sk.certified_gains(sign * P * sk.delay(0.1))))[[-1]]
        assert 8.37e-5 < low < 1e-4  # unstable from 7.55e-5 to 8.37e-5
        assert high == pytest.approx(
            np.abs(sk.loop_margins(P * sk.delay(0.1), 0.5).gain[1]) / 2, 1e-2
        )


def test_a_conditionally_stable_loop_keeps_its_low_end():
    [(low, _)] = sk.certified_gains((s + 1e-7) ** 2 / s**3 * sk.delay(1))
    assert 5e-8 <= low < 5.1e-8


def test_a_delay_that_is_rolled_off_needs_no_common_period():
    P = sk.delay(0.5385) / (0.2755 * s**2 + s) + 0.31 * (2 * s + 1) / (0.13 * s + 1) * sk.delay(
        0.05
    )
    assert sk.loop_margins(P, 0.138 + 0.0042 / s).delay > 9


def test_a_controller_of_high_gain_through_a_delay():
    B = [[-0.59859751, 0.35495103], [-0.399073, 0.6588705], [0.19407153, 0.35411825]]
    P = control.ss(np.diag([1, 1.08478888, 0.834871]), B, [[1.547, -0.01115661, 0.6842]], 0, True)
    G = control.ss(z**-7) * P
    K = control.dlqr(G.A, G.B, np.eye(10), np.eye(2))[0]
    L = control.dlqr(G.A.T, G.C.T, np.eye(10), 1)[0].T
    C = control.ss(G.A - G.B @ K - L @ G.C, L, K, 0, True)
    found = sk.loop_margins(P * sk.delay(7, True), C)
    assert found.sensitivity == pytest.approx(sk.loop_margins(G, C).sensitivity, rel=1e-3)


def test_a_smith_predictor_with_an_ideal_pd():
    G = 1 / (s * (s + 1))
    C = control.feedback(0.5 + 0.2 * s, G - G * sk.delay(3))
    assert sk.loop_margins(G * sk.delay(3), C).complementary == pytest.approx(1, abs=1e-3)


def test_an_infinite_margin_is_not_passed_off_as_finite():
    with pytest.warns(sk.SRGWarning, match="may be infinite"):
        assert sk.loop_margins((2 - 2 * sk.delay(1)) / (s + 1)).gain[1] > 100


# Passivity


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize(
    ("G", "nu", "rho"),
    [
        ((s + 10) / (s**2 + 9.9999 * s + 1), 0, -1e-4),
        ((s + 2) / (s + 1) ** 2, 0, 0),
        ((s + 2) / (s**2 + 3 * s + 5), 0, 1),
        ((s + 1) / ((s + 1) * (s + 0.01) + 1), 0, 0.01),
        ((s + 2) / (s**2 + 5), -np.inf, -2),
        (s / (s**2 + 0.3 * s + 1), 0, 0.3),
        (1e-3 + 1 / (s + 1), 1e-3, 1 / 1.001),
        (1 / s, 0, 0),
        (-1 / s, -np.inf, -np.inf),
        (s / (s**2 + 1), 0, 0),
        (2 + 1 / s, 2, 0),
        (1 / s**2, -np.inf, -np.inf),
        ((z + 1) / (z - 1), 0, 0),
        ((z + 1) / z, 0, 0.5),
        (np.diag([2.0, 0]), 0, 0.5),
        (sk.block([[1 / (s + 1), 0], [0, (s + 1) / (s + 2)]]), 0, 1),
        (sk.block([[1 / (s + 1), 0], [0, 0]]), 0, 1),
        (sk.delay(0.5) / s, -0.5, -np.inf),
        ((1 / (s + 2) * sk.delay(0)).feedback(sk.delay(1)), 0, 1),
    ],
)
def test_passivity_indices(G, nu, rho, tol):
    region = sk.srg(G, "hard", tol=max(tol, 1e-3) if isinstance(G, sk.Source) else tol)
    assert nu - tol * (1 + region.error / tol) <= region.input_passivity_index() <= nu + 1e-9
    assert rho - 1e-3 <= region.output_passivity_index() <= rho + 1e-9


def test_passive_with_passive():
    passive = sk.SRG.sector(0, np.inf)
    assert 1 <= sk.feedback_margin(1 / (s + 1), passive).gain_bound < 1.001
    assert 1 <= sk.feedback_margin(sk.srg(1 / (s + 1), "hard"), passive).gain_bound < 1.001
    assert 2 <= sk.feedback_margin(s / (s**2 + 1), sk.SRG.sector(0.5, np.inf)).gain_bound < 2.01
    for plant in (1 / s, (s + 10) / (s**2 + 9.9999 * s + 1), 1 / ((s + 1) * (1e-10 * s + 1))):
        assert not sk.feedback_margin(plant, passive)


# What the results say


def test_a_list_of_margins_gives_one_verdict():
    plants = [1 / (s + 1), 1 / (s - 2), 1 / (s + 3)]
    assert str(sk.feedback_margin(plants, 1)).startswith("Not certified: 1 of 3 loops")
    assert repr(sk.feedback_margin(plants, 3)).startswith("<MarginList: All 3 loops certified")


def test_a_map_recommends_the_most_integral_action_that_is_safe():
    kp, ki = np.linspace(0.1, 2, 8), np.linspace(0.02, 0.4, 8)
    chart = sk.tuning_map(sk.delay(2) / (10 * s + 1), lambda kp, ki: kp + ki / s, kp, ki)
    most = ki[(chart.sensitivity <= 1.4).any(axis=0)].max()
    assert f"ki = {most:.4g} " in chart.summary().splitlines()[1]
    assert most > ki[2]


# Long work


def test_an_executor_that_is_shut_down_ends_the_call():
    pool, gate, outcome = ThreadPoolExecutor(1), threading.Event(), []
    pool.submit(gate.wait)
    submit, queued = pool.submit, threading.Semaphore(0)
    pool.submit = lambda *job: (submit(*job), queued.release())[0]

    def run():
        with pytest.raises(sk.BatchError, match="shut down") as caught:
            sk.srg([1 / (s + 1)] * 2, executor=pool)
        outcome.append(list(caught.value.failures))

    (job := threading.Thread(target=run, daemon=True)).start()
    assert all(queued.acquire(timeout=60) for _ in range(2))
    pool.shutdown(wait=False, cancel_futures=True)
    gate.set()
    job.join(60)
    assert outcome == [[0, 1]]


def test_progress_false_silences_every_bar(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)

    def log():
        columns = list(sk.examples.step_log().values())
        return sk.NoisyTrajectoryData(*columns[1:], time=columns[0]).detrend()

    sk.srg(log(), progress=False)
    sk.srg([log()], progress=False)
    sk.tuning_map(log(), lambda a, b: a + b, [0.1], [0.1], progress=False)
    assert not capsys.readouterr().err
    sk.srg(log())
    shown = capsys.readouterr().err
    assert "Fitting the record" in shown
    assert "Tracing the SRG" in shown
    monkeypatch.setattr(sys, "stderr", None)
    assert sk.srg([log()], progress=True)[0].is_bounded


@pytest.mark.parametrize(
    "plant",
    [
        (z**2 - 1) / (z**2 + 1),
        (z**2 - 1) / (z**2 - 0.7 * z + 1),
        1 / (s + 1e-4) - 1e-9,
        1 / (s + 1e-9) - 1e-4,
    ],
)
def test_round_off_makes_no_plant_strictly_passive(plant):
    assert not sk.feedback_margin(plant, sk.SRG.sector(0, np.inf))
    assert sk.srg(plant, "hard").output_passivity_index() <= 0
    assert sk.srg(plant).max_gain() > 1e3


def test_an_integrator_of_rank_one_keeps_its_half_plane():
    assert 5e-8 in sk.srg(control.ss(0, [[0.3, 0.7]], [[0.3], [0.7]], 0), "hard")
