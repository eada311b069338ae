"""Users' oracles, and the LMI oracle's dealings with its solvers."""

from importlib.util import find_spec

import numpy as np
import picos
import pytest
from cases import noisy_record, z

import srgkit as sk
from srgkit.oracles.lmi import sdp

LOWPASS = sk.examples.lowpass()


class CircleOracle(sk.GainOracle):
    """Closed-form gains of b / (z - a), whose response is a circle."""

    def circle(self, dynamics):
        A, B, C, _, _ = dynamics.nominal
        a, b = A.item(), (C @ B).item()
        return a * b / (1 - a**2), abs(b / (1 - a**2))

    def max_gain(self, dynamics, alphas, hard):
        center, radius = self.circle(dynamics)
        return abs(alphas - center) + radius

    def min_gain(self, dynamics, alphas, hard):
        center, radius = self.circle(dynamics)
        gap = abs(alphas - center) - radius
        return np.maximum(gap, 0) if hard else abs(gap)


class Counting(sk.FrequencyOracle):
    asked = []  # noqa: RUF012

    def max_gain(self, dynamics, alphas, hard):
        self.asked.extend(alphas)
        return super().max_gain(dynamics, alphas, hard)


@pytest.mark.parametrize("kind", ["soft", "hard"])
def test_a_users_oracle_gets_adaptive_srgs(kind):
    G = 3e4 / (z - 0.6)
    region = sk.srg(G, kind, oracle=CircleOracle())
    assert region.inner is None
    assert region.hausdorff_distance(sk.srg(G, kind, tol=1e-5)) <= region.error + 1 <= 1e-3 * 9.4e4


@pytest.mark.parametrize("kind", ["soft", "hard"])
@pytest.mark.parametrize("name", ["lowpass", "unstable_mimo"])
def test_error_is_honest_without_touching_points(name, kind):
    G = getattr(sk.examples, name)()
    Counting.asked.clear()
    region = sk.srg(G, kind, oracle=Counting())
    assert 0 < len(Counting.asked) < 400
    assert region.hausdorff_distance(sk.srg(G, kind, tol=1e-5)) <= 1.1 * region.error * (
        1 if region.is_bounded else 2
    )


def test_queries_grow_with_the_square_root_of_the_accuracy():
    coarse, fine = (len(sk.srg(sk.examples.unstable_mimo(), tol=t).annuli) for t in (1e-3, 1e-5))
    assert coarse < 250
    assert 5 < fine / coarse < 15


def test_a_grid_of_alphas_is_used_as_given():
    region = sk.srg(2 / z, alphas=[-1, 1])
    np.testing.assert_allclose(region.annuli, [[-1, 1, 3], [1, 1, 3]], atol=1e-6)
    assert region.error >= np.sqrt(8) - 2
    assert sk.srg(2 / z, alphas=[0.5, np.inf]).bounds[0] == pytest.approx(-2, abs=1e-5)
    assert sk.srg(1 / (z - 1), alphas=[0]).min_gain() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("most", "least", "message"),
    [(np.nan, 0, "non-negative bound"), (1, np.inf, "should return 0"), (1, 2, "contradict")],
)
def test_impossible_answers_are_refused(most, least, message):
    class Broken(sk.GainOracle):
        def max_gain(self, dynamics, alphas, hard):
            return np.full(len(alphas), most)

        def min_gain(self, dynamics, alphas, hard):
            return np.full(len(alphas), least)

    with pytest.raises(ValueError, match=message):
        sk.srg(LOWPASS, oracle=Broken())


@pytest.mark.skipif(not find_spec("mosek"), reason="needs the mosek extra")
def test_unlicensed_mosek_falls_back_to_cvxopt():
    if sdp._mosek_is_licensed():
        pytest.skip("MOSEK is licensed here")
    assert "mosek" in picos.available_solvers()
    assert sk.ExtendedOperator(LOWPASS, sk.LMIOracle()).max_gain() == pytest.approx(1.023077)
    with pytest.raises(RuntimeError, match="no valid licence"):
        sk.LMIOracle("mosek")


@pytest.mark.skipif(not find_spec("qics"), reason="needs the qics extra")
def test_qics():
    data = noisy_record(sk.examples.unstable_mimo(), 0.01)
    slow, fast = (
        sk.TruncatedOperator(data, oracle=o)
        for o in (sk.LMIOracle("qics"), sk.FrequencyOracle("constant"))
    )
    np.testing.assert_allclose(slow.min_gain([0, 3]), fast.min_gain([0, 3]), atol=1e-3)
    assert slow.max_gain() == np.inf


def test_a_true_zero_cuts_no_hole():
    T = sk.TruncatedOperator(LOWPASS, oracle=sk.LMIOracle())
    assert (T.min_gain([0, 0.25, 0.5]) == 0).all()


def test_a_crashing_solver_widens_and_warns(monkeypatch):
    monkeypatch.setattr(picos.Problem, "solve", lambda *args, **options: 1 / 0)
    T = sk.ExtendedOperator(LOWPASS, sk.LMIOracle())
    with pytest.warns(sk.SRGWarning, match="failed for 1 of 1.*ZeroDivisionError: division by"):
        assert (T.min_gain(3), T.max_gain(3)) == (0, np.inf)


def test_a_wrong_solution_cannot_tighten_a_bound(monkeypatch):
    attempt = sdp.Program._attempt

    def wrong(*args):
        status, storage, multiplier = attempt(*args)
        return status, 1.3 * storage, multiplier

    monkeypatch.setattr(sdp.Program, "_attempt", wrong)
    assert 1.0231 < sk.ExtendedOperator(LOWPASS, sk.LMIOracle()).max_gain() < np.inf


def test_each_uncertain_block_has_its_own_multiplier():
    first, second = (noisy_record(LOWPASS, 0.01, seed=seed) for seed in (0, 1))
    lmi = sk.LMIOracle()
    apart = sum(sk.ExtendedOperator(part, lmi).max_gain() for part in (first, 30 * second))
    panels = sk.ExtendedOperator(first + 30 * second).max_gain()
    assert (
        0.999 * panels <= sk.ExtendedOperator(first + 30 * second, lmi).max_gain() <= 1.001 * apart
    )


def test_progress_bar(capsys):
    sk.ExtendedOperator(LOWPASS, sk.LMIOracle(progress=True)).max_gain([0, 1, 2])
    assert "3/3" in capsys.readouterr().err
    sk.ExtendedOperator(LOWPASS, sk.LMIOracle(progress=False)).max_gain([0, 1, 2])
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sk.LMIOracle("sedumi"), "one of"),
        (lambda: sk.LMIOracle(executor=4), "get_executor"),
        (lambda: sk.FrequencyOracle("variable"), "'per_frequency' or 'constant'"),
        (lambda: sk.srg(LOWPASS, oracle=sk.LMIOracle), r"sk.LMIOracle\(\)"),
        (
            lambda: sk.srg(
                sk.CTSystem(-np.diag(np.arange(1, 201)), np.ones(200), np.ones(200), 0),
                oracle=sk.LMIOracle(),
            ),
            "limits are 40.*FrequencyOracle",
        ),
    ],
)
def test_bad_input(action, message):
    with pytest.raises((ValueError, TypeError), match=message):
        action()
