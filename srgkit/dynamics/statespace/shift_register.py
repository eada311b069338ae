"""A difference equation as a state-space model."""

import numpy as np

from ..._common import Array
from .realization import Realization


def shift_register(theta: Array, inputs: int | None = None) -> Realization:
    """Realise ``y = theta z + e`` with inputs (u, e) and outputs (y, z). Its state is z less u.

    By default there are as many inputs as outputs.
    """
    p, width = theta.shape
    m = inputs or p
    n = width - m
    regressor_of_state, regressor_of_input = np.eye(width, n, -m), np.eye(width, m + p)
    regressor_of_input[:, m:] = 0
    C, D = theta @ regressor_of_state, np.hstack([theta[:, :m], np.eye(p)])
    A, B = np.eye(n, k=-(m + p)), np.zeros((n, m + p))
    A[m : m + p], B[:m, :m], B[m : m + p] = C, np.eye(m), D
    return Realization(
        A, B, np.vstack([C, regressor_of_state]), np.vstack([D, regressor_of_input]), True
    )


def observer_form(theta: Array, inputs: int) -> Realization:
    """Realise ``y = theta z`` from u to y, with one state for each output and past sample."""
    p, D = len(theta), theta[:, :inputs]
    past = theta[:, inputs:].reshape(p, -1, inputs + p).swapaxes(0, 1).reshape(-1, inputs + p)
    A, C = np.eye(len(past), k=p), np.eye(p, len(past))
    A[:, :p] = past[:, inputs:]
    return Realization(A, past[:, :inputs] + past[:, inputs:] @ D, C, D, True)


def shift_register_response(theta: Array, z: Array, inputs: int | None = None) -> Array:
    """Return the response of `shift_register` at the points z, by its polynomials."""
    p, width = theta.shape
    m = inputs or p
    lag = width // (m + p)
    delays = z[:, None] ** -np.arange(1, lag + 1)
    past = np.tensordot(delays, theta[:, m:].reshape(p, lag, m + p), (1, 1))
    eye = np.broadcast_to(np.eye(p), (len(z), p, p))
    denominator = eye - past[..., m:]
    # A pole exactly on a sample is moved off it by round-off.
    denominator[np.linalg.det(denominator) == 0] += 1e-15 * np.eye(p)
    y = np.linalg.solve(denominator, np.concatenate([theta[:, :m] + past[..., :m], eye], axis=2))
    u = np.broadcast_to(np.eye(m, m + p), (len(z), m, m + p))
    history = delays[:, :, None, None] * np.concatenate([u, y], axis=1)[:, None]
    return np.concatenate([y, u, history.reshape(len(z), width - m, m + p)], axis=1)
