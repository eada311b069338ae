"""Lower bounds on the minimum gain of ``G - alpha I``, for many matrices and many alphas at once.

With ``G = V diag(poles) V^-1`` and ``d = 1 / (poles - alpha)``, the squared Frobenius norm of the
inverse is a quadratic form in d. That costs no decomposition for each alpha, and it is sharp just
where it matters: where one singular value is much smaller than the others.
"""

import numpy as np

from ..._common import EPS, Array, adjoint, in_batches

_MAX_CONDITION = 1e5


class Resolvents:
    def __init__(self, matrices: Array) -> None:
        self.eigenvalues, right = np.linalg.eig(matrices)
        size = matrices.shape[-1]
        defective = np.linalg.slogdet(right)[1] < -size * np.log(_MAX_CONDITION)
        right[defective] = np.eye(size)
        left = np.linalg.inv(right)
        self.forms = (adjoint(right) @ right) * (left @ adjoint(left)).conj()
        condition = np.linalg.norm(left, axis=(1, 2)) * np.sqrt(size)
        rebuilt = (right * self.eigenvalues[:, None]) @ left
        #: How far each matrix may lie from the one that its decomposition stands for.
        self.error = np.linalg.norm(matrices - rebuilt, axis=(1, 2))
        self.error += 4 * EPS * condition**2 * np.abs(self.eigenvalues).max(axis=1)
        self.cancellation = 4 * size * EPS * condition**3

    def least_gains(self, alphas: Array) -> Array:
        """Return a bound for each alpha (rows) and each matrix."""
        gains = np.empty((len(self.forms), len(alphas)))
        for at in in_batches(len(gains), self.forms.shape[-1] * len(alphas), 2**15):
            gaps = self.eigenvalues[at, :, None] - alphas
            sizes = 1 / (gaps.real**2 + gaps.imag**2 + 1e-200)
            d = gaps.conj() * sizes
            squares = np.einsum("kia,kia->ka", d.conj(), self.forms[at] @ d).real
            squares = np.abs(squares) + self.cancellation[at, None] * sizes.sum(axis=1)
            gains[at] = 1 / np.sqrt(squares) - self.error[at, None]
        return np.maximum(gains, 0).T
