"""Fits and ellipsoids as the descriptions that the rest of the library works on."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._common import Array
from ....dynamics import LFT, algebra
from ....dynamics.blocks.fir import FIR
from ....dynamics.blocks.norm_bounded import NormBounded
from ....dynamics.statespace.realization import Realization, append
from ...nominal import Nominal
from ...statistics.basis import cascade
from .compression import compressed
from .ellipsoid import Ellipsoid
from .model import Fit
from .problem import Path

_MANY_STATES = 100  # in one output; analysis costs their square at each frequency


def set_of_plants(rows: Sequence[Ellipsoid], inputs: Array, outputs: Array) -> LFT:
    """Return the plants that the ellipsoids allow, given the units of the inputs and outputs."""
    return algebra.grid(
        [
            [algebra.series(_row(row, unit), _delays(row.paths, inputs))]
            for row, unit in zip(rows, outputs, strict=True)
        ]
    )


def _delays(paths: Sequence[Path], units: Array) -> LFT:
    """Return the map from the inputs to what arrives along each path."""
    picks = np.diag(1 / units)[:, None, :]
    rows = []
    for source, delay in paths:
        line = LFT.around(FIR.delay(delay)) if delay else LFT.constant(np.eye(1))
        rows.append([algebra.scaled(np.eye(1), line, picks[source])])
    return algebra.grid(rows)


def _row(row: Ellipsoid, unit: float) -> LFT:
    """Return one output as a function of what arrives along its paths."""
    m, paths = len(row.paths), []
    for A, B in map(cascade, row.bases):
        n = len(A)
        paths.append(Realization(A, B[:, None], np.eye(n + 1, n, -1), np.eye(n + 1, 1), True))
    A, B = cascade(row.anchors)
    past = Realization(A, B[:, None], np.eye(len(A)), np.zeros((len(A), 1)), True)
    A, B, C, D, _ = append([*paths, past])
    # The last input is the output. The ball adds to it, with a weight that makes |z| about |u|.
    size = float(np.linalg.norm(row.spread, 2)) or 1.0
    y_of_x, y_of_u = row.center @ C, np.r_[row.center @ D[:, :m], size]
    weights = row.spread / size
    core = Realization(
        A + np.outer(B[:, m], y_of_x),
        np.c_[B[:, :m], np.zeros(len(A))] + np.outer(B[:, m], y_of_u),
        np.vstack([y_of_x, weights @ C]),
        np.vstack([y_of_u, weights @ D]),
        True,
    )
    if len(A) > _MANY_STATES and row.is_bounded and not len(row.anchors):
        core = compressed(core)
    units = np.r_[unit, np.ones(len(core.C) - 1)][:, None]
    core = core._replace(C=units * core.C, D=units * core.D)
    return LFT(core, (NormBounded((1, len(core.C) - 1)),), bounded=row.is_bounded)


def nominal_plant(fits: Sequence[Fit], inputs: Array, outputs: Array) -> Nominal:
    """Return the fits as one model."""
    paths = tuple(path for fit in fits for path in fit.structure.paths)
    A, B, C, D, _ = append([_nominal_row(fit) for fit in fits])
    units = inputs[[path.input for path in paths]]
    C, D = outputs[:, None] * C, outputs[:, None] * D
    return Nominal(Realization(A, B / units, C, D / units, True), paths)


def _nominal_row(fit: Fit) -> Realization:
    """Return the transposed cascade, in which all paths share the states."""
    A, B = cascade(fit.denominator.stand_ins)
    numerators = fit.numerators.reshape(len(fit.structure.paths), -1).T
    weights = np.pad(fit.denominator.weights, (0, len(A) - len(fit.denominator.weights)))
    into = numerators[1:] - np.outer(weights, numerators[0])
    return Realization(A.T - np.outer(weights, B), into, B[None], numerators[:1], True)
