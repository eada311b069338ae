"""Box-Jenkins models for a whole record, fitted output by output, and their set as an LFT."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ...._common import Array
from ...._progress import Progress
from ....dynamics import LFT, algebra
from ....dynamics.blocks.norm_bounded import NormBounded
from ....dynamics.statespace.realization import Realization, append
from ...filters import cascade, past
from ...fit import Nominal, with_states_out
from ...least_squares import orthonormal
from ...records.cleaning import CleanRecord
from ...records.regression import Regression
from ...records.scales import liveliest_window, units_of
from ..candidate import AROUND_A_POLE, Candidate, Innovations, PlantSet
from .ellipsoid import Ellipsoid, confidence_set, widening
from .model import InputPath, MisoFit, MisoProblem, MisoRun
from .search import damped_in_gaps, follow, resume, search, starts_still

#: A longer experiment is cut into runs, and the structure is sought on about this many samples.
RUN_SAMPLES = 2**17
_GLIMPSE_SAMPLES = 8000  # on which a search begins, since a wrong turn is cheap there
_MANY_MODES = 16  # the order from which the next output starts with the poles of the last
_MOST_WIDENING = 3.0  # a set that must grow by more, to take in what its fit lacks, is banned
_MATERIAL = 0.01  # a smaller share of the errors that follows an input only widens the set

_MANY_STATES = 100  # in one output; analysis costs their square at each frequency

_NEGLIGIBLE = 0.04  # a Hankel singular value below this share of the median gain is dropped
_MARGIN = 1.1  # on an error that is sampled several times within the width of each pole
_COVERED = 0.25  # of the energy in an input's liveliest stretch, which the search must see
_NEARLY_FULL = 0.9  # of the samples allowed, from which no stretch is added needlessly


class Stretch(NamedTuple):
    """A run with all its outputs, in units that make each signal about 1."""

    experiment: int
    #: The sample of the experiment at which it starts.
    first: int
    u: Array
    y: Array
    reaction: Array | None

    def fill(self, signals: list[Array], output: int, values: Array) -> None:
        """Write values for its last samples into one output of the whole record's `signals`."""
        stop = self.first + self.y.shape[1]
        signals[self.experiment][output, stop - len(values) : stop] = values

    def run(self, output: int) -> MisoRun:
        return MisoRun(self.u, self.y[output], self.reaction)

    def glimpse(self) -> Stretch:
        part = liveliest_window(self.u, _GLIMPSE_SAMPLES)
        reaction = None if self.reaction is None else self.reaction[:, part]
        return self._replace(u=self.u[:, part], y=self.y[:, part], reaction=reaction)


class BoxJenkins(Candidate):
    """For each output, a rational model of any order behind dead times, and one of its noise."""

    fits: list[MisoFit]

    def __init__(self, record: CleanRecord, progress: Progress) -> None:
        even = record.even
        self.record, self.progress = record, progress
        self.inputs, self.outputs = map(units_of, zip(*even.experiments, strict=True))
        if not self.inputs.all():
            raise ValueError("An input never changes within the record.")
        self.outputs[self.outputs == 0] = 1
        self.stretches = _stretches(even, self.inputs, self.outputs)
        self.searched = _liveliest(self.stretches, RUN_SAMPLES)
        self.least_delay = 0
        self._fit([None] * even.channels)
        if self.verdict.feedback.is_detected:
            # Without a reference, a feedthrough would absorb the controller.
            feedback, self.least_delay = self.verdict.feedback, 1
            self._fit([f if d.all() else None for f, d in zip(self.fits, self.delays, strict=True)])
            del self.verdict
            feedback = feedback._replace(is_ambiguous=self.verdict.feedback.is_ambiguous)
            self.verdict = self.verdict._replace(feedback=feedback)

    def _fit(self, known: Sequence[MisoFit | None]) -> None:
        fits: list[MisoFit] = []
        for output, fit in enumerate(known):
            fits.append(fit or self._search(output, fits))
        self.fits, self.nominal = fits, nominal_plant(fits, self.inputs, self.outputs)
        self.starts_at_rest = any(fit.structure.at_rest for fit in fits)
        self.orders = tuple(fit.structure.order for fit in fits)
        sources = range(len(self.inputs))
        self.delays = np.array(
            [[min(d for j, d in fit.structure.paths if j == k) for k in sources] for fit in fits]
        )
        self.innovations = self._innovations()

    def _search(self, output: int, others: list[MisoFit]) -> MisoFit:
        """Search on a glimpse of a long record first, where a wrong turn is cheap."""
        runs, trends = [s.run(output) for s in self.searched], self.record.even.trend_terms
        problem = first = MisoProblem(runs, trends, self.least_delay, self.progress.advance)
        if problem.samples > 1.5 * _GLIMPSE_SAMPLES and not all(map(starts_still, runs)):
            glimpses = _liveliest(self.searched, _GLIMPSE_SAMPLES)
            first = replace(problem, runs=[s.glimpse().run(output) for s in glimpses])
        has_many_modes = others and others[-1].structure.order >= _MANY_MODES
        fit = follow(others[-1], first) if has_many_modes else search(first)
        if fit.variance == np.inf:
            raise ValueError(
                f"{problem.samples} samples are too few to tell the plant from its noise. Record "
                "for longer, or state the lag and a bound on the noise."
            )
        return damped_in_gaps(fit if first is problem else resume(fit, problem))

    def _innovations(self) -> Innovations:
        errors = [np.full(y.shape, np.nan) for _, y in self.record.even.experiments]
        for output, fit in enumerate(self.fits):
            for part, own in zip(fit.equations, fit.errors, strict=True):
                self.searched[part.number].fill(errors, output, own * self.outputs[output])
        charges = [
            (fit.unknowns - fit.local_unknowns) * np.log(fit.samples) + fit.local_unknowns
            for fit in self.fits
        ]
        return Innovations(errors, np.array(charges))

    @property
    def is_prompt(self) -> bool:
        return bool(self.delays.min() <= self.least_delay)

    @property
    def structure(self) -> str:
        if self.delays.size == 1:
            return f"order {self.orders[0]} and a dead time of {self.delays.item()} samples"
        return f"orders {list(self.orders)} and dead times of {self.delays.tolist()} samples"

    def residuals(self) -> list[Array]:
        residuals = [np.zeros(y.shape) for _, y in self.record.even.experiments]
        for stretch in self.stretches:
            for output, fit in enumerate(self.fits):
                [noise] = fit.noises([stretch.run(output)])
                stretch.fill(residuals, output, self.outputs[output] * noise)
        return residuals

    def ellipsoids(self, confidence: float) -> Iterator[tuple[Ellipsoid, float]]:
        """Yield each output's ellipsoid, and by how much it was widened for what the fit lacks."""
        feedback, each = self.verdict.feedback, 1 - (1 - confidence) / len(self.fits)
        for output, fit in enumerate(self.fits):
            runs = [stretch.run(output) for stretch in self.stretches]
            ellipsoid = confidence_set(fit, runs, each, self.least_delay, feedback.is_closed)
            share = self.verdict.missed(output) / fit.problem.samples + feedback.leak
            factor = widening(ellipsoid, share * sum(len(run.y) for run in runs), each)
            self.progress.advance()
            yield ellipsoid._replace(spread=factor * ellipsoid.spread), factor

    def bound(self, confidence: float) -> PlantSet:
        rows, factors = zip(*self.ellipsoids(confidence), strict=True)
        assumptions, findings = [], []
        if any(row.is_capped for row in rows):
            assumptions.append(
                "the response holds no more energy where the input is weak than elsewhere"
            )
        assumptions.append(
            f"the sampled plant is a model near one with {self.structure} (chosen from the data)"
        )
        for output, (fit, factor) in enumerate(zip(self.fits, factors, strict=True)):
            if factor > _MOST_WIDENING and self.verdict.missed(output) > _MATERIAL * fit.samples:
                findings.append(self.verdict.missed_response(output))
        plants = set_of_plants(rows, self.inputs, self.outputs)
        may_integrate = any(len(row.basis.anchors) for row in rows)
        return PlantSet(plants, tuple(assumptions), tuple(findings), may_integrate)


def _stretches(regression: Regression, inputs: Array, outputs: Array) -> list[Stretch]:
    stretches = []
    for index, (u, y) in enumerate(regression.experiments):
        edges = np.linspace(0, u.shape[1], -(-u.shape[1] // RUN_SAMPLES) + 1).astype(int)
        for part in map(slice, edges, edges[1:]):
            signals, reaction = (u[:, part] / inputs[:, None], y[:, part] / outputs[:, None]), None
            if regression.references is not None:
                reaction = _reactions(*signals, regression.references[index][:, part])
            stretches.append(Stretch(index, part.start, *signals, reaction))
    return stretches


def _reactions(u: Array, y: Array, reference: Array) -> Array:
    """Return the part of each input that only the present outputs, or nothing, can explain."""
    signals = np.vstack([u, y, reference])
    rows, _ = past(signals - signals[:, :1], len(u) + len(y))
    known = orthonormal(np.vstack([np.ones(u.shape[1]), reference, rows]))
    return u - u @ known.T @ known


def _liveliest(stretches: list[Stretch], most: int) -> list[Stretch]:
    """Return stretches of about `most` samples, in which each input is at its liveliest."""
    energies = np.array([stretch.u.var(axis=1) * stretch.u.shape[1] for stretch in stretches])
    chosen: list[int] = []
    for _ in stretches:
        covered = energies[chosen].sum(axis=0) / energies.max(axis=0)
        samples = sum(stretches[index].u.shape[1] for index in chosen)
        if samples > _NEARLY_FULL * most and covered.min() > _COVERED:
            break
        offers = energies[:, covered.argmin()].copy()
        offers[chosen] = -1
        chosen.append(int(offers.argmax()))
    return [stretches[index] for index in sorted(chosen)]


def set_of_plants(rows: Sequence[Ellipsoid], inputs: Array, outputs: Array) -> LFT:
    """Return the plants that the ellipsoids allow, given the units of the inputs and outputs."""
    delays = (_delays(row.basis.paths, inputs) for row in rows)
    return algebra.grid([[row] for row in map(algebra.series, map(_row, rows, outputs), delays)])


def _delays(paths: Sequence[InputPath], units: Array) -> LFT:
    """Return the map from the inputs to what arrives along each path."""
    lines = [algebra.fir_of(np.ones(1), delay) for _, delay in paths]
    picks = np.diag(1 / units)[[source for source, _ in paths]]
    return algebra.connect(lines, into=picks, out_of=np.eye(len(lines)))


def _row(row: Ellipsoid, unit: float) -> LFT:
    """Return one output as a function of what arrives along its paths."""
    m, paths = len(row.basis.paths), [with_states_out(*cascade(poles)) for poles in row.basis.bases]
    A, B = cascade(row.basis.anchors)
    past = Realization(A, B[:, None], np.eye(len(A)), np.zeros((len(A), 1)), True)
    A, B, C, D, _ = append([*paths, past])
    # The last input is the output. The block adds to it, with a weight that makes |z| about |u|.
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
    if len(A) > _MANY_STATES and row.is_bounded and not len(row.basis.anchors):
        core = compressed(core)
    units = np.r_[unit, np.ones(len(core.C) - 1)][:, None]
    core = core._replace(C=units * core.C, D=units * core.D)
    return LFT(core, (NormBounded((1, len(core.C) - 1)),), bounded=row.is_bounded)


def nominal_plant(fits: Sequence[MisoFit], inputs: Array, outputs: Array) -> Nominal:
    """Return the fits as one model."""
    paths = tuple(path for fit in fits for path in fit.structure.paths)
    A, B, C, D, _ = append([_nominal_row(fit) for fit in fits])
    units = inputs[[path.input for path in paths]]
    C, D = outputs[:, None] * C, outputs[:, None] * D
    return Nominal(Realization(A, B / units, C, D / units, True), paths)


def _nominal_row(fit: MisoFit) -> Realization:
    """Return the transposed cascade, in which all paths share the states."""
    A, B = cascade(fit.denominator.stand_ins)
    numerators = fit.numerators.reshape(len(fit.structure.paths), -1).T
    weights = np.pad(fit.denominator.weights, (0, len(A) - len(fit.denominator.weights)))
    into = numerators[1:] - np.outer(weights, numerators[0])
    return Realization(A.T - np.outer(weights, B), into, B[None], numerators[:1], True)


def compressed(core: Realization) -> Realization:
    """Return a core that allows every response of ``y = G u + size * delta @ Z u``, and few more.

    The core maps (u, w) to (y, z), is stable, and has orthonormal states. Z gives way to its
    spectral factor, both undergo balanced truncation (Moore, 1981), and the error of that joins
    the uncertainty, whose block then stands for stable filters.
    """
    A, B, C, D, _ = core
    m, size = B.shape[1] - 1, D[0, -1]
    B, D = B[:, :m], D[:, :m]
    try:
        of_state, direct = _spectral_factor(A, B, size * C[1:], size * D[1:])
    except (np.linalg.LinAlgError, ValueError):
        return core
    whole = Realization(A, B, np.vstack([C[0], of_state]), np.vstack([D[0], direct]), True)
    points = _survey_points(A)
    states = whole.state_response(points)
    response, spread = whole.C @ states + whole.D, size * (C[1:] @ states + D[1:])
    # The Riccati equation may be ill conditioned, so its answer is measured against Z.
    excess = _peak(spread @ np.linalg.inv(response[:, 1:]))

    # With orthonormal states, balanced truncation needs the observability Gramian alone.
    gramian = scipy.linalg.solve_discrete_lyapunov(A.T, whole.C.T @ whole.C)
    squares, vectors = np.linalg.eigh(gramian)
    even = whole.response(np.exp(1j * np.linspace(0, np.pi, 64)))
    floor = _NEGLIGIBLE * np.median(np.linalg.norm(even[:, 0], axis=1))
    small = whole.projected(vectors[:, squares > floor**2])
    errors = response - small.response(points)
    error = _MARGIN * (_peak(errors[:, :1]) + excess * _peak(errors[:, 1:]))

    # A sum of two norms is at most sqrt(2) times the norm of the pair.
    scale = np.sqrt(2) / size
    A, B, C, D, _ = small
    C = np.vstack([C[0], scale * excess * C[1:], np.zeros((m, len(A)))])
    D = np.vstack([D[0], scale * excess * D[1:], scale * error * np.eye(m)])
    return Realization(A, np.c_[B, np.zeros(len(A))], C, np.c_[D, size * np.eye(len(D), 1)], True)


def _spectral_factor(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """Return the C and D of a square system with the same gain at each frequency."""
    cost = scipy.linalg.solve_discrete_are(A, B, C.T @ C, D.T @ D, s=C.T @ D)
    direct = scipy.linalg.cholesky(D.T @ D + B.T @ cost @ B)
    return np.linalg.solve(direct.T, B.T @ cost @ A + D.T @ C), direct


def _survey_points(A: Array) -> Array:
    poles = np.linalg.eigvals(A)
    poles = poles[np.unique(poles.round(4), return_index=True)[1]]
    poles = poles[poles.imag >= 0]
    near = np.angle(poles)[:, None] + np.outer(np.abs(1 - np.abs(poles)), AROUND_A_POLE)
    slow = np.geomspace(1e-6, 0.01, 40)
    return np.exp(1j * np.r_[slow, np.linspace(0, np.pi, 400), near.ravel()])


def _peak(responses: Array) -> float:
    return float(np.linalg.norm(responses, 2, axis=(1, 2)).max())
