"""Truth about transfer functions in rational arithmetic, on their very coefficients."""

from fractions import Fraction

import control
import numpy as np
import scipy.linalg


def fractions(values):
    return np.frompyfunc(Fraction, 1, 1)(np.asarray(values, float))


def polynomials(G):
    """Return the exact numerator and denominator of a SISO system, of one length."""
    if isinstance(G, control.TransferFunction):
        top, bottom = fractions(G.num[0][0]), fractions(G.den[0][0])
        return np.concatenate([np.zeros(len(bottom) - len(top), object), top]), bottom
    A, B, C, D = map(fractions, (G.A, G.B, G.C, G.D))
    eye = np.eye(len(A), dtype=object)
    adjugate, top, bottom = eye, [D[0, 0]], [Fraction(1)]
    for k in range(1, len(A) + 1):  # Faddeev and LeVerrier
        product = A @ adjugate
        bottom.append(-product.trace() / k)
        top.append((C @ adjugate @ B)[0, 0] + D[0, 0] * bottom[-1])
        adjugate = product + bottom[-1] * eye
    return np.array(top, object), np.array(bottom, object)


def in_half_plane(G):
    """Return `polynomials`, after the substitution z = (1 + s) / (1 - s) if G is discrete."""
    pair = polynomials(G)
    if not G.dt:
        return pair
    n = len(pair[1]) - 1
    rows = [np.array([1], object) for _ in range(n + 1)]
    for k in range(n + 1):
        for factor in [[1, 1]] * (n - k) + [[-1, 1]] * k:
            rows[k] = np.convolve(rows[k], np.array(factor, object))
    return tuple(p @ np.array(rows) for p in pair)


def is_hurwitz(coefficients):
    """Routh's test."""
    upper, lower = list(coefficients[::2]), list(coefficients[1::2])
    while lower:
        if upper[0] * lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        upper, lower = (
            lower,
            [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)],
        )
    return True


def is_stabilised(pair, gain):
    return is_hurwitz(pair[1] + Fraction(gain) * pair[0])


def response(top, bottom):
    """Return a ratio of polynomials in s on a dense grid, which is denser about each pole."""
    top, bottom = (np.array(p / np.abs(bottom).max(), float) for p in (top, bottom))
    poles = np.roots(bottom)
    poles = poles[poles != 0] if poles.any() else np.array([-1.0])
    near = abs(poles.imag[:, None]) + abs(poles.real[:, None]) * np.tan(np.linspace(-1.5, 1.5, 60))
    w = np.append(np.geomspace(abs(poles).min() / 1e3, abs(poles).max() * 1e3, 1500), abs(near))
    with np.errstate(all="ignore"):
        terms, values = np.polyval(np.abs(bottom), w), np.polyval(bottom, 1j * w)
        return (np.polyval(top, 1j * w) / values)[terms < 1e6 * np.abs(values)]


def hard_loop(rng, discrete):
    """Return a transfer function with poles decades apart, and often repeated integrators.

    Its gain is near 1 at some frequency among its corners. If it is sampled, the period is down
    to 1e-4 of the slowest time constant.
    """
    decades = rng.choice([1, 2, 4] if discrete else [1, 4, 10])
    speeds = 10 ** np.append([0, decades], rng.uniform(0, decades, rng.integers(0, 2)))
    poles = []
    for speed in speeds:
        damping = rng.choice([1, 1, 0.5, 0.05])
        pole = speed * (-damping + 1j * np.sqrt(1 - damping**2))
        poles += [pole, pole.conjugate()] if damping < 1 or rng.random() < 0.3 else [pole]
    if rng.random() < 0.15:
        poles.append(10 ** rng.uniform(0, 1))
    poles += [0] * rng.choice([0, 0, 1, 2, 3])
    zeros = -(10 ** rng.uniform(-0.5, 0.7 * decades, max(len(poles) - rng.integers(1, 4), 0)))
    G = control.tf(np.atleast_1d(np.poly(zeros)), np.poly(poles).real)
    crossover = 10 ** rng.uniform(-0.5, 0.7 * decades)
    G = G / abs(G(1j * crossover))
    if not discrete:
        unit = 10 ** rng.uniform(-5, 1)
        powers = unit ** np.arange(len(poles) + 1)
        return control.tf(G.num[0][0] * powers[len(poles) - len(zeros) :], G.den[0][0] * powers)
    return control.c2d(G, min(10 ** rng.uniform(-4, -2), 0.3 / crossover))


def in_form(G, form):
    """Return a transfer function as it is, or in one of the usual companion forms."""
    if form == "polynomials":
        return G
    top, bottom = (np.array(p / polynomials(G)[1][0], float) for p in polynomials(G))
    A = scipy.linalg.companion(bottom)
    B, C, D = np.eye(len(A), 1), (top - top[0] * bottom)[None, 1:], top[0]
    if form == "control.ss":
        return control.ss(G)
    return control.ss(*((A, B, C) if form == "controllable" else (A.T, C.T, B.T)), D, G.dt)
