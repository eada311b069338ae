"""Fits and ellipsoids as the descriptions that the rest of the library works on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..._common import Array
from ...dynamics import Interconnection, algebra
from ...dynamics.elements import Ball, Taps
from ...dynamics.statespace import StateSpace, append
from .basis import cascade
from .ellipsoid import Ellipsoid
from .model import Fit
from .problem import Path

_MANY_PORTS = 60
_MARGIN = 0.01


def set_of_plants(rows: Sequence[Ellipsoid], inputs: Array, outputs: Array) -> Interconnection:
    """Return the plants that the ellipsoids allow, given the units of the inputs and outputs."""
    return algebra.grid(
        [
            [algebra.series(_row(row, unit), _delays(row.paths, inputs))]
            for row, unit in zip(rows, outputs, strict=True)
        ]
    )


def _delays(paths: Sequence[Path], units: Array) -> Interconnection:
    """Return the map from the inputs to what arrives along each path."""
    picks = np.diag(1 / units)[:, None, :]
    rows = []
    for source, delay in paths:
        line = (
            Interconnection.around(Taps.delay(delay))
            if delay
            else Interconnection.constant(np.eye(1))
        )
        rows.append([algebra.scaled(np.eye(1), line, picks[source])])
    return algebra.grid(rows)


def _row(row: Ellipsoid, unit: float) -> Interconnection:
    """Return one output as a function of what arrives along its paths."""
    m, paths = len(row.paths), []
    for A, B in map(cascade, row.bases):
        n = len(A)
        paths.append(StateSpace(A, B[:, None], np.eye(n + 1, n, -1), np.eye(n + 1, 1), True))
    A, B = cascade(row.anchors)
    past = StateSpace(A, B[:, None], np.eye(len(A)), np.zeros((len(A), 1)), True)
    A, B, C, D, _ = append([*paths, past])
    # The last input is the output. The ball adds to it, with a weight that makes |z| about |u|.
    size = float(np.linalg.norm(row.spread, 2)) or 1.0
    y_of_x, y_of_u = row.center @ C, np.r_[row.center @ D[:, :m], size]
    z_of_x, z_of_u = row.spread @ C / size, row.spread @ D / size
    if len(z_of_x) > _MANY_PORTS and not len(row.anchors):
        z_of_x, z_of_u = _outer_factor(A, B[:, :m], z_of_x, z_of_u[:, :m])
        z_of_u = np.c_[z_of_u, np.zeros(len(z_of_u))]
    core = StateSpace(
        A + np.outer(B[:, m], y_of_x),
        np.c_[B[:, :m], np.zeros(len(A))] + np.outer(B[:, m], y_of_u),
        np.vstack([unit * y_of_x, z_of_x]),
        np.vstack([unit * y_of_u, z_of_u]),
        True,
    )
    return Interconnection(core, (Ball((1, len(z_of_x))),), bounded=row.is_bounded)


def _outer_factor(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Return the C and D of a square system with the same gain at each frequency.

    It has as many outputs as inputs, which makes a large set far cheaper to analyse. The ball then
    stands for stable filters, as does the one around a measured response.
    """
    try:
        cost = scipy.linalg.solve_discrete_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
        direct = scipy.linalg.cholesky(D.T @ D + B.T @ cost @ B)
    except (np.linalg.LinAlgError, ValueError):
        return C, D
    of_state = np.linalg.solve(direct.T, B.T @ cost @ A + D.T @ C)
    # The Riccati equation may be ill conditioned, so its answer is checked, and given a margin.
    poles = np.linalg.eigvals(A)
    points = np.exp(1j * np.r_[np.linspace(0, np.pi, 100), np.angle(poles[poles.imag > 0])])
    both = StateSpace(A, B, np.vstack([of_state, C]), np.vstack([direct, D]), True).response(points)
    ratios = both[:, len(direct) :] @ np.linalg.inv(both[:, : len(direct)])
    if not np.linalg.norm(ratios, 2, axis=(1, 2)).max() < 1 + _MARGIN / 10:
        return C, D
    return (1 + _MARGIN) * of_state, (1 + _MARGIN) * direct


def nominal_plant(fits: Sequence[Fit], inputs: Array, outputs: Array) -> StateSpace:
    """Return the fits as one model, with a state for each pole and each sample of dead time."""
    paths = [path for fit in fits for path in fit.structure.paths]
    lengths = [max(d for j, d in paths if j == source) for source in range(len(inputs))]
    A, B, C, D, _ = append(
        [
            StateSpace(np.eye(n, k=-1), np.eye(n, 1), np.eye(n + 1, n, -1), np.eye(n + 1, 1), True)
            for n in lengths
        ]
    )
    firsts = np.cumsum([0] + [n + 1 for n in lengths])
    taps = [firsts[source] + delay for source, delay in paths]
    rows = append([_nominal_row(fit) for fit in fits])
    return StateSpace(
        np.block([[A, np.zeros((len(A), rows.states))], [rows.B @ C[taps], rows.A]]),
        np.vstack([B, rows.B @ D[taps]]) / inputs,
        outputs[:, None] * np.hstack([rows.D @ C[taps], rows.C]),
        outputs[:, None] * (rows.D @ D[taps]) / inputs,
        True,
    )


def _nominal_row(fit: Fit) -> StateSpace:
    """Return the transposed cascade, in which all paths share the states."""
    A, B = cascade(fit.denominator.stand_ins)
    numerators = fit.numerators.reshape(len(fit.structure.paths), -1).T
    weights = np.pad(fit.denominator.weights, (0, len(A) - len(fit.denominator.weights)))
    into = numerators[1:] - np.outer(weights, numerators[0])
    return StateSpace(A.T - np.outer(weights, B), into, B[None], numerators[:1], True)
