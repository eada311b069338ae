"""Connections of descriptions, against matrix algebra at single frequencies."""

import numpy as np
import pytest

from srgkit.dynamics import LFT, algebra
from srgkit.dynamics.blocks.fir import FIR
from srgkit.dynamics.blocks.norm_bounded import NormBounded
from srgkit.dynamics.statespace.realization import IllPosedError, Realization

Z = np.exp(0.7j)


def part(rng, outputs, inputs):
    """Return a model behind a delay, with an uncertain term, and its response with that at 0.3."""
    A, B = 0.3 * rng.normal(size=(2, 2)), rng.normal(size=(2, inputs))
    C, D = rng.normal(size=(outputs, 2)), rng.normal(size=(outputs, inputs))
    gains = rng.normal(size=(2, inputs, inputs))
    known = algebra.series(
        LFT(Realization(A, B, C, D, True)),
        LFT.around(FIR(np.array([1, 3]), gains)),
    )
    response = (C @ np.linalg.solve(Z * np.eye(2) - A, B) + D) @ (gains[0] / Z + gains[1] / Z**3)
    whole = algebra.parallel([known, LFT.around(NormBounded((outputs, inputs)))])
    return whole, response + 0.3 * np.eye(outputs, inputs)


def response(description):
    maps = description.signal_maps
    balls = [Realization.static(0.3 * np.eye(*shape)) for shape in description.blocks]
    for ball in reversed(balls):
        maps = maps.closed_by(ball)
    return maps.response(np.array([Z]))[0]


def test_connections_follow_matrix_algebra():
    rng = np.random.default_rng(0)
    (a, A), (b, B), (c, C) = part(rng, 2, 3), part(rng, 3, 2), part(rng, 2, 2)
    for found, expected in (
        (algebra.series(a, b), A @ B),
        (algebra.parallel([c, algebra.series(a, b)]), C + A @ B),
        (algebra.feedback(a, b), np.linalg.solve(np.eye(2) + A @ B, A)),
        (algebra.feedback(b, a, 1), np.linalg.solve(np.eye(3) - B @ A, B)),
        (algebra.grid([[a, c], [a, c]]), np.block([[A, C], [A, C]])),
        (algebra.scaled(np.eye(2)[1:], a, np.eye(3)[:, :2]), A[1:, :2]),
    ):
        np.testing.assert_allclose(response(found), expected, atol=1e-12)


def test_a_loop_without_a_solution_is_refused():
    one = LFT.constant(np.eye(1))
    with pytest.raises(IllPosedError, match="well-posed"):
        algebra.feedback(one, one, sign=1)


def test_a_connection_is_as_precise_as_its_worst_part():
    one = LFT.constant(np.eye(1))
    assert algebra.series(one, LFT(one.core, precision=1e-9)).precision == 1e-9
