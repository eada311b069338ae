"""Example systems and their simulation."""

from typing import Any

import numpy as np

from .._common import Array, positive_integer, real_number
from ..sources import DTSystem

_FILTER_A, _FILTER_B = [[0.94, -0.33], [1, 0]], [[1], [0]]


def unstable_mimo() -> DTSystem:
    """Return a system with two channels, four states and a pole at 1.05. Its lag is 2.

    Returns
    -------
    DTSystem

    Examples
    --------
    >>> sk.srg(sk.examples.unstable_mimo(), "hard").is_bounded
    False
    """
    A = np.diag([0.5, 1.05, -0.3, -0.9])
    B = [[-2, 0], [1, 0], [1, -2], [-1, 0]]
    C = [[0.2, -0.3, 0.4, 0], [0, 0.1, -0.3, 0.5]]
    return DTSystem(A, B, C, 0, name="unstable MIMO")


def lowpass() -> DTSystem:
    """Return a second-order low-pass filter.

    Returns
    -------
    DTSystem

    Examples
    --------
    >>> round(sk.srg(sk.examples.lowpass()).max_gain(), 2)
    1.02
    """
    return DTSystem(_FILTER_A, _FILTER_B, [[0.29, 0.07]], 0.10, name="low-pass filter")


def highpass() -> DTSystem:
    """Return a second-order high-pass filter with nearly the SRG of `lowpass`.

    Returns
    -------
    DTSystem

    Examples
    --------
    >>> sk.srg(sk.examples.highpass()).hausdorff_distance(sk.srg(sk.examples.lowpass())) < 0.025
    True
    """
    return DTSystem(_FILTER_A, _FILTER_B, [[-0.60, 0.38]], 0.57, name="high-pass filter")


def simulate(
    system: Any,
    samples: int = 50,
    *,
    noise_bound: float = 0.0,
    noise_sigma: float = 0.0,
    seed: int | np.random.Generator = 0,
) -> tuple[Array, Array]:
    """Return the input and output, ``(channels, time)``, of a discrete model driven by white noise.

    The noise is an error in the model's difference equation, at its own lag. One seed gives the
    same input, and the same noise up to scale, at every noise level.

    Parameters
    ----------
    system : discrete-time model
    samples : int
    noise_bound : float
        The radius of a ball from which the noise is drawn uniformly.
    noise_sigma : float
        The standard deviation of Gaussian noise.
    seed : int or numpy.random.Generator

    Returns
    -------
    u, y : arrays

    See Also
    --------
    heater_log : A log with sensor noise, dead time and offsets.

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.unstable_mimo(), 50, noise_bound=0.01, seed=1)
    >>> u.shape, y.shape
    ((2, 50), (2, 50))
    """
    model = DTSystem(system)
    A, B, C, D = model.A, model.B, model.C, model.D
    samples, m = positive_integer(samples, "samples"), len(C)
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((B.shape[1], samples))
    direction, radius = rng.standard_normal((m, samples)), rng.random(samples) ** (1 / m)
    noise = direction * (
        real_number(noise_bound, "noise_bound", least=0)
        * radius
        / np.linalg.norm(direction, axis=0)
    )
    noise += real_number(noise_sigma, "noise_sigma", least=0) * rng.standard_normal((m, samples))

    y = response(A, B, C, D, u)
    if noise.any():
        y += response(*_noise_filter(A, C), noise)
    return u, y


def response(A: Array, B: Array, C: Array, D: Array, u: Array) -> Array:
    states = np.zeros((u.shape[1] + 1, len(A)))
    states[1:] = (B @ u).T
    for k in range(u.shape[1]):
        states[k + 1] += A @ states[k]
    return C @ states[:-1].T + D @ u


def _noise_filter(A: Array, C: Array) -> tuple[Array, Array, Array, Array]:
    """Realise ``e[k] = past @ (e[k-lag], ..., e[k-1]) + v[k]``, the model's own recursion."""
    m, rows = len(C), [C, C @ A]
    while np.linalg.matrix_rank(np.vstack(rows)) > np.linalg.matrix_rank(np.vstack(rows[:-1])):
        rows.append(rows[-1] @ A)
    past = rows[-1] @ np.linalg.pinv(np.vstack(rows[:-1]))
    n = past.shape[1]
    return np.vstack([np.eye(n - m, n, m), past]), np.eye(n, m, m - n), past, np.eye(m)
