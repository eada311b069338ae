"""The frequency response of a state-space core that is closed by known blocks, and its poles.

A loop through such blocks may leave the core with an integrator, which the loop itself does not
have. So the core is first closed by a *loop shift*, a constant or a model, and the blocks then act
by their difference E from it (Desoer and Vidyasagar, 1975). The loop's poles are the core's, as
moved by ``det(I - M22 E)``.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._common import EPS, Array, block_diagonal
from .blocks.base import KnownBlock
from .curves import tail
from .curves.choice import form_of, modal_form
from .curves.enclosure import (
    Enclosable,
    Enclosure,
    contracts,
    inverses_of,
    invert,
    part_of,
    product,
    total,
)
from .curves.form import Form
from .curves.members import Blocks, radii, variation
from .curves.modal import ModalForm
from .curves.winding import Winding, count_half_turns
from .statespace.realization import (
    IllPosedError,
    Realization,
    append,
    survey_frequencies,
    to_half_plane,
)
from .statespace.reduction import reachable
from .statespace.spectrum import Spectrum, paths_of

#: Loop shifts to try, as multiples of the blocks' gain at frequency 0.
_SHIFTS = (1.0, 0.0, 0.618, -0.37)
#: Tried before those if a delay lasts to infinite frequency in a loop of feedthroughs, or in a set.
#: Far out, where it takes every phase, remainders are least about its mean.
_SMALL_SHIFTS = (0.0, 0.03, 0.1)
_MILD = 30  # a loop gain about a loop shift that is not worth trying the others
_MILD_RETURN = 4  # the largest mild inverse return difference: its square multiplies remainders
_FAINT = 1e-3  # of the width of a set: what folding the axis early may add to it
_SURVEYED = 6  # frequencies for that estimate, beside those of the poles
_MAX_SHIFT_STATES = 100  # of FIR filters that are worth copying into the core
_NO_SHIFT = Realization.static(np.zeros((0, 0)))
_BLOCKS_COST = 4  # what closing the core by its blocks adds to a sample, as a factor
_FINE_PHASE = 0.3  # over a panel in which no block turns further, remainders fall with its width


class Curve:
    """The response of `core` once `blocks` close its last ports."""

    def __init__(
        self,
        core: Realization,
        blocks: Sequence[KnownBlock],
        precision: float,
        spectrum: Spectrum | None = None,
        uncertain: Blocks = (),
    ) -> None:
        """A `spectrum` is that of a balanced core without blocks.

        The last of the ports that stay open belong to `uncertain` blocks of these sizes.
        """
        self.uncertain = uncertain
        self.known_blocks, self.precision = blocks, precision
        self.rows = slice(len(core.D) - sum(block.shape[1] for block in blocks))
        self.columns = slice(core.D.shape[1] - sum(block.shape[0] for block in blocks))
        self.open_core, self.feedthrough = core, core.D
        self.loop_shift, self.core, self.spectrum = (
            (_NO_SHIFT, core, spectrum) if spectrum else self._with_loop_shift(core)
        )
        #: The numbers that go into one sample.
        self.cost = (self.core.states + 1) * core.D.size * (_BLOCKS_COST if blocks else 1)

    def with_blocks(self, blocks: Sequence[KnownBlock]) -> "Curve":
        """Return the response of the same core, closed by other blocks of the same sizes."""
        return Curve(self.open_core, blocks, self.precision, uncertain=self.uncertain)

    @cached_property
    def form(self) -> Form | None:
        """None for a core without states, or with a pole on the stability boundary."""
        if not self.core.states or self.spectrum.marginal.any():
            return None
        return form_of(self.core, self.spectrum.poles, self.modal, self.precision)

    @cached_property
    def modal(self) -> ModalForm | None:
        return modal_form(self.core, self.spectrum, self.precision)

    @cached_property
    def _shift_form(self) -> Form | None:
        return Curve(self.loop_shift, (), EPS).form if self.loop_shift.states else None

    # The response

    def response(self, w: Array) -> Array:
        """Return the response at the frequencies w. It is huge, or not finite, at a pole."""
        core = self.form.response(w) if self.form else self.core.response(self.core.points(w))
        if not self.known_blocks:
            return core
        (own, ports), (inputs, returns) = _halves(self.rows), _halves(self.columns)
        blocks = block_diagonal([e.response(w) for e in self.known_blocks])
        blocks = blocks - (self._shift_form.response(w) if self._shift_form else self.loop_shift.D)
        loop = np.eye(blocks.shape[-1]) - core[:, ports, returns] @ blocks
        loop[np.linalg.slogdet(loop)[0] == 0] += EPS * np.eye(loop.shape[-1])
        sent = np.linalg.solve(loop, core[:, ports, inputs])
        return core[:, own, inputs] + core[:, own, returns] @ (blocks @ sent)

    def enclose(self, w: Array) -> Enclosure:
        """Return the response over rows of frequencies. A panel may have an infinite remainder."""
        core = self._core_over(w)
        if not self.known_blocks:
            if isinstance(core, Enclosure):
                return core
            values = np.broadcast_to(core + 0j, w.shape + core.shape).copy()
            return Enclosure(values, np.zeros(w[..., 1:].shape + core.shape))
        return self._closed(core, self._blocks_over(w, self._fold))

    def _closed(self, core: Enclosable, blocks: Enclosure) -> Enclosure:
        (own, ports), (inputs, returns) = _halves(self.rows), _halves(self.columns)
        sent, proved = part_of(core, ports, inputs), None
        if self._has_loop:
            inverse, proved = invert(self._return_difference(core, blocks))
            sent = product(inverse, sent)
        returned = product(part_of(core, own, returns), product(blocks, sent))
        whole = total(part_of(core, own, inputs), returned)
        if proved is not None:
            whole.remainder[~proved] = np.inf
        return whole

    def is_fine(self, low: Array, high: Array) -> Array:
        """Say on which panels no block turns far, so that a stalled remainder is round-off."""
        changes = [block.phase_change(low, high) for block in self.known_blocks]
        return np.max([np.zeros(low.shape), *changes], axis=0) <= _FINE_PHASE

    @property
    def is_mild(self) -> bool:
        """Whether the core is static, and the loop through the blocks magnifies nothing much."""
        if self.core.states:
            return False
        blocks = block_diagonal([block.response(self.frequencies) for block in self.known_blocks])
        loop = self.core.D[self.rows.stop :, self.columns.stop :] @ blocks
        inverse = np.abs(inverses_of(np.eye(loop.shape[-1]) - loop)).max(axis=0)
        return bool(np.isfinite(inverse).all() and contracts(inverse, _MILD_RETURN))

    @property
    def ends_open(self) -> bool:
        """Whether the last panel lets the delays take any phases, so that no split can help it.

        The enclosure's samples past `folded_from` are then those of the hard SRG only.
        """
        return self._fold is not None and np.isinf(self._fold.stop)

    @cached_property
    def frequencies(self) -> Array:
        """A first grid, from 0 to the end of the axis."""
        own = self.form.frequencies if self.form else survey_frequencies(self._clear_poles)
        own = own if self.core.states else own[[0, -1]]
        w = np.unique(np.concatenate([own, *(block.frequencies for block in self.known_blocks)]))
        if self._fold is None:
            return w
        start, stop, _ = self._fold
        turning = np.geomspace(min(w[1], start or 1), start or 1, 32)
        last = (
            np.linspace(start, stop, 9)
            if np.isfinite(stop)
            else [start, tail.fade_end(start), stop]
        )
        return np.union1d(np.append(w, turning)[np.append(w, turning) < start], last)

    @cached_property
    def grid(self) -> Array:
        """Frequencies between which every remainder is finite, if no pole is on the boundary."""
        return self._winding.grid if self._has_loop else self.frequencies

    @property
    def folded_from(self) -> float:
        """The frequency from which a panel stands for arbitrarily high ones too."""
        return self._fold.start if self._fold else np.inf

    @cached_property
    def corners(self) -> Array:
        """The frequencies at which a pole or a delay starts to show."""
        return np.array([*np.abs(self._clear_poles), *map(_corner, self.known_blocks)] or [1.0])

    # Poles

    @property
    def _clear_poles(self) -> Array:
        return to_half_plane(self.spectrum.poles[~self.spectrum.marginal], self.core.discrete)

    @cached_property
    def boundary_frequency(self) -> float | None:
        """A frequency w at which there may be a pole, if there is one."""
        if self.spectrum.marginal.any():
            pole = self.spectrum.poles[self.spectrum.marginal][0]
            return float(abs(np.tan(np.angle(pole) / 2) if self.core.discrete else pole.imag))
        return np.inf if np.isnan(self._far_phase()) else self._winding.open_at

    @cached_property
    def unstable_poles(self) -> int | None:
        """The number of unstable poles, hidden ones included. None if it cannot be told."""
        own = [block.unstable_poles for block in self.known_blocks]
        if self.boundary_frequency is not None or None in own:
            return None
        count = np.count_nonzero(self.spectrum.not_stable) - self._winding.half_turns[0]
        count += sum(filter(None, own)) + self._far_phase() / np.pi
        return round(count) if abs(count - round(count)) < 0.25 else None

    def have_stable_inverses(self, alphas: Array, channels: int) -> Array:
        """Say for each alpha whether ``G - alpha I`` has a causal, stable inverse.

        G is the map between the first `channels` inputs and outputs.
        """
        own = slice(channels)
        if self.unstable_poles is None:
            return np.zeros(len(alphas), bool)
        # The inverse has the poles of the loop that is closed by the gain 1 / alpha.
        gains = np.eye(channels) / np.where(alphas, alphas, EPS**2)[:, None, None]
        missing = np.array([self.added_far_phase(gain, own, own) for gain in gains]) / np.pi
        if (is_open := np.isfinite(missing)).any():
            missing[is_open] -= count_half_turns(
                lambda w: self.enclose(w).block(own, own),
                self.grid,
                alphas[is_open],
                self.cost,
                self.unstable_poles,
            ).half_turns
        return np.abs(self.unstable_poles + missing) < 0.25

    @cached_property
    def _winding(self) -> Winding:
        if not self._has_loop:
            return Winding(np.zeros(1), np.empty(0), None)
        return count_half_turns(
            lambda w: self._return_difference(self._core_over(w), self._blocks_over(w, self._fold)),
            self.frequencies,
            np.zeros(1),
            self.cost,
        )

    def added_far_phase(self, gain: Array, outputs: slice, inputs: slice) -> float:
        """Return what to take off a winding, if `gain` closes one more loop round the delays.

        It is NaN if that loop has unstable poles at ever higher frequencies.
        """
        if self._fold is None:
            return 0.0
        (rows, columns, _), D = self._delay_ports, self.feedthrough
        difference = np.eye(gain.shape[1]) - D[outputs, inputs] @ gain
        if np.linalg.slogdet(difference)[0] == 0:
            return np.nan
        added = D[rows, inputs] @ gain @ np.linalg.solve(difference, D[outputs, columns])
        return self._far_phase(added) - self._far_phase()

    def _far_phase(self, added: Array | float = 0.0) -> float:
        """Return the phase that the delays' own loop has at the end of the axis."""
        if self._fold is None:
            return 0.0
        rows, columns, durations = self._delay_ports
        phasors = 0 * durations if self.ends_open else np.exp(-1j * self._fold.stop * durations)
        loop = self.feedthrough[np.ix_(rows, columns)] + added
        return tail.far_phase(loop, phasors)

    # Parts

    def _with_loop_shift(self, core: Realization) -> tuple[Realization, Realization, Spectrum]:
        """Return a loop shift about which the blocks act mildly, or the best, and that core."""
        found, gains = [], []
        for loop_shift in self._loop_shifts(core):
            try:
                closed = _closed_beside(core, loop_shift).balanced()
            except IllPosedError:
                continue
            spectrum = Spectrum.of(closed.A, closed.discrete, self.precision)
            found.append((loop_shift, closed, spectrum))
            gains.append(self._loop_gain(*found[-1]))
            if gains[-1] <= _MILD:
                break
        return found[int(np.argmin(gains))]

    def _loop_gain(self, loop_shift: Realization, core: Realization, spectrum: Spectrum) -> float:
        """Estimate the peak gain round the blocks' differences, which magnifies every remainder."""
        if spectrum.marginal.any():
            return np.inf
        if not (core.states and self.known_blocks and _links_ports(core, *loop_shift.D.shape)):
            return 0.0
        w = survey_frequencies(to_half_plane(spectrum.poles, core.discrete), _SURVEYED)
        points = core.points(w)
        blocks = block_diagonal([block.response(w) for block in self.known_blocks])
        m22 = core.response(points)[:, self.rows.stop :, self.columns.stop :]
        gains = (np.abs(m22) @ np.abs(blocks - loop_shift.response(points))).max(axis=0)
        return float(np.abs(np.linalg.eigvals(gains)).max())

    def _loop_shifts(self, core: Realization) -> Iterator[Realization]:
        gains = [block.response(np.zeros(1)).real for block in self.known_blocks]
        direct = block_diagonal(gains)[0]
        if not (core.states and self.known_blocks and _links_ports(core, *direct.shape)):
            yield Realization.static(0 * direct, core.discrete)
            return
        is_neutral = tail.persists(core.D[np.ix_(*self._delay_ports[:2])])
        lasts = is_neutral or bool(self.uncertain and self._persistent)
        for factor in _SMALL_SHIFTS * lasts + _SHIFTS:
            yield Realization.static(factor * direct)
        # No constant damps an undamped mode, as the phase of a delay does.
        filters = []
        for block, [gain] in zip(self.known_blocks, gains, strict=True):
            rate, eye = _corner(block), np.eye(gain.shape[1])
            low_pass = Realization(-rate * eye, rate * eye, gain, 0 * gain, False)
            filters.append(low_pass.to_discrete(1.0) if core.discrete else low_pass)
        yield append(filters)
        # Under high gains, only a close likeness keeps the differences small.
        if sum(e.states for e in self.known_blocks if e.states < np.inf) <= _MAX_SHIFT_STATES:
            yield append(
                [
                    e.approximant() or low_pass
                    for e, low_pass in zip(self.known_blocks, filters, strict=True)
                ]
            )

    def _core_over(self, w: Array) -> Enclosable:
        if self.form is None:
            return self.core.D
        core = self.form.enclose(w)
        if self._fold:
            core.remainder[w[..., 1:] > self._fold.start] += self._fold.drift
        return core

    def _blocks_over(self, w: Array, fold: tail.Fold | None) -> Enclosure:
        parts = [block.enclose(w, self.precision) for block in self.known_blocks]
        if fold:
            parts = [self._folded(k, part, w) for k, part in enumerate(parts)]
        values, remainder = (block_diagonal(list(each)) for each in zip(*parts, strict=True))
        if self._shift_form is None:
            return Enclosure(values - self.loop_shift.D, remainder)
        model = self._shift_form.enclose(w)
        if fold:
            rest = self._shift_form.enclose(np.array([fold.start, np.inf]))
            model.remainder[w[..., 1:] > fold.start] += (np.abs(rest.step) + 2 * rest.remainder)[0]
        return Enclosure(values - model.values, remainder + model.remainder)

    def _folded(self, index: int, part: Enclosure, w: Array) -> Enclosure:
        """Let a block stand for all frequencies above the start of the fold."""
        block, start = self.known_blocks[index], self.folded_from
        if block.dead_time and self.ends_open:
            return tail.faded(part, block.dead_time, w, start)
        if index not in self._persistent:
            part.remainder[w[..., 1:] > start] += block.drift_beyond(start)
        return part

    def _return_difference(self, core: Enclosable, blocks: Enclosure) -> Enclosure:
        loop = product(part_of(core, _halves(self.rows)[1], _halves(self.columns)[1]), blocks)
        return Enclosure(np.eye(loop.values.shape[-1]) - loop.values, loop.remainder)

    @cached_property
    def _has_loop(self) -> bool:
        return bool(self.known_blocks) and _links_ports(self.core, *self.loop_shift.D.shape)

    @cached_property
    def _delay_ports(self) -> tuple[Array, Array, Array]:
        """The core's outputs to its continuous delays, its inputs from them, and their lengths."""
        starts = np.cumsum([(0, 0), *(block.shape for block in self.known_blocks)], axis=0)
        delays = {k: e.dead_time for k, e in enumerate(self.known_blocks) if e.dead_time}
        columns, rows = starts[list(delays)].T
        return rows + self.rows.stop, columns + self.columns.stop, np.array([*delays.values()])

    @cached_property
    def _persistent(self) -> dict[int, float]:
        """The lengths of the delays that nothing rolls off, by their place among the blocks."""
        rows, columns, durations = self._delay_ports
        if not len(durations):
            return {}
        links = self._direct_links
        loop = links[np.ix_(rows, columns)]
        paths = paths_of(loop)
        on_ring = np.diag(paths @ loop)
        driven = paths @ (np.delete(links, columns, 1)[rows].any(axis=1) | on_ring)
        seen = (np.delete(links, rows, 0)[:, columns].any(axis=0) | on_ring) @ paths
        places = [k for k, block in enumerate(self.known_blocks) if block.dead_time]
        return {places[k]: durations[k] for k in np.flatnonzero(driven & seen)}

    @property
    def _direct_links(self) -> Array:
        """Which inputs of the core reach which outputs at once, through uncertain blocks too."""
        links = self.feedthrough != 0
        if not self.uncertain:
            return links
        blocks = block_diagonal([np.ones(shape) for shape in self.uncertain]) != 0
        rows = slice(self.rows.stop - blocks.shape[1], self.rows.stop)
        columns = slice(self.columns.stop - blocks.shape[0], self.columns.stop)
        links |= links[:, columns] @ paths_of(blocks @ links[rows, columns]) @ blocks @ links[rows]
        links[rows], links[:, columns] = False, False
        return links

    @cached_property
    def _fold(self) -> tail.Fold | None:
        """How the axis ends, if a delay still shows at infinite frequency."""
        if not self._persistent:
            return None
        ends = [e.frequencies[-1] for e in self.known_blocks if not e.memory]
        # What a rolled-off delay has left is part of the drift, so the fold had better be late.
        is_late = sum(bool(e.memory) for e in self.known_blocks) > len(self._persistent)
        durations = list(self._persistent.values())
        return tail.fold_for(durations, self.form, max(ends, default=0.0), is_late, self._are_faint)

    def _are_faint(self, w: Array, drifts: Array) -> Array:
        """Say at which frequencies a drift of the core is lost in the width of the set."""
        if not (self.uncertain and self.form):
            return np.zeros(len(w), bool)
        w, (columns, rows) = np.column_stack([w, w]), np.sum(self.uncertain, axis=0)
        core, shape = self.form.enclose(w), (self.rows.stop - rows, self.columns.stop - columns)
        core.remainder[:, 0] += drifts
        maps = self._closed(core, self._blocks_over(w, None))
        effect = variation(maps, shape, self.uncertain).remainder[:, 0]
        return np.isfinite(effect) & (
            effect <= _FAINT * radii(maps.values[:, 0], shape, self.uncertain)
        )


def _corner(block: KnownBlock) -> float:
    w = block.frequencies
    return float([*w[block.phase_change(0 * w, w) >= 1], np.median(w)][0])


def _halves(first: slice) -> tuple[slice, slice]:
    return first, slice(first.stop, None)


def _links_ports(core: Realization, inputs: int, outputs: int) -> bool:
    """Say whether a path of non-zero entries leads from the last inputs to the last outputs."""
    reached = reachable(core.A != 0, core.B[:, -inputs:].any(axis=1))
    return bool(core.D[-outputs:, -inputs:].any() or core.C[-outputs:, reached].any())


def _closed_beside(core: Realization, other: Realization) -> Realization:
    """Return the core with `other` from its last outputs to its last inputs, which stay open."""
    if not (other.states or other.D.any()):
        return core
    (p, m), (rows, columns) = other.D.shape, (np.arange(size) for size in core.D.shape)
    return core.select(np.append(rows, rows[-m:]), np.append(columns, columns[-p:])).closed_by(
        other
    )
