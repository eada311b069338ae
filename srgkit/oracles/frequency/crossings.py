"""The frequencies at which a quadratic form of a system's signals turns singular."""

import numpy as np
import scipy.linalg

from ..._common import EPS, Array, in_batches
from ...dynamics.statespace.realization import Realization

# Round-off moves a crossing off the imaginary axis, and a spare candidate costs one sample.
_NEAR_AXIS = 0.02
_NEAR_ZERO = 1e-6  # beside the matrix: round-off can split a pair this slow along the real axis
_WELL_CONDITIONED = 1e-6  # the least eigenvalue of a weight that is inverted
_STIFF = 1e4  # the ratio of the fastest pole to the slowest from which two charts are used


class Crossings:
    """Finds them as eigenvalues of a Hamiltonian matrix, or of a pencil where that is safer."""

    def __init__(self, system: Realization) -> None:
        charts = []
        for reciprocal in (False, True):
            try:
                chart = system.to_continuous(reciprocal).balanced()
            except np.linalg.LinAlgError:
                continue
            charts.append((np.abs(chart.A).max(initial=0.0), reciprocal, chart))
        if not charts:  # poles at both 1 and -1, which round-off may as well move
            charts = [(0.0, False, system._replace(A=system.A * (1 - 1e-15)).to_continuous())]
        charts.sort(key=lambda chart: chart[0])
        # Small eigenvalues drown beside large ones, but are the large ones of the reciprocal.
        stiff = charts[0][0] * charts[-1][0] > _STIFF
        self.charts = [chart[1:] for chart in (charts if stiff else charts[:1])]

    def blur(self, w: Array) -> float:
        """Return how far the system whose crossings are found may be from the true one.

        Eigenvalues are exact for a matrix that is off by round-off of its whole size, however
        small an entry was. The response shows that most at the resonances, which w must include.
        """
        errors = []
        for reciprocal, chart in self.charts:
            with np.errstate(divide="ignore"):
                points = chart.points(1 / w if reciprocal else w)
            right, left = (
                np.linalg.norm(side.state_response(points), axis=(1, 2))
                for side in (chart, chart.dual())
            )
            errors.append(EPS * np.abs(chart.A).max(initial=0.0) * left * right)
        return float(np.min(errors, axis=0).max())

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        """Return candidates as (row of `weights`, frequency).

        Each weight is a symmetric matrix on the stacked outputs and inputs.
        """
        rows, frequencies = [np.empty(0, int)], [np.empty(0)]
        for reciprocal, (A, B, C, D, _) in self.charts:
            n, inputs = B.shape
            signals = np.block([[C, D], [np.zeros((inputs, n)), np.eye(inputs)]])
            for batch in in_batches(len(weights), (2 * n + inputs) ** 2) if n else []:
                roots = _roots(A, B, signals.T @ weights[batch] @ signals)
                row, column = np.nonzero(
                    (roots.imag > 0) & (np.abs(roots.real) <= _NEAR_AXIS * roots.imag)
                    | (roots.real > 0) & (np.abs(roots) <= _NEAR_ZERO * np.abs(A).max())
                )
                found = np.abs(roots[row, column])
                rows.append(row + batch.start)
                frequencies.append(1 / found if reciprocal else found)
        return np.concatenate(rows), np.concatenate(frequencies)


def _roots(A: Array, B: Array, forms: Array) -> Array:
    """Return the zeros of the Popov function of each form on (state, input), padded with NaN."""
    n, inputs = B.shape
    Q, S, R = forms[:, :n, :n], forms[:, :n, n:], forms[:, n:, n:]
    diagonal = np.abs(np.diagonal(R, axis1=1, axis2=2))
    # An input whose weight is far below the state's effect on the form makes R hard to invert.
    coupling = np.linalg.norm(S, axis=1) * np.linalg.norm(B, axis=0) / np.abs(A).max(initial=1e-300)
    units = 1 / np.sqrt(np.maximum(np.maximum(diagonal, coupling), 1e-300))
    S, R, B = S * units[:, None], R * units[:, None] * units[:, :, None], B * units[:, None]
    easy = np.abs(np.linalg.eigvalsh(R)).min(axis=1) > _WELL_CONDITIONED

    roots = np.full((len(forms), 2 * n + inputs), np.nan, complex)
    dynamics = np.zeros((len(forms), 2 * n, 2 * n))
    dynamics[:, :n, :n], dynamics[:, n:, :n], dynamics[:, n:, n:] = A, -Q, -A.T
    into, out_of = np.concatenate([B, -S], axis=1), np.concatenate([S, B], axis=1).swapaxes(1, 2)
    roots[easy, : 2 * n] = np.linalg.eigvals(
        dynamics[easy] - into[easy] @ np.linalg.solve(R[easy], out_of[easy])
    )
    mass = np.diag(np.arange(2 * n + inputs) < 2 * n).astype(float)
    for k in np.flatnonzero(~easy):
        pencil = np.block([[dynamics[k], into[k]], [out_of[k], R[k]]])
        # Scaling by a diagonal similarity leaves the diagonal mass matrix as it is.
        pencil = scipy.linalg.lapack.dgebal(pencil, scale=1)[0]
        top, bottom = scipy.linalg.eigvals(pencil, mass, homogeneous_eigvals=True)
        finite = np.abs(bottom) > 1e-100 * np.abs(top)
        roots[k, finite] = top[finite] / bottom[finite]
    return roots
