"""Gains of plain matrices, where there is nothing between the samples to prove."""

import numpy as np

from ..._common import Array, adjoint, in_batches
from ..base import Answer
from ..forms import Forms, rounded_outward, signed_gain, srg_points, top_eigenpair, touching_points


class SampledGains:
    """Answers queries about a stack of matrices of norm at most 1."""

    def __init__(self, stack: Array) -> None:
        self.stack = stack
        self.forms = Forms(stack, stack)

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        count, size = self.stack.shape[:2]
        values, points = np.empty(len(alphas)), np.empty(len(alphas), complex)
        if count == 1 and size > 32:
            square, linear = self.forms.square[0], self.forms.linear[0]
            vectors = np.empty((len(alphas), size), self.stack.dtype)
            for k, (alpha, side) in enumerate(zip(alphas, sides, strict=True)):
                values[k], vectors[k] = top_eigenpair(side * (square - alpha * linear))
            points = srg_points(vectors, vectors @ adjoint(self.stack[0]).conj())
        else:
            for batch in in_batches(len(alphas), count * size * size):
                table = self.forms.table(alphas[batch], sides[batch])
                values[batch], best = table.max(axis=1), self.stack[table.argmax(axis=1)]
                points[batch] = touching_points(best, alphas[batch], sides[batch])
        signed = rounded_outward(
            signed_gain(values, alphas, sides), alphas, sides, size**0.25, size
        )
        return Answer(np.abs(signed), points)
