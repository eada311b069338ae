"""The sensitivity peaks of many controllers on one plant, at the cost of a few loops.

Controllers with equally many states differ by a change of the constant ``[[A, B], [C, D]]``. So one
loop is closed, with ports for that change, and its response is enclosed once. Every other loop
follows from it by matrix arithmetic, which runs over all the controllers at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from ..._common import CACHED, EPS, Array, in_batches, norms
from ...dynamics import LFT, Grounds, algebra, band
from ...dynamics.curves.enclosure import Enclosure, determinant_phases, invert, product, total
from ...dynamics.curves.members import members_at, variation
from ...dynamics.curves.refinement import Pairs, Round, refine
from ...dynamics.statespace.realization import IllPosedError, Realization
from ...grounds import Timebase
from ...sources.connections import fitted_for_loop
from ...sources.conversion import matrices_of
from ...sources.operands import Operand, leads_of, proper, sampled_for, without_leads
from ..closed_loop import complementary_sensitivity, linear_side
from ..margins.peaks import plain_peaks

_ACCURACY = 4e-3  # far finer than the shades of a map
_LEAST_SHARING = 3  # fewer controllers than this are as soon done one by one
_MAX_SHARED_STATES = 12  # beyond this, the matrices are large and a loop of its own is cheaper
_FAR_BELOW = 1e-5  # times the plant's slowest corner, where only integral action counts
_MAX_OPEN_PANELS = 20_000  # for one controller


class Matrix(NamedTuple):
    """A controller as ``[[A, B], [C, D]]``, times the leads of an ideal derivative."""

    entries: Array
    states: int
    dt: Timebase
    leads: tuple[float, ...]

    def operand(self, changed_rows: Array | None = None) -> Operand:
        """With `changed_rows`, it takes what to add to those, and also gives (state, input)."""
        n, (rows, columns) = self.states, self.entries.shape
        whole = self.entries
        if changed_rows is not None:
            ports = np.eye(rows + columns, rows)[:, changed_rows]
            whole = np.hstack([np.vstack([whole, np.eye(columns)]), ports])
        core = Realization(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], self.dt != 0)
        return Operand(LFT(core, grounds=Grounds(dt=self.dt)), "the controller", self.leads)


def candidates(controllers: Sequence[Any], dt: Timebase) -> list[Matrix | Operand]:
    """Return snapshots of the controllers that pickle, as cheaply as each allows."""
    found: list[Matrix | Operand] = []
    rate = None
    for value in (sampled_for(each, dt) for each in controllers):
        is_model = isinstance(value, control.TransferFunction | control.StateSpace)
        if not is_model or value.dt is None:
            found.append(linear_side(value, "tuning_map"))
            continue
        if leads := leads_of(value):
            rate = rate or leads[0]  # a common one lets them share a loop
            leads = (rate,) * len(leads)
            value = without_leads(value, leads)
        A, B, C, D = matrices_of(value)
        found.append(Matrix(np.block([[A, B], [C, D]]), len(A), value.dt, leads))
    return found


def sensitivity_peaks(plant: Operand, controllers: Sequence[Matrix | Operand]) -> Array:
    """Return a bound on each controller's peak, or infinity if its loop is not certified."""
    bounds = np.full(len(controllers), np.nan)
    groups = defaultdict(list)
    for index, each in enumerate(controllers):
        if isinstance(each, Matrix) and each.states <= _MAX_SHARED_STATES:
            groups[each.entries.shape, *each[1:]].append((index, each))
    for group in groups.values():
        if len(group) >= _LEAST_SHARING and not (plant.grounds.obstacle or plant.lft.parameters):
            indices, members = zip(*group, strict=True)
            bounds[list(indices)] = _audited(plant, members, _shared_peaks(plant, members))
    for index in np.flatnonzero(np.isnan(bounds)).tolist():
        bounds[index] = _own_peak(plant, controllers[index])
    return bounds


def low_frequency_gains(
    plant: Operand, controllers: Sequence[Matrix | Operand], wanted: Array
) -> Array:
    """Return the gains of the `wanted` controllers far below the plant's corners, to 4 digits."""
    gains, w = (
        np.zeros(len(controllers)),
        _FAR_BELOW * plant.lft.curve.corners.min(keepdims=True),
    )
    for index in np.flatnonzero(wanted).tolist():
        each = controllers[index]
        operand = each.operand() if isinstance(each, Matrix) else each
        body = operand.lft
        response = band(body, w).center if body.delta else body.core.response(body.core.points(w))
        gains[index] = float(f"{np.linalg.norm(response) * np.prod(operand.leads):.3e}")
    return gains


def _own_peak(plant: Operand, controller: Matrix | Operand) -> float:
    operand = controller.operand() if isinstance(controller, Matrix) else controller
    dynamics, failure = complementary_sensitivity(plant, operand)
    if dynamics is None or failure:
        return np.inf
    return float(plain_peaks(dynamics, [1], _ACCURACY / 4)[0])


def _audited(plant: Operand, members: Sequence[Matrix], bounds: Array) -> Array:
    """Check a certified controller by its own loop, and give up the bounds if that disagrees."""
    certified = np.flatnonzero(np.isfinite(bounds))
    if not len(certified):
        return bounds
    typical = certified[np.argsort(bounds[certified])[len(certified) // 2]]
    holds = _own_peak(plant, members[typical]) <= (1 + 5 * _ACCURACY) * bounds[typical]
    return bounds if holds else np.full(len(bounds), np.nan)


def _shared_peaks(plant: Operand, members: Sequence[Matrix]) -> Array:
    """Return the bounds, with NaN for each controller that must be done on its own."""
    plant = fitted_for_loop(plant, members[0].operand())[0]
    led = proper(plant._replace(leads=plant.leads + members[0].leads))
    entries = _in_like_units(np.array([member.entries for member in members]), members[0].states)
    varies = np.ptp(entries, axis=0).any(axis=1)
    rows = np.flatnonzero(varies) if varies.any() else np.zeros(1, int)
    for share in (0.5, 0.25, 0.75) if not led.leads else ():
        reference = members[0]._replace(entries=entries[int(share * len(members))])
        loop = _loop_with_ports(led.lft, reference, rows)
        if loop is not None and loop.is_bounded and loop.curve.unstable_poles is not None:
            changes, p = (entries - reference.entries)[:, rows], plant.shape[0]
            batches = in_batches(len(changes), len(loop.curve.grid) * loop.core.D.size, 8 * CACHED)
            return np.concatenate([_peaks_after(loop, changes[at], p) for at in batches])
    return np.full(len(members), np.nan)


def _in_like_units(entries: Array, states: int) -> Array:
    """Rescale the states by powers of two, so that in a companion form only the gains differ."""
    for k in range(states):
        drive = np.abs(np.hstack([entries[:, k, :k], entries[:, k, states:]])).max(axis=1)
        scale = 2.0 ** np.floor(np.log2(np.where(drive > 0, drive, 1)))[:, None]
        entries[:, k] /= scale
        entries[:, :, k] *= scale
    return entries


def _loop_with_ports(plant: LFT, reference: Matrix, rows: Array) -> LFT | None:
    """Return the loop from (disturbance, change of `rows`) to the controller's (state, input)."""
    p, m = plant.shape
    # The plant takes u and gives y. The controller takes (e, change) and gives (u, state, e).
    y, u, sent = np.split(np.eye(p + m + reference.entries.shape[1]), [p, p + m])
    try:
        return algebra.connect(
            [plant, reference.operand(rows).lft],
            loop=np.vstack([u, -y, np.zeros((len(rows), y.shape[1]))]),
            into=np.eye(m + p + len(rows), p + len(rows), -m),
            out_of=sent,
        )
    except IllPosedError:
        return None


def _peaks_after(loop: LFT, changes: Array, channels: int) -> Array:
    """Branch and bound on pairs of a controller and a panel, for its winding and its peak."""
    count, curve = len(changes), loop.curve
    ports = slice(changes.shape[2]), slice(channels, channels + changes.shape[1])
    # What each determinant has still to turn by, if its loop is stable.
    missing = np.pi * (curve.unstable_poles or 0)
    missing += np.array([curve.added_far_phase(change, *ports) for change in changes])
    attained, proved = np.where(np.isnan(missing), np.inf, 0), np.zeros(count)

    def examine(batch: Round) -> Pairs:
        owner = batch.query
        maps = Enclosure._make(part[batch.row] for part in curve.enclose(batch.w))
        with np.errstate(invalid="ignore"):
            phases, gains, remainder = _changed(maps, changes[owner, None], channels, loop.blocks)
        np.maximum.at(attained, owner, gains.max(axis=1))
        bounds = np.maximum(gains[:, :-1], gains[:, 1:]) + remainder
        settled = ~np.isnan(phases) & (bounds <= (1 + _ACCURACY) * attained[owner, None])
        np.maximum.at(proved, owner, np.where(settled, bounds, 0).max(axis=1))
        # An unstable loop shows as soon as all its phases are known, and needs no peak.
        outlook = missing - np.bincount(owner, phases.sum(axis=1), count)
        attained[(np.abs(outlook) > np.pi / 4) & np.isin(np.arange(count), owner)] = np.inf
        missing[:] -= np.bincount(owner, np.where(settled, phases, 0).sum(axis=1), count)
        return batch.left_open(~settled & np.isfinite(attained)[owner, None])

    first = examine(Round.first(curve.grid, count))
    given_up = refine(first, examine, curve.cost, _MAX_OPEN_PANELS).query
    proved[given_up], attained[given_up] = np.nan, 0
    return np.where(np.isfinite(attained), proved, np.inf)


def _changed(
    maps: Enclosure, changes: Array, channels: int, blocks: tuple[tuple[int, int], ...]
) -> tuple[Array, Array, Array]:
    """Return the new return difference's phases, and the sensitivity's samples and remainders."""
    (rows, columns), p = changes.shape[-2:], channels
    everything, seen, changed = slice(None), slice(columns - p, None), slice(p, p + rows)
    given = np.delete(np.arange(maps.values.shape[-1]), changed)
    added = product(changes, maps.block(slice(columns), everything))
    gain = added.block(everything, changed)
    difference = Enclosure(
        np.eye(rows) - gain.values, gain.remainder + 8 * EPS * (1 + gain.chord_size)
    )

    inverse, proved = invert(difference)
    echo = product(inverse, added.block(everything, given))
    closed = total(maps.block(seen, given), product(maps.block(seen, changed), echo))
    closed.remainder[~proved] = np.inf
    centers, spread = members_at(closed.values, (p, p), blocks)
    remainder = variation(closed, (p, p), blocks).remainder
    return determinant_phases(difference), norms(centers) + spread, remainder
