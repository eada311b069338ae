"""Trajectories arranged as a linear regression (ARX), and what a record needs to determine it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..._common import Array, frozen
from ...grounds import Grounds
from ..least_squares import least_squares, rough_factor, triangular_factor

Experiments = tuple[tuple[Array, Array], ...]

CHUNK = 4096  # equations at a time, so that memory does not grow with the record
MAX_WIDTH = 600  # regressors; the cost of a fit is quadratic in them, and that of an SRG cubic

_UNEXCITED = 1e-10  # of the largest singular value: the rest is round-off


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """The equations ``y[k] = Theta z[k] + noise`` that a noise model is asked about.

    The regressor ``z[k]`` stacks ``u[k], u[k-1], y[k-1], ..., u[k-lag], y[k-lag]``. Each
    experiment gives one equation for every sample after its first `lag`.

    Parameters
    ----------
    experiments : tuple of (u, y)
        The signals, each ``(channels, time)``. Inputs and outputs may differ in number.
    lag : int
        The number of past samples in the regressor.
    trend_terms : int
        What is unknown in each experiment: 0 for nothing, 1 for offsets, 2 for slopes too.
    references : tuple of arrays, optional
        The setpoints of each experiment, ``(channels, time)``, if they were recorded.
    originals : tuple of (u, y), optional
        The signals before their trends were removed, if any were.
    times : tuple of (1, time) arrays, optional
        The time of each row in sampling periods, if they are uneven.
    rested_at : tuple of arrays, optional
        For each experiment, the inputs at which the plant rested before it, or None.
    original_references : tuple of arrays, optional
        The setpoints before their trends were removed.
    lateness : array, optional
        For each input, the periods by which its moves may have come early, in gaps that the rows
        no longer show.

    See Also
    --------
    NoiseModel.model_set

    Examples
    --------
    >>> u, y = sk.examples.simulate(sk.examples.lowpass(), 50)
    >>> regression = sk.Regression(((u, y),), lag=2)
    >>> regression.regressors.shape, regression.outputs.shape
    ((5, 48), (1, 48))
    """

    experiments: Experiments
    lag: int
    trend_terms: int = 0
    references: tuple[Array, ...] | None = None
    originals: Experiments | None = None
    times: tuple[Array, ...] | None = None
    rested_at: tuple[Array | None, ...] | None = None
    original_references: tuple[Array, ...] | None = None
    lateness: Array | None = None
    #: Where built-in noise models note their grounds, while a user's model is being asked.
    _outcomes: list[Grounds] | None = None

    def __repr__(self) -> str:
        return f"<Regression: {self.samples} equations, {self.channels} channels, lag {self.lag}>"

    @property
    def channels(self) -> int:
        """The number of outputs."""
        return len(self.experiments[0][1])

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return len(self.experiments[0][0])

    @property
    def width(self) -> int:
        """The length of the regressor."""
        return self.inputs + (self.inputs + self.channels) * self.lag

    @property
    def length(self) -> int:
        """The number of samples in all experiments."""
        return sum(u.shape[1] for u, _ in self.experiments)

    @property
    def samples(self) -> int:
        """The number of equations."""
        return sum(max(u.shape[1] - self.lag, 0) for u, _ in self.experiments)

    @property
    def recorded(self) -> Experiments:
        """The signals as they were logged, with their offsets."""
        return self.originals or self.experiments

    @property
    def setpoints(self) -> tuple[Array, ...]:
        """The references as they were logged, if any were."""
        return self.original_references or self.references or ()

    @property
    def stamps(self) -> list[Array]:
        """The time of each row of each experiment, in sampling periods from its first."""
        if self.times is None:
            return [np.arange(u.shape[1], dtype=float) for u, _ in self.experiments]
        return [times[0] - times[0, :1] for times in self.times]

    @property
    def is_regular(self) -> bool:
        """Whether the times are even and no sample is missing, as the equations need."""
        signals = [*(x for pair in self.experiments for x in pair), *(self.references or ())]
        return self.times is None and not any(np.isnan(x).any() for x in signals)

    @property
    def regressors(self) -> Array:
        """The regressors, one column for each equation."""
        return np.hstack([chunk[self.trends : -self.channels] for chunk in self.chunks()])

    @property
    def outputs(self) -> Array:
        """The outputs, one column for each equation."""
        return np.hstack([y[:, self.lag :] for _, y in self.experiments])

    @property
    def trends(self) -> int:
        """The number of unknown offsets and slopes that detrending has added to the equations."""
        return self.trend_terms * len(self.experiments)

    @cached_property
    def factor(self) -> Array:
        """The triangular R with ``R' R = W W'`` for ``W = [regressors; outputs]``, less trends."""
        return frozen(self.without_trends(self.full_factor))

    @cached_property
    def full_factor(self) -> Array:
        """The same for ``W = [trends; regressors; outputs]``."""
        return triangular_factor(self.chunks())

    @cached_property
    def residuals(self) -> Array:
        """What least squares leaves of the outputs, one column for each equation."""
        return self.errors(least_squares(self.full_factor, self.trends + self.width))

    def errors(self, theta: Array) -> Array:
        """Return ``outputs - theta @ [trends; regressors]``."""
        known = self.trends + self.width
        return frozen(np.hstack([chunk[known:] - theta @ chunk[:known] for chunk in self.chunks()]))

    def without_trends(self, factor: Array) -> Array:
        """Return what is left of a factor like `full_factor` once the trends are fitted."""
        return factor[self.trends :, self.trends :]

    def chunks(self) -> Iterator[Array]:
        """Yield the columns of ``[trends; regressors; outputs]`` a few thousand at a time."""
        terms = self.trend_terms
        for index, (u, y) in enumerate(self.experiments):
            for start in range(self.lag, u.shape[1], CHUNK):
                stop = min(start + CHUNK, u.shape[1])
                trends = np.zeros((self.trends, stop - start))
                for power in range(terms):
                    trends[index * terms + power] = (np.arange(start, stop) / u.shape[1]) ** power
                past = [x[:, start - k : stop - k] for k in range(1, self.lag + 1) for x in (u, y)]
                yield np.vstack([trends, u[:, start:stop], *past, y[:, start:stop]])

    def indexed_chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield each of `chunks` with the equations that it holds."""
        start = 0
        for chunk in self.chunks():
            yield slice(start, start + chunk.shape[1]), chunk
            start += chunk.shape[1]

    def aligned(self, values: Array) -> list[Array]:
        """Return values for each equation as one signal an experiment, with zeros before them."""
        parts = split_by((u.shape[1] - self.lag for u, _ in self.experiments), values)
        return [np.pad(part, [(0, 0), (self.lag, 0)]) for part in parts]

    def place(self, equation: int) -> str:
        """Name the sample whose output is in an equation."""
        counts = np.array([u.shape[1] - self.lag for u, _ in self.experiments])
        index = int(np.searchsorted(counts.cumsum(), equation, side="right"))
        sample = f"sample {equation - counts[:index].sum() + self.lag}"
        return sample + f" of experiment {index}" * (len(counts) > 1)

    def at_lag(self, lag: int) -> Regression:
        """Return the regression at another lag, without experiments that are too short for it."""
        usable = [k for k, (u, _) in enumerate(self.experiments) if u.shape[1] > lag]
        regression = replace(self.select(usable) if usable else self, lag=lag)
        if regression.width > MAX_WIDTH:
            raise ValueError(
                f"lag={lag} gives {regression.width} regressors, and the limit is {MAX_WIDTH}. "
                "Lower the lag, downsampling the record if its dynamics are that slow."
            )
        return regression

    def select(self, indices: list[int]) -> Regression:
        """Return the regression on some of the experiments."""
        return replace(
            self,
            experiments=tuple(self.experiments[k] for k in indices),
            references=self.references and tuple(self.references[k] for k in indices),
            originals=self.originals and tuple(self.originals[k] for k in indices),
            times=self.times and tuple(self.times[k] for k in indices),
            rested_at=self.rested_at and tuple(self.rested_at[k] for k in indices),
            original_references=self.references and tuple(self.setpoints[k] for k in indices),
        )

    def head(self, samples: int) -> Regression:
        """Return the regression on about the first `samples` samples."""
        share = max(samples // len(self.experiments), 10 * self.lag)
        return self.mapped(lambda signal: signal[:, :share])

    def mapped(self, change: Callable[[Array], Array]) -> Regression:
        """Return the regression with the same change made to every signal."""
        return replace(
            self,
            experiments=tuple((change(u), change(y)) for u, y in self.experiments),
            references=self.references and tuple(map(change, self.references)),
            originals=self.originals and tuple((change(u), change(y)) for u, y in self.originals),
            times=self.times and tuple(map(change, self.times)),
            original_references=tuple(map(change, self.setpoints)),
        )


def rests(record: Regression) -> tuple[Array | None, ...]:
    """Return for each experiment the inputs at which the plant rested before it, or None."""
    return record.rested_at or (None,) * len(record.experiments)


def centred_inputs(record: Regression) -> list[Array]:
    """Return the inputs of each experiment, less their means."""
    return [u - u.mean(axis=1, keepdims=True) for u, _ in record.experiments]


def split_by(lengths: Iterable[int], joined: Array) -> list[Array]:
    """Cut signals that were joined in time back into parts of these lengths."""
    return [joined[..., start:stop] for start, stop in pairwise(accumulate(lengths, initial=0))]


def require_samples(regression: Regression, equations: int) -> None:
    """Raise ValueError unless there are so many equations beyond those that trends use up."""
    missing = equations + regression.trends - regression.samples
    if missing > 0:
        raise ValueError(
            f"Too few samples: {regression.length} are given, and lag {regression.lag} needs at "
            f"least {regression.length + missing}. Record for longer, or lower the lag."
        )


def require_excitation(regression: Regression, order: int) -> None:
    """Raise ValueError unless the input is persistently exciting (Willems et al., 2005)."""
    columns = sum(max(u.shape[1] - order + 1, 0) for u, _ in regression.experiments)
    if (missing := regression.inputs * order - columns) > 0:
        raise ValueError(
            f"Too few samples: {regression.length} are given, and an input that is persistently "
            f"exciting of order {order} needs at least {regression.length + missing}. Record for "
            "longer, or lower the lag."
        )
    if not excitation(regression, order) >= _UNEXCITED:
        raise ValueError(
            f"The input is not persistently exciting of order {order}, so the record does not "
            "determine the plant. Use a richer input, such as white noise or a PRBS, and an "
            "independent one on each channel. A step needs the samples before it too."
        )


def excitation(regression: Regression, order: int) -> float:
    """Return the least singular value of the input's Hankel matrix, relative to the largest."""
    inputs = tuple((u, u[:0]) for u, _ in regression.experiments if u.shape[1] >= order)
    if not inputs:
        return 0.0
    factor = rough_factor(Regression(inputs, order - 1).chunks)
    norms = np.linalg.norm(factor, axis=0)
    if not norms.all():
        return 0.0
    values = np.linalg.svd(factor / norms, compute_uv=False)
    return float(values[-1] / values[0])
