"""Signs that a plant is not linear.

Each suspect, such as a limit or backlash, would add something to the input or the output. The test
asks whether the fit's response to that explains its errors, beyond any linear correction.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import lfilter
from scipy.special import chdtrc

from ..._common import Array
from ..filters import Whitener, fit_whitener
from ..findings import Effect, Finding, Kind
from ..fit import Fit, Replay
from ..least_squares import orthonormal, solve_normal
from ..records.scales import block_length, is_switched

_ROWS = 4000  # that the test uses, after averaging a fast log
_MOST_SAMPLES = 200_000
_MOST_EXPERIMENTS = 4
_FEWEST_ROWS = 60
_SPELL = 64  # rows over which the level of noise is taken as even
_NONLINEARITY_LEVEL = 1e-4  # strict, as the test is made on a model that is itself fitted
_LONGEST_FILTER = 16  # rows that a whitener may need before it predicts
_WORTH_A_TRIAL = 1e-3  # the level at which a suspect must show under the colour that hides it
_WORTH_NAMING = 0.05  # the share of the misfit that a suspect must explain
_NEGLIGIBLE = 2e-5  # of the output's variance: half a per cent of its size
_MILD = 0.25  # the largest share of an output's variance that leaves a linear model any meaning
_LIMITS = np.linspace(0.4, 0.96, 15)  # of the input's range, from either end
_PLAYS = np.geomspace(0.004, 0.12, 12)  # of the input's range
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
    samples = min(_ROWS * block, _MOST_SAMPLES) // len(chosen)
    replays = [Replay.of(fit, samples, int(experiment)) for experiment in chosen]
    if max(replay.unexplained for replay in replays) < _NEGLIGIBLE and len(replays) == 1:
        return []
    suspects, findings = list(_suspects(fit, replays)), []
    errors = np.hstack([replay.errors for replay in replays])
    outputs = np.hstack(
        [r.record.recorded[0][1] - r.record.recorded[0][1].mean(1)[:, None] for r in replays]
    )
    for output in np.flatnonzero(np.ptp(outputs, axis=1)).tolist():
        used = np.concatenate([_usable(fit, replay, observed)[output] for replay in replays])

        def rows(signals: Array, used: Array = used) -> Array:
            kept = signals[..., used][..., : used.sum() // block * block]
            return np.asarray(kept.reshape(*kept.shape[:-1], -1, block).mean(axis=-1))

        linear = rows(_linear_terms(replays, output))
        own = [each._replace(effects=rows(each.effects[:, output])) for each in suspects]
        if not (found := _likeliest(rows(errors[output]), linear, own)):
            continue
        suspect, explained = found
        if (share := explained / (outputs[output].var() + 1e-300)) > _NEGLIGIBLE:
            is_far = share > _MILD and suspect.kind is not Kind.NOISY_INPUT
            facts = {"source": f"u[{suspect.source}]", "level": suspect.level}
            effect = Effect.BAN if is_far else Effect.NOTE
            findings.append(
                Finding(suspect.kind, f"y[{output}]", share, effect=effect, facts=facts)
            )
    return findings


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

    Noise of a slow colour explains much of a nonlinearity too. So those that lead under that
    colour are each tried with the colour of what they leave, in a test of likelihood ratios.
    That test alone would not do, as a few smooth terms also explain much of a slow disturbance.
    """
    if len(errors) < max(_FEWEST_ROWS, 3 * len(linear)) or not errors.any():
        return None
    errors = errors / (unit := np.abs(errors).max())
    basis = orthonormal(linear)
    left = _less(errors[None], basis)[0]
    whiten, first = fit_whitener([errors - errors.mean()]), min(len(errors) // 25, _LONGEST_FILTER)
    white = whiten(errors)[first:]
    # A loud spell would pass for a suspect, if it counted for more than a quiet one.
    level = np.sqrt(np.maximum(uniform_filter1d(white**2, _SPELL), white.var() / 4)) + 1e-300

    def fresh(whiten: Whitener, rows: Array) -> Array:
        """Return what the linear terms leave of the rows, whitened."""
        whitened = whiten(np.vstack([linear, rows]))[:, first:] / level
        return _less(whitened[len(linear) :], orthonormal(whitened[: len(linear)]))

    effects = [suspect.effects / unit for suspect in suspects]
    ends = np.cumsum([1, *map(len, effects)])[:-1]
    [target], *screened = np.split(fresh(whiten, np.vstack([errors, *effects])), ends)
    spare, trials = len(white) - len(linear) - len(whiten.terms), []
    p_values = (chdtrc(len(rows), spare * _explained(target, rows)) for rows in screened)
    if min(p_values) > _WORTH_A_TRIAL:
        return None
    # A fault of the right size needs no factor before its effect.
    misfits = [np.sum((target - rows[0]) ** 2) for rows in screened]
    for suspect in _finalists(suspects, misfits):
        own = orthonormal(_less(suspect.effects, basis))
        rest = left - own @ left @ own
        [found, *rows] = fresh(fit_whitener([rest]), np.vstack([errors, suspect.effects]))
        energy = found @ found * (1 - _explained(found, np.array(rows))) + 1e-300
        gain = spare * np.log(target @ target / energy)
        score = gain - 2 * len(own) - _SIMPLER * (suspect.kind is not Kind.CURVATURE)
        trials.append(
            (score, chdtrc(max(len(own), 1), max(gain, 0)), left.var() - rest.var(), suspect)
        )
    _, p_value, explained, suspect = max(trials, key=lambda trial: trial[0])
    is_plain = (
        p_value * len(suspects) < _NONLINEARITY_LEVEL and explained > _WORTH_NAMING * left.var()
    )
    return (suspect, explained * unit**2) if is_plain else None


def _finalists(suspects: list[_Suspect], misfits: list[float]) -> Iterator[_Suspect]:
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
    return left * (np.sum(left**2, axis=1) > 1e-14 * np.sum(rows**2, axis=1))[:, None]


def _explained(target: Array, rows: Array) -> float:
    """Return the share of the target's energy that lies in the span of the rows."""
    moments = rows @ target
    energy = moments @ solve_normal(rows @ rows.T, moments)
    return float(min(energy / (target @ target + 1e-300), 1.0))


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
    inputs = [replay.record.recorded[0][0] for replay in replays]
    # The outputs as they would be without noise.
    outputs = [replay.simulated for replay in replays]
    (m, p), ends = (len(inputs[0]), len(outputs[0])), np.cumsum([u.shape[1] for u in inputs])[:-1]

    nominal = fit.nominal
    if fit.is_closed_loop:  # u[k] then holds the noise of y[k], and so does any function of it
        nominal = nominal.without_feedthrough()

    def through_plant(source: int, additions: Array) -> Array:
        parts = np.split(additions, ends, axis=1)
        into = np.eye(m)[source][:, None]
        return np.concatenate([nominal.simulate((x - x[:, :1])[:, None] * into) for x in parts], 2)

    u, y = np.hstack(inputs), np.hstack(outputs)
    curved = [through_plant(source, _square_and_cube(u[source])) for source in range(m)]
    curved += [_square_and_cube(y[i])[:, None] * np.eye(p)[i][:, None] for i in range(p)]
    curved += [through_plant(i, _square_and_cube(y[i])) for i in range(p) if m == p]
    yield _Suspect(Kind.CURVATURE, 0, 0.0, np.concatenate(curved))
    for source, x in enumerate(u):
        if len(np.unique(x)) > 2:  # two levels show nothing
            found = list(_actuator_faults(x, np.split(x, ends)))
            effects = through_plant(source, np.array([fault.effects for fault in found]))
            for fault, effect in zip(found, effects, strict=True):
                yield fault._replace(source=source, effects=effect[None])
    if m == p:
        for i in range(p):
            moving = np.concatenate(
                [np.sign(np.round(r.forced[i] / (np.ptp(y[i]) / 100 + 1e-300))) for r in replays]
            )
            if moving.min() < 0 < moving.max():
                yield _Suspect(Kind.FRICTION, i, 0.0, through_plant(i, moving[None]))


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
    path, now = np.empty((len(moves), 2, len(plays))), np.full((2, len(plays)), u[0])
    (loose, stuck), half = now, plays / 2
    for row, asked in zip(path, u[moves].tolist(), strict=True):
        np.minimum(np.maximum(loose, asked - half, out=loose), asked + half, out=loose)
        stuck[np.abs(asked - stuck) > plays] = asked
        row[:] = now
    return path.transpose(1, 2, 0).repeat(np.diff(moves, append=len(u)), axis=2)


def _square_and_cube(signal: Array) -> Array:
    """Return the square and the cube of a signal, less what is linear in it."""
    x = (signal - signal.mean()) / (signal.std() or 1)
    powers, line = np.array([x**2, x**3]), np.array([np.ones_like(x), x])
    bent = powers - np.linalg.lstsq(line.T, powers.T)[0].T @ line
    return bent * (bent.std(axis=1, keepdims=True) > 1e-9)  # two levels show no curvature
