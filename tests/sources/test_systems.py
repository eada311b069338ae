"""Models from python-control and SciPy, and what they keep of them."""

import pickle
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.signal
from cases import s, z

import srgkit as sk

POINTS = np.exp(1j * np.array([1e-3, 0.02, 1, 3]))


def test_a_scipy_system_is_left_as_it_was():
    P = scipy.signal.ZerosPolesGain([], [-10.0] * 3, np.array([1e4]))
    assert not sk.feedback_margin(P, 1)
    assert not sk.feedback_margin(P, 1)
    assert P.gain[0] == 1e4


def test_the_timebase_is_the_current_dt():
    G = sk.CTSystem(-0.5, 1, 1, 0)
    G.dt = 0.1
    assert sk.srg(G).isclose(sk.srg(1 / (z + 0.5)))
    G = sk.DTSystem(-0.5, 1, 1, 0)
    G.dt = 0
    assert sk.srg(G).isclose(sk.srg(1 / (s + 0.5)))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (scipy.signal.dlti([1], [1, 0.5], dt=0), "positive sampling period"),
        (control.singular_values_response(1 / (s + 1), [5.0]), "singular values"),
        (scipy.signal.ZerosPolesGain([], [1j], 1), "conjugate pairs"),
        (scipy.signal.ZerosPolesGain([1, 2], [-1], 1), "improper"),
    ],
)
def test_what_is_no_system_is_refused(system, message):
    with pytest.raises(ValueError, match=message):
        sk.srg(system)


def test_a_name_with_a_dot_suits_python_control_and_the_legend():
    G = sk.CTSystem(1 / (s + 1), name="rig v1.2")
    assert G[0, 0].nstates == control.c2d(G, 0.1).nstates == 1
    for model in (G, pickle.loads(pickle.dumps(G)), sk.CTSystem(G)):
        assert sk.srg(model).name == "rig v1.2"
    G.name = "other"
    assert sk.srg(G).name == "other"


def test_labels_are_kept():
    G = sk.CTSystem(control.ss(-1, 1, 1, 0, states="level", inputs="valve", outputs="gauge"))
    assert (G.state_labels, G.input_labels, G.output_labels) == (["level"], ["valve"], ["gauge"])


def test_models_defer_to_other_sources():
    G, delay = sk.CTSystem(0.5 / (s + 1)), sk.delay(1)
    for source, gain in ((G * delay, 0.5), (delay * G, 0.5), (G + delay, 1.5)):
        assert sk.ExtendedOperator(source).max_gain() == pytest.approx(gain, rel=1e-4)
    assert sk.ExtendedOperator(G - delay).min_gain() == pytest.approx(0.5, rel=1e-4)
    assert sk.ExtendedOperator(G.feedback(delay, 1)).max_gain() == pytest.approx(1, rel=1e-4)
    assert isinstance(G.feedback(G), control.StateSpace)


@pytest.mark.parametrize(
    ("top", "bottom"),
    [
        (scipy.signal.firwin(1001, 0.3), [1.0]),
        ([0.05], [1, -0.95]),
        ([1e-6, 1e-6], np.poly([0.99, 0.99, 0.98])),
        (scipy.signal.firwin(900, 0.3) * 1e-6, np.poly([0.99, 0.99, 0.98])),
    ],
)
def test_a_thousand_delays_stay_a_chain(top, bottom):
    model = sk.DTSystem(control.tf(top, np.pad(bottom, (0, 1000)), True))
    assert np.count_nonzero(model.A) < 2000
    expected = np.polyval(top, POINTS) / np.polyval(bottom, POINTS) / POINTS**1000
    found = model.describe().responses(np.tan(np.angle(POINTS) / 2)).ravel()
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.slow
def test_the_progress_bar_obeys_tqdms_own_switch(monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")
    program = (
        "from srgkit import _parallel as p; p._QUIET_SECONDS = 0;"
        "p.run_all(abs, [1], None, None, 'unasked'); p.run_all(abs, [1], None, True, 'wanted')"
    )
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "wanted" in shown
    assert "unasked" not in shown
