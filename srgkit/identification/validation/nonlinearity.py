"""Signs that a plant is not linear, as in a Hammerstein or a Wiener model.

Each suspect, such as a limit or backlash, would add something to the input or the output. The test
asks whether the fit's response to that explains its errors, beyond any linear correction.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import lfilter
from scipy.special import chdtrc

from ..._common import TINY, Array, in_batches
from ..filters import Whitener, fit_whitener
from ..findings import Effect, Finding, Kind
from ..fit import Fit, Nominal, Replay
from ..least_squares import orthonormal, solve_normal
from ..records.regression import split_by
from ..records.scales import block_length, is_step_test, is_switched

_ROWS = 4000  # that the test uses, after averaging a fast log
_RICH_ROWS = 1200  # under an input that keeps moving, these show all that is worth naming
_MOST_SAMPLES, _MOST_EXPERIMENTS = 200_000, 4  # that are simulated, once for each suspect
_FEWEST_ROWS = 60  # fewer leave nothing beside the linear terms
_CACHE = 2**17  # numbers that are screened at a time
_SPELL = 64  # rows over which the level of noise is taken as even
_NONLINEARITY_LEVEL = 1e-4  # strict, as the test is made on a model that is itself fitted
_LONGEST_FILTER = 16  # rows that a whitener may need before it predicts
_WORTH_A_TRIAL = 1e-3  # the level at which a suspect must show under the noise model that hides it
_WORTH_NAMING = 0.05  # the share of the misfit that a suspect must explain
_NEGLIGIBLE = 2e-5  # of the output's variance: half a per cent of its size
_MILD = 0.25  # the largest share of an output's variance that leaves a linear model any meaning
_LIMITS = np.linspace(0.4, 0.96, 15)  # of the input's range, from either end
_PLAYS = np.geomspace(0.004, 0.12, 12)  # of the input's range
_ROUND_OFF = 1e-14  # of the energy of a row, if no more is left of it
_SIMPLER = 8.0  # the deviance by which a suspect must beat a smooth curve, which names less


class _Suspect(NamedTuple):
    kind: Kind
    source: int
    level: float
    #: What it would add to each output, as ``(terms, outputs, time)``.
    effects: Array
    #: Whether a limit is the upper one, 1, or the lower one, -1.
    end: int = 0


def nonlinearities(fit: Fit, observed: Sequence[Array]) -> list[Finding]:
    """Return for each output the likeliest nonlinearity, if one is plain."""
    record, block = fit.regression, block_length(fit.regression, _ROWS)
    # Whatever follows a single step, some linear plant does the same.
    moves = sum(np.count_nonzero(np.diff(u)) for u, _ in record.recorded)
    if record.length < _FEWEST_ROWS or moves < 2:
        return []
    liveliest = np.argsort([-u.var(axis=1).sum() * u.size**0.5 for u, _ in record.recorded])
    chosen = liveliest[:_MOST_EXPERIMENTS]
    is_rich = fit.has_lag and not is_step_test(record)
    samples = min((_RICH_ROWS if is_rich else _ROWS) * block, _MOST_SAMPLES) // len(chosen)
    replays = [Replay.of(fit, samples, int(experiment)) for experiment in chosen]
    if max(replay.unexplained for replay in replays) < _NEGLIGIBLE and len(replays) == 1:
        return []
    suspects, findings = list(_suspects(fit, replays)), []
    errors = np.hstack([replay.errors for replay in replays])
    logged = (replay.record.recorded[0][1] for replay in replays)
    outputs = np.hstack([y - y.mean(axis=1, keepdims=True) for y in logged])
    for output in np.flatnonzero(np.ptp(outputs, axis=1)).tolist():
        used = np.concatenate([_usable(fit, replay, observed)[output] for replay in replays])
        rows = partial(_block_means, None if used.all() else used, block)
        linear = rows(_linear_terms(replays, output))
        own = [each._replace(effects=rows(each.effects[:, output])) for each in suspects]
        if not (found := _likeliest(rows(errors[output]), linear, own)):
            continue
        suspect, explained = found
        if (share := explained / (outputs[output].var() + TINY)) > _NEGLIGIBLE:
            is_far = share > _MILD and suspect.kind is not Kind.NOISY_INPUT
            facts = {"source": f"u[{suspect.source}]", "level": suspect.level}
            place, effect = f"y[{output}]", Effect.BAN if is_far else Effect.NOTE
            findings.append(Finding(suspect.kind, place, share, effect=effect, facts=facts))
    return findings


def _block_means(used: Array | None, block: int, signals: Array) -> Array:
    kept = signals if used is None else signals[..., used]
    if block == 1:
        return kept
    kept = kept[..., : kept.shape[-1] // block * block]
    return kept.reshape(*kept.shape[:-1], -1, block) @ np.full(block, 1 / block)


def _usable(fit: Fit, replay: Replay, observed: Sequence[Array]) -> Array:
    """Say which samples hold a reading that answers logged inputs alone."""
    count = replay.record.length
    used = observed[replay.experiment][:, replay.start : replay.start + count].copy()
    used[:, : fit.nominal.delay if replay.start else fit.blind] = False
    return used


def _likeliest(
    errors: Array, linear: Array, suspects: list[_Suspect]
) -> tuple[_Suspect, float] | None:
    """Return the suspect that explains the errors best, if plainly, and the variance it does.

    Slow noise explains much of a nonlinearity too. So those that lead in a score test under that
    noise model are each tried with a model of what they leave, in a likelihood-ratio test. That
    test alone would not do, as a few smooth terms also explain much of a slow disturbance.
    """
    if len(errors) < max(_FEWEST_ROWS, 3 * len(linear)) or not errors.any():
        return None
    errors = errors / (unit := np.abs(errors).max())
    whiten, first = fit_whitener([errors - errors.mean()]), min(len(errors) // 25, _LONGEST_FILTER)
    white = whiten(errors)[first:]
    # A loud spell would pass for a suspect, if it counted for more than a quiet one.
    level = np.sqrt(np.maximum(uniform_filter1d(white**2, _SPELL), white.var() / 4)) + TINY

    def weighted(whiten: Whitener, rows: Array) -> Array:
        return whiten(rows)[:, first:] / level

    known, spare = orthonormal(weighted(whiten, linear)), len(white) - len(linear)
    spare -= len(whiten.terms)
    # The first suspect is the curve, and every other has a single term.
    screened = _less(weighted(whiten, np.vstack([errors, suspects[0].effects / unit])), known)
    target, curve, moments, energies = screened[0], screened[1:], [], []
    for batch in in_batches(len(suspects), len(errors), _CACHE):
        rows = weighted(whiten, np.array([each.effects[0] for each in suspects[batch]]) / unit)
        whole, taken = np.vecdot(rows, rows), rows @ known.T
        energy = whole - np.vecdot(taken, taken)
        is_new = energy > _ROUND_OFF * whole
        moments += (rows @ target * is_new).tolist()
        energies += (energy * is_new).tolist()
    shares = np.square(moments) / np.maximum(energies, TINY) / (target @ target + TINY)
    of_curve = chdtrc(len(curve), spare * _explained(target, curve))
    if min(of_curve, chdtrc(1, spare * shares[1:].max(initial=0))) > _WORTH_A_TRIAL:
        return None
    basis, trials = orthonormal(linear), []
    left = _less(errors[None], basis)[0]
    # A fault of the right size needs no factor before its effect.
    finalists = list(_finalists(suspects, misfits=energies - 2 * np.array(moments)))
    spans = [orthonormal(_less(suspect.effects, basis)) for suspect in finalists]
    rests = [left - own @ left @ own for own in spans]
    if left.var() - min(map(np.var, rests)) <= _WORTH_NAMING * left.var():
        return None  # whichever of them wins the trial
    for suspect, own, rest in zip(finalists, spans, rests, strict=True):
        whiten = fit_whitener([rest])
        known = orthonormal(weighted(whiten, linear))
        rows = _less(weighted(whiten, np.vstack([errors, suspect.effects])), known)
        energy = rows[0] @ rows[0] * (1 - _explained(rows[0], rows[1:])) + TINY
        gain = spare * np.log(target @ target / energy)
        score = gain - 2 * len(own) - _SIMPLER * (suspect.kind is not Kind.CURVATURE)
        p_value = chdtrc(max(len(own), 1), max(gain, 0))
        trials.append((score, p_value, left.var() - rest.var(), suspect))
    _, p_value, explained, suspect = max(trials, key=lambda trial: trial[0])
    is_plain = p_value * len(suspects) < _NONLINEARITY_LEVEL
    is_named = is_plain and explained > _WORTH_NAMING * left.var()
    return (suspect, explained * unit**2) if is_named else None


def _finalists(suspects: list[_Suspect], misfits: Array) -> Iterator[_Suspect]:
    """Yield the best of each kind, joined with the next size, as the true one lies between."""
    groups: dict[tuple[Kind, int, int], list[_Suspect]] = {}
    for index in np.argsort(misfits):
        each = suspects[index]
        groups.setdefault((each.kind, each.source, each.end), []).append(each)
    for (kind, source, end), group in groups.items():
        yield group[0]._replace(effects=np.vstack([each.effects for each in group[:2]]))
        if end > 0:  # an actuator may be limited at both ends
            both = group[:2] + groups[kind, source, -1][:2]
            yield group[0]._replace(effects=np.vstack([each.effects for each in both]))


def _less(rows: Array, basis: Array) -> Array:
    """Return what an orthonormal basis leaves of the rows, and 0 where that is round-off."""
    left = rows - rows @ basis.T @ basis
    left[np.vecdot(left, left) <= _ROUND_OFF * np.vecdot(rows, rows)] = 0
    return left


def _explained(target: Array, rows: Array) -> float:
    """Return the share of the target's energy that lies in the span of the rows."""
    moments = rows @ target
    energy = moments @ solve_normal(rows @ rows.T, moments)
    return float(min(energy / (target @ target + TINY), 1.0))


def _linear_terms(replays: Sequence[Replay], output: int) -> Array:
    """Return rows that take up whatever a poor fit has left that is linear."""
    own, shared = [], []
    constants = 3.0 ** np.arange(np.log(max(r.record.length for r in replays) / 4) / np.log(3))
    for replay in replays:
        [(u, _)] = replay.record.recorded
        earlier = np.c_[u[:, :1], u[:, :-1]] - u[:, :1]  # under feedback, u[k] holds y[k]'s noise
        signals = np.vstack([earlier, replay.forced[output]])
        lagged = (lfilter([1], [1, -np.exp(-1 / each)], signals) for each in constants)
        shared.append(np.vstack([signals, *lagged]))
        own.append(replay.free[:, output].T)
    return np.vstack([np.hstack(shared), scipy.linalg.block_diag(*own)])


def _suspects(fit: Fit, replays: Sequence[Replay]) -> Iterator[_Suspect]:
    u = np.hstack([replay.record.recorded[0][0] for replay in replays])
    y = np.hstack([replay.simulated for replay in replays])  # as they would be without noise
    m, p, lengths = len(u), len(y), [replay.record.length for replay in replays]
    # Under feedback u[k] holds the noise of y[k], and so does any function of it.
    nominal = fit.nominal.without_feedthrough() if fit.is_closed_loop else fit.nominal

    def through_plant(source: int, additions: Array) -> Array:
        parts = [_responses(nominal, source, x) for x in split_by(lengths, additions)]
        return np.concatenate(parts, axis=2) if parts[1:] else parts[0]

    curves = list(map(_square_and_cube, y))
    curved = [through_plant(source, _square_and_cube(u[source])) for source in range(m)]
    curved += [curves[i][:, None] * np.eye(p)[i][:, None] for i in range(p)]
    curved += [through_plant(i, curves[i]) for i in range(p) if m == p]
    yield _Suspect(Kind.CURVATURE, 0, 0.0, np.concatenate(curved))
    for source, x in enumerate(u):
        if len(np.unique(x)) > 2:  # two levels show nothing
            found = list(_actuator_faults(x, split_by(lengths, x)))
            effects = through_plant(source, np.array([fault.effects for fault in found]))
            for fault, effect in zip(found, effects, strict=True):
                yield fault._replace(source=source, effects=effect[None])
    for i in range(p) if m == p else ():
        forced = np.concatenate([replay.forced[i] for replay in replays])
        moving = np.sign(np.round(forced / (np.ptp(y[i]) / 100 + TINY)))
        if moving.min() < 0 < moving.max():
            yield _Suspect(Kind.FRICTION, i, 0.0, through_plant(i, moving[None]))


def _responses(nominal: Nominal, source: int, additions: Array) -> Array:
    """Simulate each addition to an input, or else a step at each move, if those are fewer."""
    moves = np.flatnonzero((additions[:, 1:] != additions[:, :-1]).any(axis=0)) + 1
    if not 0 < len(moves) < len(additions):
        return nominal.simulate(source, additions - additions[:, :1])
    steps = nominal.simulate(source, np.arange(additions.shape[1]) >= moves[:, None])
    return np.tensordot(additions[:, moves] - additions[:, moves - 1], steps, 1)


def _actuator_faults(u: Array, parts: Sequence[Array]) -> Iterator[_Suspect]:
    """Yield each fault of each size, with what it adds to the input as its effect."""
    low, span = u.min(), np.ptp(u)
    for limit in low + span * (1 - _LIMITS):
        yield _Suspect(Kind.ACTUATOR_LIMIT, 0, limit, np.maximum(limit - u, 0), end=-1)
    for limit in low + span * _LIMITS:
        yield _Suspect(Kind.ACTUATOR_LIMIT, 0, limit, np.minimum(limit - u, 0), end=1)
    positions = np.concatenate([_positions(part, span * _PLAYS) for part in parts], axis=2) - u
    for play, loose, stuck in zip(span * _PLAYS, *positions, strict=True):
        yield _Suspect(Kind.BACKLASH, 0, play, loose)
        yield _Suspect(Kind.STICTION, 0, play, stuck)
    if not is_switched(u):
        yield _Suspect(Kind.NOISY_INPUT, 0, 0.0, median_filter(u, 9, mode="nearest") - u)


def _positions(u: Array, plays: Array) -> Array:
    """Return where an actuator is with each backlash, and where if it sticks by as much."""
    moves = np.flatnonzero(np.diff(u, prepend=np.inf))
    moves = moves[:: len(moves) // _ROWS + 1]
    # Each move clips the position to a range. Clips compose, so doubling finds all positions.
    ends, span = u[moves] + np.multiply.outer([-0.5, 0.5], plays)[..., None], 1
    ends[..., 0] = u[0]
    while (ends[0] < ends[1]).any():
        ends[..., span:] = np.clip(ends[..., :-span], *ends[..., span:])
        span *= 2
    # A stuck actuator is within its play of the last demand, so a leap of far more frees it.
    stuck, leaps = np.tile(u[moves], (len(plays), 1)), np.abs(np.diff(u[moves]))
    for row, play in zip(stuck, plays.tolist(), strict=True):
        at = row.data  # its items are plain floats, which a loop handles faster
        for k in np.flatnonzero(leaps < 2.01 * play).tolist():
            if abs(at[k + 1] - at[k]) <= play:
                at[k + 1] = at[k]
    return np.array([ends[0], stuck]).repeat(np.diff(moves, append=len(u)), axis=2)


def _square_and_cube(signal: Array) -> Array:
    """Return the square and the cube of a signal, less what is linear in it."""
    x = (signal - signal.mean()) / (signal.std() or 1)
    powers, line = np.array([x**2, x**3]), np.array([np.ones_like(x), x])
    curved_part = powers - np.linalg.lstsq(line.T, powers.T)[0].T @ line
    return curved_part * (
        curved_part.std(axis=1, keepdims=True) > 1e-9
    )  # two levels show no curvature
