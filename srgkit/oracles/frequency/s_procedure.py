"""Values of a set of models at single frequencies, with one multiplier for each block.

With the signals as linear maps of ``(u, w)``, any multipliers >= 0 prove the least value for which

    side (|y|^2 - 2 alpha Re <u, y>) + sum(multiplier (|z|^2 - |w|^2)) <= value |u|^2.

The best ones balance ``|w| = |z|`` in each block for the worst input. They are found as the
multiplier of a trust region is, by Newton's method on ``1 / |w|`` (Moré and Sorensen, 1983).
The list of cases runs along the last axis, so that each step is one long operation.
"""

from typing import NamedTuple

import numpy as np

from ..._common import EPS, Array, adjoint, in_batches
from ...dynamics.curves.enclosure import contracts
from ...dynamics.curves.members import Blocks, block_gains

_MAX_STEPS = 30
_MAX_FACTOR = 100.0  # by which one step changes a multiplier
_SEARCH_SHARE = 0.25  # of the accuracy, that the multipliers may leave unused
_SIGNAL_ACCURACY = 1e-6
_TINY = 1e-300


class _Trial(NamedTuple):
    value: Array
    #: The logarithm of the factor that Newton's method puts on each multiplier.
    step: Array
    #: By how much that should lower the value.
    promise: Array
    #: The (u, w) that attains the value, with u of length 1.
    worst: Array


class SProcedure:
    def __init__(self, responses: Array, channels: int, blocks: Blocks) -> None:
        m, inputs = channels, responses.shape[-1]
        w_sizes, z_sizes = zip(*blocks, strict=True)
        y, *zs = np.split(responses, np.cumsum([m, *z_sizes[:-1]]), axis=1)
        self.channels = m
        #: Which entries of (u, w) belong to each block.
        self.owns = np.eye(len(blocks) + 1)[1:].repeat([m, *w_sizes], axis=1)
        cross = np.zeros((len(y), inputs, inputs), complex)
        cross[:, :m] = y
        constraints = [adjoint(z) @ z - np.diag(own) for z, own in zip(zs, self.owns, strict=True)]
        self.square, self.linear = _listed(adjoint(y) @ y), _listed(cross + adjoint(cross))
        self.constraints = np.array([_listed(constraint) for constraint in constraints])
        self.gains = block_gains(responses, (m, m), blocks)
        self.bounded = contracts(self.gains[:, 1:, 1:])
        self.weights, self.room = _contracting_weights(self.gains[:, 1:, 1:], self.bounded)

    def least_values(self, index: Array, alphas: Array, sides: Array, accuracy: Array) -> Array:
        values = np.empty(len(index))
        for at in in_batches(len(index), self.square[..., 0].size, 2**15):
            values[at] = self._minimize(index[at], alphas[at], sides[at], accuracy[at])[0]
        return np.where(sides > 0, values, np.minimum(values, alphas**2))

    def worst_signals(self, index: Array, alphas: Array, sides: Array) -> Array:
        """Return, as rows, the (u, w) that come nearest to each value."""
        return self._minimize(index, alphas, sides, np.full(len(index), _SIGNAL_ACCURACY))[1].T

    def _minimize(
        self, index: Array, alphas: Array, sides: Array, accuracy: Array
    ) -> tuple[Array, Array]:
        supply = sides * (self.square[..., index] - alphas * self.linear[..., index])
        constraints = self.constraints[..., index]
        multipliers = self._likely_start(supply, constraints)
        value, step, promise, worst = self._try(supply, constraints, multipliers)
        if len(failed := np.flatnonzero(np.isinf(value))):
            multipliers[:, failed] = self._feasible_start(index[failed], alphas[failed])
            again = self._try(supply[..., failed], constraints[..., failed], multipliers[:, failed])
            value[failed], step[:, failed], promise[failed], worst[:, failed] = again
        damping, live = np.ones(len(index)), np.flatnonzero(np.isfinite(value))
        for _ in range(_MAX_STEPS):
            gain = np.sqrt(np.maximum(alphas[live] ** 2 + sides[live] * value[live], 0))
            enough = _SEARCH_SHARE * accuracy[live] * (2 * gain + accuracy[live])
            live = live[promise[live] * damping[live] > enough]
            if not len(live):
                break
            tried = multipliers[:, live] * np.exp(damping[live] * step[:, live])
            trial = self._try(supply[..., live], constraints[..., live], tried)
            better = trial.value < value[live]
            moved = live[better]
            # A step that turns back has overshot, as the worst input moves with the multipliers.
            turns_back = np.sum(trial.step * step[:, live], axis=0) < 0
            damping[live] = np.minimum(damping[live] * np.where(better & ~turns_back, 1.5, 0.5), 1)
            multipliers[:, moved], step[:, moved] = tried[:, better], trial.step[:, better]
            value[moved], promise[moved] = trial.value[better], trial.promise[better]
            worst[:, moved] = trial.worst[:, better]
        return np.where(self.bounded[index], value, np.inf), worst

    def _likely_start(self, supply: Array, constraints: Array) -> Array:
        """Return the multipliers that would balance the centre's worst input, if w fed nothing."""
        m, owns = self.channels, self.owns[:, self.channels :]
        u = _top_eigenpair(supply[:m, :m])[1]
        pull = np.sum(supply[m:, :m] * u, axis=1)
        drive = np.sum(u.conj() * np.sum(constraints[:, :m, :m] * u, axis=2), axis=1).real
        strength = owns @ _squares(pull) + 1e-200
        shift = owns @ (pull.conj() * np.sum(supply[m:, m:] * pull, axis=1)).real / strength
        balanced = np.sqrt(strength / (np.abs(drive) + 1e-60))
        return np.maximum(balanced + shift, balanced / _MAX_FACTOR)

    def _feasible_start(self, index: Array, alphas: Array) -> Array:
        gains, weights = self.gains[index], self.weights[index]
        effect, drive = gains[:, 0, 1:], gains[:, 1:, 0]
        least = 1.1 * np.sum(effect**2 / weights, axis=1) / self.room[index]
        balanced = effect * (np.abs(alphas) + gains[:, 0, 0])[:, None] / (drive + 1e-30)
        return (weights * (least + (balanced / weights).max(axis=1) + 1e-100)[:, None]).T.copy()

    def _try(self, supply: Array, constraints: Array, multipliers: Array) -> _Trial:
        m = self.channels
        form = supply + np.sum(multipliers[:, None, None] * constraints, axis=0)
        sizes = np.abs(np.diagonal(supply).T) + self.owns.T @ multipliers
        sizes += np.abs(np.diagonal(form).T)
        feasible = _eliminate_w(form, m)
        value, u = _top_eigenpair(form[:m, :m])
        w_map, inverse = -form[m:, :m], form[m:, m:]
        roundoff = sizes[:m].sum(axis=0) + np.sum(sizes[m:, None] * _squares(w_map), axis=(0, 1))

        worst = np.concatenate([u, np.sum(w_map * u, axis=1)])
        pulls = np.sum(constraints * worst, axis=2)
        slope = np.sum(worst.conj() * pulls, axis=1).real  # |z|^2 - |w|^2
        pulls = pulls[:, m:]
        # The squared distance of w from the middle of its ball, and the ball's squared radius.
        stiffness = np.maximum(
            -np.diagonal(constraints, axis1=1, axis2=2).real.swapaxes(1, 2), 0.01
        )
        w_squared = np.sum(self.owns[:, m:, None] * _squares(pulls) / stiffness[:, m:], axis=1)
        curvature = np.sum(pulls.conj() * np.sum(inverse * pulls[:, None], axis=2), axis=1).real
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.sqrt(w_squared / np.maximum(slope + w_squared, _TINY))
            factor = 1 + (ratio - 1) * (w_squared + _TINY) / (curvature * multipliers + _TINY)
        factor = np.clip(np.nan_to_num(factor, nan=1.0), 1 / _MAX_FACTOR, 1e30)
        return _Trial(
            np.where(feasible, value + 4 * len(form) * EPS * roundoff, np.inf),
            np.log(np.minimum(factor, _MAX_FACTOR)),
            np.sum(np.abs((factor - 1) * multipliers * slope), axis=0),
            worst,
        )


def _eliminate_w(form: Array, channels: int) -> Array:
    """Sweep the pivots of w in place, and say where they all were negative.

    It leaves the Schur complement, with ``Qww^-1 Qwu`` below it and ``-Qww^-1`` beside that.
    """
    feasible = np.ones(form.shape[-1], bool)
    for k in range(channels, len(form)):
        pivot = form[k, k].real.copy()
        feasible &= pivot < 0
        inverse = 1 / np.where(feasible, pivot, -np.inf)
        column, row = form[:, k] * inverse, form[k].copy()
        form -= column[:, None] * row
        form[:, k], form[k], form[k, k] = column, row * inverse, -inverse
    return feasible


def _top_eigenpair(forms: Array) -> tuple[Array, Array]:
    if len(forms) == 1:
        return forms[0, 0].real, np.ones(forms.shape[1:], complex)
    if len(forms) > 2:
        values, vectors = np.linalg.eigh(forms.transpose(2, 0, 1))
        return values[:, -1], vectors[..., -1].T
    first, last, cross = forms[0, 0].real, forms[1, 1].real, forms[0, 1]
    half = (first - last) / 2
    radius = np.hypot(half, np.abs(cross))
    large = np.abs(half) + radius + 1e-150
    vector = np.where(half >= 0, [large, cross.conj()], [cross, large])
    return (first + last) / 2 + radius, vector / np.hypot(large, np.abs(cross))


def _contracting_weights(gains: Array, bounded: Array) -> tuple[Array, Array]:
    """Return block weights in which the map from w to z contracts, and 1 less its squared norm."""
    gains = gains * bounded[:, None, None]
    echo = np.linalg.inv(np.eye(gains.shape[-1]) - gains)
    right, left = echo.sum(axis=2), echo.sum(axis=1)
    # Schur's test, as `gains` shrinks each entry of `right`, and its transpose of `left`, by 1.
    return left / right, 1 - (1 - 1 / right.max(axis=1)) * (1 - 1 / left.max(axis=1))


def _listed(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices.transpose(1, 2, 0))


def _squares(array: Array) -> Array:
    return array.real**2 + array.imag**2
