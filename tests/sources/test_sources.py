"""Building sources, and what they say of bad input."""

import control
import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
from cases import noisy_record, s, z

import srgkit as sk

LOWPASS, MIMO = sk.examples.lowpass(), sk.examples.unstable_mimo()
U, Y = sk.examples.simulate(LOWPASS, 100)
NUM, DEN = [0.1, 0.196, 0.103], [1, -0.94, 0.33]


@pytest.mark.parametrize(
    "system",
    [
        control.ss(LOWPASS),
        control.tf(NUM, DEN, 0.1),
        scipy.signal.dlti(NUM, DEN),
        scipy.signal.dlti(NUM, DEN, dt=0.1).to_zpk(),
        scipy.signal.dlti(NUM, DEN).to_ss(),
        sk.DTSystem(scipy.sparse.csr_array(LOWPASS.A), [1, 0], [0.29, 0.07], 0.1),
        control.forced_response(LOWPASS, U=U, X0=[1, -2]),
        sk.TrajectoryData(U.T, Y.T, transpose=True),
        sk.TrajectoryData(list(U[0]), list(Y[0]), lag=7),
    ],
)
def test_every_form_of_one_system_has_one_srg(system):
    assert sk.srg(system, "hard").isclose(sk.srg(LOWPASS, "hard"))


def test_continuous_time_matches_its_bilinear_image():
    for G in (control.tf([1, -2], [1, 1, 5]), scipy.signal.lti([2], [-0.5 + 2j, -0.5 - 2j, 1], 3)):
        image = control.c2d(sk.CTSystem(G), 0.3, "tustin")
        for kind in ("soft", "hard"):
            assert sk.srg(G, kind).isclose(sk.srg(image, kind))


def test_mimo_transfer_function_is_realised_minimally():
    G = control.combine_tf([[1 / (s - 1), 2 / (s - 1) + 1 / (s + 2)], [3 / (s - 1), 6 / (s - 1)]])
    model = sk.CTSystem(G)
    assert model.nstates == 2
    np.testing.assert_allclose(model(0.3 + 1j), G(0.3 + 1j))
    assert "hidden" not in sk.feedback_margin(G, 1).reason


def test_tiny_transfer_functions_keep_their_coefficients():
    assert sk.ExtendedOperator(control.tf([1e-16, 2e-16], [1, 1])).max_gain() == pytest.approx(
        2e-16, abs=1e-21
    )


def test_systems_are_python_control_systems():
    G = sk.DTSystem(control.tf(NUM, DEN, 0.1, inputs="volts", name="filter"))
    assert (G.dt, G.input_labels, G.name) == (0.1, ["volts"], "filter")
    assert control.feedback(G * G + 1, 1).nstates == 4
    assert control.bode_plot(G).axes.shape == (2, 1)
    assert sk.srg(G.copy()).isclose(sk.srg(G))


def test_frequency_data():
    omega = np.linspace(0, np.pi, 400)
    for source in (
        control.frd(MIMO, omega[:-1]),
        sk.FrequencyData(MIMO(np.exp(1j * omega)), omega),
    ):
        region = sk.srg(source)
        assert region.inner <= sk.srg(MIMO)
        assert region.isclose(sk.srg(MIMO), rtol=0.02)
        assert "measured frequencies only" in region.summary()


JORDAN = np.eye(700, k=1) - np.eye(700)
FRD = control.frd([1, 1j], [1, 2])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.DTSystem(MIMO.A, MIMO.B.T, MIMO.C, 0), r"B has shape \(2, 4\).*transposed"),
        (lambda: sk.DTSystem(MIMO.A, MIMO.B, MIMO.C.T, 0), "C has shape"),
        (lambda: sk.DTSystem(MIMO.A, MIMO.B, MIMO.C, 1), "D has shape"),
        (lambda: sk.DTSystem(MIMO.B, MIMO.B, MIMO.C, 0), "square"),
        (lambda: sk.DTSystem([[np.nan]], 1, 1, 0), r"A has a NaN.*\(0, 0\)"),
        (lambda: sk.DTSystem(0.5j, 1, 1, 0), "complex"),
        (lambda: sk.DTSystem("A", 1, 1, 0), "numbers"),
        (lambda: sk.DTSystem(0.5, 1, 1, 0, dt=0), "use CTSystem"),
        (lambda: sk.DTSystem(1 / (s + 1)), "c2d"),
        (lambda: sk.DTSystem(scipy.signal.lti([1], [1, 1])), "continuous time"),
        (lambda: sk.DTSystem(control.tf(1, [1, 0], 0.1), dt=0.2), "contradicts"),
        (lambda: sk.CTSystem(1 / z), "Use DTSystem"),
        (lambda: sk.srg(control.tf(1, [1, 1], None)), "no timebase"),
        (lambda: sk.srg(s + 1), "improper"),
        (lambda: sk.srg("plant"), "Expected a source"),
        (lambda: sk.srg(U[0]), "TrajectoryData"),
        (lambda: sk.srg(LOWPASS, "extended"), "'soft' or 'hard'"),
        (lambda: sk.srg(LOWPASS, tol=0), "tol is relative"),
        (lambda: sk.srg(LOWPASS, alphas=[]), "empty"),
        (lambda: sk.srg(LOWPASS, alphas=[1j]), "real"),
        (lambda: sk.ExtendedOperator(LOWPASS).max_gain(np.nan), "alpha has a NaN"),
        (lambda: sk.TruncatedOperator(1 / (s + 1), 5), "continuous time"),
        (lambda: sk.TruncatedOperator(noisy_record(LOWPASS, 0.01), 5), "horizon=None"),
        (lambda: sk.TruncatedOperator(LOWPASS, 10**9), "limit is 1500.*horizon=None"),
        (lambda: sk.TruncatedOperator(1 / (z - 9), 1000), "overflows"),
        (lambda: sk.TruncatedOperator(LOWPASS, sk.LMIOracle()), "horizon must be"),
        (lambda: sk.srg(FRD, "hard"), "no hard SRG"),
        (lambda: sk.srg(FRD, oracle=sk.LMIOracle()), "FrequencyOracle"),
        (lambda: sk.FrequencyData(np.ones((5, 2, 2)), np.arange(5)), "moveaxis"),
        (
            lambda: sk.srg(sk.CTSystem(JORDAN, np.eye(700)[-1], np.eye(700)[0], 0)),
            "limit",
        ),
    ],
)
def test_bad_input(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.srg(U, Y), r"NoisyTrajectoryData\(u, y\)"),
        (lambda: sk.srg(([[0.5]], [[1]], [[1]], [[0]])), "sk.DTSystem"),
        (lambda: sk.srg(pd.DataFrame(U)), "from_dataframe"),
        (lambda: sk.srg(sk.ExtendedOperator(LOWPASS)), "own method"),
        (lambda: sk.feedback_margin(LOWPASS, np.tanh), "SRG.sector"),
        (lambda: sk.FrequencyData([1, 2], [1j, 2j]), "order"),
    ],
)
def test_common_slips_get_their_remedy(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()
