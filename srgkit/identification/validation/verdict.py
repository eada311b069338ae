"""All the tests of a candidate's errors at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..findings import Effect, Finding, Kind
from ..records.regression import Regression
from ..records.scales import units_of
from ..statistics.correlation import SIGNIFICANCE, Dependence, tamed
from .feedback import Feedback, examine_feedback, follows_reference
from .residuals import independence, whiteness

_ROUND_OFF = 1e-6  # of an output: smaller errors are those of the fit's own arithmetic
_BY_CHANCE = 20.0  # the score of the strongest sign among so many, where there is nothing to find


class Verdict(NamedTuple):
    """What a candidate's errors say."""

    feedback: Feedback
    #: For each output, the p-value of white errors, and how they follow the inputs.
    whiteness: tuple[float, ...]
    dependences: tuple[Dependence, ...]
    #: Whether they follow the present setpoint, as if the fit lacked a feedthrough.
    follows_reference: bool

    @property
    def is_clear(self) -> bool:
        """Whether nothing speaks against the candidate."""
        chances = [*self.whiteness, *(sign.chance for sign in self.dependences)]
        return min(chances) >= SIGNIFICANCE and not self.follows_reference

    def missed(self, output: int) -> float:
        """Return the deviance of the response that an output's fit is seen to lack."""
        sign = self.dependences[output]
        return max(sign.score - _BY_CHANCE, 0.0) if sign.chance < SIGNIFICANCE else 0.0

    def missed_response(self, output: int) -> Finding:
        """Return the ban for a fit that lacks more than its set can take in."""
        sign = self.dependences[output]
        facts = {"delay": sign.delay}
        return Finding(
            Kind.MISSED_RESPONSE, f"y[{output}]", sign.chance, effect=Effect.BAN, facts=facts
        )


def examine(record: Regression, errors: Sequence[Array], is_prompt: bool, last: float) -> Verdict:
    """Test errors that are NaN where nothing was predicted, against inputs up to `last` before."""
    sizes = units_of([y for _, y in record.recorded])
    is_exact = (units_of([np.nan_to_num(np.hstack(errors))]) < _ROUND_OFF * sizes) | (sizes == 0)
    plain = [np.where(is_exact[:, None], np.nan, e) for e in errors]
    errors = standardised(plain)
    feedback = examine_feedback(record, errors, is_prompt)
    rows = [[e[[output]] for e in errors] for output in range(record.channels)]
    closed = feedback.is_closed

    def dependence(output: int) -> Dependence:
        sign = independence(rows[output], record, int(closed), closed, last)
        if sign.chance >= SIGNIFICANCE:
            return sign
        # An even level favours the quiet spells, in which a nonlinear plant is another one.
        size = np.nanstd(np.hstack(plain)[output])
        own = [np.nan_to_num(e[[output]] / size) for e in plain]
        other = independence(own, record, int(closed), closed, last)
        return min(sign, other, key=lambda each: each.score)

    return Verdict(
        feedback,
        tuple(map(whiteness, rows)),
        tuple(map(dependence, range(record.channels))),
        feedback.has_reference and follows_reference(errors, record),
    )


def standardised(errors: Sequence[Array]) -> list[Array]:
    """Return each output's errors as the tests take them: of an even level, and 0 for NaN."""
    joined = np.hstack(errors)
    for row in joined:
        known = ~np.isnan(row)
        if known.any():
            row[known] = tamed(row[None, known] / (np.abs(row[known]).max() or 1))[0]
    return np.split(np.nan_to_num(joined), np.cumsum([e.shape[1] for e in errors])[:-1], axis=1)
