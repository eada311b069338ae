"""Gains of plain matrices, where there is nothing between the samples to prove."""

import numpy as np

from ..._common import Array, in_batches
from ..base import Answer
from ..forms import Forms, rounded_outward, signed_gain, srg_points, top_eigenpair, touching_points
from .large_matrix import LargeForms, compressed

_SMALL = 32  # up to this size, all eigenvalues of a batch cost less than the top one of each
_LARGE = 250  # from this size, a guess and its proof cost less than an eigenvalue problem
_QUERIES_AT_ONCE = 64  # which bounds the memory of their Krylov spaces


class SampledGains:
    """Answers queries about a stack of matrices of norm about 1."""

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.forms = Forms(stack, stack)
        self.large: LargeForms | None = None
        if len(stack) == 1 and stack.shape[1] >= _LARGE:
            self.large = LargeForms(stack[0], self.forms.square[0], self.forms.linear[0])
            self.core, self.residual = compressed(stack[0])

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        if self.large and self.residual <= accuracy.min() / 2:
            gains, near, _ = SampledGains(self.core[None])(alphas, sides, accuracy)
            return Answer(np.maximum(gains + sides * self.residual, 0), near)
        count, size = self.stack.shape[:2]
        values, points = np.empty(len(alphas)), np.empty(len(alphas), complex)
        if count == 1 and size > _SMALL:
            for batch in in_batches(len(alphas), 1, _QUERIES_AT_ONCE):
                values[batch], vectors = self._top(alphas[batch], sides[batch], accuracy[batch])
                points[batch] = srg_points(vectors, vectors @ self.stack[0].T)
        else:
            for batch in in_batches(len(alphas), count * size * size):
                table = self.forms.table(alphas[batch], sides[batch])
                values[batch], best = table.max(axis=1), self.stack[table.argmax(axis=1)]
                points[batch] = touching_points(best, alphas[batch], sides[batch])
        signed = rounded_outward(
            signed_gain(values, alphas, sides), alphas, sides, size**0.25, size
        )
        return Answer(np.abs(signed), points)

    def _top(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return the top eigenvalue and its vector for each query about a single matrix."""
        if self.large:
            return self.large.top(alphas, sides, accuracy)
        square, linear = self.forms.square[0], self.forms.linear[0]
        queries = zip(alphas, sides, strict=True)
        pairs = [top_eigenpair(side * (square - alpha * linear)) for alpha, side in queries]
        return np.array([value for value, _ in pairs]), np.array([vector for _, vector in pairs])
