"""Random loops with static nonlinearities, and simulations of them that owe nothing to srgkit."""

from typing import NamedTuple

import control
import numpy as np

import srgkit as sk

STEP, RUNS = 0.02, 24


class Loop(NamedTuple):
    """A strictly proper plant in negative feedback with one map on each channel."""

    plant: control.StateSpace
    slopes: np.ndarray
    odd: bool

    def maps(self):
        parts = [sk.nonlinearity(each, odd=self.odd) for each in self.slopes]
        return sk.block(
            [[part if i == j else 0 for j in range(len(parts))] for i, part in enumerate(parts)]
        )

    def matrices(self):
        return self.plant.A, self.plant.B, self.plant.C

    def is_stable(self, gains):
        A, B, C = self.matrices()
        poles = np.linalg.eigvals(A - B @ np.diag(gains) @ C)
        return bool((np.abs(poles) < 1 if self.plant.dt else poles.real < 0).all())

    def random_maps(self, rng):
        """Return piecewise-linear maps, another for each run, whose slopes are mostly extreme."""
        shape = (len(self.slopes), RUNS, 4)
        kinks = np.sort(np.exp(rng.uniform(-3, 2, (2, *shape))), axis=-1)
        shares = np.clip(rng.uniform(-1, 2, (2, *shape[:2], 5)), 0, 1)
        shares[:, :, ::3] = shares[:1, :, ::3, :1]  # a third are linear, and can ring
        slopes = self.slopes[:, :1, None] + np.diff(self.slopes)[..., None] * shares
        if self.odd:
            kinks[1], slopes[1] = kinks[0], slopes[0]

        def half(y, kinks, slopes):
            bends = np.diff(slopes) * np.maximum(y[..., None] - kinks, 0)
            return slopes[..., 0] * np.maximum(y, 0) + bends.sum(axis=-1)

        return lambda y: half(y, kinks[0], slopes[0]) - half(-y, kinks[1], slopes[1])

    def inputs(self, rng, count):
        """Return bursts of tones near the loop's resonances, as (time, 2, channel, run)."""
        A, B, C = self.matrices()
        poles = np.linalg.eigvals([A - B * gains @ C for gains in corners(self.slopes)]).ravel()
        damping = 1 - np.abs(poles) if self.plant.dt else -poles.real
        rates = np.abs(np.angle(poles) if self.plant.dt else poles * STEP)
        shape, time = (2, len(self.slopes), RUNS), np.arange(count)[:, None, None, None]
        tones = rng.choice(rates, RUNS, p=damping**-1 / np.sum(damping**-1))
        tones *= np.exp(rng.normal(0, 0.1, RUNS) * (rng.random(RUNS) < 0.5))
        waves = np.sin(tones * time + rng.uniform(0, 7, shape)) + rng.normal(size=shape) / 3
        waves *= np.exp(rng.uniform(-3, 2, shape)) * (time < rng.uniform(0.05, 1, RUNS) * count)
        waves[:, 1] += waves[:, 0]
        return waves

    def outputs(self, maps, inputs):
        """Simulate by the recursion, or by Runge and Kutta with the input held over each step."""
        (A, B, C), found = self.matrices(), []
        x = np.zeros((2, len(A), RUNS))

        def rate(x, r):
            return A @ x + B @ (r - maps(C @ x))

        for r in inputs:
            if self.plant.dt:
                found.append(C @ x)
                x = rate(x, r)
                continue
            a = rate(x, r)
            b = rate(x + STEP / 2 * a, r)
            c = rate(x + STEP / 2 * b, r)
            found.append(C @ (x + STEP / 6 * (a + b + c)))  # the mean over the step
            x = x + STEP / 6 * (a + 2 * b + 2 * c + rate(x + STEP * c, r))
        return np.array(found)


def draw(seed):
    """Return a loop whose slopes reach a good part of the way to an unstable constant gain."""
    rng = np.random.default_rng(seed)
    channels, pairs = rng.choice([1, 1, 2, 3]), rng.integers(1, 4)
    A = np.zeros((2 * pairs, 2 * pairs))
    for k in range(pairs):
        rate, damping = np.exp(rng.uniform(-1, 1)), np.exp(rng.uniform(-3, 0))
        A[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = rate * np.array([[-damping, 1], [-1, -damping]])
    B, C = rng.normal(size=(len(A), channels)), rng.normal(size=(channels, len(A)))
    plant = control.ss(A, B, C, np.zeros((channels, channels)))
    plant = plant.sample(rng.uniform(0.2, 1)) if seed % 2 else plant
    shape = np.column_stack([rng.choice([0, 0, -0.5, 0.2], channels), np.ones(channels)])
    loop, size = Loop(plant, shape, bool(rng.random() < 0.5)), 0.01
    while size < 2 and all(loop.is_stable(gains) for gains in corners(size * shape)):
        size *= 1.1
    return loop._replace(slopes=size * rng.uniform(0.4, 1.1) * shape)


def corners(slopes):
    return np.array(np.meshgrid(*slopes)).reshape(len(slopes), -1).T


def points(inputs, outputs):
    """Return the SRG point of each run's increment, up to each time."""
    u, y = (each[:, 1] - each[:, 0] for each in (inputs, outputs))
    energy, along, square = (
        (a * b).sum(axis=1).cumsum(axis=0) for a, b in ((u, u), (u, y), (y, y))
    )
    along, square = along / energy, square / energy
    return along + 1j * np.sqrt(np.maximum(square - along**2, 0))
