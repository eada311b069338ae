"""Values of a set by the S-procedure (Yakubovich, 1971), with a multiplier for each block.

With the signals as linear maps of ``(u, w)``, any multipliers >= 0 prove the least value for which

    side (|y|^2 - 2 alpha Re <u, y>) + sum(multiplier (|z|^2 - |w|^2)) <= value |u|^2.

The best ones balance ``|w| = |z|`` in each block for the worst input. They are found as the
multiplier of a trust region is, by Newton's method on ``1 / |w|`` (Moré and Sorensen, 1983).
The list of cases runs along the last axis, so that each step is one long operation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common import CACHED, EPS, TINY, Array, adjoint, in_batches
from ...dynamics.curves.enclosure import contracts
from ...dynamics.curves.members import Blocks, block_gains, scaled_gains
from ...dynamics.curves.refinement import subdivided
from ..base import Queries
from ..quadratic_forms import eigenpairs, factorise, listed, signed_gain

_MAX_STEPS = 30  # three usually do, and any multiplier is sound
_MAX_FACTOR = 100.0  # by which one step changes a multiplier
_LEAST_STEP = 0.01  # of a multiplier: a step splits a double eigenvalue by at least its effect
_SEARCH_SHARE = 0.25  # of the accuracy, that the multipliers may leave unused
_LEAST_STIFFNESS = 0.01  # of a ball that feeds itself back, for the step alone
# In a start, they stand in for a block that has no effect, and for one that nothing drives. The
# multiplier then comes out as the root of either, whose square is still in range.
_NO_EFFECT, _NO_DRIVE = 1e-200, 1e-60
_LARGEST_FACTOR = 1e30  # that a step may ask for, so that its promise stays finite
_LOG_MULTIPLIERS = -40.0, 25.0  # the range of a constant one, for a response of size 1
_BISECTIONS = 32  # of that range, which leave 1e-8 of it
_MAX_CUTS = 30  # frequencies. Two or three decide the optimum, and the rest only lead there.
_ZOOMS, _ZOOM_PARTS = 3, 10  # about the worst sample, each of which leaves a 25th of the error
_INFEASIBLE = 1e100  # stands for infinity where values must still be told apart
_SIGN_ACCURACY = 1e-8  # of a form whose sign alone counts
_CLEAR = 1.1  # times the least feasible multiplier, which keeps a start off that edge


class _Trial(NamedTuple):
    multipliers: Array
    value: Array
    #: The logarithm of the factor that Newton's method puts on each multiplier.
    step: Array
    #: By how much that should lower the value.
    promise: Array
    #: The value of a member, below which no multiplier can get. It may be minus infinity.
    floor: Array
    #: The (u, w) that attains the value, with u of length 1.
    worst: Array


class SProcedure:
    def __init__(self, responses: Array, channels: int, blocks: Blocks) -> None:
        m, inputs = channels, responses.shape[-1]
        w_sizes, z_sizes = zip(*blocks, strict=True)
        y, *zs = np.split(responses, np.cumsum([m, *z_sizes[:-1]]), axis=1)
        self.channels, self.outputs = m, y
        #: Which entries of (u, w) belong to each block.
        self.owns = np.eye(len(blocks) + 1)[1:].repeat([m, *w_sizes], axis=1)
        cross = np.zeros((len(y), inputs, inputs), complex)
        cross[:, :m] = y
        constraints = [adjoint(z) @ z - np.diag(own) for z, own in zip(zs, self.owns, strict=True)]
        self.square, self.linear = listed(adjoint(y) @ y), listed(cross + adjoint(cross))
        self.constraints = np.array([listed(constraint) for constraint in constraints])
        self.gains = block_gains(responses, (m, m), blocks)
        self.is_contractive = contracts(self.gains[:, 1:, 1:])
        self.weights, self.room = _contracting_weights(self.gains[:, 1:, 1:], self.is_contractive)
        if len(blocks) > 1 and (retry := ~self.is_contractive).any():  # the phases may help
            scales, gain = scaled_gains([responses[retry, m:, m:]], blocks)
            self.is_contractive[retry], self.weights[retry] = gain < 1, scales**2
            self.room[retry] = np.where(gain < 1, 1 - gain**2, 1)

    def least_values(self, index: Array, queries: Queries, enough: Array) -> Array:
        """Return the values of the best multipliers, or of any that bring them to `enough`."""
        values, (alphas, sides, _) = np.empty(len(index)), queries
        for at in self._batches(len(index)):
            forms = self._forms(index[at], queries.at(at))
            values[at] = self._minimize(*forms, index[at], queries.at(at), enough[at]).value
        return np.where(sides > 0, values, np.minimum(values, alphas**2))

    def chords_are_below(self, index: Array, queries: Queries, levels: Array) -> Array:
        """Say if one multiplier keeps the three Bernstein coefficients of a chord below `levels`.

        The form is a quadratic from the sample ``index[k]`` to the next. As ``|z|^2`` is convex
        there, the mean of the ends' constraints serves in the middle.
        """
        verdicts = np.empty(len(index), bool)
        for at in self._batches(len(index)):
            first, asked, (*of_ends, of_middle) = index[at], queries.at(at), levels[[0, 2, 1], at]
            ends = self._forms(first, asked), self._forms(first + 1, asked)
            supply, constraints = ((one + other) / 2 for one, other in zip(*ends, strict=True))
            step = self.outputs[first + 1] - self.outputs[first]
            supply -= asked.sides / 2 * listed(adjoint(step) @ step)
            # A multiplier that is just enough for the middle would often fail at an end.
            middle = self._minimize(supply, constraints, first, asked, np.full(len(first), -np.inf))
            verdicts[at] = middle.value <= of_middle
            for forms, level in zip(ends, of_ends, strict=True):
                verdicts[at] &= self._proves(*forms, middle.multipliers, level)
        return verdicts

    def trial(self, index: Array, queries: Queries, multipliers: Array) -> _Trial:
        """Return the values that given multipliers prove, with a row for each block."""
        return self._try(*self._forms(index, queries), multipliers)

    def worst_signals(self, index: Array, queries: Queries) -> Array:
        """Return, as rows, the (u, w) that come nearest to each value."""
        enough = np.full(len(index), -np.inf)
        return self._minimize(*self._forms(index, queries), index, queries, enough).worst.T

    def largest(self, supplies: Array) -> tuple[Array, Array]:
        """Bound any supply at each sample, as far as its sign, and return the worst (u, w).

        Its part on w must be below that of ``|y|^2``, and its entries of size 1 at most.
        """
        index, ones = np.arange(len(supplies)), np.ones(len(supplies))
        queries = Queries(ones, ones, _SIGN_ACCURACY * ones)
        best = self._minimize(listed(supplies), self.constraints, index, queries, -EPS * ones)
        return best.value, best.worst.T

    def _batches(self, count: int) -> list[slice]:
        return in_batches(count, self.square[..., 0].size, CACHED) if count else []

    def _forms(self, index: Array, queries: Queries) -> tuple[Array, Array]:
        """Return the supply and the constraints of the query k at the sample ``index[k]``."""
        supply = self.square.take(index, -1) - queries.alphas * self.linear.take(index, -1)
        return queries.sides * supply, self.constraints.take(index, -1)

    def _minimize(
        self, supply: Array, constraints: Array, index: Array, queries: Queries, enough: Array
    ) -> _Trial:
        alphas, sides, accuracy = queries
        best = self._try(supply, constraints, self._likely_start(supply, constraints))
        if len(failed := np.flatnonzero(np.isinf(best.value))):
            start = self._feasible_start(index[failed], alphas[failed])
            again = self._try(supply[..., failed], constraints[..., failed], start)
            for old, new in zip(best, again, strict=True):
                old[..., failed] = new

        multipliers, value, step, promise, floor, _ = best
        damping, is_live = np.ones(len(index)), np.isfinite(value)
        slack = _SEARCH_SHARE * accuracy
        for _ in range(_MAX_STEPS):
            gain = signed_gain(value, alphas, sides)
            is_live &= promise * damping > slack * (2 * np.abs(gain) + accuracy)
            is_live &= (value > enough) & (signed_gain(floor, alphas, sides) < gain - slack)
            if not len(live := np.flatnonzero(is_live)):
                break
            last = step[:, live]
            tried = multipliers[:, live] * np.exp(damping[live] * last)
            trial = self._try(supply.take(live, -1), constraints.take(live, -1), tried)
            better = trial.value < value[live]
            # At a kink, and between blocks, steps overshoot. A secant through two takes that in.
            left = (trial.step * last).sum(axis=0) / ((last**2).sum(axis=0) + TINY)
            secant = 1 / np.maximum(1 - left * np.isfinite(trial.value), np.where(better, 0.5, 2))
            damping[live] = np.minimum(damping[live] * secant, 1)
            improved = live[better]
            for old, new in zip(best, trial, strict=True):
                old[..., improved] = new.compress(better, -1)
        value[~self.is_contractive[index]] = np.inf
        return best

    def _likely_start(self, supply: Array, constraints: Array) -> Array:
        """Return the multipliers that would balance the centre's worst input, if w fed nothing."""
        m, owns = self.channels, self.owns[:, self.channels :]
        u = eigenpairs(supply[:m, :m])[1][:, -1]
        pull = np.einsum("ijk,jk->ik", supply[m:, :m], u)
        drive = np.einsum("ik,bijk,jk->bk", u.conj(), constraints[:, :m, :m], u).real
        strength = owns @ _squares(pull) + _NO_EFFECT
        shift = owns @ (pull.conj() * np.einsum("ijk,jk->ik", supply[m:, m:], pull)).real / strength
        balanced = np.sqrt(strength / (np.abs(drive) + _NO_DRIVE))
        return np.maximum(balanced + shift, balanced / _MAX_FACTOR)

    def _feasible_start(self, index: Array, alphas: Array) -> Array:
        gains, weights = self.gains[index], self.weights[index]
        effect, drive = gains[:, 0, 1:], gains[:, 1:, 0]
        least = _CLEAR * np.sum(effect**2 / weights, axis=1) / self.room[index]
        balanced = effect * (np.abs(alphas) + gains[:, 0, 0])[:, None] / (drive + _NO_DRIVE**0.5)
        return (
            weights * (least + (balanced / weights).max(axis=1) + _NO_EFFECT**0.5)[:, None]
        ).T.copy()

    def _weighted(
        self, supply: Array, constraints: Array, multipliers: Array
    ) -> tuple[Array, Array]:
        """Return the form of given multipliers, and the round-off in each entry of its diagonal."""
        form = supply + (multipliers[:, None, None] * constraints).sum(axis=0)
        sizes = np.abs(_diagonal(supply)) + np.abs(_diagonal(form)) + self.owns.T @ multipliers
        return form, 4 * len(form) * EPS * sizes

    def _proves(self, supply: Array, constraints: Array, multipliers: Array, level: Array) -> Array:
        """Say whether given multipliers prove a level, which needs no eigenvalue."""
        form, shift = self._weighted(supply, constraints, multipliers)
        room, diagonal = np.negative(form.transpose(2, 0, 1), order="C"), np.arange(len(form))
        shift[: self.channels] += 4 * len(form) * EPS * np.abs(level) - level
        room[:, diagonal, diagonal] -= shift.T
        return np.logical_and(np.isfinite(room).all(axis=(1, 2)), factorise(room))

    def _try(self, supply: Array, constraints: Array, multipliers: Array) -> _Trial:
        m, owns = self.channels, self.owns[:, self.channels :]
        form, errors = self._weighted(supply, constraints, multipliers)
        feasible = _eliminate_w(form, m)
        values, vectors = eigenpairs(form[:m, :m])
        value, w_map, inverse = values[-1], form[m:, :m], form[m:, m:]
        roundoff = errors[:m].sum(axis=0) + (errors[m:, None] * _squares(w_map)).sum(axis=(0, 1))

        signals = np.concatenate([vectors, -(w_map[:, :, None] * vectors).sum(axis=1)])
        pulls = (constraints * signals[:, -1]).sum(axis=2)
        couplings = (pulls.conj()[:, :, None] * signals).sum(axis=1)
        slope, pulls = couplings[:, -1].real, pulls[:, m:]  # the slope is |z|^2 - |w|^2
        # The squared distance of w from the middle of its ball, and the ball's squared radius.
        stiffness = np.maximum(-_diagonal(constraints)[:, m:], _LEAST_STIFFNESS)
        w_squared = (owns[..., None] * _squares(pulls) / stiffness).sum(axis=1)
        curvature = (pulls.conj() * (inverse * pulls[:, None]).sum(axis=2)).real.sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            ratio = np.sqrt(w_squared / np.maximum(slope + w_squared, TINY))
            excess = np.minimum((ratio - 1) * (w_squared + TINY), _INFEASIBLE)
            factor = 1 + excess / (curvature * multipliers + TINY)
        change = np.fmin(np.fmax(factor, 1 / _MAX_FACTOR), _LARGEST_FACTOR) - 1
        unused = multipliers * slope
        promise = np.abs(change * unused).sum(axis=0)
        if len(owns) == 1:  # several blocks would zigzag if each took the turn for its own
            # The worst input turns with the multiplier, and that curvature shortens the step.
            turns = multipliers * np.abs(couplings[0, :-1])
            turning = (turns**2 / (value - values[:-1] + _LEAST_STEP * turns + TINY)).sum(axis=0)
            # A faint w says little about that turn, so the plain slope is then the guide.
            pull = np.fmax(multipliers * excess, np.abs(unused) / 2) + TINY
            change *= pull / (pull + turning * np.abs(change))
        return _Trial(
            multipliers,
            np.where(feasible, value + roundoff, np.inf),
            np.log1p(np.minimum(change, _MAX_FACTOR - 1)),
            promise,
            np.where((slope >= 0).all(axis=0), value - unused.sum(axis=0), -np.inf),
            signals[:, -1],
        )


def constant_multiplier_values(
    procedure_at: Callable[[Array], SProcedure], grid: Array, queries: Queries
) -> Array:
    """Return the least values that one multiplier for all frequencies gives, as an LMI has it.

    Each round adds the worst frequency to those that the multiplier must suit (Kelley, 1960). They
    are sampled, so these values may only widen a proved bound.
    """
    everywhere, count = procedure_at(grid), len(queries.alphas)
    best, live = np.full(count, np.inf), np.arange(count)
    logs, cuts = np.full(count, _LOG_MULTIPLIERS[1]), np.empty((count, 0))
    for _ in range(_MAX_CUTS):
        alphas, sides, accuracy = asked = queries.at(live)
        values = np.empty((len(live), len(grid)))
        for at in in_batches(len(live), everywhere.square.size, 4 * CACHED):
            index = np.tile(np.arange(len(grid)), (len(values[at]), 1))
            values[at] = _worst_of(everywhere, index, asked.at(at), logs[at])[0]
        w, rows = np.broadcast_to(grid, values.shape), np.arange(len(live))
        for _ in range(_ZOOMS):
            low, high = np.clip(values.argmax(axis=1) + np.array([[-1], [1]]), 0, w.shape[1] - 1)
            w = subdivided(w[rows, low], w[rows, high], _ZOOM_PARTS)
            values = _worst_of(procedure_at(w), np.arange(w.size).reshape(w.shape), asked, logs)[0]
        best[live] = np.minimum(best[live], values.max(axis=1))

        cuts = np.column_stack([cuts, w[rows, values.argmax(axis=1)]])
        logs, least = _bisected(procedure_at(cuts), np.arange(cuts.size).reshape(cuts.shape), asked)
        upper, lower = (signed_gain(each, alphas, sides) for each in (best[live], least))
        is_open = upper > lower + accuracy
        live, logs, cuts = live[is_open], logs[is_open], cuts[is_open]
        if not len(live):
            break
    return np.where(best < _INFEASIBLE, best, np.inf)


def _bisected(procedure: SProcedure, index: Array, queries: Queries) -> tuple[Array, Array]:
    """Return the best log multiplier for each row of samples, and its value, which is convex."""
    low, high = np.outer(_LOG_MULTIPLIERS, np.ones(len(index)))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        must_rise = _worst_of(procedure, index, queries, middle)[1]
        low, high = np.where(must_rise, middle, low), np.where(must_rise, high, middle)
    return high, _worst_of(procedure, index, queries, high)[0].max(axis=1)


def _worst_of(
    procedure: SProcedure, index: Array, queries: Queries, logs: Array
) -> tuple[Array, Array]:
    """Return the values at a row of samples for each query, and if the worst wants a larger one."""
    row = np.arange(len(index)).repeat(index.shape[1])
    trial = procedure.trial(index.ravel(), queries.at(row), np.exp(logs[row])[None])
    # Of the samples at which it proves nothing, the one that needs the most is the worst.
    need = procedure.gains[index.ravel(), 0, 1] ** 2 / procedure.room[index.ravel()]
    values = np.minimum(trial.value, _INFEASIBLE * (1 + need)).reshape(index.shape)
    must_rise = ((trial.step[0] > 0) | np.isinf(trial.value)).reshape(index.shape)
    return values, must_rise[np.arange(len(index)), values.argmax(axis=1)]


def _eliminate_w(form: Array, channels: int) -> Array:
    """Sweep the pivots of w in place, and say where they all were negative.

    It leaves the Schur complement, with ``Qww^-1 Qwu`` below it and ``-Qww^-1`` beside that.
    """
    feasible = np.ones(form.shape[-1], bool)
    for k in range(channels, len(form)):
        pivot = form[k, k].real.copy()
        feasible &= pivot < 0
        inverse = 1 / np.where(feasible, pivot, -np.inf) + 0j
        column, row = form[:, k] * inverse, form[k].copy()
        form -= column[:, None] * row
        form[:, k], form[k], form[k, k] = column, row * inverse, -inverse
    return feasible


def _contracting_weights(gains: Array, is_contractive: Array) -> tuple[Array, Array]:
    """Return block weights in which the map from w to z contracts, and 1 less its squared norm."""
    gains = gains * is_contractive[:, None, None]
    echo = np.linalg.inv(np.eye(gains.shape[-1]) - gains)
    right, left = echo.sum(axis=2), echo.sum(axis=1)
    # Schur's test, as `gains` shrinks each entry of `right`, and its transpose of `left`, by 1.
    return left / right, 1 - (1 - 1 / right.max(axis=1)) * (1 - 1 / left.max(axis=1))


def _diagonal(forms: Array) -> Array:
    return forms.real.diagonal(0, -3, -2).swapaxes(-1, -2)


def _squares(array: Array) -> Array:
    return array.real**2 + array.imag**2
