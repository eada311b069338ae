"""The sensitivity peaks of many controllers on one plant, at the cost of a few loops.

Controllers with equally many states differ by a constant matrix, the change of ``[[A, B], [C, D]]``.
So one loop is closed, with ports for that change, and its response is enclosed once. Every other
loop follows from it by matrix arithmetic, which runs over all the controllers at once.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from .._common import EPS, Array, in_batches
from ..dynamics import Grounds, Interconnection, algebra
from ..dynamics.base import norms
from ..dynamics.curves.enclosure import (
    Enclosure,
    determinant_phases,
    invert,
    product,
    subdivided,
    total,
)
from ..dynamics.curves.members import members_at, travel
from ..dynamics.grounds import Timebase
from ..dynamics.statespace import IllPosedError, StateSpace
from ..sources.connections import fitted_for_loop
from ..sources.conversion import matrices_of
from ..sources.terms import Term, connectable, leads_of, proper, without_leads
from .closed_loop import complementary_sensitivity, linear_side, peaks

_ACCURACY = 4e-3
_LEAST_SHARING = 3  # fewer controllers than this are as soon done one by one
_MAX_SHARED_STATES = 12  # beyond this, the matrices are large and a loop of its own is cheaper
_PARTS = 5
_MAX_ROUNDS = 14
_MAX_OPEN_PANELS = 3000  # for one controller


class Matrix(NamedTuple):
    """A controller as ``[[A, B], [C, D]]``, times the leads of an ideal derivative."""

    entries: Array
    states: int
    dt: Timebase
    leads: tuple[float, ...]

    def term(self, ports: bool = False) -> Term:
        """With `ports`, it also takes a change of (next state, output), and gives (state, input)."""
        n, (rows, columns) = self.states, self.entries.shape
        whole = self.entries
        if ports:
            whole = np.block([[whole, np.eye(rows)], [np.eye(columns), np.zeros((columns, rows))]])
        core = StateSpace(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], self.dt != 0)
        return Term(
            Interconnection(core, grounds=Grounds(dt=self.dt)), "the controller", self.leads
        )


def candidates(controllers: Sequence[Any]) -> list[Matrix | Term]:
    """Return snapshots of the controllers that pickle, as cheaply as each allows."""
    found: list[Matrix | Term] = []
    rate = None
    for value in controllers:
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


def sensitivity_peaks(plant: Term, controllers: Sequence[Matrix | Term]) -> Array:
    """Return a bound on each controller's peak, or infinity if its loop is not certified."""
    bounds = np.full(len(controllers), np.nan)
    groups = defaultdict(list)
    for index, each in enumerate(controllers):
        if isinstance(each, Matrix) and each.states <= _MAX_SHARED_STATES:
            groups[each.entries.shape, *each[1:]].append((index, each))
    for group in groups.values():
        if len(group) >= _LEAST_SHARING and not plant.grounds.obstacle:
            indices, members = zip(*group, strict=True)
            bounds[list(indices)] = _audited(plant, members, _shared_peaks(plant, members))
    for index in np.flatnonzero(np.isnan(bounds)):
        bounds[index] = _own_peak(plant, controllers[index])
    return bounds


def _own_peak(plant: Term, controller: Matrix | Term) -> float:
    term = controller.term() if isinstance(controller, Matrix) else controller
    dynamics, failure = complementary_sensitivity(plant, term)
    return np.inf if dynamics is None or failure else float(peaks(dynamics, [1], _ACCURACY / 4)[0])


def _audited(plant: Term, members: Sequence[Matrix], bounds: Array) -> Array:
    """Check a certified controller by its own loop, and give up the bounds if that disagrees."""
    certified = np.flatnonzero(np.isfinite(bounds))
    if not len(certified):
        return bounds
    typical = certified[np.argsort(bounds[certified])[len(certified) // 2]]
    holds = _own_peak(plant, members[typical]) <= (1 + 5 * _ACCURACY) * bounds[typical]
    return bounds if holds else np.full(len(bounds), np.nan)


def _shared_peaks(plant: Term, members: Sequence[Matrix]) -> Array:
    """Return the bounds, with NaN for each controller that must be done on its own."""
    entries = np.array([member.entries for member in members])
    plant = fitted_for_loop(plant, members[0].term())[0]
    led = proper(plant._replace(leads=plant.leads + members[0].leads))
    for share in (0.5, 0.25, 0.75) if not led.leads else ():
        reference = members[int(share * len(members))]
        loop = _loop_with_ports(connectable(led), reference)
        if loop is not None and loop.is_bounded and loop.curve.unstable_poles is not None:
            changes, p = entries - reference.entries, plant.shape[0]
            batches = in_batches(len(changes), len(loop.curve.grid) * loop.core.D.size, 2**19)
            return np.concatenate([_peaks_after(loop, changes[at], p) for at in batches])
    return np.full(len(members), np.nan)


def _loop_with_ports(plant: Interconnection, reference: Matrix) -> Interconnection | None:
    """Return the loop from (disturbance, change) to the controller's (state, input)."""
    (p, m), (rows, columns) = plant.shape, reference.entries.shape
    # The plant takes u and gives y. The controller takes (e, change) and gives (u, state, e).
    y, u, sent = np.split(np.eye(p + m + columns), [p, p + m])
    try:
        return algebra.connect(
            [plant, connectable(reference.term(ports=True))],
            loop=np.vstack([u, -y, np.zeros((rows, len(y.T)))]),
            into=np.eye(m + p + rows, p + rows, -m),
            out_of=sent,
        )
    except IllPosedError:
        return None


def _peaks_after(loop: Interconnection, changes: Array, channels: int) -> Array:
    """Branch and bound on pairs of a controller and a panel, for its winding and its peak."""
    count, curve = len(changes), loop.curve
    angles, attained, proved = np.zeros((3, count))
    owner, w, row = np.arange(count), curve.grid[None], np.zeros(count, int)
    for _ in range(_MAX_ROUNDS):
        maps = Enclosure._make(part[row] for part in curve.enclose(w))
        phases, gains, bend = _changed(maps, changes[owner, None], channels, loop.blocks)
        np.maximum.at(attained, owner, gains.max(axis=1))
        bounds = np.maximum(gains[:, :-1], gains[:, 1:]) + bend
        settled = ~np.isnan(phases) & (bounds <= (1 + _ACCURACY) * attained[owner, None])
        np.add.at(angles, owner, np.where(settled, phases, 0).sum(axis=1))
        np.maximum.at(proved, owner, np.where(settled, bounds, 0).max(axis=1))

        pair, panel = np.nonzero(~settled & np.isfinite(attained)[owner, None])
        crowded = np.bincount(owner[pair], minlength=count) > _MAX_OPEN_PANELS
        proved[crowded], kept = np.nan, ~crowded[owner[pair]]
        owner, row, panel = owner[pair[kept]], row[pair[kept]], panel[kept]
        if not len(owner):
            break
        used, row = np.unique(row * (w.shape[1] - 1) + panel, return_inverse=True)
        w = subdivided(w[:, :-1].ravel()[used], w[:, 1:].ravel()[used], _PARTS)
    proved[owner] = np.nan

    ports = slice(changes.shape[2]), slice(channels, channels + changes.shape[1])
    angles -= [curve.added_far_phase(change, *ports) for change in changes]
    is_stable = np.abs((curve.unstable_poles or 0) - angles / np.pi) < 0.25
    return np.where((is_stable | np.isnan(proved)) & np.isfinite(attained), proved, np.inf)


def _changed(
    maps: Enclosure, changes: Array, channels: int, blocks: tuple[tuple[int, int], ...]
) -> tuple[Array, Array, Array]:
    """Return the phases of the new return difference, and the sensitivity's samples and bends."""
    (rows, columns), p = changes.shape[-2:], channels
    sent, seen = slice(columns), slice(columns - p, None)
    changed = slice(p, p + rows)
    given = np.delete(np.arange(maps.values.shape[-1]), changed)
    gain = product(maps.block(sent, changed), changes)
    roundoff = 8 * EPS * (1 + gain.chord_size)
    difference = Enclosure(np.eye(columns) - gain.values, gain.bend + roundoff)

    inverse, proved = invert(difference)
    echo = product(inverse, maps.block(sent, given))
    closed = total(
        maps.block(seen, given), product(maps.block(seen, changed), product(changes, echo))
    )
    closed.bend[~proved] = np.inf
    centers, spread = members_at(closed.values, (p, p), blocks)
    return (
        determinant_phases(difference),
        norms(centers) + spread,
        travel(closed, (p, p), blocks).bend,
    )
