"""What a record was found to hold, and its sentences: the cause, what follows, what would help."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import Any

import numpy as np

from .._common import Array

_NAMED = 5  # stretches of rows that are listed
_NO_LOOP = "the region may be wrong, and certifies no loop"
_NOT_GAUSSIAN = f"which contradicts GaussianNoise: {_NO_LOOP}."
_LONGER_LAG = "Raise the lag, or use noise=sk.OutputNoise(); see diagnose()."
_NOT_LINEAR = "The plant is nonlinear: "
_EXPLAINS = "explains {share} of the variance of {place}"


class Effect(IntEnum):
    """What follows from a finding."""

    #: Only the diagnosis tells of it.
    NOTE = auto()
    #: It was dealt with, and the guarantee says how.
    HANDLED = auto()
    WARNING = auto()
    #: A warning, and nothing computed from the record certifies a loop.
    BAN = auto()


class Kind(Enum):
    """What was found: its sentence and, if it can be handled, what a guarantee then says."""

    def __init__(self, sentence: str, clause: str = "") -> None:
        self.sentence, self.clause = sentence, clause

    # In the log
    UNEVEN_TIMES = (
        "The times are uneven, with steps of {shortest:.2g} to {longest:.3g} periods. The input "
        "is taken as held from each row to the next.",
        "the input is held between uneven times",
    )
    GAPS = ("Rows were lost before {rows}.", "rows were lost before {rows}")
    LATE_INPUT = (
        "{place} moved where the log has a gap, so it may have moved up to {strength:.2g} periods "
        "before it was logged. {cover} If the log holds every move when it was made, fill the gaps "
        "with the last input and NaN for the output.",
        "{place} may have moved {strength:.2g} periods early, within a gap",
    )
    MISSING = ("{place} is missing at {rows}.", "{place} is missing at {rows}")
    MISSING_INPUT = (
        "{place} is missing at {rows}, and is taken as held there.",
        "{place} is missing and held at {rows}",
    )
    LOGGED_ZERO = (
        "The logger wrote 0 for {place} at {rows}, {outliers}. {treatment}",
        "zeros of {place} are left out at {rows}",
    )
    SPIKE = (
        "There is a spike in {place} at {rows}, {outliers}. {treatment}",
        "spikes of {place} are left out at {rows}",
    )
    INPUT_SPIKE = (
        "There is a spike in {place} at {rows}, {outliers}. {treatment}",
        "spikes of {place} are replaced by the value before at {rows}",
    )
    FROZEN = (
        "The reading of {place} is frozen at {rows}. {treatment}",
        "frozen readings of {place} are left out at {rows}",
    )
    SLOW_SENSOR = (
        "The sensor of {place} gives a new reading only every {strength:.2g} rows. A loop meets "
        "that hold too, so margins include its mean delay and its aliasing, though the figures of "
        "the plant do not.",
        "{place} is renewed every {strength:.2g} rows, and counts with its mean age and with its "
        "aliasing under a PID",
    )
    SENSOR_LIMIT = (
        "Saturation: {place} rests at {level:.4g} for {share} of the record, and the plant is not "
        "linear there. {treatment} Record again with a smaller input, or at another level.",
        "{place} is not linear at its limit {level:.4g}, and is left out at {rows}",
    )
    OFFSET = (
        "The signals seem to carry an offset, which a linear model takes for dynamics. Call "
        "detrend() on the data, unless they are measured from the plant's rest point."
    )
    AVERAGED_IN_LOOP = (
        "A controller acted between the samples that downsample() kept, which biases the fit, so "
        "the region certifies no loop. Use the record at its own rate."
    )
    AVERAGED_TOO_FAST = (
        "The input was not held over the periods that downsample() made, and the plant is too "
        "fast for their means to stand in, so the region certifies no loop. Use a smaller factor, "
        "or one that divides the time for which the input is held."
    )
    # Beside the plant's response
    TRANSIENT = (
        "{place} had not settled when the log began. The fit allows for that, and a still start "
        "would narrow the set.",
        "an unsettled start of {place} is fitted",
    )
    DRIFT = (
        "Drift: {place} moves by {strength:.3g} over the record, whatever the input does. The fit "
        "allows for that, and more steps would narrow the set.",
        "a drift of {place} is fitted",
    )
    LOAD = (
        "A load step that was not logged moves {place} by {strength:.3g}, from about {rows}. The "
        "fit allows for it.",
        "a load step on {place} is fitted from {rows}",
    )
    HUM = (
        "{place} carries hum with a period of {strength:.4g} rows. The fit allows for it.",
        "hum on {place} is fitted",
    )
    NOISY_INPUT = (
        "{place} does not answer the jitter of {source}, which is probably noise of its "
        "measurement and lowers the fitted gain at high frequencies. Log the command instead."
    )
    # Of the plant
    CURVATURE = (
        f"{_NOT_LINEAR}a gain that varies with the level {_EXPLAINS}. {{verdict}} Record again "
        "with a smaller input, at each operating point that matters."
    )
    ACTUATOR_LIMIT = (
        f"{_NOT_LINEAR}saturation of the actuator behind {{source}}, at about {{level:.3g}}, "
        f"{_EXPLAINS}. {{verdict}} Clip the logged input to the actuator's limits."
    )
    BACKLASH = (
        f"{_NOT_LINEAR}backlash of about {{level:.2g}} in {{source}} {_EXPLAINS}. {{verdict}} Log "
        "the actuator's position, or use larger steps."
    )
    STICTION = (
        f"{_NOT_LINEAR}an actuator that sticks until {{source}} has moved by about {{level:.2g}} "
        f"(stiction) {_EXPLAINS}. {{verdict}} Log the actuator's position, or use larger steps."
    )
    FRICTION = f"{_NOT_LINEAR}dry friction {_EXPLAINS}. {{verdict}} Record again, moving one way."
    NO_EFFECT = (
        "The input explains nothing of the output{at_lag}, so the region certifies no loop. Check "
        "the columns, and that the input is large beside the noise.{dead_time}"
    )
    FAINT_RESONANCE = (
        "The residuals ring with the input near {angle:.3g} rad/sample: noise hides a resonance "
        "there that the fit lacks, so the region certifies no loop. Excite it for longer."
    )
    # Of the loop
    FIXED_SETPOINT = (
        "The input and the output of each sample determine each other, up to rounding. They do if "
        "a controller held a fixed setpoint, and the fit is then minus its inverse and not the "
        "plant: record again with a varying reference. If there was no feedback, say so with "
        "reference=u."
    )
    NO_EXCITATION = (
        "The input seems to be set by the output alone, as under a fixed setpoint, so the fit may "
        f"be minus the inverse of the controller: {_NO_LOOP}. Record again with a varying "
        "setpoint, and pass it as reference=. If the loop was open, pass the input itself."
    )
    AMBIGUOUS_FEEDBACK = (
        "The residuals predict later inputs, as they do under feedback, and the record does not "
        "show whether the plant or the controller acts within one sample. A fit that guesses wrong "
        "absorbs the controller, so the region certifies no loop. Pass the setpoint as reference=."
    )
    FOLLOWS_REFERENCE = (
        f"The residuals at lag {{lag}} follow the reference, {_NOT_GAUSSIAN} Feedback biases the "
        f"fit, with feedthrough and without. {_LONGER_LAG}"
    )
    # Against the structure or the noise model
    EXACT = (
        "A model of lag {lag} fits these noisy data exactly. If they are free of noise, use "
        "TrajectoryData. If a controller held a fixed setpoint, the fit is minus its inverse and "
        "not the plant: record again with a varying reference."
    )
    SIGMA_TOO_SMALL = (
        "The residuals have a standard deviation of {strength:.3g}, which contradicts "
        "sigma={sigma}, so the estimate is used instead. Raise sigma or the lag."
    )
    NOT_WHITE = (
        f"The residuals at lag {{lag}} are not white ({{p}}), {_NOT_GAUSSIAN} The lag may be too "
        f"small, the noise in the sensor, or the plant not linear. {_LONGER_LAG}"
    )
    FOLLOWS_INPUT = (
        f"The residuals at lag {{lag}} follow past inputs ({{p}}), {_NOT_GAUSSIAN} {{cause}} "
        f"{_LONGER_LAG}"
    )
    MISSED_RESPONSE = (
        "The residuals of {place} follow the input after {delay} samples ({p}), so the fit has "
        f"missed a part of the response: {_NO_LOOP}. See diagnose()."
    )
    HIDDEN_DEAD_TIME = (
        "The residuals at lag {lag} follow the input of {delay} samples before, for every model "
        "that fits: the bound hides a dead time, and the region certifies no loop. Raise the lag "
        "beyond {delay}, or use noise=sk.OutputNoise()."
    )
    BOUND_EXCEEDED = (
        "The residual of some sample exceeds the bound of {noise} for every model of lag {lag}, so "
        "the region {standing}. The worst is {place}: look for an outlier there, or raise the lag "
        "or the bound."
    )


#: The signs that a plant is not linear.
NONLINEAR = frozenset(
    {Kind.CURVATURE, Kind.ACTUATOR_LIMIT, Kind.BACKLASH, Kind.STICTION, Kind.FRICTION}
)
#: The samples that the logger, and not the plant, made.
OUTLIERS = frozenset({Kind.LOGGED_ZERO, Kind.SPIKE, Kind.INPUT_SPIKE})
#: All that names samples which are not to be trusted.
SUSPECT = OUTLIERS | {Kind.MISSING, Kind.MISSING_INPUT, Kind.FROZEN, Kind.SENSOR_LIMIT}


_SIGNS = {
    Kind.CURVATURE: "its gain varies",
    Kind.ACTUATOR_LIMIT: "saturation",
    Kind.BACKLASH: "backlash",
    Kind.STICTION: "stiction",
    Kind.FRICTION: "dry friction",
    Kind.SENSOR_LIMIT: "saturation",
}
#: Why a record certifies no loop, as a clause.
REFUTED = "its record contradicts its noise model. See diagnose()"
_OBSTACLES = {
    Kind.NO_EXCITATION: "its input is set by its output alone",
    Kind.AMBIGUOUS_FEEDBACK: "its record was taken in closed loop, and has no reference=",
    Kind.MISSED_RESPONSE: "its residuals follow its input. See diagnose()",
    Kind.LATE_INPUT: "its input moved within gaps of the log. See diagnose()",
    **dict.fromkeys(NONLINEAR, "its record is strongly nonlinear. See diagnose()"),
}


@dataclass(frozen=True)
class Finding:
    """One thing that a record holds, or that speaks against its fit."""

    kind: Kind
    #: The signal that it concerns, such as ``y[0]``.
    place: str = ""
    #: A p-value, a share or a size, as the kind has it.
    strength: float = 0.0
    #: Counted from 0, through all experiments.
    rows: tuple[int, ...] = ()
    effect: Effect = Effect.HANDLED
    #: Whether another lag may answer it. It then refutes a lag that was chosen from the data.
    blames_lag: bool = False
    #: Further figures for its sentence.
    facts: Mapping[str, Any] = field(default_factory=dict, hash=False)


def suspect_samples(findings: Iterable[Finding], place: str, count: int) -> Array:
    """Say which of a signal's samples are not to be trusted."""
    rows = [row for f in findings if f.kind in SUSPECT and f.place == place for row in f.rows]
    return np.isin(np.arange(count), rows)


def sentence(finding: Finding) -> str:
    """Return the text of a warning or of a diagnosis."""
    return finding.kind.sentence.format(**_fields(finding))


def obstacle(findings: Iterable[Finding]) -> str:
    """Return the clause that says why the first ban rules out a certificate, if there is a ban."""
    return next((_OBSTACLES.get(f.kind, REFUTED) for f in findings if f.effect is Effect.BAN), "")


def treatment(findings: Iterable[Finding]) -> list[str]:
    """Return the claims that a guarantee makes of what was found."""
    findings, claims = list(findings), []
    handled = [f for f in findings if f.effect is Effect.HANDLED and f.kind.clause]
    if handled:
        clauses = (each.kind.clause.format(**_fields(each)) for each in handled)
        claims.append(f"in the log, {', '.join(clauses)}")
    if signs := [_SIGNS[f.kind] for f in findings if f.kind in _SIGNS and f not in handled]:
        claims.append(
            f"the plant is not linear ({', '.join(dict.fromkeys(signs))}): the region is that of "
            "its best linear approximation at this excitation"
        )
    return claims


def listed_rows(rows: Sequence[int]) -> str:
    """Name rows by their stretches, as in ``samples 3, 10-14 and 2 more``."""
    stretches = np.split(np.array(rows), np.flatnonzero(np.diff(rows) > 1) + 1) if rows else []
    named = [f"{s[0]}" + f"-{s[-1]}" * (len(s) > 1) for s in stretches[:_NAMED]]
    more = sum(map(len, stretches[_NAMED:]))
    return f"sample{'s' * (len(rows) > 1)} {', '.join(named)}{f' and {more} more' * (more > 0)}"


def _fields(finding: Finding) -> dict[str, object]:
    facts, is_banned = finding.facts, finding.effect is Effect.BAN
    them = "those samples" if len(finding.rows) > 1 else "it"
    cause = f"The input acts {facts.get('delay')} samples later, which needs a larger lag."
    if facts.get("angle"):
        cause = f"Sensor noise may hide a resonance near {facts['angle']:.2g} rad/sample."
    elif facts.get("span", 1) > 1:
        cause = "Sensor noise may hide a slow or late part of the response."
    return {
        "place": finding.place,
        "strength": finding.strength,
        "rows": listed_rows(finding.rows),
        "cover": {
            Effect.HANDLED: "The set covers that much more dead time.",
            Effect.BAN: f"Only a process model covers that: {_NO_LOOP}.",
        }.get(finding.effect, "So little counts as noise."),
        "outliers": "which are outliers" if len(finding.rows) > 1 else "which is an outlier",
        "share": f"{100 * finding.strength:.2g} %",
        "p": "p < 1e-12" if finding.strength < 1e-12 else f"p = {finding.strength:.1g}",
        "cause": cause,
        "at_lag": f" at lag {facts['lag']}" if "lag" in facts else "",
        "dead_time": " A long dead time needs noise=sk.OutputNoise()." * ("lag" in facts),
        "treatment": (
            f"The fit leaves {them} out."
            if finding.effect is Effect.HANDLED
            else f"The fit includes {them}: repair the log, or state neither lag nor noise."
        ),
        "verdict": (
            f"That is too much: {_NO_LOOP}."
            if is_banned
            else "The region is that of the best linear approximation at this excitation."
        ),
        "standing": "certifies no loop"
        if is_banned
        else "holds only if the bound is right on average",
        **facts,
    }
