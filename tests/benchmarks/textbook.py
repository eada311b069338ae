"""Loops with uncertain and nonlinear parts from the literature, for tests and the benchmark."""

import control
import numpy as np

import srgkit as sk

s, I2 = control.tf("s"), np.eye(2)

#: Carrasco, Heath, Zhang, Ahmad and Wang (2020): the numerator and the denominator, the largest
#: slope that multipliers prove for any map and for an odd one, and the first unstable gain.
SLOPES = [
    ([0.1, 0], [1, -1.8, 0.81], 13.028, 13.511, 36.1),
    ([1, -1.95, 0.9, 0.05], [1, -2.8, 3.5, -2.412, 0.7209], 0.8027, 1.1056, 2.7455),
    ([-1, 1.95, -0.9, -0.05], [1, -2.8, 3.5, -2.412, 0.7209], 0.3121, 0.3121, 0.31237),
    ([1, -1.5, 0.5, -0.5, 0.5], [4.4, -8.957, 9.893, -5.671, 2.207, -0.5], 3.824, 3.824, 7.907),
    ([-0.5, 0.1], [1, -0.9, 0.79, 0.089], 2.4474, 2.4474, 2.4475),
    ([2, 0.92], [1, -0.5, 0], 0.9114, 1.0869, 1.08696),
    (
        [1.341, -1.221, 0.6285, -0.5618, 0.1993],
        [1, -0.935, 0.7697, -1.118, 0.6917, -0.1352],
        0.4921,
        0.528,
        1.1766,
    ),
]


def lag_with_tolerances():
    gain, lag = sk.parameter("k", 1.6, 2.4), sk.parameter("tau", 8, 12)
    return gain / (lag * s + 1) * sk.delay(sk.parameter("dead", 1.5, 2.5)), sk.PID(1.25, ti=10)


def three_parameters():
    """De Gaston and Safonov (1988)."""
    gain = sk.parameter("k", 720, 880)
    poles = s + sk.parameter("a", 3.8, 4.2), s + sk.parameter("b", 5.7, 6.3)
    return gain / (s * poles[0] * poles[1]), (s + 2) / (s + 10)


def resonance():
    """Routh's test fails at w = 1 / 3, where it oscillates at that frequency."""
    w = sk.parameter("w", 0.8, 1.2)
    return w**2 / (s**2 + 0.6 * w * s + w**2), 0.2 / s


def spring_with_unmodelled_dynamics():
    plant = 18 / (s**2 + 1.8 * s + sk.parameter("k", 6, 14))
    return plant * (1 + sk.unmodelled(0.5)), sk.PID(2.3, 3, 0.38, tf=0.001)


def column():
    """Skogestad and Postlethwaite (2005), section 8.11.3, under a controller that inverts it."""
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    inverse, error = np.linalg.inv(gains), sk.unmodelled((s + 0.2) / (0.5 * s + 1), (2, 2))
    plant = control.ss(-I2 / 75, I2 / 75, gains, 0)
    return plant * (I2 + error), control.ss(0 * I2, I2, 0.7 * inverse, 52.5 * inverse)


def satellite():
    plant = control.ss([[0, 10], [-10, 0]], I2, [[1, 10], [-10, 1]], 0)
    return plant, np.array([[1.0, -2], [0, 1]])


def wood_berry():
    entries = [(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]
    plant = sk.block([[k / (t * s + 1) * sk.delay(d) for k, t, d in row] for row in entries])
    return plant, control.append(
        *map(control.ss, (sk.PID(0.375, ti=8.29), sk.PID(-0.075, ti=23.6)))
    )


def three_springs():
    """Two masses, with a nonlinear spring to the ground at each and one between them."""
    forces = np.array([[2, -0.5, 1.3, -1], [-0.5, 3, -1, 2]])  # of the positions and the speeds
    inverse_mass = np.diag([2, 1 / 3])
    A = np.vstack([np.eye(2, 4, 2), -inverse_mass @ forces])
    plant = control.ss(A, np.eye(4, 2, -2) @ inverse_mass, np.eye(2, 4), 0)
    left, right, middle = (sk.nonlinearity((-slope, slope)) for slope in (0.5, 0.5, 1))
    springs = sk.block([[left, 0, 0], [0, right, 0], [0, 0, middle]])
    stretches = np.vstack([I2, [1, -1]])
    return plant, stretches.T * springs * stretches


def anti_windup(dead=2):
    """Fast back-calculation, for which the circle criterion fails."""
    return 2 / (10 * s + 1) * sk.delay(dead), sk.PID(2.5, 0.4).limited(-1, 1, tracking=0.2)
