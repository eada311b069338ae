"""A large set of plants, enclosed in one with fewer states and ports.

The ball of the smaller set stands for stable filters, as does the one around a measured response.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from ...._common import Array
from ....dynamics.statespace.realization import Realization

_NEGLIGIBLE = 0.04  # a Hankel singular value below this share of the median gain is dropped
_MARGIN = 1.1  # on an error that is sampled several times within the width of each pole
_AROUND_A_POLE = np.tan(np.linspace(-1.4, 1.4, 15))


def compressed(core: Realization) -> Realization:
    """Return a core that allows every response of ``y = G u + size * delta @ Z u``, and few more.

    The core maps (u, w) to (y, z), is stable, and has orthonormal states. Z gives way to its
    spectral factor, both are truncated, and the error of that joins the uncertainty.
    """
    A, B, C, D, _ = core
    m, size = B.shape[1] - 1, D[0, -1]
    B, D = B[:, :m], D[:, :m]
    try:
        of_state, direct = _spectral_factor(A, B, size * C[1:], size * D[1:])
    except (np.linalg.LinAlgError, ValueError):
        return core
    whole = Realization(A, B, np.vstack([C[0], of_state]), np.vstack([D[0], direct]), True)
    points = _survey_points(A)
    states = whole.state_response(points)
    response, spread = whole.C @ states + whole.D, size * (C[1:] @ states + D[1:])
    # The Riccati equation may be ill conditioned, so its answer is measured against Z.
    excess = _peak(spread @ np.linalg.inv(response[:, 1:]))

    # With orthonormal states, balanced truncation needs the observability Gramian alone.
    squares, vectors = np.linalg.eigh(
        scipy.linalg.solve_discrete_lyapunov(A.T, whole.C.T @ whole.C)
    )
    even = whole.response(np.exp(1j * np.linspace(0, np.pi, 64)))
    floor = _NEGLIGIBLE * np.median(np.linalg.norm(even[:, 0], axis=1))
    small = whole.projected(vectors[:, squares > floor**2])
    errors = response - small.response(points)
    error = _MARGIN * (_peak(errors[:, :1]) + excess * _peak(errors[:, 1:]))

    # A sum of two norms is at most sqrt(2) times the norm of the pair.
    scale = np.sqrt(2) / size
    return Realization(
        small.A,
        np.c_[small.B, np.zeros(small.states)],
        np.vstack([small.C[0], scale * excess * small.C[1:], np.zeros((m, small.states))]),
        np.c_[
            np.vstack([small.D[0], scale * excess * small.D[1:], scale * error * np.eye(m)]),
            size * np.eye(2 * m + 1, 1),
        ],
        True,
    )


def _spectral_factor(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Return the C and D of a square system with the same gain at each frequency."""
    cost = scipy.linalg.solve_discrete_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
    direct = scipy.linalg.cholesky(D.T @ D + B.T @ cost @ B)
    return np.linalg.solve(direct.T, B.T @ cost @ A + D.T @ C), direct


def _survey_points(A: Array) -> Array:
    poles = np.linalg.eigvals(A)
    poles = poles[np.unique(poles.round(4), return_index=True)[1]]
    poles = poles[poles.imag >= 0]
    near = np.angle(poles)[:, None] + np.outer(np.abs(1 - np.abs(poles)), _AROUND_A_POLE)
    slow = np.geomspace(1e-6, 0.01, 40)
    return np.exp(1j * np.r_[slow, np.linspace(0, np.pi, 400), near.ravel()])


def _peak(responses: Array) -> float:
    return float(np.linalg.norm(responses, 2, axis=(1, 2)).max())
