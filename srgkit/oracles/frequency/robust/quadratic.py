"""The Hermitian form of an IQC over cells, for every member of a set.

With N the response of a member, the form is ``N* a N + N* b + b* N - c``, for diagonal a, b and c.
It stays within entrywise bounds of its interpolant. Their row sums, in any units, are a diagonal
above that error, so the form is negative on a cell if it is so at the vertices with that added.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...._common import EPS, Array, adjoint
from ....dynamics.curves.scalings import Blocks, blocks_between
from ...quadratic_forms import factorise
from ..s_procedure import SProcedure


class Diagonals(NamedTuple):
    """The diagonals of each cell's form, at both ends of its frequencies."""

    a: Array
    b: Array
    c: Array
    #: How far each leaves its chord, and the length of that chord.
    bend: Array
    step: Array


class Bounds(NamedTuple):
    """The top eigenvalue of each cell's form, in units that give its entries the size 1."""

    #: -1 where the form is proved negative.
    bound: Array
    #: An estimate of it at the worst vertex itself.
    excess: Array
    vertex: Array
    #: The worst balls there.
    balls: Array
    #: What each axis adds to the bound.
    blame: Array


def bounds_of(
    form: Diagonals, vertices: Array, size: Array, step: Array, remainder: Array, balls: Blocks
) -> Bounds:
    """Bound the form over cells, given these parts of their `Patches`."""
    with np.errstate(all="ignore"):
        units, allowances = _allowances(form, size, step, remainder)
    allowance, count = allowances.sum(axis=1) + 16 * size.shape[1] * EPS, vertices.shape[1]
    is_known = np.isfinite(allowance).all(axis=1)
    allowance[~is_known], units[~is_known] = 0, 1

    a, b, c = (each.repeat(count // 2, axis=1) for each in form[:3])
    own, maps = np.arange(size.shape[1]), vertices.copy()
    maps[..., own] *= units[:, None, None]
    signals = maps[..., own, :]
    forms = adjoint(signals) @ (a[..., None] * signals)
    cross = (b.conj() * units[:, None])[..., None] * signals
    forms[..., own, :] += cross
    forms[..., own] += adjoint(cross)
    forms[..., own, own] += allowance[:, None] - c * units[:, None] ** 2
    maps[..., own, :] *= np.sqrt(np.abs(a))[..., None]

    forms, maps = (each.reshape(-1, *each.shape[2:]) for each in (forms, maps))
    tops, worst = _over_balls(forms, maps, len(own), balls) if balls else _top_eigenpairs(forms)
    vertex = tops.reshape(-1, count).argmax(axis=1)
    at = vertex + count * np.arange(len(vertex))
    shares, members = np.abs(worst[at, : len(own)]) ** 2, np.zeros((len(at), 0, 0))
    if balls:
        sent = np.einsum("kij,kj->ki", maps[at, len(own) :], worst[at])
        members = blocks_between(worst[at, len(own) :], sent, balls)
    return Bounds(
        np.where(is_known, tops[at], np.inf),
        np.where(is_known, tops[at] - np.sum(shares * allowance, axis=1), -np.inf),
        vertex,
        members,
        np.einsum("kai,ki->ka", allowances, shares),
    )


def _top_eigenpairs(forms: Array) -> tuple[Array, Array]:
    tops, vectors = np.full(len(forms), -1.0), np.zeros(forms.shape[:2], complex)
    fails = ~np.array(factorise(-forms), bool)
    values, found = np.linalg.eigh(forms[fails])
    tops[fails], vectors[fails] = np.maximum(values[:, -1], EPS), found[..., -1]
    return tops, vectors


def _over_balls(forms: Array, maps: Array, size: int, balls: Blocks) -> tuple[Array, Array]:
    """A linear ball may have a multiplier of its own at each vertex."""
    tops, worst = SProcedure(maps, size, balls).largest(forms)
    return np.where(tops < 0, -1, tops + EPS), np.nan_to_num(worst)


def _allowances(form: Diagonals, size: Array, step: Array, remainder: Array) -> tuple[Array, Array]:
    """Return units for the form, and for each axis a diagonal above its distance from its chord."""
    bend, turn = form.bend[:, None], form.step[:, None]
    a, b, c = (np.abs(each).max(axis=1, keepdims=True) + bend for each in form[:3])
    size = size[:, None]
    units = (np.sum(a[..., None] * size**2, axis=2) + 2 * b * size.diagonal(0, 2, 3) + c) ** -0.5
    size, step, remainder = (each * units[:, :, None] for each in (size, step, remainder))

    def squared(first: Array, weight: Array, second: Array) -> Array:
        """Return the row sums of ``first' weight second`` and of its transpose."""
        rows = (weight * second.sum(axis=-1))[..., None] * first
        return (rows + (weight * first.sum(axis=-1))[..., None] * second).sum(axis=-2)

    def crossed(weight: Array, maps: Array) -> Array:
        """Return those of ``weight maps`` and of its transpose."""
        weighted = (weight * units)[..., None] * maps
        return weighted.sum(axis=-1) + weighted.sum(axis=-2)

    found = squared(step, a / 8, step) + squared(remainder, a, size) + crossed(b, remainder)
    # Along the frequency, the multipliers move too.
    found[:, :1] += squared(size, bend / 2, size) + crossed(bend, size) + bend * units**2
    found[:, :1] += squared(step[:, :1], turn / 4, size) + crossed(turn / 4, step[:, :1])
    return units[:, 0], found
