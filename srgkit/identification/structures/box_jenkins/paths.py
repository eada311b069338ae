"""Parts of a response that few poles cannot hold: late echoes, and abrupt ends."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...statistics.covariance import dependence
from .comparison import best_of, better
from .model import Fit
from .problem import Path
from .scans import best_delay, longest_delay, missed_response
from .tuning import recoloured, tuned

_ECHO_LEVEL = 1e-3  # the chance of finding one where there is none
_TAP_ROUNDS = 4
_MOST_TAPS = 64


def with_echo(fit: Fit, least: int) -> Fit:
    """Return the fit with one more path, as a recycle or a reflection needs, if it is better."""
    fits = []
    for source in range(len(fit.problem.runs[0].u)):
        if (path := Path(source, best_delay(fit, source, least))) not in fit.structure.paths:
            paths = (*fit.structure.paths, path)
            fits.append(Fit(fit.problem, replace(fit.structure, paths=paths)))
    if not fits or better(fit, echoed := best_of(fits)) is fit:
        return fit
    # The delay was the best of many, and nonlinearity makes chance more generous than BIC knows.
    rows = np.hstack([part.rows for part in echoed.equations])
    target = np.concatenate([part.target for part in echoed.equations])
    luck, _ = dependence(target, rows[len(fit.gram) :], rows[: len(fit.gram)])
    if luck * longest_delay(fit.problem) * len(fits) > _ECHO_LEVEL:
        return fit
    return tuned(echoed, least)


def with_taps(fit: Fit, least: int) -> Fit:
    """Lengthen the numerators over ages near a delay at which the errors still follow an input.

    A response that ends abruptly, as a filter's or a pipe's, is in no model of few poles.
    """
    for _ in range(_TAP_ROUNDS):
        missed = missed_response(fit, max(least, int(fit.problem.runs[0].reaction is not None)))
        if not missed.is_plain:
            break
        paths = list(fit.structure.paths)
        own = [index for index, path in enumerate(paths) if path.input == missed.input]
        index = min(own, key=lambda index: abs(paths[index].delay - missed.delay))
        first, taps = paths[index].delay, int(np.sum(fit.structure.poles == 0))
        start = max(min(first, missed.delay - 2), least)
        more = max(first - start, missed.delay + 2 - start - taps, 2)
        structure = fit.structure.with_delay(index, start)
        if taps + more > _MOST_TAPS:
            break
        longer = Fit(fit.problem, structure.with_poles(np.r_[structure.poles, np.zeros(more)]))
        if longer.variance >= fit.variance:
            break
        fit = recoloured(longer)
    return fit
