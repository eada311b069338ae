"""State-space algebra on bare matrices.

Both timebases share one frequency axis, ``w`` from 0 to infinity: it stands for ``s = jw``, or for
``z = (1 + jw) / (1 - jw)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgebal

from ..._common import CACHED, EPS, SMALL, Array, block_diagonal, in_batches
from .spectrum import Spectrum, boundary_distances, rates_of

#: Stands for infinity in arithmetic, as its square is still finite.
INFINITE_FREQUENCY = 1e150
#: A loop this near to having no solution has none, as far as can be told.
SINGULAR = 1e-12
#: Times a corner frequency, it keeps clear of an undamped pole there.
PAST_THE_CORNER = 1.37
_LU_STATES, _LU_POINTS = 24, 40  # beyond both, one Schur form is cheaper than a solve at each point
_CANCELLED = 4 * EPS  # what is left of a sum, beside its terms, when not even its sign is known
_WORTH_A_PASS = 8  # balancing goes on while it shrinks B and C by this factor
_BEYOND = 8  # this factor past its outermost poles, a response has settled on a slope
_CLEAR_MARGIN = 1e-5  # beside the matrix: a pole further from the boundary needs no second look


class IllPosedError(ValueError):
    """The feedthroughs around a loop leave it without a unique solution."""


class Realization(NamedTuple):
    """The bare matrices of a state-space model, and their kind of timebase."""

    A: Array
    B: Array
    C: Array
    D: Array
    discrete: bool

    @classmethod
    def static(cls, gain: Array, discrete: bool = True) -> Realization:
        p, m = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, m)), np.zeros((p, 0)), gain, discrete)

    @classmethod
    def from_matrix(cls, matrix: Array, states: int, discrete: bool) -> Realization:
        """Return the system whose `matrix` this is."""
        top, bottom = matrix[:states], matrix[states:]
        A, B, C, D = top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:]
        return cls(A, B, C, D, discrete)

    @property
    def matrix(self) -> Array:
        """The system matrix ``[[A, B], [C, D]]``."""
        return np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])

    @property
    def states(self) -> int:
        return len(self.A)

    def points(self, w: Array) -> Array:
        """Return s or z at the frequencies w."""
        return unit_circle(w) if self.discrete else 1j * np.minimum(w, INFINITE_FREQUENCY)

    def state_response(self, points: Array) -> Array:
        """Return ``(sI - A)^-1 B`` at each point."""
        n = self.states
        if n > _LU_STATES and len(points) > _LU_POINTS:
            units = eigenvalue_units(self.A)
            return units[:, None] * _solve_by_schur(*self.rescaled(units)[:2], points)
        batches = in_batches(len(points), n * n)
        return np.concatenate([_solve_by_lu(self.A, self.B, points[batch]) for batch in batches])

    def response(self, points: Array) -> Array:
        return self.C @ self.state_response(points) + self.D

    def sensitivity(self, points: Array) -> Array:
        """Return how far each entry of the response moves per relative change of the matrices."""
        right = np.abs(self.state_response(points))
        left = np.abs(self.dual().state_response(points)).swapaxes(1, 2)
        A, B, C, D = map(np.abs, self[:4])
        if self.discrete:
            A = A + np.eye(self.states)
        return left @ (A @ right + B) + C @ right + D

    def zeros(self) -> Array:
        """Return the finite zeros of a square system. Round-off may add very large ones."""
        A, B, C, D, discrete = self
        mass = np.diag(np.arange(len(A) + len(D)) < len(A)).astype(float)
        # Scaling by a diagonal similarity leaves the diagonal mass matrix as it is.
        pencil = dgebal(np.block([[rates_of(A, discrete), B], [C, D]]), scale=1)[0]
        zeros = scipy.linalg.eigvals(pencil, mass)
        return zeros[np.isfinite(zeros)] + discrete

    def dual(self) -> Realization:
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T, self.discrete)

    def select(self, rows: Array, columns: Array) -> Realization:
        """Return the system with these outputs and inputs, and all its states."""
        return self._replace(B=self.B[:, columns], C=self.C[rows], D=self.D[np.ix_(rows, columns)])

    def then(self, last: Realization) -> Realization:
        """Return the cascade in which this system's outputs drive `last`."""
        A = block_diagonal([self.A, last.A])
        A[self.states :, : self.states] = last.B @ self.C
        B, C = np.vstack([self.B, last.B @ self.D]), np.hstack([last.D @ self.C, last.C])
        return Realization(A, B, C, last.D @ self.D, self.discrete)

    def closed_by(self, other: Realization) -> Realization:
        """Return what is left when the last outputs drive `other`, and it the last inputs."""
        (A, B, C, D, discrete), n, k = self, self.states, other.states
        p, m = len(D) - other.D.shape[1], D.shape[1] - len(other.D)
        # Each signal is a row of gains on (state, state of the other, open input).
        sent = np.hstack([C[p:], np.zeros((len(D) - p, k)), D[p:, :m]])
        free = np.hstack([np.zeros((len(other.D), n)), other.C, np.zeros((len(other.D), m))])
        returned = _solve_loop(other.D @ D[p:, m:], free + other.D @ sent)
        sent = sent + D[p:, m:] @ returned
        own = np.hstack([A, np.zeros((n, k)), B[:, :m]])
        others = np.hstack([np.zeros((k, n)), other.A, np.zeros((k, m))])
        rates = np.vstack([_sum(own, B[:, m:] @ returned), _sum(others, other.B @ sent)])
        outputs = np.hstack([C[:p], np.zeros((p, k)), D[:p, :m]]) + D[:p, m:] @ returned
        return Realization.from_matrix(np.vstack([rates, outputs]), n + k, discrete)

    def projected(self, basis: Array) -> Realization:
        """Return the system on the span of the orthonormal columns of `basis`."""
        return self._replace(A=basis.T @ self.A @ basis, B=basis.T @ self.B, C=self.C @ basis)

    def normalized(self, channels: int, center: float, scale: float) -> Realization:
        """Return the system with its first outputs y replaced by ``(y - center u) / scale``."""
        C, D = self.C.copy(), self.D.copy()
        D[:channels, :channels] -= center * np.eye(channels)
        C[:channels] /= scale
        D[:channels] /= scale
        return self._replace(C=C, D=D)

    def inverse(self, shift: float) -> Realization:
        """Return ``(G - shift I)^-1``. Raises LinAlgError if ``D - shift I`` is singular."""
        D = np.linalg.inv(self.D - shift * np.eye(len(self.D)))
        B = self.B @ D
        return Realization(_sum(self.A, -B @ self.C), B, -D @ self.C, D, self.discrete)

    def have_stable_inverses(self, shifts: Array) -> Array:
        """Say for each shift whether `inverse` exists and is stable."""
        shifted = self.D - shifts[:, None, None] * np.eye(len(self.D))
        verdicts = np.linalg.slogdet(shifted)[0] != 0
        causal = np.flatnonzero(verdicts)
        for batch in in_batches(len(causal), self.A.size):
            loops = _sum(self.A, -self.B @ np.linalg.solve(shifted[causal[batch]], self.C[None]))
            verdicts[causal[batch]] = are_stable(loops, self.discrete)
        return verdicts

    def feedback(self, gain: float) -> Realization:
        """Return ``G (I + gain G)^-1``."""
        loop = np.linalg.inv(np.eye(len(self.D)) + gain * self.D)
        B = self.B @ loop
        A = _sum(self.A, -gain * B @ self.C)
        return Realization(A, B, loop @ self.C, self.D @ loop, self.discrete)

    def to_continuous(self) -> Realization:
        """Return the continuous-time system with this response at w."""
        (A, B, C, D, discrete), eye = self, np.eye(self.states)
        if not discrete:
            return self
        shifted = np.linalg.inv(A + eye)
        B = shifted @ B
        return Realization(shifted @ (A - eye), B, 2 * C @ shifted, D - C @ B, False)

    def to_discrete(self, rate: float) -> Realization:
        """Return the bilinear image of a continuous-time system, with ``s = j rate`` at z = j."""
        eye = np.eye(self.states)
        shifted = np.linalg.inv(rate * eye - self.A)
        B, C = shifted @ self.B, 2 * rate * self.C @ shifted
        return Realization(shifted @ (rate * eye + self.A), B, C, self.D + self.C @ B, True)

    def balanced(self) -> Realization:
        """Rescale the states by powers of two, so that no unit drowns another (Osborne, 1960)."""
        return self.rescaled(self.state_units())

    def rescaled(self, units: Array) -> Realization:
        """Return the system with its states measured in `units`."""
        A, B, C, D, discrete = self
        return Realization(A * units / units[:, None], B / units[:, None], C * units, D, discrete)

    def rounded(self) -> Realization:
        """Return a system of fractions in floating point."""
        A, B, C, D = (np.asarray(matrix, float) for matrix in self[:4])
        return Realization(A, B, C, D, self.discrete)

    def state_units(self) -> Array:
        """Return the units that `balanced` uses."""
        A, B, C, _, _ = self
        n = self.states
        if not (B.any() and C.any()):
            return np.ones(n)
        links = np.zeros((n + 1, n + 1))
        links[:n, :n] = A
        np.fill_diagonal(links, 0)
        links, _, _, units, _ = dgebal(links, scale=1)
        units, speed = units[:n], np.abs(np.diag(A) - self.discrete).max()
        into, out_of = np.abs(B).max(axis=1), np.abs(C).max(axis=0)

        def size_of_ends() -> float:
            return np.sqrt((into / units).max()) * np.sqrt((out_of * units).max())

        # A last node stands for the input and output, tied in no more strongly than the states are.
        # Round-off that closes a cascade drives its units apart, and each pass undoes part of that.
        while True:
            ends = size_of_ends()
            weight = (max(np.abs(links[:n, :n]).max(), speed) or 1.0) / ends
            links[:n, n], links[n, :n] = into / units * weight, out_of * units * weight
            links, _, _, change, _ = dgebal(links, scale=1)
            units = units * change[:n] / change[n]
            if not size_of_ends() < ends / _WORTH_A_PASS:
                return units


def delay_line(samples: int, taps: Array | None = None) -> Realization:
    """Return a chain of states that gives the last of `samples` delays, or a sum over `taps`.

    The taps weigh the delays from 0 to `samples`.
    """
    taps = np.eye(1, samples + 1, samples) if taps is None else taps[None]
    return Realization(np.eye(samples, k=-1), np.eye(samples, 1), taps[:, 1:], taps[:, :1], True)


def append(systems: Sequence[Realization]) -> Realization:
    """Return the systems side by side."""
    A, B, C, D = map(block_diagonal, zip(*(system[:4] for system in systems), strict=True))
    return Realization(A, B, C, D, systems[0].discrete)


def _solve_loop(gain: Array, drive: Array) -> Array:
    """Return the x with ``x = gain @ x + drive``, keeping exact zeros where no path leads."""
    solution, term = drive, drive
    reach = np.eye(len(gain), dtype=bool)
    for _ in range(len(gain)):
        reach = (gain != 0) @ reach
        if not reach.any():
            return solution
        term = gain @ term
        solution = solution + term
    # Eigenvalues, unlike singular values, do not depend on the units of the signals.
    if len(gain) and np.abs(1 - np.linalg.eigvals(gain)).min() <= SINGULAR:
        raise IllPosedError(
            "The loop is not well-posed, as I + D_plant D_controller is singular. Remove a "
            "feedthrough, or change a gain."
        )
    return np.linalg.solve(np.eye(len(gain)) - gain, drive)


def are_stable(matrices: Array, discrete: bool) -> Array:
    """Say whether a matrix, or each of a stack, is stable beyond doubt."""
    poles = np.linalg.eigvals(rates_of(matrices, discrete)) + discrete
    least = boundary_distances(poles, discrete).min(axis=-1, initial=np.inf)
    verdicts = np.array(least > 0)
    size = np.abs(poles).max(axis=-1, initial=float(discrete))
    for index in map(tuple, np.argwhere(np.abs(least) <= _CLEAR_MARGIN * size)):
        A = matrices[index]
        units = dgebal(A - np.diag(np.diag(A)), scale=1)[3]
        verdicts[index] = not Spectrum.of(A * units / units[:, None], discrete).not_stable.any()
    return verdicts


def _sum(first: Array, second: Array) -> Array:
    """Add, and leave 0 where only round-off remains, which would pass for a slow pole."""
    total = first + second
    return np.where(np.abs(total) <= _CANCELLED * np.abs(first), 0.0, total)


def _solve_by_lu(A: Array, B: Array, points: Array, nudge: float = 4 * EPS) -> Array:
    try:
        return np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B[None] + 0j)
    except np.linalg.LinAlgError:  # a point is a pole to the last digit, and round-off may move it
        if len(points) > 1:
            return np.concatenate([_solve_by_lu(A, B, point[None]) for point in points])
        moved = points + 1j * nudge * (abs(points) + np.abs(A).max() or 1)
        return _solve_by_lu(A, B, moved, 4 * nudge)


def eigenvalue_units(A: Array) -> Array:
    """Return the scaling that LAPACK gives A for its eigenvalues, but not for its Schur form.

    Without it, the slow poles of a stiff companion matrix can lose all their digits.
    """
    return dgebal(A, scale=1)[3]


def _solve_by_schur(A: Array, B: Array, points: Array) -> Array:
    """Return ``(sI - A)^-1 B`` at a cost of n^2, not n^3, for each point (Laub, 1981)."""
    T, Q = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    n, m = B.shape

    def solve(rhs: Array, s: Array) -> Array:
        x = Q.conj().T @ rhs
        for k in range(n - 1, -1, -1):
            x[k] = (x[k] + T[k, k + 1 :] @ x[k + 1 :]) / (s - T[k, k])
        return Q @ x

    solutions = []
    for batch in in_batches(len(points), n * m, 4 * CACHED):
        s = points[batch].repeat(m)
        rhs = np.tile(B, len(s) // m)
        x = solve(rhs, s)
        x += solve(rhs - s * x + A @ x, s)  # refined, it is as accurate entry by entry as LU
        solutions.append(x.reshape(n, -1, m).swapaxes(0, 1))
    return np.concatenate(solutions)


def unit_circle(w: Array) -> Array:
    s = 1j * np.minimum(w, INFINITE_FREQUENCY)
    return (1 + s) / (1 - s)


def to_half_plane(poles: Array, discrete: bool) -> Array:
    """Return poles as points of the s-plane that goes with the frequency w."""
    if not discrete:
        return poles
    return (poles - 1) / np.where(poles == -1, SMALL, poles + 1)


def survey_frequencies(poles: Array, count: int = 24) -> Array:
    """Return sorted frequencies from 0 to infinity that include each resonance of s-plane poles."""
    sizes = np.abs(poles[poles != 0])
    low, high = (sizes.min(), sizes.max()) if sizes.size else (1.0, 1.0)
    sweep = (
        low
        / _BEYOND
        * (_BEYOND**2 * high / low) ** np.linspace(0, 1, count + int(np.log2(high / low)))
    )
    return np.unique(np.concatenate([[0, np.inf], sweep, resonances(poles)]))


def resonances(poles: Array) -> Array:
    """Return the peak and the band edges of each complex pair of s-plane poles."""
    upper = poles[poles.imag > 0]
    peak, width = upper.imag, np.abs(upper.real)
    return np.concatenate([peak, peak + width, abs(peak - width)])


def frequencies_between(low: Array, high: Array, fraction: Array | float) -> Array:
    """Return frequencies a `fraction` of the way through intervals, which may reach infinity."""
    with np.errstate(all="ignore"):
        inside = np.where(
            np.isinf(high),
            np.where(low > 0, low, fraction) / (1 - np.asarray(fraction)),
            np.where(low > 0, low * (high / low) ** fraction, high * fraction),
        )
    return np.where(fraction == 1, high, inside)
