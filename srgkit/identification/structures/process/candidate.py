"""Process models for a whole record."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...._common import Array
from ...._progress import Progress
from ....dynamics import LFT, algebra
from ....dynamics.statespace.realization import Realization, append
from ....dynamics.statespace.reduction import connected_states, on_states
from ...findings import Finding, Kind
from ...fit import Nominal, ParameterEstimate
from ...records.cleaning import CleanRecord, on_grid
from ...records.regression import rests
from ...records.scales import (
    block_length,
    holds_few_tones,
    is_relay_test,
    is_step_test,
    resolution,
    units_of,
)
from ...validation.correlation import SIGNIFICANCE
from ..candidate import Candidate, Innovations, PlantSet
from .edge_responses import Members, angles_for
from .fit import Premise, ProcessFit, bic, fully_whitened, growth_rate, has_response, rewhitened
from .likelihood import LikelihoodRegion, edge_models, extreme_parameters, overlap, regions_of
from .model import ProcessModel, Shape, in_words, listed, ranges_of
from .problem import ArmaNoise, ProcessRun, averaged, runs_of
from .search import is_unsettled, search
from .start import first_fit
from .uncertainty_model import set_of_plants

_ROWS = 3000  # that are fitted, after averaging a fast log
_MOST_WORK = 24_000  # rows times entries; beyond it a record has enough for a free structure
_MOST_EXPERIMENTS = 24  # each brings unknowns of its own, and the cost grows with their square
_FEWEST_ROWS = 12  # for each input
_MOST_MISSED = 22.0  # deviance for each parameter, which makes the set three times as wide
_MATERIAL = 0.01  # a misfit of less than this share of the output's variance only widens the set


def suits(record: CleanRecord) -> bool:
    """Say whether process models are worth fitting, at a cost in keeping with the record's."""
    rows, even = record.rows, record.even
    readings = np.hstack(record.observed).sum(axis=1).min()
    if len(rows.experiments) > _MOST_EXPERIMENTS or readings < _FEWEST_ROWS * rows.inputs:
        return False
    if not is_step_test(rows) and holds_few_tones(even):
        return False  # a structure would fill in what no frequency of the input tests
    work = readings / block_length(even, _ROWS) * rows.inputs**2 * rows.channels
    return work <= _MOST_WORK * (10 if is_step_test(rows) or not record.is_dense else 1)


class ProcessModels(Candidate):
    """For each entry of the plant, the process models that the record does not reject."""

    def __init__(self, record: CleanRecord, progress: Progress) -> None:
        rows = record.rows
        self.record, self.progress = record, progress
        self.is_step_test = is_step_test(rows)
        self.block = block_length(record.even, _ROWS)
        levels = [u for u, _ in rows.experiments]
        levels += [rest[:, None] for rest in rows.rested_at or () if rest is not None]
        self.inputs = units_of([np.hstack(levels)])
        self.outputs = units_of([y for _, y in record.even.experiments])
        readings = np.hstack([y for _, y in rows.experiments])
        if not (np.nanmax(readings, axis=1) > np.nanmin(readings, axis=1)).all():
            raise ValueError("An output never changes.")
        self.gains = (self.outputs[:, None] / self.inputs).tolist()
        #: For each output, the runs that have readings enough, by the index of their experiment.
        self.runs = [runs_of(record, i, self.inputs, unit) for i, unit in enumerate(self.outputs)]
        self._resolutions = [
            resolution(np.hstack([r.y for r in own.values()])) for own in self.runs
        ]
        #: For each output and input, the fits of the structures that are not rejected.
        self.rivals = self._search()
        self.fits = [row[0][0] for row in self.rivals]
        if any(fit.samples < 2 * fit.unknowns for fit in self.fits):
            raise ValueError("There are too few samples.")
        if not any(map(has_response, self.fits)):
            raise ValueError("No input has an effect.")
        self.orders = tuple(sum(shape.order for shape in fit.shapes) for fit in self.fits)
        self.starts_at_rest = not all(fit.problem.disturbances.transient for fit in self.fits)
        self.nominal = self._nominal()
        self.delays = np.reshape([delay for _, delay in self.nominal.paths], np.shape(self.gains))
        self._full_rate = [self._at_full_rate(output) for output in range(rows.channels)]
        self.innovations = self._innovations()
        rest = [fit.problem.y - fit.response - fit.noise for fit in self._full_rate]
        self.disturbances = tuple(self._on_grid(rest, fill=True))

    def _search(self) -> list[list[list[ProcessFit]]]:
        """Search each output in turn, with the hint of an unstable pole that another shows."""
        rows = self.record.rows
        premise = Premise(
            at_rest=all(rest is not None for rest in rests(rows)),
            drifts=rows.trend_terms > 1,
            has_others=rows.inputs * rows.channels > 1,
            # Many moves average a load out, unless they answer it.
            may_have_loads=self.is_step_test or is_relay_test(self.record.even),
        )
        runs = [[averaged(run, self.block) for run in own.values()] for own in self.runs]
        order, rivals = list(range(rows.channels)), {}
        if rows.channels > 1:
            order.sort(key=lambda output: -growth_rate(first_fit(runs[output], premise)))
        for output in order:
            premise = premise._replace(resolution=self._resolutions[output])
            rivals[output] = search(runs[output], premise, self.progress.advance)
            if not premise.known_growth:
                premise = premise._replace(known_growth=growth_rate(rivals[output][0][0]))
        return [rivals[output] for output in range(rows.channels)]

    def _nominal(self) -> Nominal:
        (p, m), lateness = np.shape(self.gains), self.record.lateness
        models = [
            _as_logged([self.fits[i].model(j)], self.gains[i][j], lateness[j])[0]
            for i, j in np.ndindex(p, m)
        ]
        A, B, C, D, _ = append([model.sampled()[0] for model in models])
        gather = np.eye(p).repeat(m, axis=1)
        paths = tuple((k % m, int(np.ceil(each.shape.dead_time))) for k, each in enumerate(models))
        return Nominal(Realization(A, B, gather @ C, gather @ D, True), paths, self.record.ages)

    def _at_full_rate(self, output: int) -> ProcessFit:
        """Return the fit on every reading from the first that it has used."""
        fit, runs = self.fits[output], self.runs[output].values()
        if self.block == 1:
            return fit
        firsts = (used.times[0] - self.block / 2 for used in fit.problem.runs)
        cut = map(ProcessRun.since, runs, firsts)
        return fully_whitened(rewhitened(fit.under(runs=tuple(cut), noise_model=ArmaNoise())))

    def _on_grid(self, values: list[Array], fill: bool = False) -> list[Array]:
        """Return each output's values for its readings, on the grid of each experiment."""
        grids = [np.full(y.shape, 0.0 if fill else np.nan) for _, y in self.record.even.experiments]
        for output, fit in enumerate(self._full_rate):
            used, parts = [grids[k] for k in self.runs[output]], fit.by_run(values[output])
            for grid, run, own in zip(used, fit.problem.runs, parts, strict=True):
                if fill:
                    own = np.interp(np.arange(len(grid.T)), run.times, own)
                else:
                    [own] = on_grid(own[None], run.times)
                grid[output, : len(own)] = own * self.outputs[output]
        return grids

    def _innovations(self) -> Innovations:
        errors, charges = [], []
        for fit, full in zip(self.fits, self._full_rate, strict=True):
            # Of the size of a predictor's errors, as those of the other families are.
            noise_model = full.problem.noise_model
            size = np.exp((noise_model.log_determinant + full.growth) / 2 / full.samples)
            errors.append(full.errors * size)
            extra = noise_model.unknowns * np.log(full.samples) + len(fit.problem.runs)
            charges.append(bic(fit) - fit.deviance + extra)
        return Innovations(self._on_grid(errors), np.array(charges))

    @property
    def leaves_room(self) -> bool:
        """Whether the errors hold something that a free structure might explain."""
        if self.verdict.is_clear or not self.record.is_dense:
            return False
        if not self.is_step_test:
            return True
        # Steps show a free structure no more than a missed response, and no finer than the sensor.
        outputs = zip(self.fits, self.verdict.dependences, self._resolutions, strict=True)
        return self.verdict.follows_reference or any(
            sign.p_value < SIGNIFICANCE
            and fit.noise.std() > step / 2
            and (self.block == 1 or sign.angle * self.block > 1)  # what averaging may have hidden
            for fit, sign, step in outputs
        )

    @property
    def is_prompt(self) -> bool:
        shapes = (shape for fit in self.fits for shape in fit.shapes)
        return any(shape.dead_time < 0.5 and shape.order == shape.zeros + 1 for shape in shapes)

    @property
    def structure(self) -> str:
        words = [in_words(shape) for fit in self.fits for shape in fit.shapes]
        if len(set(words)) == 1:
            return f"{words[0]}, behind a dead time" + " in each entry" * (len(words) > 1)
        places = np.ndindex(self.delays.shape)
        named = (f"{w} from u[{j}] to y[{i}]" for w, (i, j) in zip(words, places, strict=True))
        return f"{', '.join(named)}, each behind a dead time"

    def residuals(self) -> list[Array]:
        return [np.nan_to_num(x) for x in self._on_grid([fit.noise for fit in self._full_rate])]

    def bound(self, confidence: float) -> PlantSet:
        each, duration = 1 - (1 - confidence) / len(self.fits), self.fits[0].problem.duration
        regions = [
            [regions_of(fits, each, self.verdict.missed(output)) for fits in row]
            for output, row in enumerate(self.rivals)
        ]
        models = [
            [self._edge(entry, i, j) for j, entry in enumerate(row)]
            for i, row in enumerate(regions)
        ]
        angles = angles_for([model for row in models for entry in row for model in entry], duration)
        holds = (1 if ages is None else round(1 / ages[0]) for ages in self.record.ages)
        members = [
            [Members.of(entry, angles, hold) for entry in row]
            for row, hold in zip(models, holds, strict=True)
        ]
        overlaps = [overlap(fit, angles) for fit in self.fits]
        plants, shared = set_of_plants(members, overlaps, duration)
        assumptions = [self._assumption(regions)]
        if shared:  # the entries' own copies of the pole would be poles that nothing reaches
            centre = on_states(plants.nominal, connected_states(plants.nominal))  # less the weights
            self.nominal = replace(self.nominal, minimal=centre)
            assumptions.append("entries that show the same integrator or unstable pole share it")
        may_integrate = any(entry.may_be_unstable for row in members for entry in row)
        findings = tuple(self._findings())
        figures = partial(_parameters, regions, self.gains, self.record.lateness)
        plants = _with_sensors(plants, self.record.ages)
        if not shared:
            plants = replace(plants, outermost=partial(_outermost, models, self.record.ages))
        return PlantSet(plants, tuple(assumptions), findings, may_integrate, figures)

    def _edge(
        self, regions: list[LikelihoodRegion], output: int, source: int
    ) -> list[ProcessModel]:
        models = []
        for region in regions:
            models += edge_models(region, source)
            self.progress.advance()
        return _as_logged(models, self.gains[output][source], self.record.lateness[source])

    def _assumption(self, regions: list[list[list[LikelihoodRegion]]]) -> str:
        subject = "the plant" if self.delays.size == 1 else "each entry of the plant"
        shapes = [r.fit.shapes[j] for row in regions for j, entry in enumerate(row) for r in entry]
        return f"{subject} is a process model that the record does not reject: {listed(shapes)}"

    def _findings(self) -> Iterator[Finding]:
        rows = self.record.rows
        firsts = np.cumsum([0, *map(len, rows.stamps)])
        for output, fit in enumerate(self.fits):
            transient, drift, loads, hum = fit.problem.disturbances
            place, unit = f"y[{output}]", self.outputs[output]

            if transient and self.is_step_test and is_unsettled(fit):
                yield Finding(Kind.TRANSIENT, place)
            if drift and abs(fit.drift) > fit.noise.std():
                yield Finding(Kind.DRIFT, place, unit * fit.drift)
            for load in sorted(loads):
                index = list(self.runs[output])[load.run]
                row = int(firsts[index] + np.searchsorted(rows.stamps[index], load.time))
                yield Finding(Kind.LOAD, place, unit * fit.size_of(load), rows=(row,))
            for angle in hum:
                yield Finding(Kind.HUM, place, 2 * np.pi / angle)
            is_material = fit.noise.var() > _MATERIAL * fit.problem.y.var()
            if is_material and self.verdict.missed(output) > _MOST_MISSED * fit.plant_unknowns:
                yield self.verdict.missed_response(output)


def _with_sensors(plants: LFT, ages: Sequence[Array | None]) -> LFT:
    if all(each is None for each in ages):
        return plants
    taps = [algebra.fir_of(np.ones(1) if each is None else each) for each in ages]
    eye = np.eye(len(taps))
    return algebra.series(algebra.connect(taps, into=eye, out_of=eye), plants)


def _outermost(
    models: list[list[list[ProcessModel]]], ages: Sequence[Array | None], w: Array
) -> list[LFT]:
    """Return the plants whose entries lie furthest out, in some directions at the frequencies w."""

    def system(model: ProcessModel) -> LFT:
        core, delay = model.sampled()
        return algebra.series(LFT(core), algebra.fir_of(np.ones(1), delay))

    picks = [[Members.of(entry, 2 * np.arctan(w)).outermost() for entry in row] for row in models]
    plants = []
    for pick in np.unique(np.moveaxis(np.array(picks), -1, 0), axis=0):
        rows = [[system(row[j][k]) for j, k in enumerate(pick[i])] for i, row in enumerate(models)]
        plants.append(_with_sensors(algebra.grid(rows), ages))
    return plants


def _parameters(
    regions: list[list[list[LikelihoodRegion]]],
    gains: list[list[float]],
    lateness: Sequence[float],
    period: float,
) -> tuple[ParameterEstimate, ...]:
    """Return the figures of each entry, in the record's units."""
    found = []
    for i, j in np.ndindex(np.shape(gains)):
        models = [model for region in regions[i][j] for model in extreme_parameters(region, j)]
        ranges = ranges_of(_as_logged(models, gains[i][j], lateness[j]), period)
        found += [figure._replace(output=i, input=j) for figure in ranges]
    return tuple(found)


def _as_logged(models: list[ProcessModel], gain: float, lateness: float) -> list[ProcessModel]:
    """Return the models in the record's units, for each time at which the input may have moved."""

    def sooner(shape: Shape, by: float) -> Shape:
        return replace(shape, dead_time=max(shape.dead_time - by, min(shape.dead_time, 0)))

    return [
        ProcessModel(sooner(shape, late), gain * numerator)
        for late in dict.fromkeys([lateness, lateness / 2, 0.0])
        for shape, numerator in models
    ]
