"""Gains proved by branch and bound on the modal form.

Over a panel of frequencies the response stays within `Modes.bend` of its chord. Along the chord
``|(G - alpha) v|^2`` is a quadratic, which lies between its three Bernstein coefficients: the
forms of the two ends, and their mixed form. Panels that could beat the best sample are split.
"""

import numpy as np

from ..._common import Array, in_batches
from ...dynamics.modes import Modes
from ...dynamics.statespace import frequencies_between
from ..base import MIN, Answer
from ..forms import Forms, best_of_each, rounded_outward, signed_gain, touching_points

_PANELS = 250  # about as many as it pays to test against every query
_COARSEST = 0.02
_PARTS = 4
_SMALL_WORK = 60_000
_MAX_ENTRIES = 2**23  # beyond this, a bound is left looser than asked


class ModalGains:
    """Answers queries about a response of size about 1."""

    def __init__(self, modes: Modes, frequencies: Array, accuracy: float) -> None:
        self.modes = modes
        w, bend = frequencies, modes.bend(frequencies[:-1], frequencies[1:])
        for _ in range(30):
            affordable = (np.sqrt(bend).sum() / _PANELS) ** 2
            target = min(max(accuracy / 2, affordable), _COARSEST)
            if bend.max() <= 1.5 * target:
                break
            counts = np.clip(np.ceil(np.sqrt(bend / target)), 1, 32).astype(int)
            owner = np.repeat(np.arange(len(counts)), counts)
            step = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
            w = np.append(frequencies_between(w[owner], w[owner + 1], step / counts[owner]), np.inf)
            bend = modes.bend(w[:-1], w[1:])
        self.w, self.bend, self.responses = w, bend, modes.response(w)
        self.size = float(np.linalg.norm(self.responses, axis=(1, 2)).max())
        self.forms = _panel_forms(self.responses)

    def __call__(self, alphas: Array, sides: Array, accuracy: Array) -> Answer:
        signed, points = np.empty(len(alphas)), np.empty(len(alphas), complex)
        for batch in in_batches(len(alphas), self.responses.size):
            signed[batch], best = self._search(alphas[batch], sides[batch], accuracy[batch])
            points[batch] = touching_points(best, alphas[batch], sides[batch])
        signed = rounded_outward(signed, alphas, sides, self.size, self.responses.shape[-1])
        return Answer(np.abs(signed), points)

    def have_stable_inverses(self, alphas: Array) -> Array:
        """Count the unstable zeros of ``G - alpha`` by the turns of its determinant.

        Where a panel's minimum gain is proved positive, the response turns as its chord does, and
        the chord from M0 to M1 turns by the phases of the eigenvalues of ``M0^-1 M1``.
        """
        turns = np.zeros(len(alphas))
        for k, alpha in enumerate(alphas[:, None]):
            side, eye = np.array([MIN]), np.eye(self.responses.shape[-1])
            w, responses, bend = self.w[None], self.responses[None], self.bend[None]
            values = self.forms.table(alpha, side)
            for _ in range(60):
                proved = _bounds(_worst(values), bend, alpha, side) < 0
                first, second = (
                    G[proved] - alpha * eye for G in (responses[:, :-1], responses[:, 1:])
                )
                turns[k] += _phases(first, second).sum() / np.pi
                if proved.all() or proved.size * 2 * _PARTS * eye.size > _MAX_ENTRIES:
                    break
                w = frequencies_between(
                    w[:, :-1][~proved, None], w[:, 1:][~proved, None], np.linspace(0, 1, _PARTS + 1)
                )
                responses, bend = self.modes.response(w), self.modes.bend(w[:, :-1], w[:, 1:])
                values = _panel_forms(responses).pairs(np.arange(len(w)), alpha, side)
            if not proved.all():
                turns[k] = np.nan
        return np.abs(np.count_nonzero(self.modes.poles.real > 0) - turns) < 0.1

    def _search(self, alphas: Array, sides: Array, accuracy: Array) -> tuple[Array, Array]:
        """Return proved signed gains, and the sampled responses that come nearest to them."""
        values, count = self.forms.table(alphas, sides), len(self.w)
        peak = values[:, :count].argmax(axis=1)
        attained = signed_gain(values[np.arange(len(peak)), peak], alphas, sides)
        best, proved = self.responses[peak], attained.copy()

        # Nearly all panels fall short of the best sample by more than any of them bends.
        short = attained - self.bend.max()
        threshold = np.where(sides * short < 0, -np.inf, sides * (short**2 - alphas**2))
        worst = _worst(values)
        query, panel = np.nonzero(worst >= threshold[:, None])
        bounds = _bounds(worst[query, panel], self.bend[panel], alphas[query], sides[query])
        unproved = bounds > (attained + accuracy)[query]
        np.maximum.at(proved, query[~unproved], bounds[~unproved])
        query, panel, bounds = query[unproved], panel[unproved], bounds[unproved]
        low, high = self.w[:-1], self.w[1:]

        for _ in range(60):
            if not 0 < len(query) * 2 * _PARTS * best[0].size <= _MAX_ENTRIES:
                break
            # While the work is small, a finer split saves a pass.
            parts = np.clip(_SMALL_WORK // (len(query) * self.modes.residues.size), _PARTS, 24)
            used, panel = np.unique(panel, return_inverse=True)
            w = frequencies_between(low[used, None], high[used, None], np.arange(parts + 1) / parts)
            low, high, responses = w[:, :-1], w[:, 1:], self.modes.response(w)
            values = _panel_forms(responses).pairs(panel, alphas[query], sides[query])
            bend = self.modes.bend(low, high)[panel]
            bounds = _bounds(_worst(values), bend, alphas[query, None], sides[query, None])
            samples = values[:, : parts + 1]
            found = signed_gain(samples.max(axis=1), alphas[query], sides[query])

            leaders = best_of_each(query, found)
            leaders = leaders[found[leaders] > attained[query[leaders]]]
            attained[query[leaders]] = found[leaders]
            best[query[leaders]] = responses[panel[leaders], samples[leaders].argmax(axis=1)]

            unproved = bounds > (attained + accuracy)[query, None]
            np.maximum.at(proved, query, np.where(unproved, -np.inf, bounds).max(axis=1))
            pair, part = np.nonzero(unproved)
            query, panel, bounds = query[pair], panel[pair] * low.shape[1] + part, bounds[unproved]
            low, high = low.ravel(), high.ravel()
        np.maximum.at(proved, query, bounds)
        return proved, best


def _phases(first: Array, second: Array) -> Array:
    """Return the sum of the phases of the eigenvalues of ``first^-1 second``, for each pair."""
    if first.shape[-1] != 2:
        return np.angle(np.linalg.eigvals(np.linalg.solve(first, second))).sum(axis=1)
    (a, b), (c, d) = first.transpose(1, 2, 0)
    (e, f), (g, h) = second.transpose(1, 2, 0)
    determinant = a * d - b * c
    mean, product = (a * h + d * e - b * g - c * f) / determinant / 2, (e * h - f * g) / determinant
    root = np.sqrt(mean**2 - product)
    return np.angle(mean + root) + np.angle(mean - root)


def _panel_forms(responses: Array) -> Forms:
    """Return the forms at the samples along the last stack axis, then the mixed ones."""
    return Forms(
        np.concatenate([responses, responses[..., :-1, :, :]], axis=-3),
        np.concatenate([responses, responses[..., 1:, :, :]], axis=-3),
    )


def _worst(values: Array) -> Array:
    """Return the largest of each panel's three values, given rows of `_panel_forms` values."""
    count = (values.shape[1] + 1) // 2
    return np.maximum(np.maximum(values[:, : count - 1], values[:, 1:count]), values[:, count:])


def _bounds(worst: Array, bend: Array, alphas: Array, sides: Array) -> Array:
    """Return proved signed gains. A minimum gain is never below 0."""
    return np.minimum(signed_gain(worst, alphas, sides) + bend, np.where(sides == MIN, 0, np.inf))
